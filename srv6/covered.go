package srv6

import (
	"fmt"
	"maps"
	"net/netip"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/nrpd/nrpd/internal/rtnl"
)

// covered is the route that a steered prefix would follow without nrpd. Its prefix
// is not valid if there is none.
type covered struct {
	rtnl.Match
	// source is the address that it gives this node's own packets.
	source netip.Addr
	// copied is the route that bypass has made of it, if any.
	copied rtnl.Route
}

func (c *covered) uses(index int) bool {
	return slices.ContainsFunc(c.NextHops, func(h rtnl.NextHop) bool { return h.Interface == index })
}

// conflict says why steering would change more than the path. Without its service
// SID, a VPN's packet would leave the line in the wrong table.
func (c *covered) conflict(prefix netip.Prefix) error {
	encapsulates := slices.ContainsFunc(c.NextHops, func(h rtnl.NextHop) bool { return h.EncapType == unix.LWTUNNEL_ENCAP_SEG6 })
	if c.Protocol != unix.RTPROT_BGP || !encapsulates {
		return nil
	}
	return fmt.Errorf("%s is not steered, as BGP's route %s gives its packets a service SID: steer that SID's locator in its place", prefix, c.Prefix)
}

// coverWatch tells which steered prefixes an event of the kernel's concerns.
type coverWatch struct {
	// sorted holds all steered prefixes, or is nil.
	sorted []netip.Prefix
	// bypassed holds those that are left to the routing table. They are due again
	// once resteered is set, as the prefixes around them may have changed.
	bypassed  set[netip.Prefix]
	resteered bool
	// blocked holds those that another owner's route keeps unsteered. Reading that
	// route may list the whole table, so they are due again only after an event.
	blocked set[netip.Prefix]
	// stale holds those whose covered route is to be read again at the next tick.
	stale set[netip.Prefix]
}

func (p *Plane) readCovered(prefix netip.Prefix) (*covered, error) {
	if p.round.interfaces == nil {
		for index, port := range p.ports {
			// IPv6 puts its blackhole routes on the loopback.
			if port.own == "" && !port.Member && (port.Enabled || port.Loopback) {
				p.round.interfaces = append(p.round.interfaces, index)
			}
		}
	}
	route, err := p.round.routes.Covered(prefix, p.round.interfaces)
	if err != nil {
		return nil, fmt.Errorf("reading the route that covers %s: %w", prefix, err)
	}
	if !route.Unicast() {
		return &covered{Match: rtnl.Match{Route: rtnl.Route{Prefix: route.Prefix}}}, nil
	}
	return &covered{Match: route, source: p.round.routes.Source(route, prefix)}, nil
}

// coverChanged has a covered route read again. Where packets follow it, that is
// at once. The rest wait for the tick, so as not to delay a failover.
func (p *Plane) coverChanged(prefix netip.Prefix, held *heldPrefix) {
	if !p.covers.bypassed.has(prefix) {
		p.covers.stale.add(prefix)
		return
	}
	held.covered = nil
	p.doubtRoute(prefix)
}

// routeChanged finds the steered prefixes that another owner's route may cover.
func (p *Plane) routeChanged(route netip.Prefix) {
	w := &p.covers
	if w.sorted == nil {
		w.sorted = slices.SortedFunc(maps.Keys(p.steering), func(a, b netip.Prefix) int { return a.Addr().Compare(b.Addr()) })
	}
	i, _ := slices.BinarySearchFunc(w.sorted, route.Addr(), func(a netip.Prefix, b netip.Addr) int { return a.Addr().Compare(b) })
	for ; i < len(w.sorted) && route.Contains(w.sorted[i].Addr()); i++ {
		prefix := w.sorted[i]
		held := p.heldPrefixes[prefix]
		if held != nil && held.covered != nil && route.Bits() <= prefix.Bits() && route.Bits() >= held.covered.Prefix.Bits() {
			p.coverChanged(prefix, held)
		}
	}
}

// recheckCovers is for changes that remove IPv4 routes with no event of their own.
func (p *Plane) recheckCovers(concerned func(*covered) bool) {
	for prefix, held := range p.heldPrefixes {
		if held.covered != nil && concerned(held.covered) {
			p.coverChanged(prefix, held)
		}
	}
}

// addressChanged follows the source addresses. The kernel silently deletes an
// IPv4 route whose source has gone, so those cannot wait.
func (p *Plane) addressChanged(index int, addr netip.Addr) {
	for prefix, held := range p.heldPrefixes {
		switch c := held.covered; {
		case c == nil:
		case c.source == addr:
			held.covered = nil
			p.doubtRoute(prefix)
		case c.uses(index) || c.Unicast() && !c.source.IsValid():
			p.coverChanged(prefix, held)
		}
	}
}

// nextHopChanged follows the copies, which go with their next-hop object.
func (p *Plane) nextHopChanged() {
	for prefix := range p.covers.bypassed {
		if held := p.heldPrefixes[prefix]; held != nil && held.covered != nil && held.covered.NextHopID != 0 {
			p.doubtRoute(prefix)
		}
	}
}

func (p *Plane) refreshCovers() {
	for prefix := range p.covers.stale.take() {
		if held := p.heldPrefixes[prefix]; held != nil {
			held.covered = nil
			p.due.prefixes.add(prefix)
		}
	}
}

// coveringPorts lists the interfaces, links aside, that IPv4 steered prefixes
// would be routed to. Their return traffic may come in there.
func (p *Plane) coveringPorts() (indexes set[int]) {
	for prefix, held := range p.heldPrefixes {
		if !prefix.Addr().Is4() || held.covered == nil {
			continue
		}
		for _, hop := range held.covered.NextHops {
			if p.ports[hop.Interface] != nil && !p.isLink(hop.Interface) {
				indexes.add(hop.Interface)
			}
		}
	}
	return indexes
}
