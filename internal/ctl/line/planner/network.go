package planner

import (
	"slices"

	"github.com/nrpd/nrpd/internal/ctl/fleet"
	"github.com/nrpd/nrpd/internal/ctl/inventory"
)

// A network is the part of a view that one search may use, as a graph.
type network struct {
	*search
	graph
	// nodeArcs and linkArcs are the arcs across each node, and across the link of each port.
	nodeArcs map[string]int
	linkArcs map[inventory.Port]int
	// portArcs and groupArcs are the arcs into and out of links, by port and by shared-risk group.
	portArcs  map[inventory.Port][]int
	groupArcs map[uint32][]int
}

func newNetwork(s *search) *network {
	n := &network{
		search: s, nodeArcs: map[string]int{}, linkArcs: map[inventory.Port]int{},
		portArcs: map[inventory.Port][]int{}, groupArcs: map[uint32][]int{},
	}
	for _, node := range s.view.Nodes {
		n.nodeArcs[node.Name] = n.addCrossing(s.transitPaths(node), cost{})
	}
	firstPeer := map[int]int{}
	for _, link := range s.links {
		n.addLink(link, firstPeer)
	}
	// Among equal paths, the one through the nodes listed first is found first.
	for _, a := range n.nodeArcs {
		n.prefer(n.head(a), firstPeer)
	}
	return n
}

// addLink also ranks each arc into the link by the first node that it leads to.
func (n *network) addLink(link fleet.Link, firstPeer map[int]int) {
	across := n.addCrossing(1, cost{hops: 1})
	for _, e := range link {
		port, node := portOf(e), n.nodeArcs[e.Node]
		n.linkArcs[port] = across
		if n.canSend(e) {
			a := n.add(n.head(node), n.tail(across), 1, n.sendingCost(e.Port), e)
			n.portArcs[port] = append(n.portArcs[port], a)
			firstPeer[a] = across
			for _, peer := range link {
				if peer.Node != e.Node {
					firstPeer[a] = min(firstPeer[a], n.nodeArcs[peer.Node])
				}
			}
		}
		if n.canReceive(e) {
			var back cost
			if n.Bidirectional {
				back = n.sendingCost(e.Port)
			}
			n.portArcs[port] = append(n.portArcs[port], n.add(n.head(across), n.tail(node), 1, back, e))
		}
		for _, group := range e.SRLGs {
			n.groupArcs[group] = append(n.groupArcs[group], n.portArcs[port]...)
		}
	}
}

func portOf(e fleet.End) inventory.Port { return inventory.Port{Node: e.Node, Link: e.Link} }

// source and sink return the vertices at which a path leaves and reaches a node.
func (n *network) source(node string) int { return n.head(n.nodeArcs[node]) }
func (n *network) sink(node string) int   { return n.tail(n.nodeArcs[node]) }

// route returns the best path through some waypoints, or nil. It uses up the room.
func (n *network) route(free room, waypoints []string) (path Path) {
	// To prevent loops, a leg crosses no waypoint, and nothing that an earlier leg crossed.
	for _, name := range waypoints {
		free[n.nodeArcs[name]] = 0
	}
	for i := range len(waypoints) - 1 {
		maxArcs := (n.maxHops - len(path)) * arcsPerHop
		arcs := n.cheapest(free, n.source(waypoints[i]), n.sink(waypoints[i+1]), maxArcs)
		if arcs == nil {
			return nil
		}
		for _, a := range arcs {
			free[a] = 0
		}
		path = append(path, n.path(arcs)...)
	}
	return path
}

// without returns the room that is left to a path that must avoid some risks.
func (n *network) without(risks []risk) room {
	free := slices.Clone(n.room)
	for _, r := range risks {
		if r.kind != groupRisk {
			free[r.id] = 0
			continue
		}
		for _, a := range n.groupArcs[uint32(r.id)] {
			free[a] = 0
		}
	}
	return free
}

// along returns the room that is left to a path that must avoid some risks, and
// use only the ports of another path.
func (n *network) along(path Path, risks []risk) room {
	free := n.without(risks)
	ports := path.ports()
	for port, arcs := range n.portArcs {
		if !slices.Contains(ports, port) {
			for _, a := range arcs {
				free[a] = 0
			}
		}
	}
	return free
}
