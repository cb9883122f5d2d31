package srv6

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/nrpd/nrpd/internal/rtnl"
)

// maxResolved is more first SIDs than the policies can have.
const maxResolved = 4 * maxLists

// resolver remembers the way to other nodes' SIDs, in order to tell which of the
// kernel's events matter.
type resolver struct {
	paths map[netip.Addr]path
	// sorted holds the keys of paths, or is nil.
	sorted []netip.Addr
	// interfaces are those that the paths lead to, and whether each was a link.
	interfaces map[int]bool
	basis      basis
	// outdated is set when a path may have changed.
	outdated bool
}

// basis is the configuration that paths are judged by.
type basis struct {
	locator  netip.Prefix
	source   netip.Addr
	hasLinks bool
}

func (p *Plane) basis() basis { return basis{p.locator.Prefix, p.settings.Source, len(p.links) > 0} }

func (p *Plane) isLink(index int) bool {
	return p.ports[index] != nil && p.linkOn(p.ports[index]) != nil
}

// path is the first hop towards a SID.
type path struct {
	// mtu is the smallest of its links', or zero if there is none.
	mtu uint32
	// steered is set if the SID lies in a steered prefix.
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

func (r *resolver) interfaceChanged(index int) {
	_, used := r.interfaces[index]
	r.outdated = r.outdated || used
}

// reroute forgets the paths if they are outdated.
func (p *Plane) reroute() {
	outdated := p.resolver.outdated || p.resolver.basis != p.basis()
	for index, wasLink := range p.resolver.interfaces {
		outdated = outdated || wasLink != p.isLink(index)
	}
	if !outdated {
		return
	}
	for addr := range p.resolver.paths {
		p.due.policies.merge(p.policiesVia[addr])
		p.news.rerouted = true
	}
	p.resolver = resolver{basis: p.basis()}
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
	if s := p.sidAt[addr]; s != nil {
		var own path
		for _, a := range s.Adjacencies {
			if port := p.portNamed[a.Interface]; port != nil {
				own.narrow(port.MTU)
			}
		}
		return own
	}
	r := &p.resolver
	if known, ok := r.paths[addr]; ok {
		return known
	}
	if r.paths == nil {
		r.paths, r.interfaces = map[netip.Addr]path{}, map[int]bool{}
	}
	// The headend's packets are routed as if they had come in on nrpd0.
	route, err := p.round.routes.Route(rtnl.Packet{To: addr, From: p.settings.Source, In: p.device})
	for _, hop := range route.NextHops {
		r.interfaces[hop.Interface] = p.isLink(hop.Interface)
	}
	found := p.judge(addr, route)
	if err != nil {
		found = path{err: fmt.Errorf("looking up the route to %s: %w", addr, err)}
	}
	r.paths[addr], r.sorted = found, nil
	r.outdated = r.outdated || len(r.paths) > maxResolved
	return found
}

func (found *path) narrow(mtu uint32) { found.mtu = min(cmp.Or(found.mtu, mtu), mtu) }

// defaultBits is the longest prefix that stands for the whole Internet: 2000::/3.
const defaultBits = 3

// judge says whether a route leads to a first SID that is not nrpd's.
func (p *Plane) judge(addr netip.Addr, route rtnl.Match) path {
	// The kernel itself serves the SIDs of FRR's daemons.
	local := len(route.NextHops) > 0 && route.NextHops[0].EncapType == unix.LWTUNNEL_ENCAP_SEG6_LOCAL
	// This goes by the configuration. Our route is removed while the path is invalid,
	// and its absence must not make the path valid again.
	steered := p.steeredAt(addr, route)
	switch {
	case route.Type == unix.RTN_LOCAL:
		return path{err: errors.New(route.String())}
	case p.locator.Prefix.Contains(addr) && !local:
		return path{err: fmt.Errorf("%s is in this node's prefix %s, and is none of its SIDs", addr, p.locator.Prefix)}
	case steered.IsValid():
		return path{steered: true, err: fmt.Errorf("%s lies in a steered prefix, %s", addr, steered)}
	case !route.Unicast():
		return path{err: fmt.Errorf("there is no route to %s", addr)}
	}
	var found path
	for _, hop := range route.NextHops {
		port := p.ports[hop.Interface]
		if port == nil || hop.Down() || !port.Up {
			continue
		}
		// A node with no links has not said which of its ports is for management.
		if route.Prefix.Bits() <= defaultBits && len(p.links) > 0 && !p.isLink(hop.Interface) {
			return path{err: fmt.Errorf("only the default route leads to %s, and its interface %q is not a link", addr, port.Name)}
		}
		found.narrow(p.mtuOf(port, local))
		found.narrow(cmp.Or(route.MTU, found.mtu))
	}
	if found.mtu == 0 {
		found.err = fmt.Errorf("the link of the route to %s is down", addr)
	}
	found.mtu -= min(found.mtu, addedBy(route))
	return found
}

// steeredAt gives the steered prefix that takes an address from its route, if any.
func (p *Plane) steeredAt(addr netip.Addr, route rtnl.Match) netip.Prefix {
	for bits := addr.BitLen(); bits >= max(route.Prefix.Bits(), 0); bits-- {
		if prefix := netip.PrefixFrom(addr, bits).Masked(); p.steering[prefix] != nil {
			return prefix
		}
	}
	return netip.Prefix{}
}

// mtuOf gives the MTU beyond a next hop. The route of a local SID may name any
// interface, and its packets may leave by any link.
func (p *Plane) mtuOf(port *port, local bool) uint32 {
	mtu := port.MTU
	if !local || p.isLink(port.Index) {
		return mtu
	}
	for _, l := range p.links {
		if l.port != nil {
			mtu = min(mtu, l.port.MTU)
		}
	}
	return mtu
}

// addedBy is the most that a route's own encapsulation adds to a packet.
func addedBy(route rtnl.Match) (most uint32) {
	for _, hop := range route.NextHops {
		most = max(most, hop.Overhead())
	}
	return most
}
