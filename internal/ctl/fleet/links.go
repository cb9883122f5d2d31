package fleet

import (
	"net/netip"
	"slices"

	"github.com/nrpd/nrpd/internal/ctl/inventory"
)

// A Link is a point-to-point link or a LAN: ports that reach each other directly.
type Link []End

// An End is a port, with the address that its neighbors use as next hop.
type End struct {
	*Port
	Address netip.Addr
}

// Links returns the links that are up. The inventory joins ports first, and a
// common subnet joins the rest. A port is on at most one link, because all its
// traffic shares one cable.
func (v *View) Links() []Link {
	var links []Link
	taken := map[*Port]bool{}
	add := func(link Link) {
		link = slices.DeleteFunc(link, func(e End) bool { return e.Port == nil || taken[e.Port] || !e.Up || !e.Address.IsValid() })
		if len(link) > 1 {
			links = append(links, link)
			for _, e := range link {
				taken[e.Port] = true
			}
		}
	}
	for _, ports := range v.declared {
		a, b := v.linkLocalEnd(ports[0]), v.linkLocalEnd(ports[1])
		add(Link{a, b})
		// A declared port never joins a subnet, even if its declared link is down.
		taken[a.Port] = true
		taken[b.Port] = true
	}
	for _, link := range v.subnets() {
		add(link)
	}
	return links
}

// subnets groups the ports by global subnet, with at most one port of each node in a group.
func (v *View) subnets() []Link {
	var groups []Link
	index := map[netip.Prefix]int{}
	for _, n := range v.Nodes {
		for p := range n.Ports {
			for _, address := range n.Ports[p].Addresses {
				if !address.Addr().IsGlobalUnicast() || address.IsSingleIP() {
					continue
				}
				end := End{&n.Ports[p], address.Addr()}
				i, known := index[address.Masked()]
				if !known {
					index[address.Masked()] = len(groups)
					groups = append(groups, Link{end})
				} else if groups[i][len(groups[i])-1].Node != n.Name {
					groups[i] = append(groups[i], end)
				}
			}
		}
	}
	return groups
}

func (v *View) linkLocalEnd(at inventory.Port) End {
	p := v.Port(at.Node, at.Link)
	if p == nil {
		return End{}
	}
	e := End{Port: p}
	for _, address := range p.Addresses {
		if address.Addr().IsLinkLocalUnicast() {
			e.Address = address.Addr()
		}
	}
	return e
}
