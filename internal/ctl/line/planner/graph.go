package planner

import (
	"cmp"
	"slices"

	"github.com/nrpd/nrpd/internal/ctl/fleet"
)

// graph is a flow network in which each link carries one path. So two units of
// flow are two link-disjoint paths, and a LAN counts as one link.
//
// Vertex i is node i. Each link adds two vertices: paths enter the first from any
// of its ends, cross to the second at a cost of 1, and leave that for any end.
type graph struct {
	arcs   []arc   // The reverse of arc i is arc i^1.
	out    [][]int // These are the arcs that leave each vertex.
	vertex map[string]int
}

type arc struct {
	to, cost int
	open     bool
	// end is the port by which the arc enters or leaves a link.
	end fleet.End
}

// newGraph lets paths enter a link only where enter is true, and leave it only
// where leave is true.
func newGraph(nodes []*fleet.Node, links []fleet.Link, enter, leave func(fleet.End) bool) *graph {
	g := &graph{out: make([][]int, len(nodes)+2*len(links)), vertex: map[string]int{}}
	for i, n := range nodes {
		g.vertex[n.Name] = i
	}
	for i, link := range links {
		in := len(nodes) + 2*i
		g.add(in, in+1, 1, fleet.End{})
		for _, e := range link {
			if enter(e) {
				g.add(g.vertex[e.Node], in, 0, e)
			}
			if leave(e) {
				g.add(in+1, g.vertex[e.Node], 0, e)
			}
		}
	}
	// Among equal paths, the one through the nodes listed first is found first.
	for v, n := range nodes {
		firstPeer := func(a int) int {
			first := len(nodes)
			for _, e := range links[(g.arcs[a].to-len(nodes))/2] {
				if e.Node != n.Name {
					first = min(first, g.vertex[e.Node])
				}
			}
			return first
		}
		slices.SortStableFunc(g.out[v], func(a, b int) int { return cmp.Compare(firstPeer(a), firstPeer(b)) })
	}
	return g
}

func (g *graph) add(from, to, cost int, e fleet.End) {
	g.out[from] = append(g.out[from], len(g.arcs))
	g.out[to] = append(g.out[to], len(g.arcs)+1)
	g.arcs = append(g.arcs, arc{to, cost, true, e}, arc{to: from, cost: -cost})
}

// paths returns n link-disjoint paths with the fewest hops in total, shortest
// first, or nil. The graph cannot be used again afterward.
func (g *graph) paths(from, to string, n int) []Path {
	source, sink := g.vertex[from], g.vertex[to]
	for range n {
		if !g.augment(source, sink) {
			return nil
		}
	}
	found := make([]Path, n)
	for i := range found {
		for v := source; v != sink; {
			near := g.follow(v)
			far := g.follow(g.follow(near.to).to)
			found[i] = append(found[i], Hop{
				Node: near.end.Node, Link: near.end.Link, Address: near.end.Address,
				Peer: far.end.Node, PeerLink: far.end.Link, PeerAddress: far.end.Address,
			})
			v = far.to
		}
	}
	slices.SortStableFunc(found, func(a, b Path) int { return cmp.Compare(len(a), len(b)) })
	return found
}

// augment sends one more unit of flow along the cheapest path, which may undo part
// of an earlier unit. Such arcs have a negative cost, so this uses Bellman-Ford.
func (g *graph) augment(source, sink int) bool {
	cost := map[int]int{source: 0}
	via := make([]int, len(g.out))
	for queue := []int{source}; len(queue) > 0; queue = queue[1:] {
		v := queue[0]
		for _, a := range g.out[v] {
			arc := g.arcs[a]
			known, seen := cost[arc.to]
			if arc.open && (!seen || cost[v]+arc.cost < known) {
				cost[arc.to] = cost[v] + arc.cost
				via[arc.to] = a
				queue = append(queue, arc.to)
			}
		}
	}
	if _, reached := cost[sink]; !reached {
		return false
	}
	for v := sink; v != source; v = g.arcs[via[v]^1].to {
		g.arcs[via[v]].open = false
		g.arcs[via[v]^1].open = true
	}
	return true
}

// follow returns an arc that carries flow out of v, and removes that flow. The
// vertex must be on a path.
func (g *graph) follow(v int) arc {
	a := g.out[v][slices.IndexFunc(g.out[v], func(a int) bool { return a%2 == 0 && !g.arcs[a].open })]
	g.arcs[a].open = true
	return g.arcs[a]
}
