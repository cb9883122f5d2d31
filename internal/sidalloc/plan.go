package sidalloc

import (
	"cmp"
	"errors"
	"net/netip"
	"slices"
)

// maxSearch bounds the search of a locator with long functions. It is more than
// all the addresses that nrpd can have in use or remember.
const maxSearch = 1 << 20

// ErrNoLocator says that a SID needs a new address, and there is no locator.
var ErrNoLocator = errors.New("there is no locator to allocate its address from")

// Request is a SID that needs an address.
type Request struct {
	Name string
	// Explicit is its configured address, if it has one.
	Explicit netip.Addr
	// Restore is the address that a rollback gives back. It wins over the current one.
	Restore netip.Addr
	// Former is preferred to a new address, if the SID has no current one.
	Former netip.Addr

	// The outcome is Address or Err.
	Address netip.Addr
	Err     error
	// Fresh is set if the SID did not have the address until now, and no rollback asks for it.
	Fresh bool
}

// Router tells what is in use on the router that the SIDs are for.
type Router interface {
	// Holder names the SID that has an address and is to keep it.
	Holder(netip.Addr) (name string, held bool)
	// InUse reports whether anything but a SID uses an address or its function.
	InUse(netip.Addr) (bool, error)
}

// Plan gives each request its outcome, and changes nothing else. So checking a
// change and making it come to the same result.
func (a *Allocator) Plan(requests []*Request, l Locator, router Router) { a.plan(requests, l, router) }

// Place is Plan for a change that is being made: the next search goes on from
// where this one ends.
func (a *Allocator) Place(requests []*Request, l Locator, router Router) {
	a.cursor = a.plan(requests, l, router)
}

// Pick returns the address that a router with no history would allocate next.
func Pick(l Locator, inUse func(netip.Addr) bool) (netip.Addr, error) {
	request := &Request{}
	a := Allocator{Ledger: newLedger(nil)}
	a.Plan([]*Request{request}, l, usedAddresses(inUse))
	return request.Address, request.Err
}

type usedAddresses func(netip.Addr) bool

func (usedAddresses) Holder(netip.Addr) (string, bool)      { return "", false }
func (f usedAddresses) InUse(addr netip.Addr) (bool, error) { return f(addr), nil }

// planner is the state of one plan.
type planner struct {
	allocator *Allocator
	locator   Locator
	router    Router
	given     map[netip.Addr]string
	// cursor is the allocator's, and searched is how far it has moved.
	cursor, searched uint64
	// reusable holds the addresses that the search skipped because they have a history.
	reusable []netip.Addr
	sorted   bool
}

func (a *Allocator) plan(requests []*Request, l Locator, router Router) (cursor uint64) {
	p := &planner{allocator: a, locator: l, router: router, given: make(map[netip.Addr]string, len(requests)), cursor: a.cursor}
	slices.SortFunc(requests, func(a, b *Request) int { return cmp.Compare(a.Name, b.Name) })
	// Every stronger claim is met before any weaker one.
	for _, claim := range []func(*Request){p.explicit, p.restored, p.current, p.remembered, p.allocate} {
		for _, r := range requests {
			if r.Address.IsValid() || r.Err != nil {
				continue
			}
			claim(r)
			if r.Address.IsValid() {
				p.given[r.Address] = r.Name
			}
		}
	}
	return p.cursor
}

func (p *planner) holder(addr netip.Addr) (name string, held bool) {
	name, held = p.router.Holder(addr)
	if !held {
		name, held = p.given[addr]
	}
	return name, held
}

// vacant reports whether an address fits the locator, and is no other SID's.
func (p *planner) vacant(addr netip.Addr) bool {
	_, held := p.holder(addr)
	return addr.IsValid() && !held && (!p.locator.Prefix.IsValid() || p.locator.Prefix.Contains(addr))
}

func (p *planner) explicit(r *Request) {
	if other, held := p.holder(r.Explicit); held {
		r.Err = TakenError{r.Explicit, other}
	} else {
		r.Address = r.Explicit
	}
}

func (p *planner) restored(r *Request) {
	if p.vacant(r.Restore) {
		r.Address = r.Restore
	}
}

func (p *planner) current(r *Request) {
	addr := cmp.Or(p.allocator.AddressIn(r.Name, p.locator.Prefix), r.Former)
	if p.vacant(addr) {
		r.Address = addr
	}
}

// remembered gives a SID an address that its name has had before.
func (p *planner) remembered(r *Request) {
	if !p.locator.Prefix.IsValid() {
		r.Err = ErrNoLocator
		return
	}
	for _, addr := range p.allocator.Ledger.Addresses(r.Name, p.locator.Prefix) {
		if p.try(r, addr) {
			return
		}
	}
}

// try gives a request an address if nothing uses it. It reports whether the
// request now has an outcome.
func (p *planner) try(r *Request, addr netip.Addr) bool {
	if !p.vacant(addr) {
		return false
	}
	inUse, err := p.router.InUse(addr)
	switch {
	case err != nil:
		r.Err = err
	case inUse:
		return false
	default:
		r.Address, r.Fresh = addr, true
	}
	return true
}

// allocate works down from the last function, as FRR's daemons work up. Addresses
// that were in use before come last, the oldest first: their SIDs may come back,
// and a stale segment list must not soon hit another SID.
func (p *planner) allocate(r *Request) {
	l, ledger := p.locator, p.allocator.Ledger
	for p.searched < min(l.Functions(), maxSearch) {
		addr := l.Address(l.LastFunction - uint32(p.cursor%l.Functions()))
		p.cursor++
		p.searched++
		if ledger.Has(addr) {
			p.reusable = append(p.reusable, addr)
		} else if p.try(r, addr) {
			return
		}
	}
	if !p.sorted {
		p.reusable = slices.DeleteFunc(p.reusable, func(addr netip.Addr) bool { return !p.vacant(addr) })
		slices.SortFunc(p.reusable, ledger.compareAge)
		p.sorted = true
	}
	for len(p.reusable) > 0 {
		addr := p.reusable[0]
		p.reusable = p.reusable[1:]
		if p.try(r, addr) {
			return
		}
	}
	r.Err = FullError{l}
}
