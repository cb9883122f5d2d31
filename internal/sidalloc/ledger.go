package sidalloc

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"slices"

	"github.com/nrpd/nrpd/internal/limits"
	"github.com/nrpd/nrpd/internal/set"
)

// Records is a durable map of bytes.
type Records interface {
	Load() (map[string][]byte, error)
	// Save writes the given entries, all or none. An empty value deletes one.
	Save(map[string][]byte) error
}

// MaxLedger lets every SID be remembered in two locators.
const MaxLedger = 2 * limits.MaxSIDs

// Ledger remembers the past of SIDs' addresses: which name each was allocated to,
// and whether zebra granted it. An entry outlives its SID, so that a mistake can
// be undone.
type Ledger struct {
	store   Records
	entries map[netip.Addr]ledgerEntry
	byName  set.Index[string, netip.Addr]
	serial  uint64
	unsaved set.Set[netip.Addr]
	// replaced records what put replaces, while a change can still be undone.
	replaced map[netip.Addr]ledgerEntry
}

// ledgerEntry is stored as JSON, under the address as text.
type ledgerEntry struct {
	// Name is the SID that the address was last allocated to, from Locator.
	Name    string       `json:"name,omitempty"`
	Locator netip.Prefix `json:"locator,omitzero"`
	Grant
	// Serial grows with each use of an address. It is never 0.
	Serial uint64 `json:"serial"`
}

// Grant is zebra's consent to an address. The zero value is none.
type Grant struct {
	// GrantedIn names the locator of FRR's in which it was given.
	GrantedIn string `json:"granted-in,omitempty"`
	// Lost is set if zebra may have lost track of the function. It then gives it
	// to nobody, so the grant outlasts the reservation.
	Lost bool `json:"lost,omitempty"`
}

func newLedger(store Records) *Ledger {
	return &Ledger{store: store, entries: map[netip.Addr]ledgerEntry{}, byName: set.Index[string, netip.Addr]{}}
}

// LoadLedger reads as much as it can, and returns a usable ledger even with an
// error. The store may be nil.
func LoadLedger(store Records) (*Ledger, error) {
	l := newLedger(store)
	if store == nil {
		return l, nil
	}
	records, failed := store.Load()
	for key, value := range records {
		addr, e, err := decodeRecord(key, value)
		if err != nil {
			failed = fmt.Errorf("the record of %.50q: %w", key, err)
			continue
		}
		l.put(addr, e)
		l.serial = max(l.serial, e.Serial)
	}
	l.unsaved = nil
	return l, failed
}

func decodeRecord(key string, value []byte) (netip.Addr, ledgerEntry, error) {
	var e ledgerEntry
	addr, err := netip.ParseAddr(key)
	err = errors.Join(err, CheckAddress(addr), json.Unmarshal(value, &e))
	return addr, e, err
}

// CheckAddress fails unless an address can be a SID.
func CheckAddress(addr netip.Addr) error {
	if !addr.Is6() || addr.Is4In6() || addr.Zone() != "" || !addr.IsGlobalUnicast() {
		return fmt.Errorf("%s is not a global IPv6 unicast address", addr)
	}
	return nil
}

// put sets an address's entry. The zero value deletes it.
func (l *Ledger) put(addr netip.Addr, e ledgerEntry) {
	was := l.entries[addr]
	if e == was {
		return
	}
	if _, seen := l.replaced[addr]; !seen && l.replaced != nil {
		l.replaced[addr] = was
	}
	l.unsaved.Add(addr)
	l.byName.Remove(was.Name, addr)
	if e == (ledgerEntry{}) {
		delete(l.entries, addr)
		return
	}
	l.entries[addr] = e
	if e.Name != "" {
		l.byName.Add(e.Name, addr)
	}
}

// Has reports whether an address has ever been used.
func (l *Ledger) Has(addr netip.Addr) bool {
	_, ok := l.entries[addr]
	return ok
}

// Name returns the name that an address was last allocated to, if any.
func (l *Ledger) Name(addr netip.Addr) string { return l.entries[addr].Name }

// Knows reports whether a name has ever been allocated an address.
func (l *Ledger) Knows(name string) bool { return len(l.byName[name]) > 0 }

// Assign records whose an address is. With no name, it is only marked as used.
func (l *Ledger) Assign(addr netip.Addr, name string, locator netip.Prefix) {
	l.serial++
	l.put(addr, ledgerEntry{Name: name, Locator: locator, Grant: l.entries[addr].Grant, Serial: l.serial})
}

// MarkUsed gives an address a record, unless it has one.
func (l *Ledger) MarkUsed(addr netip.Addr) {
	if !l.Has(addr) {
		l.Assign(addr, "", netip.Prefix{})
	}
}

// GrantedIn names the locator in which zebra granted an address. It is empty if
// there is no grant.
func (l *Ledger) GrantedIn(addr netip.Addr) string { return l.entries[addr].GrantedIn }

// SetGrant records zebra's consent to an address.
func (l *Ledger) SetGrant(addr netip.Addr, g Grant) {
	if l.entries[addr].Grant == g {
		return
	}
	l.MarkUsed(addr)
	e := l.entries[addr]
	e.Grant = g
	l.put(addr, e)
}

// LoseGrant keeps any grant of an address beyond its reservation.
func (l *Ledger) LoseGrant(addr netip.Addr) {
	if locator := l.GrantedIn(addr); locator != "" {
		l.SetGrant(addr, Grant{GrantedIn: locator, Lost: true})
	}
}

// EndGrant forgets a grant that zebra is free to give to another client.
func (l *Ledger) EndGrant(addr netip.Addr) {
	if !l.entries[addr].Lost {
		l.SetGrant(addr, Grant{})
	}
}

// EndGrants ends each grant that keep does not choose.
func (l *Ledger) EndGrants(keep func(addr netip.Addr, locator string) bool) {
	for addr, e := range l.entries {
		if !keep(addr, e.GrantedIn) {
			l.EndGrant(addr)
		}
	}
}

// Addresses returns those that a name has had: first from this locator, and then
// the latest first.
func (l *Ledger) Addresses(name string, locator netip.Prefix) []netip.Addr {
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
func (l *Ledger) compareAge(a, b netip.Addr) int {
	return cmp.Compare(l.entries[a].Serial, l.entries[b].Serial)
}

// Trim forgets the oldest addresses that are out of use, once there are too many.
// It makes some extra room, so that it need not sort at every change.
func (l *Ledger) Trim(limit int, inUse func(netip.Addr) bool) {
	if len(l.entries) <= limit {
		return
	}
	unused := slices.DeleteFunc(slices.SortedFunc(maps.Keys(l.entries), l.compareAge), inUse)
	for _, addr := range unused[:min(len(unused), len(l.entries)-limit+limit/16)] {
		l.put(addr, ledgerEntry{})
	}
}

// Save writes the entries that have changed to the store.
func (l *Ledger) Save() error {
	if l.store != nil && len(l.unsaved) > 0 {
		records := make(map[string][]byte, len(l.unsaved))
		for addr := range l.unsaved {
			var value []byte
			if e, ok := l.entries[addr]; ok {
				value, _ = json.Marshal(e) // None of its fields can fail.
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
