//go:build kernel || guest || nic

package e2e

import (
	"fmt"
	"net/netip"
	"testing"
	"time"

	"github.com/nrpd/nrpd/internal/test/lab"
	"github.com/nrpd/nrpd/internal/test/lab/backbone"
	"github.com/nrpd/nrpd/internal/test/lab/traffic"
	"github.com/nrpd/nrpd/internal/text"
	"github.com/nrpd/nrpd/nrp"
)

// leastGoodput is the share of a line's payload rate that TCP must get.
const leastGoodput = 0.9

// goodputLab is the backbone with one line, whose customer sends TCP.
type goodputLab struct {
	*backbone.Network
	t    *testing.T
	rate nrp.Rate
	// tunnels counts those made so far.
	tunnels int
}

// tcpPath is a way for TCP to cross the line.
type tcpPath struct {
	name        string
	from, to    *lab.Node
	destination netip.Addr
	// mtu is that of the sender's interface, and tunnel is what is added to
	// each packet before it reaches the line.
	mtu, tunnel int
}

// startLine steers ce2's subnets, and any other prefixes, into a line that is
// slow enough for a busy machine to fill.
func startLine(t *testing.T, n *backbone.Network, steer ...netip.Prefix) *goodputLab {
	g := &goodputLab{Network: n, t: t, rate: 20 * nrp.Mbps}
	if lab.Emulated() {
		g.rate = 2 * nrp.Mbps
	}
	n.StartDaemons()
	n.CreateLine("gold", g.rate, append(steer, backbone.Prefix(backbone.Far), backbone.Prefix(backbone.Far4))...)
	return g
}

func (g *goodputLab) plain() []tcpPath {
	return []tcpPath{
		{"IPv6", g.CE1, g.CE2, backbone.Far, 1500, 0},
		{"IPv4", g.CE1, g.CE2, backbone.Far4, 1500, 0},
	}
}

// vxlan makes the customer's VXLAN tunnels, over each family.
func (g *goodputLab) vxlan() []tcpPath {
	// GRO merges VXLAN in transit only if the router has an endpoint too, as with EVPN.
	g.PE1.IP(`link add evpn4 up type vxlan id 104 dstport 4789 local %s
		link add evpn6 up type vxlan id 106 dstport 4789 local %s`, backbone.Near4.Prev(), g.PE1.Loopback())
	const headers = 8 + 8 + 14 // UDP, VXLAN and Ethernet
	return append(
		g.tunnel("VXLAN over IPv4", "vxlan id 4 dstport 4789 udpcsum", backbone.Near4, backbone.Far4, 20+headers),
		g.tunnel("VXLAN over IPv6", "vxlan id 6 dstport 4789", backbone.Near, backbone.Far, 40+headers)...)
}

// gre makes the customer's GRE tunnels, over each family.
func (g *goodputLab) gre() []tcpPath {
	return append(
		g.tunnel("GRE over IPv4", "gre", backbone.Near4, backbone.Far4, 20+4),
		g.tunnel("GRE over IPv6", "ip6gre encaplimit none", backbone.Near, backbone.Far, 40+4)...)
}

// tunnel joins ce1 and ce2 by a device of this type, and returns a path inside it for each family.
func (g *goodputLab) tunnel(name, linkType string, near, far netip.Addr, headers int) []tcpPath {
	g.tunnels++
	const commands = `link add tunnel%[1]d mtu %[3]d type %[4]s local %[5]s remote %[6]s
		address add fd00:%[1]d::%[2]d/64 dev tunnel%[1]d nodad
		address add 10.0.%[1]d.%[2]d/24 dev tunnel%[1]d
		link set tunnel%[1]d up`
	mtu := 1500 - headers
	g.CE1.IP(commands, g.tunnels, 1, mtu, linkType, near, far)
	g.CE2.IP(commands, g.tunnels, 2, mtu, linkType, far, near)
	return []tcpPath{
		{"IPv6 in " + name, g.CE1, g.CE2, netip.MustParseAddr(fmt.Sprintf("fd00:%d::2", g.tunnels)), mtu, headers},
		{"IPv4 in " + name, g.CE1, g.CE2, netip.MustParseAddr(fmt.Sprintf("10.0.%d.2", g.tunnels)), mtu, headers},
	}
}

// payloadRate is the line's rate, times the share of a full packet that is TCP's data.
func (g *goodputLab) payloadRate(p tcpPath) float64 {
	const tcpHeader = 20 + 12 // with timestamps
	ipHeader := 40
	if p.destination.Is4() {
		ipHeader = 20
	}
	return float64(g.rate) * float64(p.mtu-ipHeader-tcpHeader) / float64(p.mtu+p.tunnel+backbone.Overhead)
}

// inPartition is what the line's partition has sent, on the hop where that is least.
func (g *goodputLab) inPartition() uint64 {
	return min(g.PE1.Daemon.Partition("to-p", 1).Octets, g.P.Daemon.Partition("to-pe2", 1).Octets)
}

// check requires that on each path TCP fills the line, and loses packets only to a full queue.
func (g *goodputLab) check(paths ...tcpPath) {
	g.t.Helper()
	for _, p := range paths {
		if g.fillsLine(p) {
			g.losesNothing(p)
		}
	}
	g.AwaitHealthy()
}

// fillsLine measures several times if need be, as a busy machine can only lower the rate.
func (g *goodputLab) fillsLine(p tcpPath) bool {
	g.t.Helper()
	const attempts, length = 8, 2 * time.Second
	merged := traffic.WatchMerged(g.PE1.Node, "to-"+p.from.Name)
	before := g.inPartition()
	bulk := traffic.StartBulk(p.from, p.to, p.destination)
	bulk.Rate(length / 4) // the token buckets empty, and slow start ends
	var share float64
	for attempt := 0; attempt < attempts && share < leastGoodput; attempt++ {
		share = max(share, bulk.Rate(length)/g.payloadRate(p))
	}
	bulk.Stop()

	g.t.Logf("%s: %.0f%% of %s", p.name, 100*share, text.Rate(g.payloadRate(p)))
	if share < leastGoodput {
		g.t.Errorf("%s: TCP got less than %.0f%% of the line's payload rate", p.name, 100*leastGoodput)
	}
	if !merged.Seen() {
		g.t.Errorf("%s: no merged packet reached the headend, so offloads were not tested", p.name)
	}
	if queued := g.inPartition() - before; queued < bulk.Received() {
		g.t.Errorf("%s: %d bytes arrived, but only %d used the partition", p.name, bulk.Received(), queued)
	}
	return share >= leastGoodput
}

// losesNothing keeps less in flight than a queue holds, so any loss is outside the queues.
func (g *goodputLab) losesNothing(p tcpPath) {
	g.t.Helper()
	const size, window = 128 << 10, 32 << 10
	traffic.Await(traffic.Flow{From: p.from, To: p.to, Destination: p.destination}) // the queues drain
	lost := traffic.TCPLoss(p.from, p.to, p.destination, size, window)
	if lost != 0 {
		g.t.Errorf("%s: %d segments were lost while no queue was full", p.name, lost)
	}
}
