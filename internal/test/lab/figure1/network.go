// Package figure1 builds Figure 1 of the End.NRP draft, with FRR's OSPFv3 and
// one nrpd on each router:
//
//	            p1 ---- p2
//	          /  |      |  \
//	ce1 -- pe1   |      |   pe2 -- ce2
//	          \  |      |  /
//	            p3 ---- p4
//
// Routing prefers the north. An interface is named for the node that it leads
// to, as in to-p1. Router N, counted pe1, p1, p2, pe2, p3, p4, has the locator
// fc00:0:N::/48, and on its link to router M the address 2001:db8:f:K::N, where
// K is the two numbers, the lower first.
package figure1

import (
	"fmt"
	"net/netip"
	"regexp"
	"slices"

	"github.com/nrpd/nrpd/internal/test/lab"
	"github.com/nrpd/nrpd/internal/test/lab/sidecar"
	"github.com/nrpd/nrpd/internal/test/lab/traffic"
	"github.com/nrpd/nrpd/nrp"
)

// Addresses of the customers' hosts. Each is in a /64 or /24 of its own.
var (
	// Of ce1.
	Near  = netip.MustParseAddr("2001:db8:11::2")
	Near4 = netip.MustParseAddr("203.0.113.2")
	// Of ce2: one for each leased line, one for best effort, and one for IPv4.
	Far1    = netip.MustParseAddr("2001:db8:12::2")
	Far2    = netip.MustParseAddr("2001:db8:22::2")
	FarRest = netip.MustParseAddr("2001:db8:32::2")
	Far4    = netip.MustParseAddr("198.51.100.2")
)

// MTU is that of the links between routers, with room for encapsulation.
const MTU = 1700

var (
	names = []string{"pe1", "p1", "p2", "pe2", "p3", "p4"}
	links = []struct {
		a, b string
		cost int
	}{
		{"pe1", "p1", 10}, {"p1", "p2", 10}, {"p2", "pe2", 10},
		{"pe1", "p3", 20}, {"p3", "p4", 20}, {"p4", "pe2", 20},
		{"p1", "p3", 20}, {"p2", "p4", 20},
	}
)

// Router is one of the six.
type Router struct {
	*lab.Node
	Number    int
	FRR       *lab.FRR
	Daemon    *sidecar.Daemon
	Neighbors []*Router
}

// Loopback is the router's own address, the source of what it encapsulates.
func (r *Router) Loopback() netip.Addr {
	return netip.MustParseAddr(fmt.Sprintf("fc00:0:%d::1", r.Number))
}

// Toward is the name of the interface that leads to a neighbor.
func (*Router) Toward(neighbor *Router) string { return "to-" + neighbor.Name }

// Facing is the router's address on its link to a neighbor.
func (r *Router) Facing(neighbor *Router) netip.Addr {
	return netip.MustParseAddr(fmt.Sprintf("2001:db8:f:%d%d::%d",
		min(r.Number, neighbor.Number), max(r.Number, neighbor.Number), r.Number))
}

// Network is the figure.
type Network struct {
	Lab      *lab.Lab
	CE1, CE2 *lab.Node
	// Routers are in the order of their numbers.
	Routers []*Router
	// Capacity is that of each link between routers, once StartDaemons has run.
	Capacity nrp.Rate
}

// Start is Build followed by StartDaemons.
func Start(t lab.TB, capacity nrp.Rate) *Network {
	t.Helper()
	n := Build(t)
	n.StartDaemons(capacity)
	return n
}

// Build makes the nodes and links, starts FRR, and waits for routing to settle.
func Build(t lab.TB) *Network {
	t.Helper()
	l := lab.New(t)
	n := &Network{Lab: l, CE1: l.Host("ce1"), CE2: l.Host("ce2")}
	for i, name := range names {
		r := &Router{Node: l.Router(name), Number: i + 1}
		r.IP("address add %s/48 dev lo", r.Loopback())
		n.Routers = append(n.Routers, r)
	}
	ospf := map[*Router]string{}
	for _, link := range links {
		a, b := n.Router(link.a), n.Router(link.b)
		l.Link(a.End(a.Toward(b), a.Facing(b).String()+"/64"), b.End(b.Toward(a), b.Facing(a).String()+"/64"))
		for near, far := range map[*Router]*Router{a: b, b: a} {
			near.Neighbors = append(near.Neighbors, far)
			near.IP("link set %s mtu %d", near.Toward(far), MTU)
			ospf[near] += fmt.Sprintf(interfaceConfig, near.Toward(far), link.cost)
		}
	}
	attach(n.CE1, n.Router("pe1"), Near, Near4)
	attach(n.CE2, n.Router("pe2"), Far1, Far2, FarRest, Far4)
	for _, r := range n.Routers {
		r.FRR = r.StartFRR(fmt.Sprintf(routerConfig, r.Number)+ospf[r], "ospf6d")
	}
	n.awaitRouting()
	return n
}

const routerConfig = `ip router-id 192.0.2.%[1]d
segment-routing
 srv6
  locators
   locator slices
    prefix fc00:0:%[1]d::/48 func-bits 16
   exit
  exit
 exit
exit
router ospf6
 ospf6 router-id 192.0.2.%[1]d
 timers throttle spf 0 50 200
 timers lsa min-arrival 0
 redistribute connected
exit
`

// The dead interval outlasts a flood that has no partitions to hold it back.
const interfaceConfig = `interface %s
 ipv6 ospf6 network point-to-point
 ipv6 ospf6 hello-interval 1
 ipv6 ospf6 dead-interval 60
 ipv6 ospf6 retransmit-interval 1
 ipv6 ospf6 cost %d
 ipv6 ospf6 area 0
exit
`

// Prefix is the subnet of one of the customers' addresses.
func Prefix(address netip.Addr) netip.Prefix {
	if address.Is4() {
		return netip.PrefixFrom(address, 24).Masked()
	}
	return netip.PrefixFrom(address, 64).Masked()
}

// attach links a host to its router, whose addresses are one below the host's.
// The first address is IPv6 and the last IPv4.
func attach(host *lab.Node, r *Router, addresses ...netip.Addr) {
	host.Lab.TB().Helper()
	hostEnd, routerEnd := host.End("to-"+r.Name), r.End("to-"+host.Name)
	for _, address := range addresses {
		bits := Prefix(address).Bits()
		hostEnd.Addresses = append(hostEnd.Addresses, netip.PrefixFrom(address, bits).String())
		routerEnd.Addresses = append(routerEnd.Addresses, netip.PrefixFrom(address.Prev(), bits).String())
	}
	host.Lab.Link(hostEnd, routerEnd)
	host.IP("route add default via %s\nroute add default via %s", addresses[0].Prev(), addresses[len(addresses)-1].Prev())
}

// awaitRouting waits until each router reaches every other, and the customers'
// traffic takes the north in both directions.
func (n *Network) awaitRouting() {
	t := n.Lab.TB()
	t.Helper()
	north := n.North()
	for _, r := range n.Routers {
		var wanted []string
		for _, other := range n.Routers {
			wanted = append(wanted, fmt.Sprintf(`(?m)^fc00:0:%d::/48 `, other.Number))
		}
		if hop := slices.Index(north, r); hop >= 0 {
			via := `(?m)^%s .* dev %s `
			if hop > 0 {
				wanted = append(wanted, fmt.Sprintf(via, Prefix(Near), r.Toward(north[hop-1])))
			}
			if hop < len(north)-1 {
				wanted = append(wanted, fmt.Sprintf(via, Prefix(FarRest), r.Toward(north[hop+1])))
			}
		}
		lab.Eventually(t, "OSPF to settle on "+r.Name, func() error {
			routes := r.Run("ip", "-6", "route")
			for _, pattern := range wanted {
				if !regexp.MustCompile(pattern).MatchString(routes) {
					return fmt.Errorf("no route matches %s in:\n%s", pattern, routes)
				}
			}
			return nil
		})
	}
	traffic.Await(n.Flow(FarRest))
}

// Router finds a router by name.
func (n *Network) Router(name string) *Router { return n.Routers[slices.Index(names, name)] }

// North is the path pe1, p1, p2, pe2.
func (n *Network) North() []*Router { return slices.Clone(n.Routers[:4]) }

// Flow describes traffic from ce1 to one of ce2's addresses.
func (n *Network) Flow(destination netip.Addr) traffic.Flow {
	return traffic.Flow{From: n.CE1, To: n.CE2, Destination: destination}
}

// StartDaemons starts nrpd on each router, with its links and locator, and no
// partitions.
func (n *Network) StartDaemons(capacity nrp.Rate) {
	n.Lab.TB().Helper()
	n.Capacity = capacity
	for _, r := range n.Routers {
		r.Daemon = sidecar.Start(r.Node, sidecar.Options{Config: n.Config(r), FRR: r.FRR})
	}
	n.writeInventory()
}
