package planner

import (
	"cmp"
	"math"
	"slices"

	"github.com/nrpd/nrpd/internal/ctl/fleet"
)

// graph is a flow network, in which a path is one unit of flow. Each node and each
// link is two vertices, joined by an arc that says how many paths may cross it. So
// a LAN counts as one link.
type graph struct {
	arcs []arc   // The reverse of arc i is arc i^1.
	out  [][]int // These are the arcs that leave each vertex.
	room room
	// labels is kept between searches, to save allocations.
	labels []label
}

// arcsPerHop counts the arcs into, across and out of a link, and the one across the next node.
const arcsPerHop = 4

type arc struct {
	to   int
	cost cost
	// end is the port by which the arc enters or leaves a link.
	end fleet.End
}

// room is how many more paths each arc can take.
type room []int8

// addCrossing adds the two vertices of a node or a link, and returns the arc between them.
func (g *graph) addCrossing(paths int8, c cost) int {
	g.out = append(g.out, nil, nil)
	return g.add(len(g.out)-2, len(g.out)-1, paths, c, fleet.End{})
}

func (g *graph) add(from, to int, paths int8, c cost, e fleet.End) int {
	a := len(g.arcs)
	g.out[from] = append(g.out[from], a)
	g.out[to] = append(g.out[to], a+1)
	g.arcs = append(g.arcs, arc{to, c, e}, arc{to: from, cost: c.negated()})
	g.room = append(g.room, paths, 0)
	return a
}

// tail and head return the vertices at which an arc starts and ends.
func (g *graph) tail(a int) int { return g.arcs[a^1].to }
func (g *graph) head(a int) int { return g.arcs[a].to }

// A label is one way to reach a vertex.
type label struct {
	cost                         cost
	vertex, arc, previous, depth int
}

// cheapest returns the arcs of the cheapest way that has at most maxArcs, or nil. It
// uses Bellman-Ford, which allows that limit and the negative costs of reverse arcs.
func (g *graph) cheapest(free room, source, sink, maxArcs int) []int {
	// best holds indexes of labels. Label 0 stands for none.
	best := make([]int, len(g.out))
	best[source] = 1
	g.labels = append(g.labels[:0], label{}, label{vertex: source})
	for i := 1; i < len(g.labels) && g.labels[i].depth < maxArcs; i++ {
		at := g.labels[i]
		// A cheaper label replaces this one only if it has no more arcs.
		if j := best[at.vertex]; j != i && g.labels[j].depth == at.depth {
			continue
		}
		for _, a := range g.out[at.vertex] {
			if free[a] == 0 {
				continue
			}
			next := label{at.cost.plus(g.arcs[a].cost), g.head(a), a, i, at.depth + 1}
			if j := best[next.vertex]; j == 0 || next.cost.compare(g.labels[j].cost) < 0 {
				best[next.vertex] = len(g.labels)
				g.labels = append(g.labels, next)
			}
		}
	}
	var arcs []int
	for i := best[sink]; i > 1; i = g.labels[i].previous {
		arcs = append(arcs, g.labels[i].arc)
	}
	slices.Reverse(arcs)
	return arcs
}

// cheapestPair returns the two paths with the lowest cost in total, or nil. The
// second unit of flow may undo part of the first, so no trap defeats it. It uses up the room.
func (g *graph) cheapestPair(free room, source, sink int) []Path {
	for range 2 {
		arcs := g.cheapest(free, source, sink, math.MaxInt)
		if arcs == nil {
			return nil
		}
		for _, a := range arcs {
			free[a]--
			free[a^1]++
		}
	}
	// The room of a reverse arc is the flow on its forward arc.
	flow := make(room, len(free))
	for a := 0; a < len(flow); a += 2 {
		flow[a] = free[a^1]
	}
	var pair []Path
	for range 2 {
		arcs := g.cheapest(flow, source, sink, math.MaxInt)
		for _, a := range arcs {
			flow[a]--
		}
		pair = append(pair, g.path(arcs))
	}
	return pair
}

// path returns the hops of some forward arcs that lead from one node to another.
func (g *graph) path(arcs []int) (path Path) {
	for hop := range slices.Chunk(arcs, arcsPerHop) {
		near, far := g.arcs[hop[0]].end, g.arcs[hop[2]].end
		path = append(path, Hop{near.Node, near.Link, near.Address, far.Node, far.Link, far.Address})
	}
	return path
}

// prefer orders the arcs that leave a vertex. Among equal paths, the one with the lowest ranks is found.
func (g *graph) prefer(vertex int, rank map[int]int) {
	slices.SortStableFunc(g.out[vertex], func(a, b int) int { return cmp.Compare(rank[a], rank[b]) })
}
