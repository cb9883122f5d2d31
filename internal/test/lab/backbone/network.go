// Package backbone builds a network in the way that providers do: IS-IS over
// links that have only link-local addresses, and iBGP between loopbacks.
//
//	ce1 -- pe1 -- p -- pe2 -- ce2
//
// An interface is named for the node that it leads to, as in to-p. Router N,
// counted from pe1, has the loopback fc00:0:N::1 and the locator fc00:0:N::/48.
// The core has no IPv4 address, so IPv4 routes have IPv6 next hops (RFC 8950).
package backbone

import (
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"strings"

	"github.com/nrpd/nrpd/internal/test/lab"
	"github.com/nrpd/nrpd/internal/test/lab/sidecar"
	"github.com/nrpd/nrpd/internal/test/lab/traffic"
	"github.com/nrpd/nrpd/nrp"
)

// Addresses of ce1 and ce2. Each is in a /64 or /24, whose router is one below it.
var (
	Near  = netip.MustParseAddr("2001:db8:11::2")
	Near4 = netip.MustParseAddr("203.0.113.2")
	Far   = netip.MustParseAddr("2001:db8:12::2")
	Far4  = netip.MustParseAddr("198.51.100.2")
)

const (
	// MTU is that of the links between routers, with room for encapsulation.
	MTU = 1700
	// Capacity is that of each link between routers.
	Capacity = 100 * nrp.Mbps
	// Overhead is what the first link carries for each packet of a line, besides
	// the packet: IPv6, an SRH of two segments, and Ethernet's header and framing.
	Overhead = 40 + 8 + 2*16 + 14 + 24
)

// Router is one of the three.
type Router struct {
	*lab.Node
	Number int
	FRR    *lab.FRR
	// Daemon is nil until StartDaemons has run.
	Daemon *sidecar.Daemon

	core []string // its interfaces to other routers
}

// Loopback is the address that the router's BGP sessions and tunnels come from.
func (r *Router) Loopback() netip.Addr {
	return netip.MustParseAddr(fmt.Sprintf("fc00:0:%d::1", r.Number))
}

// Network is the routers and their two customers.
type Network struct {
	Lab         *lab.Lab
	CE1, CE2    *lab.Node
	PE1, P, PE2 *Router
}

// Routers lists the routers from west to east.
func (n *Network) Routers() []*Router { return []*Router{n.PE1, n.P, n.PE2} }

// Build makes the nodes, joins them with link, which is usually l.Link, starts
// FRR, and waits until the customers reach each other.
func Build(l *lab.Lab, link func(a, b lab.End)) *Network {
	l.TB().Helper()
	n := &Network{
		Lab: l, CE1: l.Host("ce1"), CE2: l.Host("ce2"),
		PE1: &Router{Node: l.Router("pe1"), Number: 1},
		P:   &Router{Node: l.Router("p"), Number: 2},
		PE2: &Router{Node: l.Router("pe2"), Number: 3},
	}
	for _, pe := range []*Router{n.PE1, n.PE2} {
		link(pe.coreEnd(n.P), n.P.coreEnd(pe))
		pe.IP("link set to-p mtu %d", MTU)
		n.P.IP("link set to-%s mtu %d", pe.Name, MTU)
	}
	attach(link, n.CE1, n.PE1, Near, Near4)
	attach(link, n.CE2, n.PE2, Far, Far4)
	for _, r := range n.Routers() {
		r.IP("address add %s/128 dev lo", r.Loopback())
		r.FRR = r.StartFRR(n.frrConfig(r), "staticd", "isisd", "bgpd")
	}
	n.AwaitRouting()
	return n
}

func (r *Router) coreEnd(neighbor *Router) lab.End {
	r.core = append(r.core, "to-"+neighbor.Name)
	return r.End("to-" + neighbor.Name)
}

// Prefix is the subnet of one of the customers' addresses.
func Prefix(address netip.Addr) netip.Prefix {
	if address.Is4() {
		return netip.PrefixFrom(address, 24).Masked()
	}
	return netip.PrefixFrom(address, 64).Masked()
}

// attach links a host to its router, and makes that its default route.
func attach(link func(a, b lab.End), host *lab.Node, r *Router, addresses ...netip.Addr) {
	host.Lab.TB().Helper()
	hostEnd, routerEnd := host.End("to-"+r.Name), r.End("to-"+host.Name)
	var routes []string
	for _, address := range addresses {
		bits := Prefix(address).Bits()
		hostEnd.Addresses = append(hostEnd.Addresses, netip.PrefixFrom(address, bits).String())
		routerEnd.Addresses = append(routerEnd.Addresses, netip.PrefixFrom(address.Prev(), bits).String())
		routes = append(routes, "route add default via "+address.Prev().String())
	}
	link(hostEnd, routerEnd)
	host.IP("%s", strings.Join(routes, "\n"))
}

// AwaitRouting waits until the customers reach each other, in both families.
func (n *Network) AwaitRouting() {
	n.Lab.TB().Helper()
	for _, r := range n.Routers() {
		for _, address := range []netip.Addr{Near, Near4, Far, Far4} {
			AwaitRoute(r.Node, Prefix(address))
		}
	}
	for _, far := range []netip.Addr{Far, Far4} {
		traffic.Await(traffic.Flow{From: n.CE1, To: n.CE2, Destination: far})
	}
}

// AwaitRoute waits until a node's kernel has a route for just this prefix. The
// selectors are those of `ip route show`.
func AwaitRoute(node *lab.Node, prefix netip.Prefix, selectors ...string) {
	node.Lab.TB().Helper()
	family := "-6"
	if prefix.Addr().Is4() {
		family = "-4"
	}
	show := append([]string{family, "route", "show"}, selectors...)
	lab.Eventually(node.Lab.TB(), fmt.Sprintf("a route to %s on %s", prefix, node.Name), func() error {
		if route, _ := node.Try("ip", append(show, prefix.String())...); route != "" {
			return nil
		}
		routes, _ := node.Try("ip", show...)
		return fmt.Errorf("it has:\n%s", routes)
	})
}

const nrpdConfig = `links: [%s]
srv6: {locator: slices, source-address: %q}
`

// StartDaemons starts nrpd on each router, with its links and locator.
func (n *Network) StartDaemons() {
	t := n.Lab.TB()
	t.Helper()
	inventory := "links: [[pe1/to-p, p/to-pe1], [p/to-pe2, pe2/to-p]]\nnodes:\n"
	for _, r := range n.Routers() {
		var links []string
		for _, name := range r.core {
			links = append(links, fmt.Sprintf("{name: %s, capacity: %s}", name, Capacity))
		}
		config := fmt.Sprintf(nrpdConfig, strings.Join(links, ", "), r.Loopback())
		r.Daemon = sidecar.Start(r.Node, sidecar.Options{Config: config, FRR: r.FRR})
		inventory += fmt.Sprintf("  - {name: %s, run-dir: %q}\n", r.Name, r.Daemon.RunDir)
	}
	lab.Check(t, os.WriteFile(n.inventory(), []byte(inventory), 0o644))
	n.AwaitHealthy()
}

func (n *Network) inventory() string { return filepath.Join(n.Lab.Dir, "inventory.yaml") }

// AwaitHealthy waits until no router's nrpd reports a trouble.
func (n *Network) AwaitHealthy() {
	n.Lab.TB().Helper()
	for _, r := range n.Routers() {
		r.Daemon.AwaitHealthy()
	}
}

// Operate runs nrpctl with the inventory, and returns its standard output.
func (n *Network) Operate(args ...string) string {
	t := n.Lab.TB()
	t.Helper()
	return n.CE1.Run(sidecar.Program(t, "nrpctl"), append([]string{"--inventory", n.inventory()}, args...)...)
}

// CreateLine orders a line from pe1 to pe2. It is NRP 1 if there is no other.
func (n *Network) CreateLine(name string, bandwidth nrp.Rate, steer ...netip.Prefix) {
	n.Lab.TB().Helper()
	args := []string{
		"line", "create", name, "--from", "pe1", "--to", "pe2",
		"--bandwidth", bandwidth.String(), "--timeout", lab.Patience.String(),
	}
	for _, prefix := range steer {
		args = append(args, "--steer", prefix.String())
	}
	n.Operate(args...)
	n.AwaitHealthy()
}
