package fleet

import (
	"fmt"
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

// Links returns the links that are up. The inventory joins ports first, then a
// common subnet, and then what the routers see of each other. A port is on at most
// one link, because all its traffic shares one cable.
func (v *View) Links() []Link { return v.join().links }

// Unjoined explains, in one sentence each, the ports that are on no link for a reason
// that the operator can fix.
func (v *View) Unjoined() []string { return v.join().unjoined }

// A joining collects links, and the reasons why some ports are on none.
type joining struct {
	links    []Link
	taken    map[*Port]bool
	unjoined []string
}

func (v *View) join() *joining {
	j := &joining{taken: map[*Port]bool{}}
	for _, ports := range v.declared {
		a, b := v.linkLocalEnd(ports[0]), v.linkLocalEnd(ports[1])
		j.add(Link{a, b})
		// A declared port joins nothing else, even if its declared link is down.
		j.taken[a.Port] = true
		j.taken[b.Port] = true
		j.explain(v.declaredFault(ports[0], a))
		j.explain(v.declaredFault(ports[1], b))
	}
	for _, link := range v.subnets() {
		j.add(link)
	}
	newSightings(v, j.taken).joinInto(j)
	return j
}

func (j *joining) add(link Link) {
	link = slices.DeleteFunc(link, func(e End) bool { return e.Port == nil || j.taken[e.Port] || !e.Up || !e.Address.IsValid() })
	if len(link) > 1 {
		j.links = append(j.links, link)
		for _, e := range link {
			j.taken[e.Port] = true
		}
	}
}

func (j *joining) explain(sentence string) {
	if sentence != "" {
		j.unjoined = append(j.unjoined, sentence)
	}
}

// declaredFault says what is wrong with one end of the inventory's link, if anything is.
func (v *View) declaredFault(at inventory.Port, e End) string {
	switch n := v.Node(at.Node); {
	case n == nil || n.Err != nil:
		return ""
	case e.Port == nil:
		return fmt.Sprintf("The inventory lists %s/%s, but %s has no interface %q under links.", at.Node, at.Link, at.Node, at.Link)
	case e.Up && !e.Address.IsValid():
		return fmt.Sprintf("The inventory lists %s, but it has no link-local address to use as a next hop.", e.Port)
	}
	return ""
}

// subnets groups the ports by global subnet, with at most one port of each node in a group.
func (v *View) subnets() []Link {
	var groups []Link
	index := map[netip.Prefix]int{}
	for _, n := range v.Nodes {
		for p := range n.Ports {
			for _, address := range n.Ports[p].Addresses {
				if !isSubnet(address) {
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

func isSubnet(p netip.Prefix) bool { return p.Addr().IsGlobalUnicast() && !p.IsSingleIP() }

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
