package line

import (
	"cmp"
	"slices"
)

// graph is a flow network in which each wire carries one path. So two units of
// flow are two link-disjoint paths, and a LAN counts as one link.
//
// Vertex i is node i. Each wire adds two vertices: paths enter the first from any
// of its ends, cross to the second at a cost of 1, and leave that for any end.
type graph struct {
	arcs   []arc   // each is followed or preceded by its reverse, at index^1
	out    [][]int // arcs by vertex
	vertex map[string]int
}

type arc struct {
	to, cost int
	open     bool
	// end is the one by which the arc enters or leaves a wire.
	end end
}

// newGraph uses only the ends for which enter and leave are true, each way.
func newGraph(nodes []*node, wires []wire, enter, leave func(end) bool) *graph {
	g := &graph{out: make([][]int, len(nodes)+2*len(wires)), vertex: map[string]int{}}
	for i, n := range nodes {
		g.vertex[n.name] = i
	}
	for i, w := range wires {
		in := len(nodes) + 2*i
		g.add(in, in+1, 1, end{})
		for _, e := range w {
			if enter(e) {
				g.add(g.vertex[e.node], in, 0, e)
			}
			if leave(e) {
				g.add(in+1, g.vertex[e.node], 0, e)
			}
		}
	}
	// Among equal paths, the one through the nodes listed first is found first.
	for v, n := range nodes {
		firstPeer := func(a int) int {
			first := len(nodes)
			for _, e := range wires[(g.arcs[a].to-len(nodes))/2] {
				if e.node != n.name {
					first = min(first, g.vertex[e.node])
				}
			}
			return first
		}
		slices.SortStableFunc(g.out[v], func(a, b int) int { return cmp.Compare(firstPeer(a), firstPeer(b)) })
	}
	return g
}

func (g *graph) add(from, to, cost int, e end) {
	g.out[from], g.out[to] = append(g.out[from], len(g.arcs)), append(g.out[to], len(g.arcs)+1)
	g.arcs = append(g.arcs, arc{to, cost, true, e}, arc{to: from, cost: -cost})
}

// paths returns n link-disjoint paths with the fewest hops in all, shortest
// first, or nil. It uses the graph up.
func (g *graph) paths(from, to string, n int) [][]Hop {
	source, sink := g.vertex[from], g.vertex[to]
	for range n {
		if !g.augment(source, sink) {
			return nil
		}
	}
	found := make([][]Hop, n)
	for i := range found {
		for v := source; v != sink; {
			near := g.follow(v)
			far := g.follow(g.follow(near.to).to)
			found[i], v = append(found[i], Hop{
				Node: near.end.node, Link: near.end.link, Address: near.end.address,
				Peer: far.end.node, PeerLink: far.end.link, PeerAddress: far.end.address,
			}), far.to
		}
	}
	slices.SortStableFunc(found, func(a, b []Hop) int { return cmp.Compare(len(a), len(b)) })
	return found
}

// augment sends one more unit the cheapest way, which may undo part of an
// earlier one. Those arcs cost less than nothing, hence Bellman-Ford.
func (g *graph) augment(source, sink int) bool {
	cost, via := map[int]int{source: 0}, make([]int, len(g.out))
	for queue := []int{source}; len(queue) > 0; queue = queue[1:] {
		v := queue[0]
		for _, a := range g.out[v] {
			arc := g.arcs[a]
			if known, seen := cost[arc.to]; arc.open && (!seen || cost[v]+arc.cost < known) {
				cost[arc.to], via[arc.to] = cost[v]+arc.cost, a
				queue = append(queue, arc.to)
			}
		}
	}
	if _, reached := cost[sink]; !reached {
		return false
	}
	for v := sink; v != source; v = g.arcs[via[v]^1].to {
		g.arcs[via[v]].open, g.arcs[via[v]^1].open = false, true
	}
	return true
}

// follow takes the flow off an arc that leaves v. One has flow if v is on a path.
func (g *graph) follow(v int) arc {
	a := g.out[v][slices.IndexFunc(g.out[v], func(a int) bool { return a%2 == 0 && !g.arcs[a].open })]
	g.arcs[a].open = true
	return g.arcs[a]
}
