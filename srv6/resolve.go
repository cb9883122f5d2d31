package srv6

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"slices"

	"golang.org/x/sys/unix"
)

// maxResolved is more first SIDs than the policies can have.
const maxResolved = 4 * maxLists

// resolver remembers the way to other nodes' SIDs, in order to tell which of the
// kernel's events matter.
type resolver struct {
	paths map[netip.Addr]path
	// sorted holds the keys of paths, or is nil.
	sorted     []netip.Addr
	interfaces set[int]
	// outdated is set when a path may have changed.
	outdated bool
}

// path is the first hop towards a SID.
type path struct {
	// mtu is the smallest of its links', or zero if there is none.
	mtu uint32
	// steered is set if the route is one of our own steering routes.
	steered bool
	err     error
}

func (r *resolver) routeChanged(prefix netip.Prefix) {
	if r.outdated || !prefix.Addr().Is6() {
		return
	}
	if r.sorted == nil {
		r.sorted = slices.SortedFunc(maps.Keys(r.paths), netip.Addr.Compare)
	}
	i, _ := slices.BinarySearchFunc(r.sorted, prefix.Addr(), netip.Addr.Compare)
	r.outdated = i < len(r.sorted) && prefix.Contains(r.sorted[i])
}

func (r *resolver) interfaceChanged(index int) { r.outdated = r.outdated || r.interfaces.has(index) }

// reroute forgets the paths if they are outdated.
func (p *Plane) reroute() {
	if !p.resolver.outdated {
		return
	}
	for addr := range p.resolver.paths {
		p.due.policies.merge(p.policiesVia[addr])
		p.news.rerouted = true
	}
	p.resolver = resolver{}
}

// Resolve says whether packets can be sent to the first SID of a segment list.
// Once the answer may have changed, Options.Rerouted is called.
func (p *Plane) Resolve(first netip.Addr) Resolution {
	p.mu.Lock()
	defer p.mu.Unlock()
	var r Resolution
	s := p.sidAt[first]
	if s != nil {
		r.NRP = s.NRP
	}
	switch r.Err = cmp.Or(p.usable(), p.baseErr); {
	case r.Err != nil:
	case !p.settings.Source.IsValid():
		r.Err = errNoSource
	case s == nil:
		p.beginRound()
		r.Err = p.pathTo(first).err
		p.round = round{}
	case s.down != nil:
		r.Err = fmt.Errorf("SID %q is down: %w", s.name, s.down)
	}
	return r
}

func (p *Plane) pathTo(addr netip.Addr) path {
	var found path
	narrow := func(mtu uint32) { found.mtu = min(cmp.Or(found.mtu, mtu), mtu) }
	if s := p.sidAt[addr]; s != nil {
		for _, a := range s.Adjacencies {
			if port := p.portNamed[a.Interface]; port != nil {
				narrow(port.MTU)
			}
		}
		return found
	}
	r := &p.resolver
	if known, ok := r.paths[addr]; ok {
		return known
	}
	route, err := p.round.routes.Lookup(addr)
	for _, index := range route.Interfaces {
		if r.interfaces.add(index); p.ports[index] != nil && p.ports[index].Up {
			narrow(min(p.ports[index].MTU, cmp.Or(route.MTU, p.ports[index].MTU)))
		}
	}
	switch {
	case err != nil:
		found = path{err: fmt.Errorf("looking up the route to %s: %w", addr, err)}
	case route.Type == unix.RTN_LOCAL:
		found = path{err: errors.New(route.String())}
	case !route.Unicast():
		found = path{err: fmt.Errorf("there is no route to %s", addr)}
	case p.ours(route.Route):
		// Calling this invalid would remove the route, which would make it valid.
		found = path{steered: true}
	case found.mtu == 0:
		found.err = fmt.Errorf("the link of the route to %s is down", addr)
	}
	if r.paths == nil {
		r.paths = map[netip.Addr]path{}
	}
	r.paths[addr], r.sorted = found, nil
	r.outdated = r.outdated || len(r.paths) > maxResolved
	return found
}
