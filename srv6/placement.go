package srv6

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"
)

// maxSearch bounds the search of a locator with long functions. It is more than
// all the addresses that nrpd can have in use or remember.
const maxSearch = 1 << 20

// applicant is a SID that needs an address.
type applicant struct {
	name string
	*SID
	// restore is the address that a rollback gives back.
	restore netip.Addr

	// The outcome is an address or an error. fresh is set if the SID did not have
	// the address until now, and no rollback asks for it.
	addr  netip.Addr
	err   error
	fresh bool
}

// placement works out SIDs' addresses and changes nothing, so that checking a
// change and making it come to the same result.
type placement struct {
	p       *Plane
	locator locator
	foreign *foreignFunctions
	// leaving reports whether a SID gives up the address that it has now.
	leaving func(*sid) bool
	given   map[netip.Addr]string
	// next is the allocator's, searched how far it has moved, and reusable the
	// addresses that it has passed over because they were in use before.
	next, searched uint64
	reusable       []netip.Addr
	sorted         bool
}

// locatorFullError says that there is no function left to allocate.
type locatorFullError struct{ locator locator }

func (e locatorFullError) Error() string {
	return fmt.Sprintf("all %d functions that nrpd may allocate in the locator %s are taken", e.locator.functions(), e.locator.Prefix)
}

func errTaken(addr netip.Addr, by string) error {
	return fmt.Errorf("%s is the address of SID %q", addr, by)
}

// plan gives each applicant its outcome, and returns where the allocator goes on.
func (p *Plane) plan(applicants []*applicant, l locator, leaving func(*sid) bool) (next uint64) {
	pl := &placement{
		p: p, locator: l, foreign: p.foreignFunctionsOf(l), leaving: leaving,
		given: make(map[netip.Addr]string, len(applicants)), next: p.allocator.next,
	}
	slices.SortFunc(applicants, func(a, b *applicant) int { return cmp.Compare(a.name, b.name) })
	// Every stronger claim is met before any weaker one.
	for _, claim := range []func(*applicant){pl.explicit, pl.restored, pl.kept, pl.remembered, pl.allocate} {
		for _, a := range applicants {
			if a.addr.IsValid() || a.err != nil {
				continue
			}
			claim(a)
			if a.addr.IsValid() {
				pl.given[a.addr] = a.name
			}
		}
	}
	return pl.next
}

func (pl *placement) holder(addr netip.Addr) (name string, held bool) {
	if s := pl.p.sidAt[addr]; s != nil && !pl.leaving(s) {
		return s.name, true
	}
	name, held = pl.given[addr]
	return name, held
}

// vacant reports whether an address may be in the locator, and is no other SID's.
func (pl *placement) vacant(addr netip.Addr) bool {
	_, held := pl.holder(addr)
	return addr.IsValid() && !held && (!pl.locator.Prefix.IsValid() || pl.locator.Prefix.Contains(addr))
}

// available reports whether nothing at all uses an address or its function.
func (pl *placement) available(addr netip.Addr) (bool, error) {
	p := pl.p
	if !pl.vacant(addr) || addr == p.settings.Source || p.steering[host(addr)] != nil {
		return false, nil
	}
	if taken, err := pl.foreign.taken(addr); taken || err != nil {
		return false, err
	}
	err := p.checkRoute(&heldRoute{}, host(addr), true)
	if _, foreign := errors.AsType[*foreignRouteError](err); foreign {
		return false, nil
	}
	return err == nil, err
}

func (pl *placement) explicit(a *applicant) {
	if other, held := pl.holder(a.Address); held {
		a.err = errTaken(a.Address, other)
	} else {
		a.addr = a.Address
	}
}

func (pl *placement) restored(a *applicant) {
	if pl.vacant(a.restore) {
		a.addr = a.restore
	}
}

func (pl *placement) kept(a *applicant) {
	if addr := cmp.Or(pl.p.allocator.keptIn(a.name, pl.locator), a.Former); pl.vacant(addr) {
		a.addr = addr
	}
}

// remembered gives a SID an address that its name has had before.
func (pl *placement) remembered(a *applicant) {
	if !pl.locator.Prefix.IsValid() {
		a.err = cmp.Or(pl.locator.err, errNoLocator)
		return
	}
	for _, addr := range pl.p.allocator.ledger.addresses(a.name, pl.locator.Prefix) {
		if pl.offer(a, addr) {
			return
		}
	}
}

// offer reports whether an address, or the failure to judge it, settles an applicant.
func (pl *placement) offer(a *applicant, addr netip.Addr) bool {
	var available bool
	available, a.err = pl.available(addr)
	if available {
		a.addr, a.fresh = addr, true
	}
	return available || a.err != nil
}

// allocate works down from the last function, as FRR's daemons work up. Addresses
// that were in use before come last, the oldest first: their SIDs may come back,
// and a stale segment list must not soon hit another SID.
func (pl *placement) allocate(a *applicant) {
	l, ledger := pl.locator, &pl.p.allocator.ledger
	for pl.searched < min(l.functions(), maxSearch) {
		addr := l.address(l.LastFunction - uint32(pl.next%l.functions()))
		pl.next++
		pl.searched++
		if ledger.has(addr) {
			pl.reusable = append(pl.reusable, addr)
		} else if pl.offer(a, addr) {
			return
		}
	}
	if !pl.sorted {
		pl.reusable = slices.DeleteFunc(pl.reusable, func(addr netip.Addr) bool { return !pl.vacant(addr) })
		slices.SortFunc(pl.reusable, ledger.compareAge)
		pl.sorted = true
	}
	for len(pl.reusable) > 0 {
		addr := pl.reusable[0]
		pl.reusable = pl.reusable[1:]
		if pl.offer(a, addr) {
			return
		}
	}
	a.err = locatorFullError{l}
}
