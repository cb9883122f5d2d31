//go:build kernel

package e2e

import (
	"net/netip"
	"strings"
	"testing"

	"github.com/osrg/gobgp/v4/pkg/packet/bgp"
)

// With no label 16001 in zebra, pathd's policy is down.
func TestPathdPolicyIsReportedWithItsNRP(t *testing.T) {
	t.Parallel()
	p := newPathdLab(t)
	p.frr.Configure(pathdPolicy)
	main := p.collector.Await("main invalid [1]", "spare unknown [2]")[0]
	wantDecoded(t, main.Descriptor, bgp.LsSrPolicyCandidatePathDescriptor{
		ProtocolOrigin: 3, Endpoint: netip.MustParseAddr("192.0.2.4"), Color: 10, OriginatorAddress: netip.IPv4Unspecified(), Discriminator: 200,
	})
	segments := main.Attribute.SegmentLists[0].Segments
	wantDecoded(t, []any{*main.Attribute.PolicyName, *main.Attribute.BindingSID, len(segments), segments[0].Label, segments[1].Label},
		[]any{"gold", bgp.LsSrBindingSID{SpecifiedLabel: 1111}, 2, uint32(16001), uint32(16003)})
	awaitShown(p.daemon, "show paths", `10 192.0.2.4 spare pathd 100 2 16001,16003 not evaluated`)

	p.frr.Kill("pathd")
	p.collector.Await()
	awaitShown(p.daemon, "status", `pathd-unreachable`)
	p.frr.Start("pathd")
	wantDecoded(t, p.collector.Await("main invalid [1]", "spare unknown [2]")[0], main)

	p.daemon.Apply(strings.Replace(pathdBindings, "nrp: 1, ", "", 1))
	p.collector.Await("main invalid []", "spare unknown [2]")
	p.frr.Configure("segment-routing\n traffic-eng\n  no policy color 10 endpoint 192.0.2.4")
	p.collector.Await()
	p.daemon.AwaitHealthy()
}

func TestPathdPolicyFromAPCEIsReported(t *testing.T) {
	t.Parallel()
	p := newPathdLab(t)
	p.initiate(t)
	wantDecoded(t, p.collector.Await("blue invalid [3]")[0].Descriptor, bgp.LsSrPolicyCandidatePathDescriptor{
		ProtocolOrigin: 1, Endpoint: netip.MustParseAddr("192.0.2.3"), Color: 20, OriginatorAddress: netip.IPv4Unspecified(), Discriminator: 255,
	})
	awaitShown(p.daemon, "show paths", `20 192.0.2.3 blue pathd \(pcep\) 255 3`)
}
