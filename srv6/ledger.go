package srv6

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"time"
)

// Records is a durable map of bytes, whose contents are the plane's business.
type Records interface {
	Load() (map[string][]byte, error)
	// Save writes the given entries, all or none. An empty value deletes one.
	Save(map[string][]byte) error
}

const (
	// maxLedger lets every SID be remembered in two locators.
	maxLedger = 2 * MaxSIDs
	// ledgerRetry is the wait after the disk has refused a write.
	ledgerRetry = 5 * time.Second
)

// ledger remembers the past of SIDs' addresses: whom each was allocated to, and
// whether zebra granted it. An entry outlives its SID, so that a mistake can be
// undone. Forwarding does not depend on it, so failing to store it fails nothing.
type ledger struct {
	store   Records
	entries map[netip.Addr]ledgerEntry
	byName  index[string, netip.Addr]
	serial  uint64
	unsaved set[netip.Addr]
	// failed is when the disk last refused a write, and is zero once it takes one.
	failed time.Time
	// replaced records what put replaces, while a change can still be undone.
	replaced map[netip.Addr]ledgerEntry
}

// ledgerEntry is stored as JSON, under the address as text.
type ledgerEntry struct {
	// Name is the SID that the address was last allocated to, from Locator.
	Name    string       `json:"name,omitempty"`
	Locator netip.Prefix `json:"locator,omitzero"`
	grant
	// Serial grows with each use of an address. It is never 0.
	Serial uint64 `json:"serial"`
}

// grant is zebra's consent to an address. The zero value is none.
type grant struct {
	// GrantedIn names the locator of FRR's in which it was given.
	GrantedIn string `json:"granted-in,omitempty"`
	// Lost is set if zebra may have lost track of the function. It then gives it
	// to nobody, so the grant outlasts the reservation.
	Lost bool `json:"lost,omitempty"`
}

// load reads as much as it can.
func (l *ledger) load(store Records) error {
	*l = ledger{store: store, entries: map[netip.Addr]ledgerEntry{}, byName: index[string, netip.Addr]{}}
	if store == nil {
		return nil
	}
	records, failed := store.Load()
	for key, value := range records {
		var e ledgerEntry
		addr, err := netip.ParseAddr(key)
		if err = errors.Join(err, globalIPv6(addr), json.Unmarshal(value, &e)); err != nil {
			failed = fmt.Errorf("the record of %.50q: %w", key, err)
			continue
		}
		l.put(addr, e)
		l.serial = max(l.serial, e.Serial)
	}
	l.unsaved = nil
	return failed
}

// put sets an address's entry; the zero value deletes it.
func (l *ledger) put(addr netip.Addr, e ledgerEntry) {
	was := l.entries[addr]
	if e == was {
		return
	}
	if _, seen := l.replaced[addr]; !seen && l.replaced != nil {
		l.replaced[addr] = was
	}
	l.unsaved.add(addr)
	l.byName.remove(was.Name, addr)
	if e == (ledgerEntry{}) {
		delete(l.entries, addr)
		return
	}
	l.entries[addr] = e
	if e.Name != "" {
		l.byName.add(e.Name, addr)
	}
}

func (l *ledger) has(addr netip.Addr) bool {
	_, ok := l.entries[addr]
	return ok
}

// assign records whose an address is. With no name it is only marked as used.
func (l *ledger) assign(addr netip.Addr, name string, locator netip.Prefix) {
	l.serial++
	l.put(addr, ledgerEntry{Name: name, Locator: locator, grant: l.entries[addr].grant, Serial: l.serial})
}

// note marks an address as used, unless it has a record already.
func (l *ledger) note(addr netip.Addr) {
	if !l.has(addr) {
		l.assign(addr, "", netip.Prefix{})
	}
}

func (l *ledger) granted(addr netip.Addr) bool { return l.entries[addr].GrantedIn != "" }

func (l *ledger) setGrant(addr netip.Addr, g grant) {
	if l.entries[addr].grant == g {
		return
	}
	l.note(addr)
	e := l.entries[addr]
	e.grant = g
	l.put(addr, e)
}

// loseGrant keeps any grant of an address beyond its reservation.
func (l *ledger) loseGrant(addr netip.Addr) {
	if l.granted(addr) {
		l.setGrant(addr, grant{GrantedIn: l.entries[addr].GrantedIn, Lost: true})
	}
}

// endGrant forgets a grant that zebra is free to give to another client.
func (l *ledger) endGrant(addr netip.Addr) {
	if !l.entries[addr].Lost {
		l.setGrant(addr, grant{})
	}
}

// addresses returns those that a name has had: first from this locator, and then
// the latest first.
func (l *ledger) addresses(name string, locator netip.Prefix) []netip.Addr {
	rank := func(addr netip.Addr) int {
		if l.entries[addr].Locator == locator {
			return 0
		}
		return 1
	}
	return slices.SortedFunc(maps.Keys(l.byName[name]), func(a, b netip.Addr) int {
		return cmp.Or(cmp.Compare(rank(a), rank(b)), l.compareAge(b, a))
	})
}

// compareAge sorts the oldest first.
func (l *ledger) compareAge(a, b netip.Addr) int {
	return cmp.Compare(l.entries[a].Serial, l.entries[b].Serial)
}

// trim forgets the oldest addresses that are out of use, once there are too many.
// It makes some room, so as not to sort at every change.
func (l *ledger) trim(limit int, inUse func(netip.Addr) bool) {
	if len(l.entries) <= limit {
		return
	}
	unused := slices.DeleteFunc(slices.SortedFunc(maps.Keys(l.entries), l.compareAge), inUse)
	for _, addr := range unused[:min(len(unused), len(l.entries)-limit+limit/16)] {
		l.put(addr, ledgerEntry{})
	}
}

func (l *ledger) save() error {
	if l.store != nil && len(l.unsaved) > 0 {
		records := make(map[string][]byte, len(l.unsaved))
		for addr := range l.unsaved {
			var value []byte
			if e, ok := l.entries[addr]; ok {
				value, _ = json.Marshal(e) // none of its fields can fail
			}
			records[addr.String()] = value
		}
		if err := l.store.Save(records); err != nil {
			return err
		}
	}
	l.unsaved = nil
	return nil
}

// saveLedger leaves what the disk refuses for a later call.
func (p *Plane) saveLedger() {
	l := &p.allocator.ledger
	l.trim(maxLedger, func(addr netip.Addr) bool { return p.sidAt[addr] != nil })
	if time.Since(l.failed) < ledgerRetry {
		return
	}
	err := l.save()
	if err == nil {
		l.failed = time.Time{}
		return
	}
	if l.failed.IsZero() {
		p.log.Warn("the history of the SIDs' addresses cannot be stored; will keep trying", "error", err)
	}
	l.failed = time.Now()
}
