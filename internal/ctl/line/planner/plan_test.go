package planner

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/nrpd/nrpd/internal/ctl/fleet"
	"github.com/nrpd/nrpd/internal/ctl/inventory"
	_ "github.com/nrpd/nrpd/internal/test/seeded"
	"github.com/nrpd/nrpd/nrp"
)

// sketch makes a network of links such as "a-b", or "a-b-c" for a LAN. A node may
// be followed by what it has left on the link, as in "a:5-b", which is otherwise
// 100M. Link N is the link eN of each of its nodes.
func sketch(links string) *fleet.View {
	var nodes []*fleet.Node
	byName := map[string]*fleet.Node{}
	for i, link := range strings.Fields(links) {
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
				Addresses: []netip.Prefix{netip.MustParsePrefix(fmt.Sprintf("2001:db8:%x::%x/64", i, j+1)), netip.MustParsePrefix(fmt.Sprintf("fe80::%x/64", j+1))},
			})
		}
	}
	return fleet.NewView(nodes, nil)
}

func draw(path Path) string {
	drawn := path[0].Node
	for _, hop := range path {
		drawn += " > " + hop.Peer
	}
	return drawn
}

func connects(path Path, from, to string) bool {
	for _, hop := range path {
		if hop.Node != from {
			return false
		}
		from = hop.Peer
	}
	return from == to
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
		r := c.request
		r.From, r.To, r.Bandwidth = "a", "z", 10*nrp.Mbps
		found, err := Plan(sketch(c.links), r)
		var drawn []string
		for _, hops := range found {
			drawn = append(drawn, draw(hops))
		}
		if got := strings.Join(drawn, ", "); got != c.want && (err == nil || !strings.Contains(err.Error(), c.want)) {
			t.Errorf("%s: got %q, %v; want %q", c.name, got, err, c.want)
		}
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

// walk calls visit with the links and the narrowest rate of every loop-free path.
func walk(links []fleet.Link, at, to string, seen []string, used []string, rate nrp.Rate, visit func([]string, nrp.Rate)) {
	if at == to {
		visit(slices.Clone(used), rate)
		return
	}
	for _, w := range links {
		for i, near := range w {
			if far := w[1-i]; near.Node == at && !slices.Contains(seen, far.Node) {
				walk(links, far.Node, to, append(seen, far.Node), append(used, near.Link), min(rate, near.Available), visit)
			}
		}
	}
}

func randomLinks(t *rapid.T) (links []string) {
	for range rapid.IntRange(0, 11).Draw(t, "links") {
		ends, rate := rapid.Permutation(strings.Split("abcdyz", "")).Draw(t, "ends"), rapid.IntRange(1, 9)
		links = append(links, fmt.Sprintf("%s:%d-%s:%d", ends[0], rate.Draw(t, "out"), ends[1], rate.Draw(t, "back")))
	}
	return links
}

// The planner agrees with trying every path, or every pair of paths.
func TestPlanAgainstBruteForce(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		links := append([]string{"a:1-b", "y:1-z"}, randomLinks(t)...)
		view := sketch(strings.Join(links, " "))
		r := Request{From: "a", To: "z", Bandwidth: 5 * nrp.Mbps, Backup: rapid.Bool().Draw(t, "backup")}
		var all [][]string
		var rates []nrp.Rate
		walk(view.Links(), "a", "z", []string{"a"}, nil, nrp.Tbps, func(used []string, rate nrp.Rate) {
			all = append(all, used)
			rates = append(rates, rate)
		})
		widest, shortest := nrp.Rate(0), len(links)
		for i, first := range all {
			if rates[i] >= r.Bandwidth {
				shortest = min(shortest, len(first))
			}
			for j, second := range all {
				if !r.Backup || !slices.ContainsFunc(first, func(link string) bool { return slices.Contains(second, link) }) {
					widest = max(widest, min(rates[i], rates[j]))
				}
			}
		}

		found, err := Plan(view, r)
		room, tight := errors.AsType[*BandwidthError](err)
		if (err == nil) != (widest >= r.Bandwidth) || tight != (err != nil && widest > 0) || tight && room.Available != widest {
			t.Fatalf("got %v, and the widest is %s", err, widest)
		}
		used := map[string]bool{}
		for _, hops := range found {
			if !connects(hops, "a", "z") || !r.Backup && len(hops) != shortest {
				t.Fatalf("got %s, and the shortest has %d hops", draw(hops), shortest)
			}
			for _, hop := range hops {
				if used[hop.Link] || view.Port(hop.Node, hop.Link).Available < r.Bandwidth {
					t.Fatalf("%s/%s is shared or too narrow", hop.Node, hop.Link)
				}
				used[hop.Link] = true
			}
		}
	})
}

// With waypoints, the legs are not the best overall, but the answer is a sound path or an error.
func TestPlanWithWaypoints(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		view := sketch("a:1-b y:1-z c:1-d " + strings.Join(randomLinks(t), " "))
		r := Request{From: "a", To: "z", Via: []string{"c"}, Bandwidth: 5 * nrp.Mbps, Backup: rapid.Bool().Draw(t, "backup")}
		found, err := Plan(view, r)
		if err == nil && (len(found) == 0 || !strings.Contains(draw(found[0]), "c") || CheckBandwidth(view, slices.Concat(found...), r.Bandwidth, 0) != nil) {
			t.Fatalf("got %v", found)
		}
	})
}
