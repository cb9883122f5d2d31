package prober

import (
	"net/netip"
	"testing"

	"github.com/nrpd/nrpd/lspping/echo"
	"github.com/nrpd/nrpd/lspping/internal/lsptest"
)

func node(n int) netip.Addr { return netip.AddrFrom4([4]byte{192, 0, 2, byte(n)}) }

// hop is a reply from node n, reached over a link of that MTU under one label.
func hop(n int, mtu uint16, objects ...echo.Object) Result {
	return Result{
		Hop: n, From: node(n), IOAM: IOAMAnswered, Capabilities: objects,
		via: echo.Mapping{MTU: mtu, Labels: []echo.MappedLabel{{Label: 17}}},
	}
}

func TestPlan(t *testing.T) {
	trace := func(bits echo.TraceType) echo.Object { return echo.Tracing{Type: bits, IngressMTU: 9000} }
	end, e2e := echo.EndOfDomain{}, echo.EdgeToEdge{Type: 0x8000}
	var long []Result
	for n := range 9 {
		long = append(long, hop(n+1, 1500, trace(0xfff000)))
	}
	long[8].Capabilities = append(long[8].Capabilities, end)
	for _, c := range []struct {
		name  string
		paths [][]Result
		want  Plan
	}{
		{
			"what lies beyond the domain's end does not count",
			[][]Result{{
				hop(1, 1500, trace(0xc08002), echo.ProofOfTransit{}),
				hop(2, 1400, trace(0x808002), echo.ProofOfTransit{}, end), hop(3, 576, trace(0x400000)),
			}},
			Plan{Ends: []netip.Addr{node(2)}, TraceType: 0x808000, Nodes: 2, Allocate: 24, MTU: 1400, LabelBytes: 4, Payload: 1364, ProofOfTransit: true},
		},
		{
			"the longer branch sizes the option, and every branch narrows it",
			[][]Result{
				{hop(1, 1500, trace(0xe00000)), hop(3, 1500, trace(0xe00000), e2e)},
				{hop(1, 1500, trace(0xe00000)), hop(2, 1300, trace(0xa00000)), hop(3, 1500, trace(0xe00000), e2e)},
			},
			Plan{Ends: []netip.Addr{node(3)}, TraceType: 0xa00000, Nodes: 3, Allocate: 24, MTU: 1300, LabelBytes: 4, Payload: 1264, EdgeToEdge: &e2e},
		},
		{
			"another namespace's objects, and no end",
			[][]Result{{hop(1, 1500, echo.Tracing{Namespace: 1, Type: 0x800000}, echo.EndOfDomain{Namespace: 1})}},
			Plan{MTU: 1500, LabelBytes: 4, Payload: 1496, Notes: []string{
				"hop 1 (192.0.2.1) does not take part in IOAM: it has no option enabled in this namespace",
				"no node up to hop 1 (192.0.2.1) decapsulates, so IOAM data would leave the LSP",
			}},
		},
		{
			"more than the option holds", [][]Result{long},
			Plan{
				Ends: []netip.Addr{node(9)}, TraceType: 0xfff000, Nodes: 9, Allocate: 480, MTU: 1500, LabelBytes: 4, Payload: 1008,
				Notes: []string{"9 hops need 540 bytes, but a trace option holds 508: record fewer fields"},
			},
		},
		{
			"a ping plans edge-to-edge only", [][]Result{{hop(0, 1500, trace(0x800000), e2e)}},
			Plan{Ends: []netip.Addr{node(0)}, EdgeToEdge: &e2e},
		},
	} {
		if diff := lsptest.Diff(c.want, newPlan(0, c.paths, false)); diff != "" {
			t.Errorf("%s (-want +got):\n%s", c.name, diff)
		}
	}
}
