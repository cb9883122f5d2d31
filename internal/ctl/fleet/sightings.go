package fleet

import (
	"fmt"
	"net/netip"
	"slices"

	"github.com/nrpd/nrpd/internal/set"
)

const listInInventory = "list its link under links in the inventory"

// sightings joins ports by what their routers see of each other. An address and a MAC
// do not identify a port, because VLANs share both. So it matches pairs of them.
type sightings struct {
	ports []*seer
	// owners has every port, in any state, by how a neighbor would see it.
	owners map[Neighbor][]*Port
	// blindOwners has the free ports of routers that do not report neighbors.
	blindOwners map[Neighbor][]*seer
	bySighting  map[sighting][]*seer
}

// A sighting is a port that looks like own and sees other.
type sighting struct{ own, other Neighbor }

// A seer is a port that is up, and on no link yet.
type seer struct {
	*Port
	// order is its place among the seers.
	order int
	// blind is set if its router does not report neighbors.
	blind bool
	// partners are the ports that share its cable, and seenAs the addresses that they see.
	partners set.Set[*seer]
	seenAs   set.Set[netip.Addr]
	// ambiguous is a neighbor that fits several pairs of ports, or the zero value.
	ambiguous Neighbor
}

// appearances lists how a neighbor may see a port.
func appearances(p *Port) (all []Neighbor) {
	for _, prefix := range p.Addresses {
		if prefix.Addr().IsLinkLocalUnicast() {
			all = append(all, Neighbor{prefix.Addr(), p.MAC})
		}
	}
	return all
}

// reportsNeighbors is false for nrpd 0.1, which has no router address either.
func reportsNeighbors(n *Node) bool {
	return n.RouterAddress.IsValid() || slices.ContainsFunc(n.Ports, func(p Port) bool { return len(p.Neighbors) > 0 })
}

func newSightings(v *View, taken map[*Port]bool) *sightings {
	s := &sightings{owners: map[Neighbor][]*Port{}, blindOwners: map[Neighbor][]*seer{}, bySighting: map[sighting][]*seer{}}
	for _, n := range v.Nodes {
		blind := !reportsNeighbors(n)
		for i := range n.Ports {
			p := &n.Ports[i]
			for _, own := range appearances(p) {
				s.owners[own] = append(s.owners[own], p)
			}
			if p.Up && !taken[p] {
				s.add(&seer{Port: p, order: len(s.ports), blind: blind})
			}
		}
	}
	for _, p := range s.ports {
		for _, own := range appearances(p.Port) {
			for _, other := range p.Neighbors {
				s.match(p, sighting{own, other})
			}
		}
	}
	return s
}

func (s *sightings) add(p *seer) {
	s.ports = append(s.ports, p)
	for _, own := range appearances(p.Port) {
		if p.blind {
			s.blindOwners[own] = append(s.blindOwners[own], p)
		}
		for _, other := range p.Neighbors {
			key := sighting{own, other}
			s.bySighting[key] = append(s.bySighting[key], p)
		}
	}
}

// match finds the port that p sees. That port must see p too, unless it is blind.
func (s *sightings) match(p *seer, at sighting) {
	mutual, blind := s.bySighting[sighting{at.other, at.own}], s.blindOwners[at.other]
	switch fitting := len(mutual) + len(blind); {
	case fitting == 0:
	case fitting > 1 || len(s.bySighting[at]) > 1:
		p.ambiguous = at.other
	default:
		q := slices.Concat(mutual, blind)[0]
		if q != p {
			p.partners.Add(q)
			q.partners.Add(p)
			q.seenAs.Add(at.other.Address)
		}
	}
}

func (s *sightings) joinInto(j *joining) {
	var visited set.Set[*seer]
	for _, p := range s.ports {
		if visited.Has(p) {
			continue
		}
		group := groupOf(p, &visited)
		whole := isOneLink(group)
		if whole {
			j.add(endsOf(group))
		}
		// A second port of one router on a LAN is left out, and is no fault.
		if slices.ContainsFunc(group, func(p *seer) bool { return j.taken[p.Port] }) {
			continue
		}
		for _, member := range group {
			j.explain(s.fault(member, group, whole))
		}
	}
}

// groupOf returns the ports that partners connect with one, in the view's order.
func groupOf(first *seer, visited *set.Set[*seer]) []*seer {
	group := []*seer{first}
	visited.Add(first)
	for i := 0; i < len(group); i++ {
		for p := range group[i].partners {
			if !visited.Has(p) {
				visited.Add(p)
				group = append(group, p)
			}
		}
	}
	slices.SortFunc(group, func(a, b *seer) int { return a.order - b.order })
	return group
}

// isOneLink reports whether each port that can see does see all the others.
func isOneLink(group []*seer) bool {
	return !slices.ContainsFunc(group, func(p *seer) bool {
		return p.ambiguous != Neighbor{} || !p.blind && len(p.partners) != len(group)-1
	})
}

// endsOf takes each node's first port that has an address of its own on the link.
func endsOf(group []*seer) (link Link) {
	users := map[netip.Addr]int{}
	for _, p := range group {
		for _, own := range appearances(p.Port) {
			users[own.Address]++
		}
	}
	for _, p := range group {
		var best netip.Addr
		for _, own := range appearances(p.Port) {
			// A blind partner cannot tell which of the addresses it sees.
			usable := users[own.Address] == 1 && (len(p.seenAs) == 0 || p.seenAs.Has(own.Address))
			if usable && (!best.IsValid() || own.Address.Less(best)) {
				best = own.Address
			}
		}
		if best.IsValid() && (len(link) == 0 || link[len(link)-1].Node != p.Node) {
			link = append(link, End{p.Port, best})
		}
	}
	return link
}

// fault says why a port is on no link. It is empty for what looks like a customer's port.
func (s *sightings) fault(p *seer, group []*seer, whole bool) string {
	switch {
	case p.ambiguous != Neighbor{}:
		return fmt.Sprintf("%s sees %s, but several ports share the addresses and MACs of that link, as VLANs do: %s.", p, p.ambiguous.Address, listInInventory)
	case !whole:
		return fmt.Sprintf("%s shares a link with ports that do not all see each other: %s.", p, listInInventory)
	case len(group) > 1 && group[0].Node == group[len(group)-1].Node:
		return fmt.Sprintf("%s is cabled only to its own router.", p)
	case len(group) > 1:
		return fmt.Sprintf("%s shares a link on which two ports have the same link-local address: give each its own.", p)
	case len(p.Neighbors) > 0:
		return s.neighborFault(p, p.Neighbors[0])
	case slices.ContainsFunc(p.Addresses, isSubnet):
		return ""
	case len(appearances(p.Port)) == 0:
		return fmt.Sprintf("%s has neither a global subnet nor a link-local address: enable IPv6 on it.", p)
	case p.blind:
		return fmt.Sprintf("%s has no global subnet, and its router reports no neighbors: upgrade nrpd if it is 0.1, or %s.", p, listInInventory)
	}
	return fmt.Sprintf("%s has no global subnet and sees no router: check that the far end forwards IPv6 and answers ping, or %s.", p, listInInventory)
}

func (s *sightings) neighborFault(p *seer, other Neighbor) string {
	owners := s.owners[other]
	if len(owners) == 0 {
		return fmt.Sprintf("%s sees the router %s with MAC %s, but no reachable node has that interface under links.", p, other.Address, other.MAC)
	}
	return fmt.Sprintf("%s sees %s, but no free port there sees it in return: check that router's links, or %s.", p, owners[0].Node, listInInventory)
}
