// Package planner chooses the paths of a line from a view of the network. It does
// no I/O. It is internal to nrpctl.
package planner

import (
	"net/netip"
	"slices"
	"sort"

	"github.com/nrpd/nrpd/internal/ctl/fleet"
	"github.com/nrpd/nrpd/internal/ctl/inventory"
	"github.com/nrpd/nrpd/internal/limits"
	"github.com/nrpd/nrpd/internal/model/typed"
	"github.com/nrpd/nrpd/nrp"
)

// Request describes the paths to find.
type Request struct {
	From, To  string
	Bandwidth nrp.Rate
	// Bidirectional requires the bandwidth in both directions of each link.
	Bidirectional bool
	// Via are nodes that the main path must pass, in this order.
	Via []string
	// Avoid are nodes or links that no path may use.
	Avoid []inventory.Port
	// Backup asks for a second path that shares no link with the first.
	Backup bool
	// NodeDisjoint and SRLGDisjoint also keep the two paths from sharing a transit
	// node, and a shared-risk link group.
	NodeDisjoint, SRLGDisjoint bool
	// Minimize is what makes a path better. The zero value means hops.
	Minimize typed.LineMinimize
	// Reserved is the bandwidth that the line holds already, by sending port. The new paths may use it.
	Reserved map[inventory.Port]nrp.Rate
	// Current are the paths that the line has: the main one, then any backup. They win a tie.
	Current []Path
	// KeepMain leaves Current[0] as the main path, whatever it passes, and searches only for a backup.
	KeepMain bool
}

// Waypoints returns the nodes that the main path must pass, with both ends, in order.
func (r Request) Waypoints() []string {
	return slices.Concat([]string{r.From}, r.Via, []string{r.To})
}

// Avoids reports whether the request excludes a link of a node, or the whole node.
func (r Request) Avoids(node, link string) bool {
	return slices.Contains(r.Avoid, inventory.Port{Node: node}) || slices.Contains(r.Avoid, inventory.Port{Node: node, Link: link})
}

// Check returns an error if a waypoint is unreachable, or if the request names
// a node or link that does not exist.
func (r Request) Check(view *fleet.View) error {
	for _, name := range r.Waypoints() {
		if _, err := view.Reachable(name); err != nil {
			return err
		}
	}
	// A typo must not let the line use the node or link that it was meant to avoid.
	for _, avoided := range r.Avoid {
		n := view.Node(avoided.Node)
		if n == nil {
			return &fleet.UnknownNodeError{Node: avoided.Node}
		}
		if n.Err == nil && avoided.Link != "" && view.Port(avoided.Node, avoided.Link) == nil {
			return &UnknownLinkError{avoided}
		}
	}
	return nil
}

// Hop is one link of a path, from Node to Peer.
type Hop struct {
	Node, Link     string
	Address        netip.Addr
	Peer, PeerLink string
	PeerAddress    netip.Addr
}

// Path is a sequence of hops.
type Path []Hop

// Reversed returns the path over the same links in the other direction.
func (p Path) Reversed() (back Path) {
	for _, h := range slices.Backward(p) {
		back = append(back, Hop{h.Peer, h.PeerLink, h.PeerAddress, h.Node, h.Link, h.Address})
	}
	return back
}

// Plan returns the main path, followed by the backup path if the request asks for one.
func Plan(view *fleet.View, r Request) ([]Path, error) {
	if err := r.Check(view); err != nil {
		return nil, err
	}
	s := search{r, view, view.Links()}
	paths := s.atRate(r.Bandwidth)
	if paths == nil {
		paths = s.widest()
		if paths == nil {
			return nil, s.noPath()
		}
		// The legs between waypoints are chosen one at a time. So a search at a
		// lower rate can find paths that have enough bandwidth after all.
		hops := slices.Concat(paths...)
		if r.Bidirectional {
			hops = append(hops, hops.Reversed()...)
		}
		if err := CheckBandwidth(view, hops, r.Bandwidth, 0); err != nil {
			return nil, err
		}
	}
	for _, path := range paths {
		if len(path) > limits.MaxSegments {
			return nil, &TooLongError{len(path)}
		}
	}
	return paths, nil
}

// CheckBandwidth returns a [*BandwidthError] unless each hop can carry the requested
// rate. The line may reuse the bandwidth that it has already reserved on each hop.
func CheckBandwidth(view *fleet.View, hops []Hop, requested, reserved nrp.Rate) error {
	narrowest := BandwidthError{Requested: requested, Available: requested}
	for _, hop := range hops {
		port := view.Port(hop.Node, hop.Link)
		if port != nil && port.Available+reserved < narrowest.Available {
			narrowest.Available = port.Available + reserved
			narrowest.Bottleneck = hop
		}
	}
	if narrowest.Available == requested {
		return nil
	}
	return &narrowest
}

// A search looks for the paths of one request.
type search struct {
	Request
	view  *fleet.View
	links []fleet.Link
}

// atRate returns paths that can carry a rate, or nil.
func (s *search) atRate(rate nrp.Rate) []Path {
	var main Path
	waypoints := s.Waypoints()
	for i := range len(waypoints) - 1 {
		// To prevent loops, a leg excludes earlier nodes and later waypoints.
		excluded := slices.Clone(waypoints[i+2:])
		for _, hop := range main {
			excluded = append(excluded, hop.Node)
		}
		leg := s.graph(rate, excluded, main).paths(waypoints[i], waypoints[i+1], 1)
		if leg == nil {
			return nil
		}
		main = append(main, leg[0]...)
	}
	if !s.Backup {
		return []Path{main}
	}
	if backup := s.graph(rate, nil, main).paths(s.From, s.To, 1); backup != nil {
		return []Path{main, backup[0]}
	}
	if len(s.Via) > 0 {
		return nil
	}
	// The shortest path can use a link of each of the only two disjoint paths,
	// so search for both together.
	return s.graph(rate, nil, nil).paths(s.From, s.To, 2)
}

// graph returns the network without the excluded nodes and the links of a used path.
func (s *search) graph(rate nrp.Rate, excluded []string, used Path) *graph {
	links := slices.DeleteFunc(slices.Clone(s.links), func(link fleet.Link) bool {
		return slices.ContainsFunc(link, func(e fleet.End) bool {
			return slices.ContainsFunc(used, func(hop Hop) bool { return hop.Node == e.Node && hop.Link == e.Link })
		})
	})
	allowed := func(e fleet.End) bool { return !s.Avoids(e.Node, e.Link) && !slices.Contains(excluded, e.Node) }
	// A sending port needs a SID, so its node needs a locator.
	canSend := func(e fleet.End) bool {
		return allowed(e) && e.Available >= rate && s.view.Node(e.Node).Locator.IsValid()
	}
	if s.Bidirectional {
		return newGraph(s.view.Nodes, links, canSend, canSend)
	}
	return newGraph(s.view.Nodes, links, canSend, allowed)
}

// widest returns the paths for the highest rate below the requested one, or nil.
func (s *search) widest() []Path {
	var rates []nrp.Rate
	for _, link := range s.links {
		for _, e := range link {
			if e.Available < s.Bandwidth {
				rates = append(rates, e.Available)
			}
		}
	}
	slices.Sort(rates)
	rates = slices.Compact(rates)
	tooHigh := sort.Search(len(rates), func(i int) bool { return s.atRate(rates[i]) == nil })
	if tooHigh == 0 {
		return nil
	}
	return s.atRate(rates[tooHigh-1])
}

func (s *search) noPath() error {
	for _, n := range s.view.Nodes {
		if n.Err == nil && !n.Locator.IsValid() {
			return &NoPathError{Request: s.Request, NoLocator: n.Name}
		}
	}
	return &NoPathError{Request: s.Request}
}
