package line

import (
	"net/netip"
	"slices"

	"github.com/nrpd/nrpd/internal/ctl/inventory"
)

// A wire is a link or a LAN: the ports that can reach each other directly.
type wire []end

// An end is a port with the address that its neighbors know it by.
type end struct {
	*port
	address netip.Addr
}

// wires finds the links that are up. Ports are joined by the inventory, or else
// by a subnet in common. A port is on one wire at most, since all that leaves it
// shares one cable.
func (net *network) wires(declared [][2]inventory.Port) []wire {
	var wires []wire
	taken := map[*port]bool{}
	add := func(w wire) {
		w = slices.DeleteFunc(w, func(e end) bool { return e.port == nil || taken[e.port] || !e.up || !e.address.IsValid() })
		if len(w) > 1 {
			wires = append(wires, w)
			for _, e := range w {
				taken[e.port] = true
			}
		}
	}
	for _, link := range declared {
		w := wire{net.linkLocalEnd(link[0]), net.linkLocalEnd(link[1])}
		ports := []*port{w[0].port, w[1].port}
		add(w)
		taken[ports[0]], taken[ports[1]] = true, true
	}

	var subnets []netip.Prefix
	members := map[netip.Prefix]wire{}
	for _, n := range net.nodes {
		for i := range n.ports {
			for _, address := range n.ports[i].addresses {
				subnet := address.Masked()
				w := members[subnet]
				if !address.Addr().IsGlobalUnicast() || address.IsSingleIP() || len(w) > 0 && w[len(w)-1].node == n.name {
					continue
				}
				if w == nil {
					subnets = append(subnets, subnet)
				}
				members[subnet] = append(w, end{&n.ports[i], address.Addr()})
			}
		}
	}
	for _, subnet := range subnets {
		add(members[subnet])
	}
	return wires
}

func (net *network) linkLocalEnd(at inventory.Port) end {
	p := net.port(at.Node, at.Link)
	if p == nil {
		return end{}
	}
	e := end{port: p}
	for _, address := range p.addresses {
		if address.Addr().IsLinkLocalUnicast() {
			e.address = address.Addr()
		}
	}
	return e
}

// port returns nil if the survey has not found it.
func (net *network) port(node, link string) *port {
	if n := net.byName[node]; n != nil {
		if i := slices.IndexFunc(n.ports, func(p port) bool { return p.link == link }); i >= 0 {
			return &n.ports[i]
		}
	}
	return nil
}
