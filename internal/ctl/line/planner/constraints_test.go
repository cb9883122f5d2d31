package planner

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/nrpd/nrpd/internal/ctl/fleet"
	"github.com/nrpd/nrpd/internal/ctl/inventory"
	"github.com/nrpd/nrpd/internal/model/typed"
	"github.com/nrpd/nrpd/nrp"
)

// through returns the path over the first links that join some nodes.
func through(view *fleet.View, nodes string) (path Path) {
	for i := range len(nodes) - 1 {
		r := Request{From: nodes[i : i+1], To: nodes[i+1 : i+2]}
		leg, _ := Plan(view, r)
		path = append(path, leg[0]...)
	}
	return path
}

// chain returns links from a to z, each with a metric of 1.
func chain(hops int) string {
	links := "a"
	for i := range hops - 1 {
		links += fmt.Sprintf("-n%d=1 n%[1]d", i)
	}
	return links + "-z=1"
}

func TestConstraints(t *testing.T) {
	const (
		three  = "a-b b-z a-c c-z a-d d-z"
		bowTie = "a-b a-b b-z b-z"
		trap   = "a-b b-c c-z a-d d-e e-c b-f f-g g-z"
	)
	metric := Request{Minimize: typed.LineMinimizeMetric}
	backup := Request{Backup: true}
	nodes := Request{Backup: true, NodeDisjoint: true}
	groups := Request{Backup: true, SRLGDisjoint: true}
	both := Request{Backup: true, NodeDisjoint: true, SRLGDisjoint: true}
	keep := Request{Backup: true, KeepMain: true}
	for _, c := range []struct {
		name, links, drained, current string
		request                       Request
		want                          string
	}{
		{"a drained node", three, "b", "", Request{}, "a > c > z"},
		{"drained ends", three, "a z", "", Request{}, "a > b > z"},
		{"a drained far port", three, "z/e1", "", Request{}, "a > c > z"},
		{"a drained port on a LAN", "a-b-z", "b/e0", "", Request{}, "a > z"},
		{"a drained waypoint", three, "c", "", Request{Via: []string{"c"}}, "--via names c, which is drained"},
		{"the drains that matter", "a-b b-z b-c", "b c z/e1", "", Request{}, "there is no path from a to z while b and z/e1 are drained"},
		{"a drain and a narrow link", "a-b b-z a:4-z", "b", "", Request{}, "while b is drained; other links have not enough bandwidth for 10M"},
		{"the lowest metric", "a-z=9 a-b=4 b-z=4", "", "", metric, "a > b > z"},
		{"then the fewest hops", "a-b=4 b-z=4 a-z=8", "", "", metric, "a > z"},
		{"an unknown metric", "a-z a-b=900 b-z=900", "", "", metric, "a > b > z"},
		{"the lowest metric within the limit", chain(65) + " a-b=50 b-z=50 a-z=200", "", "", metric, "a > b > z"},
		{"too long", chain(65), "", "", metric, "the shortest path has 65 hops, over the limit of 64"},
		{"a tie", three, "", "adz", Request{}, "a > d > z"},
		{"no tie", three + " a-z", "", "bz", Request{}, "a > z"},
		{"the backup stays", three, "d", "adz abz", backup, "a > c > z, a > b > z"},
		{"the main path stays", three, "b", "adz abz", backup, "a > d > z, a > c > z"},
		{"a kept path may be drained", three, "b", "abz", keep, "a > b > z, a > c > z"},
		{"a kept path may be a trap", trap, "", "abcz", keep, "there is no backup from a to z that shares no link with the main path"},
		{"nothing to keep", three, "", "", keep, "no main path to keep"},
		{"a trap with a waypoint", trap, "", "", Request{Backup: true, Via: []string{"b"}}, "a > b > f > g > z, a > d > e > c > z"},
		{"no shared node", bowTie + " a-c c-d d-z", "", "", nodes, "a > b > z, a > c > d > z"},
		{"nodes are the cause", bowTie, "", "", both, "there are no two paths from a to z that share no link or transit node"},
		{"links are the cause", "a-z", "", "", both, "there are no two link-disjoint paths"},
		{"no shared group", "a-b#1 b-z a-c c-z#1 a-d d-z", "", "", groups, "a > b > z, a > d > z"},
		{"a trap of groups", "a-z#1#2 a-b#1 b-z a-c#2 c-z", "", "", groups, "a > b > z, a > c > z"},
		{"groups are the cause", "a-z#1 a-z#1", "", "", groups, "that share no link or shared-risk link group"},
		{"its own bandwidth", "a:4-z", "", "", Request{Reserved: map[inventory.Port]nrp.Rate{{Node: "a", Link: "e0"}: 6 * nrp.Mbps}}, "a > z"},
		{"is not enough", "a:4-z", "", "", Request{Reserved: map[inventory.Port]nrp.Rate{{Node: "a", Link: "e0"}: 5 * nrp.Mbps}}, "the most that would fit is 9M"},
	} {
		view := sketch(c.links)
		for _, nodes := range strings.Fields(c.current) {
			c.request.Current = append(c.request.Current, through(view, nodes))
		}
		for _, name := range strings.Fields(c.drained) {
			if at := inventory.ParsePort(name); at.Link == "" {
				view.Node(at.Node).Drained = true
			} else {
				view.Port(at.Node, at.Link).Drained = true
			}
		}
		expect(t, c.name, outcome(view, c.request), c.want)
	}
}

// grid returns 200 nodes, from n0 to n199, with each link in one of some groups.
func grid(groups int) *fleet.View {
	random := rand.New(rand.NewPCG(1, 1))
	var links []string
	for i := range 200 {
		for _, peer := range []int{i + 1, i + 20} {
			if peer < 200 && (peer%20 > 0 || peer == i+20) {
				links = append(links, fmt.Sprintf("n%d:%d-n%d=%d#%d", i, 10+random.IntN(90), peer, 1+random.IntN(100), random.IntN(groups)))
			}
		}
	}
	return sketch(strings.Join(links, " "))
}

func TestManyConflicts(t *testing.T) {
	view := grid(200)
	paths, err := Plan(view, Request{From: "n0", To: "n199", Minimize: typed.LineMinimizeMetric, Backup: true, NodeDisjoint: true, SRLGDisjoint: true})
	if err != nil {
		t.Fatal(err)
	}
	expect(t, "shared", fmt.Sprint(Shared(view, paths[0], paths[1])), "[] []")
}

func TestSearchLimit(t *testing.T) {
	_, err := Plan(grid(25), Request{From: "n0", To: "n199", Backup: true, NodeDisjoint: true, SRLGDisjoint: true})
	expect(t, "limit", fmt.Sprint("error: ", err), "stopped at its limit of 256 main paths")
}

func TestSharedAndUnmeasured(t *testing.T) {
	view := sketch("a-b=1#7 a-b=1#8 b-z=1#8#9 b-z=1")
	view.Port("z", "e3").SRLGs = []uint32{7}
	view.Port("z", "e3").Metric = 0
	r := Request{From: "a", To: "z", Backup: true, Minimize: typed.LineMinimizeMetric}
	paths, err := Plan(view, r)
	if err != nil {
		t.Fatal(err)
	}
	expect(t, "shared", fmt.Sprint(Shared(view, paths[0], paths[1])), "[b] [7 8]")
	if ports := Unmeasured(view, r, paths); ports != nil {
		t.Errorf("one way: got %v", ports)
	}
	r.Bidirectional = true
	if ports := Unmeasured(view, r, paths); len(ports) != 1 || ports[0] != (inventory.Port{Node: "z", Link: "e3"}) {
		t.Errorf("both ways: got %v", ports)
	}
}

// BenchmarkPlan plans across a grid of 200 nodes. Compare each case with "hops".
func BenchmarkPlan(b *testing.B) {
	view := grid(150)
	for name, r := range map[string]Request{
		"hops":     {},
		"metric":   {Minimize: typed.LineMinimizeMetric},
		"nodes":    {Minimize: typed.LineMinimizeMetric, Backup: true, NodeDisjoint: true},
		"groups":   {Minimize: typed.LineMinimizeMetric, Backup: true, NodeDisjoint: true, SRLGDisjoint: true},
		"too-wide": {Minimize: typed.LineMinimizeMetric, Backup: true, NodeDisjoint: true, SRLGDisjoint: true, Bandwidth: nrp.Gbps},
	} {
		r.From, r.To = "n0", "n199"
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				if _, err := Plan(view, r); (err != nil) != (r.Bandwidth > 0) {
					b.Fatal(err)
				}
			}
		})
	}
}
