package fleet

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/nrpd/nrpd/internal/ctl/inventory"
	_ "github.com/nrpd/nrpd/internal/test/seeded"
)

// wire builds a view from cables such as "a/1=fe80::1,m1 b/1=fe80::2,m2". A port is
// followed by its link-local address, its MAC and any subnet. The node "stranger" is not
// in the inventory, and a node whose name begins with "old" reports no neighbors.
func wire(cables []string, declared ...[2]inventory.Port) *View {
	var nodes []*Node
	byName := map[string]*Node{}
	for _, cable := range cables {
		var ports []Port
		for _, word := range strings.Fields(cable) {
			ports = append(ports, parsePort(word))
		}
		for i, p := range ports {
			if p.Node == "stranger" {
				continue
			}
			if byName[p.Node] == nil {
				byName[p.Node] = &Node{Name: p.Node}
				nodes = append(nodes, byName[p.Node])
			}
			n := byName[p.Node]
			for k, other := range ports {
				if !strings.HasPrefix(p.Node, "old") {
					n.RouterAddress = netip.MustParseAddr("fc00::1")
					if k != i {
						p.Neighbors = append(p.Neighbors, Neighbor{other.Addresses[0].Addr(), other.MAC})
					}
				}
			}
			n.Ports = append(n.Ports, p)
		}
	}
	return NewView(nodes, declared)
}

func parsePort(word string) Port {
	f := strings.FieldsFunc(word, func(r rune) bool { return strings.ContainsRune("/=,", r) })
	p := Port{Node: f[0], Link: f[1], Up: true, MAC: f[3]}
	for _, address := range slices.Concat(f[2:3], f[4:]) {
		p.Addresses = append(p.Addresses, netip.MustParsePrefix(address+"/64"))
	}
	return p
}

func describe(links []Link) string {
	var all []string
	for _, link := range links {
		var ends []string
		for _, e := range link {
			ends = append(ends, fmt.Sprint(e.Port, "=", e.Address))
		}
		all = append(all, strings.Join(ends, " "))
	}
	return strings.Join(all, "; ")
}

func TestLinks(t *testing.T) {
	vlans := []string{"a/10=fe80::a,A b/10=fe80::b,B", "a/20=fe80::a,A b/20=fe80::b,B"}
	for name, c := range map[string]struct {
		cables   []string
		declared [][2]inventory.Port
		links    string
		unjoined []string
	}{
		"parallel links with one address": {
			cables: []string{"a/1=fe80::1,A1 b/1=fe80::2,B1", "a/2=fe80::1,A2 b/2=fe80::2,B2"},
			links:  "a/1=fe80::1 b/1=fe80::2; a/2=fe80::1 b/2=fe80::2",
		},
		"VLANs to different routers": {
			cables: []string{"a/10=fe80::a,A b/1=fe80::b,B", "a/20=fe80::a,A c/1=fe80::c,C"},
			links:  "a/10=fe80::a b/1=fe80::b; a/20=fe80::a c/1=fe80::c",
		},
		"VLANs to one router": {cables: vlans, unjoined: []string{"a/10 sees fe80::b, but several", "a/20", "b/10", "b/20"}},
		"one of those VLANs declared": {
			cables: vlans, declared: [][2]inventory.Port{{{Node: "a", Link: "10"}, {Node: "b", Link: "10"}}},
			links: "a/10=fe80::a b/10=fe80::b; a/20=fe80::a b/20=fe80::b",
		},
		"a VLAN that is a link at one end": {
			cables:   []string{vlans[0], "a/20=fe80::a,A stranger/20=fe80::b,B"},
			unjoined: []string{"a/10", "a/20", "b/10"},
		},
		"a LAN, with two ports of one router": {
			cables: []string{"a/1=fe80::a,A a/2=fe80::aa,AA b/1=fe80::b,B old/1=fe80::c,C stranger/1=fe80::d,D"},
			links:  "a/1=fe80::a b/1=fe80::b old/1=fe80::c",
		},
		"an old router": {cables: []string{"a/1=fe80::a,A old/1=fe80::b,B"}, links: "a/1=fe80::a old/1=fe80::b"},
		"VLANs of an old router": {
			cables:   []string{"a/1=fe80::a,A old/10=fe80::b,B", "c/1=fe80::c,C old/20=fe80::b,B"},
			unjoined: []string{"a/1 sees fe80::b, but several", "reports no neighbors", "old/20", "c/1"},
		},
		"an old router's VLAN that is no link": {
			cables:   []string{"a/1=fe80::a,A old/10=fe80::b,B", "c/1=fe80::c,C stranger/20=fe80::b,B"},
			unjoined: []string{"a/1 shares a link with ports that do not all see", "old/10", "c/1"},
		},
		"a subnet comes first": {
			cables: []string{"a/1=fe80::a,A,fc00::a b/1=fe80::b,B,fc00::b", "a/ce=fe80::a,C,fc01::1"},
			links:  "a/1=fc00::a b/1=fc00::b",
		},
		"a subnet at one end": {cables: []string{"a/1=fe80::a,A,fc00::a b/1=fe80::b,B"}, links: "a/1=fe80::a b/1=fe80::b"},
		"one address at both ends": {
			cables: []string{"a/1=fe80::1,A b/1=fe80::1,B"}, unjoined: []string{"a/1 shares a link on which two ports have the same", "b/1"},
		},
		"a loop":     {cables: []string{"a/1=fe80::1,A a/2=fe80::2,B"}, unjoined: []string{"a/1 is cabled only to its own", "a/2"}},
		"a stranger": {cables: []string{"a/1=fe80::a,A stranger/1=fe80::b,B"}, unjoined: []string{"fe80::b with MAC B, but no reachable node"}},
		"no router":  {cables: []string{"a/1=fe80::a,A"}, unjoined: []string{"a/1 has no global subnet and sees no router"}},
		"a wrong name in the inventory": {
			cables: vlans[:1], declared: [][2]inventory.Port{{{Node: "a", Link: "10"}, {Node: "b", Link: "11"}}},
			unjoined: []string{`b has no interface "11" under links`, "b/10 sees a, but no free port"},
		},
	} {
		t.Run(name, func(t *testing.T) {
			v := wire(c.cables, c.declared...)
			if got := describe(v.Links()); got != c.links {
				t.Errorf("the links are %q, want %q", got, c.links)
			}
			if got := v.Unjoined(); !slices.EqualFunc(got, c.unjoined, strings.Contains) {
				t.Errorf("the explanations are %q, want %q", got, c.unjoined)
			}
		})
	}
}

// Addresses and MACs are drawn from so few that many ports look alike.
func TestOnlyPortsOnOneCableAreJoined(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		nodes := rapid.SampledFrom([]string{"a", "b", "c", "old1", "old2"})
		var cables []string
		for cable := range rapid.IntRange(1, 6).Draw(t, "cables") {
			var ends []string
			for _, node := range rapid.SliceOfNDistinct(nodes, 2, 3, rapid.ID).Draw(t, "nodes") {
				ends = append(ends, fmt.Sprintf("%s/%d=fe80::%d,m%d", node, cable, rapid.IntRange(1, 4).Draw(t, "address"), rapid.IntRange(1, 2).Draw(t, "MAC")))
			}
			cables = append(cables, strings.Join(ends, " "))
		}
		for _, link := range wire(cables).Links() {
			if slices.ContainsFunc(link, func(e End) bool { return e.Link != link[0].Link }) {
				t.Fatalf("%q gave %s", cables, describe([]Link{link}))
			}
		}
	})
}

// BenchmarkLinks shows the growth from 256 nodes to 4,096. Cloned routers all look alike.
func BenchmarkLinks(b *testing.B) {
	for _, size := range []int{256, 4096} {
		for kind, macs := range map[string]int{"distinct": size, "cloned": 1} {
			var ring []string
			for i := range size {
				ring = append(ring, fmt.Sprintf("n%d/east=fe80::1,E%d n%d/west=fe80::2,W%[2]d", i, i%macs, (i+1)%size))
			}
			v := wire(ring)
			b.Run(fmt.Sprint(kind, "/", size), func(b *testing.B) {
				for b.Loop() {
					v.Links()
				}
			})
		}
	}
}
