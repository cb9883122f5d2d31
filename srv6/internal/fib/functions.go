package fib

import (
	"fmt"
	"net/netip"

	"golang.org/x/sys/unix"

	"github.com/nrpd/nrpd/internal/rtnl"
	"github.com/nrpd/nrpd/internal/set"
	"github.com/nrpd/nrpd/internal/sidalloc"
)

const (
	// maxLocatorRoutes bounds what events add. Beyond it, the table is listed again.
	maxLocatorRoutes = 1 << 19
	// maxFreshLookups is how many addresses a pass looks up in the kernel, so that a
	// small change sees a route whose event is still on its way.
	maxFreshLookups = 64
)

// foreignFunctions finds the functions of one locator that other owners have routes
// for. FRR installs a SID as a /128, or with the length of its function.
//
// The table is listed once, and events add to that. So a prefix here may no longer
// have a route, and is read back before it is used.
type foreignFunctions struct {
	routes         *routes
	locator        netip.Prefix
	functionLength int
	// listed is set once the table has been listed, and stale when events were lost.
	listed, stale bool

	prefixes set.Set[netip.Prefix]
	lengths  set.Set[int]
	// inside holds the prefixes that are longer than a function, by function.
	inside set.Index[netip.Prefix, netip.Prefix]

	// These two last for one pass.
	cache   map[netip.Prefix]rtnl.Route
	lookups int
}

func newForeignFunctions(r *routes, l sidalloc.Locator) *foreignFunctions {
	return &foreignFunctions{
		routes: r, locator: l.Prefix, functionLength: l.FunctionLength(),
		inside: set.Index[netip.Prefix, netip.Prefix]{}, cache: map[netip.Prefix]rtnl.Route{},
	}
}

func (f *foreignFunctions) isFor(l sidalloc.Locator) bool {
	return f != nil && f.locator == l.Prefix && f.functionLength == l.FunctionLength()
}

func (f *foreignFunctions) endPass() {
	clear(f.cache)
	f.lookups = 0
}

func (f *foreignFunctions) routeChanged(prefix netip.Prefix) {
	if len(f.prefixes) >= maxLocatorRoutes {
		f.stale = true
		return
	}
	f.add(prefix)
}

// add notes a prefix if it is part of the locator.
func (f *foreignFunctions) add(prefix netip.Prefix) {
	if prefix.Bits() <= f.locator.Bits() || !f.locator.Contains(prefix.Addr()) {
		return
	}
	f.prefixes.Add(prefix)
	f.lengths.Add(prefix.Bits())
	if prefix.Bits() > f.functionLength {
		f.inside.Add(f.function(prefix.Addr()), prefix)
	}
}

func (f *foreignFunctions) function(addr netip.Addr) netip.Prefix {
	return netip.PrefixFrom(addr, f.functionLength).Masked()
}

// refresh brings the prefixes up to date, before an address is taken into use.
func (f *foreignFunctions) refresh(addr netip.Addr) error {
	if !f.listed || f.stale {
		return f.list()
	}
	if f.lookups >= maxFreshLookups {
		return nil
	}
	f.lookups++
	m, err := f.routes.pass.Routes().Lookup(addr)
	if err != nil {
		return fmt.Errorf("reading the route to %s: %w", addr, err)
	}
	if !f.routes.ours(m.Route) {
		f.add(m.Prefix)
	}
	return nil
}

func (f *foreignFunctions) list() error {
	within, err := f.routes.pass.Routes().Within(f.locator)
	if err != nil {
		return fmt.Errorf("listing the routes in %s: %w", f.locator, err)
	}
	f.prefixes, f.lengths = nil, nil
	clear(f.inside)
	for _, r := range within {
		if !f.routes.ours(r) {
			f.add(r.Prefix)
		}
	}
	f.listed, f.stale = true, false
	return nil
}

// route reads another owner's route to a prefix. Its prefix is not valid if there is none.
func (f *foreignFunctions) route(prefix netip.Prefix) (rtnl.Route, error) {
	if r, ok := f.cache[prefix]; ok || !f.prefixes.Has(prefix) {
		return r, nil
	}
	r, found, err := f.routes.pass.Routes().Exact(prefix)
	switch {
	case err != nil:
		return rtnl.Route{}, fmt.Errorf("reading the route to %s: %w", prefix, err)
	case !found || f.routes.ours(r):
		delete(f.prefixes, prefix)
		f.inside.Remove(f.function(prefix.Addr()), prefix)
		return rtnl.Route{}, nil
	case !r.Unicast() && prefix.Bits() < f.functionLength:
		// A blackhole aggregate holds no function.
		r = rtnl.Route{}
	}
	f.cache[prefix] = r
	return r, nil
}

// covering returns the longest route to an address, other than a /128.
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

// shadowedBy returns another owner's route from which a SID's /128 takes packets,
// if there is one. installed is set if the SID is in the kernel already.
func (f *foreignFunctions) shadowedBy(addr netip.Addr, installed bool) (rtnl.Route, error) {
	if !f.locator.Contains(addr) {
		return rtnl.Route{}, nil
	}
	if !installed || !f.listed {
		if err := f.refresh(addr); err != nil {
			return rtnl.Route{}, err
		}
	}
	r, err := f.covering(addr)
	// The subnet of one of the router's own addresses is nobody's SID.
	if err != nil || r.Protocol == unix.RTPROT_KERNEL {
		return rtnl.Route{}, err
	}
	return r, nil
}
