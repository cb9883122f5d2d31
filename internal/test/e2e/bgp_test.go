//go:build kernel

package e2e

import (
	"io"
	"net"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
	"github.com/osrg/gobgp/v4/pkg/packet/bgp"

	"github.com/nrpd/nrpd/internal/test/bgptest"
	"github.com/nrpd/nrpd/internal/test/lab"
	"github.com/nrpd/nrpd/internal/test/lab/sidecar"
	"github.com/nrpd/nrpd/internal/test/lab/traffic"
)

func wantDecoded[T any](t *testing.T, got, want T) {
	t.Helper()
	if diff := cmp.Diff(want, got, cmpopts.EquateComparable(netip.Addr{})); diff != "" {
		t.Errorf("GoBGP decoded (-want +got)\n%s", diff)
	}
}

// relayInto lets a GoBGP in this process's namespace connect to an address in a node's.
func relayInto(t *testing.T, n *lab.Node, to netip.AddrPort) (port uint16) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	lab.Check(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	pipe := func(to, from net.Conn) { _, _ = io.Copy(to, from); _ = to.Close() }
	go func() {
		for outer, err := listener.Accept(); err == nil; outer, err = listener.Accept() {
			_ = n.Do(func() error {
				inner, err := net.Dial("tcp", to.String())
				if err != nil {
					return outer.Close()
				}
				go pipe(inner, outer)
				go pipe(outer, inner)
				return nil
			})
		}
	}()
	return netip.MustParseAddrPort(listener.Addr().String()).Port()
}

func TestGoBGPDecodesEveryField(t *testing.T) {
	p := newPolicyLab(t)
	direct := bgptest.Start(t, bgptest.Options{ASN: 4200000000, RouterID: "192.0.2.101", Listen: controllerV6, Node: p.controller},
		bgptest.Neighbor{Address: headV6, ASN: 65001})
	bgptest.Start(t, bgptest.Options{ASN: 65001, RouterID: "192.0.2.100", Listen: controllerV4, Node: p.controller},
		bgptest.Neighbor{Address: headID, ASN: 65001, ReflectorClient: true},
		bgptest.Neighbor{Address: controllerV4.Addr(), ASN: 65001, ReflectorClient: true})
	reflected := bgptest.Start(t, bgptest.Options{ASN: 65001, RouterID: "192.0.2.102"},
		bgptest.Neighbor{Address: netip.MustParseAddr("127.0.0.1"), ASN: 65001, Port: relayInto(t, p.controller, controllerV4)})
	p.start(goldPolicy + `    drop-upon-invalid: true
    candidate-paths:
      - discriminator: 4000000000
        name: first
        preference: 200
        nrp: 2
        segment-lists:
          - {id: 5, weight: 3, segments: ["fc00:0:1:fe12::", "fc00:0:2:fe01::"]}
          - {id: 6, segments: ["fc00:0:9::"]}
      - {discriminator: 2, name: second, segment-lists: [{id: 1, segments: ["fc00:0:1:fe22::"]}]}
bgp:
  asn: 65001
  instance-id: 9
  neighbors:
    - {address: 192.0.2.100, asn: 65001}
    - {address: "2001:db8:c::100", asn: 4200000000, port: 1790, source-address: "2001:db8:c::1", hold-time: 180}
`)

	segment := func(sid netip.Addr, resolved bool) bgp.LsSrSegment {
		flags := bgp.LsSrSegmentFlags{SIDPresent: true, Explicit: true, Verified: true, Resolved: resolved}
		return bgp.LsSrSegment{SegmentType: 2, Flags: flags, SID: sid}
	}
	list := func(id, weight uint32, segments ...bgp.LsSrSegment) bgp.LsSrSegmentList {
		flags := bgp.LsSrSegmentListFlags{SRv6: true, Explicit: true, Computed: true, Verified: true, Resolved: segments[0].Flags.Resolved}
		return bgp.LsSrSegmentList{Flags: flags, Weight: weight, Identifier: &id, Segments: segments}
	}
	path := func(name string, discriminator, preference uint32, nrps []uint64, lists ...bgp.LsSrSegmentList) bgptest.Path {
		flags := bgp.LsSrCandidatePathStateFlags{Active: name == "first", Evaluated: true, ValidSIDList: true, DropUponInvalid: true}
		return bgptest.Path{
			Protocol: 9, Identifier: 9, NRPs: nrps,
			Headend: bgp.LsNodeDescriptor{Asn: 65001, BGPRouterID: headID, LocalRouterID: headID},
			Descriptor: bgp.LsSrPolicyCandidatePathDescriptor{
				ProtocolOrigin: 3, Endpoint: tailEndpoint, Color: 7, OriginatorASN: 65001, OriginatorAddress: headID, Discriminator: discriminator,
			},
			Attribute: bgp.LsAttributeSrPolicy{
				State:             &bgp.LsSrCandidatePathState{Priority: 128, Flags: flags, Preference: preference},
				CandidatePathName: &name, PolicyName: new("gold"), SegmentLists: lists,
			},
		}
	}
	for _, collector := range []*bgptest.Peer{direct, reflected} {
		wantDecoded(t, collector.Await("first active [2]", "second valid []"), []bgptest.Path{
			path("first", 4000000000, 200, []uint64{2},
				list(5, 3, segment(north2, true), segment(toFar, true)), list(6, 1, segment(netip.MustParseAddr("fc00:0:9::"), false))),
			path("second", 2, 100, nil, list(1, 1, segment(south2, true))),
		})
		lab.Until(t, "the SIDs", func() bool { _, sids := collector.LinkState(); return len(sids) == 3 })
		_, sids := collector.LinkState()
		wantDecoded(t, sids, map[netip.Addr]uint16{north1: 32768, north2: 32768, south2: 32773})
	}
	awaitShown(p.daemon, "show bgp", `2001:db8:c::100 4200000000 established .* link-state 5 0 0 0`)
	awaitShown(p.daemon, "show paths", `fc00:0:9:: \(weight 1\) invalid: first SID fc00:0:9:: does not resolve`)
	if listening := p.head.Run("ss", "-Hlntu"); listening != "" {
		t.Errorf("nrpd was not told to listen, but does:\n%s", listening)
	}

	// A route to a first SID makes its list valid.
	p.head.IP("route add fc00:0:9::/48 via 2001:db8:a::2")
	awaitShown(p.daemon, "show paths", `fc00:0:9:: \(weight 1\) active`)
}

func TestControllerMovesTrafficAndLinkCutFailsOver(t *testing.T) {
	p := newPolicyLab(t)
	controller := p.startController()
	p.start(goldPolicy + goldPath + withController)
	controller.Await("own active [1]")
	traffic.Await(p.flow())
	stream := traffic.Start(p.flow())
	p.wantQueue(stream, "north", 1)

	controller.Announce(sentPolicy("foreign", 400, 2, north1))
	controller.Announce(sentPolicy("north", 300, 2, north2))
	controller.Announce(sentPolicy("south", 200, 2, south2))
	paths := controller.Await("foreign invalid [2]", "north active [2]", "own valid [1]", "south valid [2]")
	wantDecoded(t, paths[1].Descriptor, bgp.LsSrPolicyCandidatePathDescriptor{
		ProtocolOrigin: 2, Endpoint: tailEndpoint, Color: 7, OriginatorASN: 65001, OriginatorAddress: controllerV4.Addr(), Discriminator: 300,
	})
	p.wantQueue(stream, "north", 2)
	awaitShown(p.daemon, "show paths", `foreign bgp 192.0.2.100 400 2 \S+ invalid: first SID fc00:0:1:fe11:: belongs to NRP 1`)
	awaitShown(p.daemon, "show policies", `7 fc00:0:2::1 gold 2001:db8:2::/64 north 2 [1-9].* installed`)
	result := stream.Stop()
	if result.Lost() != 0 {
		t.Errorf("moving to the controller's path lost %d of %d packets", result.Lost(), result.Sent)
	}

	stream = traffic.Start(p.flow())
	p.head.IP("link set north down")
	controller.Await("foreign invalid [2]", "north invalid [2]", "own invalid [1]", "south active [2]")
	p.wantQueue(stream, "south", 2)
	awaitShown(p.daemon, "show paths", `north bgp .* invalid: first SID fc00:0:1:fe12:: does not resolve: SID "north2" is down`)
	lab.Until(t, "the SIDs that are down to be withdrawn", func() bool { _, sids := controller.LinkState(); return len(sids) == 1 })

	// With no valid path, the policy falls back to routing, or drops.
	controller.Withdraw(sentPolicy("south", 200, 2, south2))
	controller.Await("foreign invalid [2]", "north invalid [2]", "own invalid [1]")
	p.wantQueue(stream, "", 0)
	awaitShown(p.daemon, "status", `policies-down.*follow the routing table`)
	p.daemon.Apply(policyHead + goldPolicy + "    drop-upon-invalid: true\n" + goldPath + withController)
	controller.Await("foreign dropping [2]", "north invalid [2]", "own invalid [1]")
	stream.Stop()
	result = traffic.Run(200*time.Millisecond, p.flow())[0]
	if result.Received != 0 || result.Sent == 0 {
		t.Errorf("a policy that drops let %d of %d packets through", result.Received, result.Sent)
	}
	awaitShown(p.daemon, "show policies", ` [1-9]\d* down: dropping`)

	p.head.Up("north")
	controller.Await("foreign invalid [2]", "north active [2]", "own valid [1]")
	p.wantQueue(traffic.Start(p.flow()), "north", 2)
}

func TestLearntPathOutlivesSessionAndDaemon(t *testing.T) {
	p := newPolicyLab(t)
	controller := p.startController()
	controller.Announce(sentPolicy("learnt", 200, 2, south2))
	staleTime := func(seconds string) string {
		return goldPolicy + goldPath + withController + "  stale-time: " + seconds + "\n"
	}
	p.start(staleTime("3600"))
	controller.Await("learnt active [2]", "own valid [1]")
	traffic.Await(p.flow())
	stream := traffic.Start(p.flow())
	ownBefore := p.inQueue("north", 1)

	controller.Stop()
	awaitShown(p.daemon, "show paths", `learnt bgp 192.0.2.100 \(stale\) .* active`)
	awaitShown(p.daemon, "status", `bgp-down.*192.0.2.100: there is no session`)
	p.daemon.Kill()
	p.daemon.Start()
	p.daemon.Restart()
	awaitShown(p.daemon, "show paths", `learnt bgp 192.0.2.100 \(stale\) .* active`)
	p.wantQueue(stream, "south", 2)

	// The controller comes back empty, and is told every path again.
	controller = bgptest.Start(t, bgptest.Options{ASN: 65001, RouterID: "192.0.2.100", Listen: controllerV4, Node: p.controller})
	controller.Announce(sentPolicy("learnt", 200, 2, south2))
	controller.Add(bgptest.Neighbor{Address: headID, ASN: 65001})
	controller.Await("learnt active [2]", "own valid [1]")
	awaitShown(p.daemon, "show paths", `learnt bgp 192.0.2.100 200 .* active`)
	result := stream.Stop()
	strayed := p.inQueue("north", 1) - ownBefore
	if result.Lost() != 0 || strayed != 0 {
		t.Errorf("of %d packets, %d were lost and %d took the configured path", result.Sent, result.Lost(), strayed)
	}

	p.daemon.Apply(policyHead + staleTime("1"))
	controller.Stop()
	awaitShown(p.daemon, "show policies", `gold \S+ own 1`)
	p.wantQueue(traffic.Start(p.flow()), "north", 1)
}

func TestStatusNamesARefusalOfType5(t *testing.T) {
	p := newPolicyLab(t)
	bgptest.RefuseType5(t, lab.In(p.controller, func() (net.Listener, error) { return net.Listen("tcp", controllerV4.String()) }), 65001, true)
	p.start(goldPolicy + goldPath + withController)
	awaitShown(p.daemon, "status", `bgp-refused.*192.0.2.100: it refuses our UPDATEs .*NLRI type 5`)
	awaitShown(p.daemon, "show bgp --json", `"retry-time"`)
}

func TestCollectorListsPathsAndNeedsThePassword(t *testing.T) {
	p := newPolicyLab(t)
	const password = "battery-staple"
	collector := sidecar.Start(p.controller, sidecar.Options{Config: `system: {router-id: 192.0.2.100}
bgp:
  asn: 65001
  listen-addresses: [192.0.2.100]
  listen-port: 1790
  collector: {enabled: true}
  neighbors: [{address: 192.0.2.1, asn: 65001, passive: true, password: ` + password + `}]
`})
	config := func(password string) string {
		return goldPolicy + goldPath +
			"bgp: {asn: 65001, neighbors: [{address: 192.0.2.100, asn: 65001, port: 1790, connect-retry: 2, password: " + password + "}]}\n"
	}
	p.start(config("wrong"))
	awaitShown(p.daemon, "status", `bgp-down.*i/o timeout`)
	awaitShown(collector, "show bgp --json", `"established-transitions": 0`)

	told := p.daemon.Ctl("diff", p.head.WriteFile("next.yaml", policyHead+config(password)))
	told += p.daemon.Ctl("apply", p.head.WriteFile("next.yaml", policyHead+config(password)))
	awaitShown(collector, "show collector", `192.0.2.1 7 fc00:0:2::1 gold own config 100 1 fc00:0:1:fe11::,fc00:0:2:fe01:: active`)
	p.daemon.AwaitHealthy()
	for _, d := range []*sidecar.Daemon{p.daemon, collector} {
		told += d.Ctl("export") + d.Ctl("history", "--json") + d.Ctl("show", "bgp", "--json") + d.Ctl("status") + d.Log()
	}
	if strings.Contains(told, password) || !strings.Contains(told, "password") {
		t.Errorf("the password must be named, but not shown:\n%s", told)
	}

	p.daemon.Apply(policyHead + strings.Replace(config(password), goldPath, "", 1))
	awaitShown(collector, "show collector --json", `^\[\]`)
}
