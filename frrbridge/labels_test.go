package frrbridge

import (
	"net/netip"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
	"pgregory.net/rapid"

	_ "github.com/nrpd/nrpd/internal/test/seeded"
	"github.com/nrpd/nrpd/lspping/echo"
)

// What the daemons print, cut down to what matters. The guest's LSP tests use the daemons themselves.
var labelOutputs = []struct {
	name    string
	parse   func([][]byte) (Labels, error)
	outputs [3]string
	want    Labels
}{
	{"LDP", parseLDP, [3]string{`{"bindings":[
{"addressFamily":"ipv4","prefix":"192.0.2.2/32","neighborId":"192.0.2.1","localLabel":"imp-null","remoteLabel":"16","inUse":0},
{"addressFamily":"ipv4","prefix":"192.0.2.3/32","neighborId":"192.0.2.3","localLabel":"17","remoteLabel":"imp-null","inUse":1},
{"addressFamily":"ipv4","prefix":"192.0.2.9/32","neighborId":"192.0.2.3","localLabel":"-","remoteLabel":"20","inUse":0},
{"addressFamily":"ipv6","prefix":"2001:db8::2/128","neighborId":"0.0.0.0","localLabel":"exp-null","remoteLabel":"-","inUse":0}]}`,
		`{"east: ipv4":{"name":"east","addressFamily":"ipv4","state":"ACTIVE"}}`,
	}, Labels{
		Prefixes:   bindings(map[string]Binding{"192.0.2.2/32": {3, true}, "192.0.2.3/32": {17, false}, "2001:db8::2/128": {0, true}}),
		Interfaces: map[string]bool{"east": true},
	}},
	{"OSPF", parseOSPF, [3]string{`{"srdbID":"192.0.2.2","srNodes":[
{"routerID":"192.0.2.2","srgbLabel":16000,"extendedPrefix":[{"prefix":"192.0.2.2/32","sid":2,"inputLabel":16002},
 {"prefix":"192.0.2.99/32","sid":99,"inputLabel":0}]},
{"routerID":"192.0.2.1","extendedPrefix":[{"prefix":"192.0.2.1/32","sid":1,"inputLabel":16001},
 {"prefix":"192.0.2.99/32","sid":99,"inputLabel":16099},{"prefix":"192.0.2.7/32","sid":7,"inputLabel":0}],
 "extendedLink":[{"prefix":"10.0.1.1/32","sid":15001,"inputLabel":0,"outputLabel":0,"interface":"-","nexthop":"10.0.1.2"}]}]}`,
		`{"interfaces":{"west":{"ifUp":true,"ospfEnabled":true}}}`,
	}, Labels{
		Prefixes:    bindings(map[string]Binding{"192.0.2.2/32": {16002, true}, "192.0.2.99/32": {3, true}, "192.0.2.1/32": {16001, false}}),
		Interfaces:  map[string]bool{"west": true},
		Self:        echo.NodeID{192, 0, 2, 2},
		Adjacencies: []Adjacency{{From: echo.NodeID{192, 0, 2, 1}, Local: netip.MustParseAddr("10.0.1.1"), Label: 15001}},
	}},
	{"IS-IS", parseISIS, [3]string{`Area 1:
IS-IS Level-2 link-state database:
LSP ID                  PduLen  SeqNumber   Chksum  Holdtime  ATT/P/OL
router-with-a-.00-00      177   0x00000004  0x24e0    1031    0/0/0
  Hostname: router-with-a-long-name
  Router Capability: 192.0.2.1 , D:0, S:0
    Segment Routing: I:1 V:1, Global Block Base: 30000 Range: 1000
  Extended IP Reachability: 192.0.2.1/32 (Metric: 10)
    Subtlvs:
      SR Prefix-SID Index: 11, Algorithm: 0, Flags: NODE PHP
      SR Prefix-SID Index: 811, Algorithm: 128, Flags: NODE PHP
  Extended IP Reachability: 192.0.2.7/32 (Metric: 10)
    Subtlvs:
      SR Prefix-SID Index: 1000, Algorithm: 0, Flags: NODE PHP

router-with-a-.00-01       77   0x00000001  0x24e0    1031    0/0/0
  Extended Reachability: 0000.0000.0002.00 (Metric: 10)
    Local Interface IP Address(es): 10.0.1.1
    Adjacency-SID: 21000, Weight: 0, Flags: F:0 B:0, V:1, L:1, S:0, P:0

r2.00-00             *    222   0x00000006  0x1a46    1095    0/0/0
  Hostname: r2
  Router Capability: 192.0.2.2 , D:0, S:0
    Segment Routing: I:1 V:1, Global Block Base: 20000 Range: 1000
  Extended Reachability: 0000.0000.0002.02 (Metric: 10)
    Lan-Adjacency-SID: 21002, Weight: 0, Flags: F:1 B:0, V:1, L:1, S:0, P:0
    Neighbor-ID: 0000.0000.0003
  Extended IP Reachability: 192.0.2.2/32 (Metric: 10)
    Subtlvs:
      SR Prefix-SID Index: 12, Algorithm: 0, Flags: NODE NO-PHP
  Extended IP Reachability: 192.0.2.8/32 (Metric: 10)
    Subtlvs:
      SR Prefix-SID Index: 18, Algorithm: 0, Flags: READVERTISED NODE NO-PHP
  IPv6 Reachability: 2001:db8::2/128 (Metric: 10)
    Subtlvs:
      SR Prefix-SID Index: 22, Algorithm: 0, Flags: NODE NO-PHP EXPLICIT-NULL
`, `Area 1:
  Interface   CircId   State    Type     Level
  west        0x0      Up       p2p      L2
`, `vrf     : default
Level  System ID      Dynamic Hostname
2      0000.0000.0001 router-with-a-long-name
     * 0000.0000.0002 r2
`}, Labels{
		Prefixes: bindings(map[string]Binding{
			"192.0.2.1/32": {20011, false}, "192.0.2.2/32": {20012, true}, "192.0.2.8/32": {20018, false}, "2001:db8::2/128": {0, true},
		}),
		Interfaces: map[string]bool{"west": true},
		Self:       echo.NodeID{5: 2},
		Adjacencies: []Adjacency{
			{echo.NodeID{5: 1}, echo.NodeID{5: 2}, netip.MustParseAddr("10.0.1.1"), 21000},
			{From: echo.NodeID{5: 2}, To: echo.NodeID{5: 3}, Label: 21002},
		},
	}},
}

func bindings(byText map[string]Binding) map[netip.Prefix]Binding {
	byPrefix := map[netip.Prefix]Binding{}
	for text, binding := range byText {
		byPrefix[netip.MustParsePrefix(text)] = binding
	}
	return byPrefix
}

func TestParseLabels(t *testing.T) {
	for _, c := range labelOutputs {
		got, err := c.parse([][]byte{[]byte(c.outputs[0]), []byte(c.outputs[1]), []byte(c.outputs[2])})
		if diff := cmp.Diff(c.want, got, cmpopts.EquateComparable(netip.Addr{})); err != nil || diff != "" {
			t.Errorf("%s: %v (-want +got):\n%s", c.name, err, diff)
		}
	}
}

func TestLabelsOfADaemonThatDoesNotRun(t *testing.T) {
	if labels, err := New(Options{Dir: t.TempDir()}).Labels(t.Context(), echo.ProtocolLDP); err != nil || len(labels.Prefixes) > 0 {
		t.Errorf("%v, %v", labels, err)
	}
}

// checkLabels holds for any output, which other routers' advertisements have a say in.
func checkLabels(t rapid.TB, first, second, third string) {
	for _, c := range labelOutputs {
		labels, _ := c.parse([][]byte{[]byte(first), []byte(second), []byte(third)})
		for prefix, binding := range labels.Prefixes {
			if binding.Label > echo.MaxLabel {
				t.Fatalf("%s bound %v to %d", c.name, prefix, binding.Label)
			}
		}
	}
}

func TestParseLabelsSurvivesCuts(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		o := rapid.SampledFrom(labelOutputs).Draw(t, "protocol").outputs
		from := rapid.IntRange(0, len(o[0])).Draw(t, "from")
		checkLabels(t, o[0][:from]+o[0][rapid.IntRange(from, len(o[0])).Draw(t, "to"):], o[1], o[2])
	})
}

func FuzzParseLabels(f *testing.F) {
	for _, c := range labelOutputs {
		f.Add(c.outputs[0], c.outputs[1], c.outputs[2])
	}
	f.Fuzz(func(t *testing.T, first, second, third string) { checkLabels(t, first, second, third) })
}
