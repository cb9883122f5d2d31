package srv6

import (
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/nrpd/nrpd/internal/rtnl"
)

const (
	// maxLocatorRoutes bounds what events add. Beyond it the table is listed anew.
	maxLocatorRoutes = 1 << 19
	// freshLookups is how many addresses a round looks up in the kernel, so that a
	// small change sees a route whose event is still on its way.
	freshLookups = 64
)

// foreignFunctions finds the functions of one locator that other owners have
// routes for. FRR installs a SID as a /128, or with the length of its function.
//
// The table is listed once, and events add to that. A prefix here only may have
// a route, which is read back before it is believed.
type foreignFunctions struct {
	locator      netip.Prefix
	functionBits int // counted from the start of the address
	ours         func(rtnl.Route) bool
	// listed is set once the table has been listed, and stale when events were lost.
	listed, stale bool

	prefixes set[netip.Prefix]
	lengths  set[int]
	// inside holds the prefixes that are longer than a function, by function.
	inside index[netip.Prefix, netip.Prefix]

	// table is that of the current round, which read and lookups belong to.
	table   *rtnl.Table
	read    map[netip.Prefix]rtnl.Route
	lookups int
}

// foreignFunctionsOf returns those of the locator in use, or of one that a change
// would bring, ready for the current round.
func (p *Plane) foreignFunctionsOf(l locator) *foreignFunctions {
	f := p.foreign
	if bits := min(l.Prefix.Bits()+int(l.FunctionBits), 128); f == nil || f.locator != l.Prefix || f.functionBits != bits {
		f = &foreignFunctions{locator: l.Prefix, functionBits: bits, ours: p.ours, inside: index[netip.Prefix, netip.Prefix]{}}
	}
	if l.Locator == p.locator.Locator {
		p.foreign = f
	}
	if f.table != p.round.routes {
		f.table, f.read, f.lookups = p.round.routes, map[netip.Prefix]rtnl.Route{}, 0
	}
	return f
}

// endRound lets go of the round's listings, which may hold the whole Internet.
func (f *foreignFunctions) endRound() {
	if f != nil {
		f.table, f.read = nil, nil
	}
}

// invalidate has the table listed again before another address is judged.
func (f *foreignFunctions) invalidate() {
	if f != nil {
		f.stale = true
	}
}

// add reports whether a prefix is part of the locator, and if so notes it.
func (f *foreignFunctions) add(prefix netip.Prefix) bool {
	if prefix.Bits() <= f.locator.Bits() || !f.locator.Contains(prefix.Addr()) {
		return false
	}
	f.prefixes.add(prefix)
	f.lengths.add(prefix.Bits())
	if prefix.Bits() > f.functionBits {
		f.inside.add(f.function(prefix.Addr()), prefix)
	}
	return true
}

func (f *foreignFunctions) function(addr netip.Addr) netip.Prefix {
	return netip.PrefixFrom(addr, f.functionBits).Masked()
}

// refresh brings the prefixes up to date, before an address is taken into use.
func (f *foreignFunctions) refresh(addr netip.Addr) error {
	if !f.listed || f.stale {
		return f.list()
	}
	if f.lookups >= freshLookups {
		return nil
	}
	f.lookups++
	m, err := f.table.Lookup(addr)
	if err != nil {
		return fmt.Errorf("reading the route to %s: %w", addr, err)
	}
	if !f.ours(m.Route) {
		f.add(m.Prefix)
	}
	return nil
}

func (f *foreignFunctions) list() error {
	routes, err := f.table.Within(f.locator)
	if err != nil {
		return fmt.Errorf("listing the routes in %s: %w", f.locator, err)
	}
	f.prefixes, f.lengths, f.inside = nil, nil, index[netip.Prefix, netip.Prefix]{}
	for _, r := range routes {
		if !f.ours(r) {
			f.add(r.Prefix)
		}
	}
	f.listed, f.stale = true, false
	return nil
}

// route reads another owner's route to a prefix. Its prefix is not valid if
// there is none.
func (f *foreignFunctions) route(prefix netip.Prefix) (rtnl.Route, error) {
	if r, ok := f.read[prefix]; ok || !f.prefixes.has(prefix) {
		return r, nil
	}
	r, found, err := f.table.Exact(prefix)
	switch {
	case err != nil:
		return rtnl.Route{}, fmt.Errorf("reading the route to %s: %w", prefix, err)
	case !found || f.ours(r):
		delete(f.prefixes, prefix)
		f.inside.remove(f.function(prefix.Addr()), prefix)
		return rtnl.Route{}, nil
	case !r.Unicast() && prefix.Bits() < f.functionBits:
		// An aggregate that discards packets holds no function.
		r = rtnl.Route{}
	}
	f.read[prefix] = r
	return r, nil
}

// covering returns the longest route, short of a /128, that leads to an address.
func (f *foreignFunctions) covering(addr netip.Addr) (longest rtnl.Route, err error) {
	for bits := range f.lengths {
		if bits == addr.BitLen() || bits < longest.Prefix.Bits() {
			continue
		}
		r, err := f.route(netip.PrefixFrom(addr, bits).Masked())
		if err != nil {
			return r, err
		}
		if r.Prefix.IsValid() {
			longest = r
		}
	}
	return longest, nil
}

// taken reports whether another owner has a route to any part of an address's function.
func (f *foreignFunctions) taken(addr netip.Addr) (bool, error) {
	if err := f.refresh(addr); err != nil {
		return false, err
	}
	if r, err := f.covering(addr); err != nil || r.Prefix.IsValid() {
		return err == nil, err
	}
	for prefix := range f.inside[f.function(addr)] {
		if r, err := f.route(prefix); err != nil || r.Prefix.IsValid() {
			return err == nil, err
		}
	}
	return false, nil
}

// checkShadow fails with a *foreignRouteError if a SID's /128 takes packets from
// another owner's route. installed is set if the SID is in the kernel already.
func (f *foreignFunctions) checkShadow(addr netip.Addr, installed bool) error {
	if !f.locator.Contains(addr) {
		return nil
	}
	if !installed || !f.listed {
		if err := f.refresh(addr); err != nil {
			return err
		}
	}
	// The subnet of one of the node's own addresses is nobody's SID.
	r, err := f.covering(addr)
	if err != nil || !r.Prefix.IsValid() || r.Protocol == unix.RTPROT_KERNEL {
		return err
	}
	return &foreignRouteError{route: r, ofSID: true}
}

// noteFunctionRoute follows an event about a route.
func (p *Plane) noteFunctionRoute(prefix netip.Prefix) {
	f := p.foreign
	if f == nil || prefix.IsSingleIP() && p.heldSIDs[prefix.Addr()] != nil {
		return
	}
	if len(f.prefixes) >= maxLocatorRoutes {
		f.stale = true
		return
	}
	if !f.add(prefix) {
		return
	}
	if prefix.Bits() >= f.functionBits {
		if p.sidAt[prefix.Addr()] != nil {
			p.due.sids.add(prefix.Addr())
		}
		return
	}
	for addr := range p.sidAt {
		if prefix.Contains(addr) {
			p.due.sids.add(addr)
		}
	}
}

// checkFunction bars a SID from a function that another owner has a route for.
// One that was there first stays, since it carries a line, and is reported.
func (p *Plane) checkFunction(s *sid) error {
	installed := p.heldSIDs[s.addr] != nil
	err := p.foreignFunctionsOf(p.locator).checkShadow(s.addr, installed)
	if err == nil {
		return nil
	}
	p.later.sids.add(s.addr)
	if !installed {
		return p.unlessForeign(s.entry(), err)
	}
	if foreign, ok := errors.AsType[*foreignRouteError](err); ok {
		p.shadowing.add(s.addr, foreign.route)
	}
	return nil
}

// shadowing holds the installed SIDs that another owner has since been given the
// function of, with that owner's route.
type shadowing map[netip.Addr]rtnl.Route

func (s *shadowing) add(addr netip.Addr, r rtnl.Route) {
	if *s == nil {
		*s = shadowing{}
	}
	(*s)[addr] = r
}

func (s shadowing) warnings() []string {
	if len(s) == 0 {
		return nil
	}
	addr := slices.MinFunc(slices.Collect(maps.Keys(s)), netip.Addr.Compare)
	return []string{fmt.Sprintf("SID %s takes packets from the route %s, which is not nrpd's: give one of them another function (SIDs in this state: %d)",
		addr, s[addr], len(s))}
}
