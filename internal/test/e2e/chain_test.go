//go:build kernel || guest || soak || package

package e2e

import (
	"fmt"
	"net/netip"
	"testing"

	"github.com/nrpd/nrpd/internal/test/lab"
	"github.com/nrpd/nrpd/internal/test/lab/sidecar"
	"github.com/nrpd/nrpd/internal/test/lab/traffic"
)

// chain is one line over three routers:
//
//	ce1 -- head -- mid -- tail -- ce2
//
// Each has a SID called "line" towards the east. head steers, and tail
// decapsulates. No route leads east, so what arrives has used all three SIDs.
type chain struct {
	t               *testing.T
	ce1, ce2        *lab.Node
	head, mid, tail *sidecar.Daemon
	// frr runs on mid, whose SID is allocated from its locator.
	frr *lab.FRR
}

var chainFar = netip.MustParseAddr("2001:db8:4::2")

func chainLocator(prefix string) string {
	return "segment-routing\n srv6\n  locators\n   locator slices\n    prefix " + prefix + " func-bits 16"
}

// newChain makes the network. It starts tail's nrpd, but not mid's FRR.
func newChain(t *testing.T) *chain {
	l := lab.New(t)
	nodes := []*lab.Node{l.Host("ce1"), l.Router("head"), l.Router("mid"), l.Router("tail"), l.Host("ce2")}
	for i := range nodes[1:] {
		linkEastward(nodes[i], nodes[i+1], i+1)
	}
	c := &chain{t: t, ce1: nodes[0], ce2: nodes[4], frr: nodes[2].FRR()}
	c.ce1.IP("route add default via 2001:db8:1::2")
	c.frr.Configure(chainLocator("fc00:0:2::/48"))
	c.head = sidecar.New(nodes[1], sidecar.Options{})
	c.mid = sidecar.New(nodes[2], sidecar.Options{FRR: c.frr})
	c.tail = sidecar.Start(nodes[3], sidecar.Options{
		Config: hopConfig(3, `prefix: "fc00:0:3::/48"`, `address: "fc00:0:3:1::", flavors: [usd]`),
	})
	return c
}

// linkEastward makes link number i, whose western end is 2001:db8:i::1.
func linkEastward(west, east *lab.Node, i int) {
	west.Lab.Link(west.End("east", fmt.Sprintf("2001:db8:%d::1/64", i)), east.End("west", fmt.Sprintf("2001:db8:%d::2/64", i)))
}

// hopConfig is for router number i, which lies between links i and i+1.
func hopConfig(i int, settings, sid string) string {
	return fmt.Sprintf(`
nrps: [{id: 1}]
links:
  - {name: west, capacity: 1G}
  - {name: east, capacity: 1G, partitions: [{nrp: 1, bandwidth: 100M}]}
srv6: {%s, source-address: "fc00:0:%d::1", sids: [
  {name: line, nrp: 1, adjacencies: [{interface: east, next-hop: "2001:db8:%d::2"}], %s}]}
`, settings, i, i+1, sid)
}

// startChain starts everything, with more srv6 settings on mid, and waits until
// the line carries packets.
func startChain(t *testing.T, midSettings string) *chain {
	c := newChain(t)
	c.frr.Start()
	c.startMid(midSettings)
	c.head.Start()
	c.steerThroughMid()
	return c
}

func (c *chain) startMid(settings string) {
	c.mid.Start()
	c.mid.Apply(hopConfig(2, "locator: slices, "+settings, "flavors: []"))
}

// steerThroughMid tells head of mid's SID, as a controller would.
func (c *chain) steerThroughMid() {
	c.t.Helper()
	sid := c.mid.AwaitSID("line", true)
	c.head.Apply(hopConfig(1, `prefix: "fc00:0:1::/48"`, `address: "fc00:0:1:1::"`) + fmt.Sprintf(`
policies:
  - {color: 1, endpoint: "fc00:0:3::1", steer: ["%s/128"], candidate-paths: [{discriminator: 1, nrp: 1,
      segment-lists: [{id: 1, segments: ["fc00:0:1:1::", "%s", "fc00:0:3:1::"]}]}]}
`, chainFar, sid.Address))
	traffic.Await(c.flow())
}

func (c *chain) flow() traffic.Flow {
	flow := traffic.Flow{From: c.ce1, To: c.ce2, Destination: chainFar, Size: 125, Rate: 2e6}
	if lab.Emulated() {
		flow.Rate /= 20
	}
	return flow
}

// losesNothing runs fault under traffic, and returns the packets sent.
func (c *chain) losesNothing(fault func(*traffic.Stream)) uint64 {
	c.t.Helper()
	stream := traffic.Start(c.flow())
	stream.Flowing()
	fault(stream)
	stream.Flowing()
	r := stream.Stop()
	if r.Lost() != 0 {
		c.t.Errorf("lost %d of %d packets", r.Lost(), r.Sent)
	}
	return r.Sent
}
