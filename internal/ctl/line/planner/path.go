package planner

import (
	"net/netip"
	"slices"

	"github.com/nrpd/nrpd/internal/ctl/fleet"
	"github.com/nrpd/nrpd/internal/ctl/inventory"
)

// Hop is one link of a path, from Node to Peer.
type Hop struct {
	Node, Link     string
	Address        netip.Addr
	Peer, PeerLink string
	PeerAddress    netip.Addr
}

func (h Hop) near() inventory.Port { return inventory.Port{Node: h.Node, Link: h.Link} }
func (h Hop) far() inventory.Port  { return inventory.Port{Node: h.Peer, Link: h.PeerLink} }

// Path is a sequence of hops.
type Path []Hop

// Reversed returns the path over the same links in the other direction.
func (p Path) Reversed() (back Path) {
	for _, h := range slices.Backward(p) {
		back = append(back, Hop{h.Peer, h.PeerLink, h.PeerAddress, h.Node, h.Link, h.Address})
	}
	return back
}

// ports returns both ports of each hop.
func (p Path) ports() (ports []inventory.Port) {
	for _, h := range p {
		ports = append(ports, h.near(), h.far())
	}
	return ports
}

func (p Path) transitNodes() (names []string) {
	for i := 1; i < len(p); i++ {
		names = append(names, p[i].Node)
	}
	return names
}

// groups returns the shared-risk link groups of the path's ports, in ascending order.
func (p Path) groups(view *fleet.View) (groups []uint32) {
	for _, at := range p.ports() {
		if port := view.Port(at.Node, at.Link); port != nil {
			groups = append(groups, port.SRLGs...)
		}
	}
	slices.Sort(groups)
	return slices.Compact(groups)
}
