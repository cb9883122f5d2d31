//go:build kernel

package e2e

import (
	"fmt"
	"net/netip"
	"regexp"
	"strings"
	"testing"

	"github.com/nrpd/nrpd/internal/test/bgptest"
	"github.com/nrpd/nrpd/internal/test/lab"
	"github.com/nrpd/nrpd/internal/test/lab/sidecar"
	"github.com/nrpd/nrpd/internal/test/lab/traffic"
)

// policyLab has a headend with two ways to the tail, and a controller:
//
//	near -- head ==(north, south)== tail -- far
//	         |
//	      controller
//
// Routing alone takes the south.
type policyLab struct {
	t                           *testing.T
	near, head, far, controller *lab.Node
	daemon                      *sidecar.Daemon
}

var (
	headID, headV6 = netip.MustParseAddr("192.0.2.1"), netip.MustParseAddr("2001:db8:c::1")
	controllerV4   = netip.MustParseAddrPort("192.0.2.100:179")
	controllerV6   = netip.MustParseAddrPort("[2001:db8:c::100]:1790")
	tailEndpoint   = netip.MustParseAddr("fc00:0:2::1")

	// The headend's SIDs are named for their link and NRP.
	north1, north2 = netip.MustParseAddr("fc00:0:1:fe11::"), netip.MustParseAddr("fc00:0:1:fe12::")
	south2, toFar  = netip.MustParseAddr("fc00:0:1:fe22::"), netip.MustParseAddr("fc00:0:2:fe01::")
)

const (
	policyHead = `system: {router-id: 192.0.2.1}
nrps: [{id: 1}, {id: 2}]
links:
  - {name: north, capacity: 1G, partitions: [{nrp: 1, bandwidth: 100M}, {nrp: 2, bandwidth: 100M}]}
  - {name: south, capacity: 1G, partitions: [{nrp: 2, bandwidth: 100M}]}
srv6:
  prefix: "fc00:0:1::/48"
  source-address: "fc00:0:1::1"
  sids:
    - {name: north1, address: "fc00:0:1:fe11::", nrp: 1, adjacencies: [{interface: north, next-hop: "2001:db8:a::2"}]}
    - {name: north2, address: "fc00:0:1:fe12::", nrp: 2, adjacencies: [{interface: north, next-hop: "2001:db8:a::2"}]}
    - {name: south2, address: "fc00:0:1:fe22::", nrp: 2, flavors: [psp, usd], adjacencies: [{interface: south, next-hop: "2001:db8:b::2"}]}
`
	policyTail = `nrps: [{id: 1}]
links: [{name: north}, {name: south}, {name: to-far, capacity: 1G, partitions: [{nrp: 1, bandwidth: 100M}]}]
srv6:
  prefix: "fc00:0:2::/48"
  sids: [{name: far, address: "fc00:0:2:fe01::", nrp: 1, flavors: [usd], adjacencies: [{interface: to-far, next-hop: "2001:db8:2::2"}]}]
`
	// The policy is left open for more leaves.
	goldPolicy = `policies:
  - color: 7
    endpoint: "fc00:0:2::1"
    name: gold
    steer: ["2001:db8:2::/64"]
`
	goldPath = `    candidate-paths:
      - {discriminator: 1, name: own, nrp: 1, segment-lists: [{id: 1, segments: ["fc00:0:1:fe11::", "fc00:0:2:fe01::"]}]}
`
	withController = `bgp:
  asn: 65001
  neighbors: [{address: 192.0.2.100, asn: 65001, connect-retry: 2, families: [link-state, sr-policy-ipv6]}]
`
)

func newPolicyLab(t *testing.T) *policyLab {
	t.Parallel()
	l := lab.New(t)
	p := &policyLab{t: t, near: l.Host("near"), head: l.Router("head"), far: l.Host("far"), controller: l.Host("controller")}
	tail := l.Router("tail")
	l.Link(p.near.End("eth0", "2001:db8:1::2/64"), p.head.End("to-near", "2001:db8:1::1/64"))
	l.Link(p.head.End("north", "2001:db8:a::1/64"), tail.End("north", "2001:db8:a::2/64"))
	l.Link(p.head.End("south", "2001:db8:b::1/64"), tail.End("south", "2001:db8:b::2/64"))
	l.Link(tail.End("to-far", "2001:db8:2::1/64"), p.far.End("eth0", "2001:db8:2::2/64"))
	l.Link(p.head.End("to-controller", "192.0.2.1/24", "2001:db8:c::1/64"), p.controller.End("eth0", "192.0.2.100/24", "2001:db8:c::100/64"))
	p.near.IP("route add default via 2001:db8:1::1")
	p.head.IP("route add 2001:db8:2::/64 via 2001:db8:b::2")
	sidecar.Start(tail, sidecar.Options{Config: policyTail}).AwaitHealthy()
	return p
}

func (p *policyLab) start(config string) {
	p.daemon = sidecar.Start(p.head, sidecar.Options{Config: policyHead + config})
}

func (p *policyLab) startController() *bgptest.Peer {
	return bgptest.Start(p.t, bgptest.Options{ASN: 65001, RouterID: "192.0.2.100", Listen: controllerV4, Node: p.controller},
		bgptest.Neighbor{Address: headID, ASN: 65001})
}

func (p *policyLab) flow() traffic.Flow {
	return traffic.Flow{From: p.near, To: p.far, Destination: netip.MustParseAddr("2001:db8:2::2"), Size: 500}
}

// sentPolicy is a path of the gold policy, as a controller sends it.
func sentPolicy(name string, preference, id uint32, first netip.Addr) bgptest.Policy {
	return bgptest.Policy{
		Distinguisher: preference, Color: 7, Endpoint: tailEndpoint, Target: headID,
		Name: name, Preference: preference, NRP: id, Segments: []netip.Addr{first, toFar},
	}
}

// inQueue reads from the kernel the packets that one of the headend's partitions has sent.
func (p *policyLab) inQueue(link string, id int) (packets int) {
	p.t.Helper()
	stats := p.head.Run("tc", "-s", "class", "show", "dev", link, "classid", fmt.Sprintf("4e52:%x", id))
	_, err := fmt.Sscanf(regexp.MustCompile(`bytes \d+ pkt`).FindString(stats), "bytes %d pkt", &packets)
	lab.Check(p.t, err)
	return packets
}

// wantQueue checks that the stream arrives, through that partition and no other.
// With no link it must use none.
func (p *policyLab) wantQueue(stream *traffic.Stream, link string, id int) {
	p.t.Helper()
	type queue struct {
		link string
		id   int
	}
	stream.Flowing()
	before := map[queue]int{{"north", 1}: 0, {"north", 2}: 0, {"south", 2}: 0}
	for q := range before {
		before[q] = p.inQueue(q.link, q.id)
	}
	stream.Flowing()
	for q, was := range before {
		if sent := p.inQueue(q.link, q.id) - was; (sent > 0) != (q == queue{link, id}) {
			p.t.Fatalf("partition %d of %s sent %d packets; want traffic in partition %d of %q", q.id, q.link, sent, id, link)
		}
	}
}

// awaitShown waits for a command's output to match, with each run of blanks as one.
func awaitShown(d *sidecar.Daemon, command, pattern string) {
	d.Node.Lab.TB().Helper()
	d.Await(fmt.Sprintf("nrpctl %s to show %q", command, pattern), func() error {
		output := d.Ctl(strings.Fields(command)...)
		if !regexp.MustCompile(pattern).MatchString(regexp.MustCompile(` +`).ReplaceAllString(output, " ")) {
			return fmt.Errorf("it shows\n%s", output)
		}
		return nil
	})
}
