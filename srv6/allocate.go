package srv6

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"slices"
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
	// next counts functions down from the last. It moves on past addresses that
	// were freed, so that a stale segment list does not soon hit a new SID.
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

// keptAddress is the explicit address of a SID, or the one that it was given and
// may keep under a locator.
func (p *Plane) keptAddress(name string, s *SID, l locator) netip.Addr {
	kept := cmp.Or(p.allocator.kept[name], s.Former)
	if l.Prefix.IsValid() && !l.Prefix.Contains(kept) {
		kept = netip.Addr{}
	}
	return cmp.Or(s.Address, kept)
}

// place gives an address to each SID that lacks one. It returns a refusal if the
// locator is full.
func (p *Plane) place() (full error) {
	p.beginRound()
	// Explicit addresses come first, then those kept, then new ones.
	rank := func(s *sid) int {
		return slices.Index([]bool{s.Address.IsValid(), p.keptAddress(s.name, &s.SID, p.locator).IsValid(), true}, true)
	}
	var ranked [3][]*sid
	for s := range p.allocator.unplaced.take() {
		ranked[rank(s)] = append(ranked[rank(s)], s)
	}
	slices.SortFunc(ranked[2], func(a, b *sid) int { return cmp.Compare(a.name, b.name) })

	var exhausted error
	for _, s := range slices.Concat(ranked[:]...) {
		var err error
		addr := p.keptAddress(s.name, &s.SID, p.locator)
		switch other := p.sidAt[addr]; {
		case s.Address.IsValid() && other != nil:
			err = errTaken(addr, other.name)
		case addr.IsValid() && other == nil:
		case !p.locator.Prefix.IsValid():
			err = cmp.Or(p.locator.err, errNoLocator)
		case exhausted != nil:
			err = exhausted
		default:
			if addr, err = p.freeAddress(); err != nil {
				exhausted, full = err, &RefusalError{s.entry(), err}
			}
		}
		if err != nil {
			p.allocator.unplaced.add(s)
			p.settleSID(s, SIDState{Status: statusOf(err)}, err)
			continue
		}
		if !s.Address.IsValid() {
			p.allocator.keep(s.name, addr)
		}
		s.addr, p.sidAt[addr] = addr, s
		p.due.sids.add(addr)
	}
	return full
}

func errTaken(addr netip.Addr, by string) error {
	return fmt.Errorf("%s is the address of SID %q", addr, by)
}

// freeAddress works down from the last function, as FRR's daemons work up.
func (p *Plane) freeAddress() (netip.Addr, error) {
	l := p.locator
	functions := uint64(l.LastFunction) + 1 - min(uint64(l.FirstFunction), uint64(l.LastFunction)+1)
	for range functions {
		addr := l.address(l.LastFunction - uint32(p.allocator.next%functions))
		p.allocator.next++
		if p.sidAt[addr] != nil || addr == p.settings.Source || p.steering[host(addr)] != nil {
			continue
		}
		if _, foreign := errors.AsType[*foreignRouteError](p.checkRoute(&heldRoute{}, host(addr), true)); !foreign {
			return addr, nil
		}
	}
	return netip.Addr{}, fmt.Errorf("all %d functions that nrpd may allocate in the locator %s are taken", functions, l.Prefix)
}
