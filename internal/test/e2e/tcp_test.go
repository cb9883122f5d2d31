//go:build kernel

package e2e

import (
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/nrpd/nrpd/internal/test/lab"
	"github.com/nrpd/nrpd/internal/test/lab/figure1"
	"github.com/nrpd/nrpd/internal/test/lab/traffic"
	"github.com/nrpd/nrpd/nrp"
)

func TestBulkTCPCrossesFigure1(t *testing.T) {
	size := 8 << 20
	if lab.Emulated() {
		size /= 16
	}
	n := figure1.Start(t, 10*nrp.Gbps)
	east, west := n.North(), n.North()
	slices.Reverse(west)
	lines := []figure1.Line{
		{NRP: 1, Bandwidth: nrp.Gbps, Path: east, Steer: []netip.Prefix{figure1.Prefix(figure1.Far1), figure1.Prefix(figure1.Far4)}},
		{NRP: 2, Bandwidth: nrp.Gbps, Path: west, Steer: []netip.Prefix{figure1.Prefix(figure1.Near), figure1.Prefix(figure1.Near4)}},
	}
	n.Provision(lines...)
	// eachEnd visits both ends of every link from ce1 to ce2.
	path := []*lab.Node{n.CE1, east[0].Node, east[1].Node, east[2].Node, east[3].Node, n.CE2}
	eachEnd := func(nodes []*lab.Node, visit func(node *lab.Node, link string)) {
		for i := range nodes[1:] {
			visit(nodes[i], "to-"+nodes[i+1].Name)
			visit(nodes[i+1], "to-"+nodes[i].Name)
		}
	}

	transfer := func(how string) {
		for _, far := range []netip.Addr{figure1.Far1, figure1.Far4} {
			var before [3]uint64
			for hop := range before {
				before[hop] = east[hop].Daemon.Partition(east[hop].Toward(east[hop+1]), 1).Octets
			}
			t.Logf("%s, to %s: %s", how, far, traffic.TCP(n.CE1, n.CE2, far, size))
			for hop, r := range east[:3] {
				if queued := r.Daemon.Partition(r.Toward(east[hop+1]), 1).Octets - before[hop]; queued < uint64(size) {
					t.Errorf("%s, to %s: only %d bytes used the partition on %s", how, far, queued, r.Name)
				}
			}
		}
	}
	withAndWithoutOffloads := func(how string) {
		eachEnd(path, func(node *lab.Node, link string) { node.Offloads(link, true) })
		transfer(how + ", offloads on")
		// The routers must now segment and checksum what the hosts hand them.
		eachEnd(path[1:5], func(node *lab.Node, link string) { node.Offloads(link, false) })
		transfer(how + ", offloads on the hosts only")
		eachEnd(path, func(node *lab.Node, link string) { node.Offloads(link, false) })
		transfer(how + ", offloads off")
	}

	withAndWithoutOffloads("fast path")
	for _, r := range east {
		r.Daemon.Apply(strings.Replace(n.Config(r, lines...), "srv6:\n", "srv6:\n  fast-path: false\n", 1))
	}
	withAndWithoutOffloads("no fast path")

	// With no room for the added headers, the hosts must be told to send less.
	eachEnd(path[1:5], func(node *lab.Node, link string) { node.IP("link set %s mtu 1500", link) })
	n.Provision(lines...)
	withAndWithoutOffloads("MTU 1500")
}
