package planner

import (
	"fmt"
	"net/netip"
	"strconv"
	"strings"
	"testing"

	"github.com/nrpd/nrpd/internal/ctl/fleet"
	"github.com/nrpd/nrpd/internal/ctl/inventory"
	_ "github.com/nrpd/nrpd/internal/test/seeded"
	"github.com/nrpd/nrpd/nrp"
)

// sketch makes a network of links such as "a-b", or "a-b-c" for a LAN. A node may
// be followed by what it has left on the link, as in "a:5-b", which is otherwise
// 100M. A link may be followed by its metric, as in "a-b=7", and then by its
// shared-risk groups, as in "a-b#1#2". Link N is the link eN of each of its nodes.
func sketch(links string) *fleet.View {
	var nodes []*fleet.Node
	byName := map[string]*fleet.Node{}
	for i, link := range strings.Fields(links) {
		groups := strings.Split(link, "#")
		link, metric, _ := strings.Cut(groups[0], "=")
		for j, end := range strings.Split(link, "-") {
			name, left, limited := strings.Cut(end, ":")
			if byName[name] == nil {
				byName[name] = &fleet.Node{Name: name, Locator: netip.MustParsePrefix("fc00::/48")}
				nodes = append(nodes, byName[name])
			}
			megabits := 100
			if limited {
				megabits, _ = strconv.Atoi(left)
			}
			byName[name].Ports = append(byName[name].Ports, fleet.Port{
				Node: name, Link: fmt.Sprint("e", i), Up: true, Available: nrp.Rate(megabits) * nrp.Mbps,
				Metric: numbers(metric)[0], SRLGs: numbers(groups[1:]...),
				Addresses: []netip.Prefix{netip.MustParsePrefix(fmt.Sprintf("2001:db8:%x::%x/64", i, j+1)), netip.MustParsePrefix(fmt.Sprintf("fe80::%x/64", j+1))},
			})
		}
	}
	return fleet.NewView(nodes, nil)
}

func numbers(texts ...string) (parsed []uint32) {
	for _, text := range texts {
		n, _ := strconv.ParseUint(text, 10, 32)
		parsed = append(parsed, uint32(n))
	}
	return parsed
}

// outcome plans 10M from a to z, and returns the drawn paths or the error.
func outcome(view *fleet.View, r Request) string {
	r.From, r.To, r.Bandwidth = "a", "z", 10*nrp.Mbps
	found, err := Plan(view, r)
	if err != nil {
		return "error: " + err.Error()
	}
	var drawn []string
	for _, hops := range found {
		drawn = append(drawn, draw(hops))
	}
	return strings.Join(drawn, ", ")
}

func expect(t *testing.T, name, got, want string) {
	t.Helper()
	if got != want && (!strings.HasPrefix(got, "error: ") || !strings.Contains(got, want)) {
		t.Errorf("%s: got %q; want %q", name, got, want)
	}
}

func draw(path Path) string {
	drawn := path[0].Node
	for _, hop := range path {
		drawn += " > " + hop.Peer
	}
	return drawn
}

func TestPlan(t *testing.T) {
	const figure = "a-b b-c c-z a-d d-e e-z b-d c-e"
	avoid := func(text string) []inventory.Port { return []inventory.Port{inventory.ParsePort(text)} }
	for _, c := range []struct {
		name, links string
		request     Request
		want        string
	}{
		{"ties go to the nodes listed first", figure, Request{}, "a > b > c > z"},
		{"and not to the links", "b-z c-z a-c a-b", Request{}, "a > b > z"},
		{"shortest", "a-b b-z a-z", Request{}, "a > z"},
		{"an exact fit", "a:10-z", Request{}, "a > z"},
		{"round a full link", "a-b b-z a:9-z", Request{}, "a > b > z"},
		{"room counts one way", "a-b b-z a-z:0", Request{}, "a > z"},
		{"or both", "a-b b-z a-z:0", Request{Bidirectional: true}, "a > b > z"},
		{"via, in order", figure, Request{Via: []string{"d", "b"}}, "a > d > b > c > z"},
		{"via keeps off later stops", "a-z z-b a-c c-d d-b", Request{Via: []string{"b"}}, "a > c > d > b > z"},
		{"avoid a node", figure, Request{Avoid: avoid("c")}, "a > d > e > z"},
		{"avoid a link by its far end", figure, Request{Avoid: avoid("c/e1")}, "a > d > e > z"},
		{"backup", figure, Request{Backup: true}, "a > b > c > z, a > d > e > z"},
		{"backup on a parallel link", "a-z a-z", Request{Backup: true}, "a > z, a > z"},
		{"the shortest path blocks any backup", "a-b b-c c-z a-d d-e e-c b-f f-g g-z", Request{Backup: true}, "a > b > f > g > z, a > d > e > c > z"},
		{"a LAN", "a-b-z", Request{}, "a > z"},
		{"a LAN is one link", "a-b-z", Request{Backup: true}, "there are no two link-disjoint paths from a to z"},
		{"no room", "a-b b:7-z a:3-z", Request{}, "not enough bandwidth for 10M: the bottleneck is b/e1, toward z; the most that would fit is 7M"},
		{"no room back", "a-z:4", Request{Bidirectional: true}, "the bottleneck is z/e0, toward a; the most that would fit is 4M"},
		{"no room for a backup", "a-z a:6-b b-z", Request{Backup: true}, "the bottleneck is a/e1, toward b; the most that would fit is 6M"},
		{"no room at all", "a:0-z", Request{}, "a/e0, toward z; no line would fit"},
		{"no path", "a-b c-z", Request{}, "there is no path from a to z"},
		{"an unknown stop", figure, Request{Via: []string{"x"}}, `the inventory has no node "x"`},
		{"an unknown node to avoid", figure, Request{Avoid: avoid("x")}, `the inventory has no node "x"`},
		{"an unknown link to avoid", figure, Request{Avoid: avoid("b/x")}, `b has no link "x"`},
	} {
		expect(t, c.name, outcome(sketch(c.links), c.request), c.want)
	}
}

func TestLinks(t *testing.T) {
	view := sketch("a-z a-z a-z")
	a := view.Node("a")
	a.Ports[0].Up = false
	a.Ports[1].Addresses = a.Ports[1].Addresses[1:]
	declared := [][2]inventory.Port{{{Node: "a", Link: "e1"}, {Node: "z", Link: "e1"}}, {{Node: "a", Link: "absent"}, {Node: "z", Link: "e2"}}}
	if got, want := fmt.Sprint(view.Links()), "[[a/e2 z/e2]]"; got != want {
		t.Errorf("by subnet: got %s, want %s", got, want)
	}
	view = fleet.NewView(view.Nodes, declared)
	found, err := Plan(view, Request{From: "a", To: "z"})
	if err != nil || found[0][0].Link != "e1" || found[0][0].PeerAddress.String() != "fe80::2" || len(view.Links()) != 1 {
		t.Errorf("declared: got %+v, %v", found, err)
	}
}
