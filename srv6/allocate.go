package srv6

import (
	"errors"
	"fmt"
	"maps"
	"net/netip"
)

// allocator gives addresses to the SIDs that are configured without one.
type allocator struct {
	store Allocations
	// kept is each name's address, and saved what the store has of that. The
	// names in touched may differ between the two.
	kept, saved map[string]netip.Addr
	touched     set[string]
	// former records what keep replaces, while a change can still be undone.
	former   map[string]netip.Addr
	unplaced set[*sid]
	ledger   ledger
	// next counts functions down from the last. It saves searching from the top each time.
	next uint64
}

var errNoLocator = errors.New("there is no locator to allocate its address from")

func (a *allocator) load(store Allocations) error {
	a.store, a.kept, a.saved = store, map[string]netip.Addr{}, map[string]netip.Addr{}
	if store == nil {
		return nil
	}
	saved, err := store.Load()
	if err != nil {
		return fmt.Errorf("reading the allocated SIDs: %w", err)
	}
	maps.Copy(a.kept, saved)
	maps.Copy(a.saved, saved)
	return nil
}

// keep sets a name's address; the zero value frees it.
func (a *allocator) keep(name string, addr netip.Addr) {
	if a.kept[name] == addr {
		return
	}
	if _, seen := a.former[name]; !seen && a.former != nil {
		a.former[name] = a.kept[name]
	}
	a.touched.add(name)
	setAddress(a.kept, name, addr)
}

func setAddress(m map[string]netip.Addr, name string, addr netip.Addr) {
	if m[name] = addr; !addr.IsValid() {
		delete(m, name)
	}
}

func (a *allocator) save() error {
	changes := map[string]netip.Addr{}
	for name := range a.touched {
		if a.kept[name] != a.saved[name] {
			changes[name] = a.kept[name]
		}
	}
	if len(changes) > 0 && a.store != nil {
		if err := a.store.Save(changes); err != nil {
			return fmt.Errorf("storing the allocated SIDs: %w", err)
		}
	}
	for name, addr := range changes {
		setAddress(a.saved, name, addr)
	}
	a.touched = nil
	return nil
}

// displace takes a SID's address from it, until place gives it one.
func (p *Plane) displace(s *sid) {
	if s.addr.IsValid() {
		delete(p.sidAt, s.addr)
		p.due.sids.add(s.addr)
	}
	s.addr = netip.Addr{}
	p.allocator.unplaced.add(s)
}

// keptIn is the address that a name has, if it may keep it under a locator.
func (a *allocator) keptIn(name string, l locator) netip.Addr {
	kept := a.kept[name]
	if !l.Prefix.IsValid() {
		return kept
	}
	if !l.Prefix.Contains(kept) {
		return netip.Addr{}
	}
	// An address from a longer locator gives way to the one from this locator.
	if e := a.ledger.entries[kept]; e.Name == name && e.Locator.IsValid() && e.Locator != l.Prefix {
		if a.ledger.entries[a.ledger.addresses(name, l.Prefix)[0]].Locator == l.Prefix {
			return netip.Addr{}
		}
	}
	return kept
}

// give records the address that a name is allocated under a locator.
func (a *allocator) give(name string, addr netip.Addr, locator netip.Prefix) {
	e := a.ledger.entries[addr]
	if a.kept[name] != addr || e.Name != name || !e.Locator.IsValid() && locator.IsValid() {
		a.ledger.assign(addr, name, locator)
	}
	a.keep(name, addr)
}

// checkpoint holds what a change has replaced in the allocator.
type checkpoint struct {
	kept   map[string]netip.Addr
	ledger map[netip.Addr]ledgerEntry
	next   uint64
}

// begin has all that changes recorded, until end.
func (a *allocator) begin() checkpoint {
	a.former, a.ledger.replaced = map[string]netip.Addr{}, map[netip.Addr]ledgerEntry{}
	return checkpoint{a.former, a.ledger.replaced, a.next}
}

func (a *allocator) end() { a.former, a.ledger.replaced = nil, nil }

// rewind puts the allocator back, and leaves the SIDs concerned to place.
func (p *Plane) rewind(to checkpoint) {
	for name, addr := range to.kept {
		if s := p.sids[name]; s != nil {
			p.displace(s)
		}
		p.allocator.keep(name, addr)
	}
	for addr, e := range to.ledger {
		p.allocator.ledger.put(addr, e)
	}
	p.allocator.next = to.next
}

func (s *sid) applicant() *applicant {
	return &applicant{name: s.name, SID: &s.SID, restore: s.restore}
}

// place gives an address to each SID that lacks one. A SID that finds none says
// why in its state.
func (p *Plane) place() {
	if len(p.allocator.unplaced) == 0 {
		return
	}
	p.beginRound()
	var applicants []*applicant
	for s := range p.allocator.unplaced.take() {
		applicants = append(applicants, s.applicant())
	}
	p.allocator.next = p.plan(applicants, p.locator, func(*sid) bool { return false })
	for _, a := range applicants {
		s := p.sids[a.name]
		if a.err != nil {
			p.allocator.unplaced.add(s)
			p.settleSID(s, SIDState{Status: statusOf(a.err)}, a.err)
			continue
		}
		if !s.Address.IsValid() {
			s.tentative = s.tentative || a.fresh && a.addr != p.allocator.kept[s.name]
			p.allocator.give(s.name, a.addr, p.locator.Prefix)
		}
		s.restore, s.Former = netip.Addr{}, netip.Addr{}
		s.addr, p.sidAt[a.addr] = a.addr, s
		p.due.sids.add(a.addr)
	}
}
