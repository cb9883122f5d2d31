// Package planner chooses the paths of a line from a view of the network. It does
// no I/O. It is internal to nrpctl.
package planner

import (
	"errors"
	"slices"

	"github.com/nrpd/nrpd/internal/ctl/fleet"
	"github.com/nrpd/nrpd/internal/ctl/inventory"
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

// Plan returns the main path, followed by the backup path if the request asks for one.
func Plan(view *fleet.View, r Request) ([]Path, error) {
	if r.KeepMain {
		if len(r.Current) == 0 {
			return nil, errors.New("the line has no main path to keep")
		}
		// Waypoints bind only the main path.
		r.Via = nil
	}
	if err := r.Check(view); err != nil {
		return nil, err
	}
	for _, name := range r.Via {
		if view.Node(name).Drained {
			return nil, &DrainedViaError{name}
		}
	}
	s := newSearch(view, r)
	paths, gaveUp := s.run()
	switch {
	case paths != nil:
		return paths, nil
	case gaveUp:
		return nil, &SearchLimitError{r}
	}
	return s.relax()
}

// CheckBandwidth returns a [*BandwidthError] unless each hop can carry the requested
// rate. The line may reuse the bandwidth that it has already reserved, by sending port.
func CheckBandwidth(view *fleet.View, hops []Hop, requested nrp.Rate, reserved map[inventory.Port]nrp.Rate) error {
	narrowest := BandwidthError{Requested: requested, Available: requested}
	for _, hop := range hops {
		port := view.Port(hop.Node, hop.Link)
		if port != nil && usable(port, reserved) < narrowest.Available {
			narrowest.Available = usable(port, reserved)
			narrowest.Bottleneck = hop
		}
	}
	if narrowest.Available == requested {
		return nil
	}
	return &narrowest
}

// usable returns the most that a line could send from a port.
func usable(port *fleet.Port, reserved map[inventory.Port]nrp.Rate) nrp.Rate {
	return port.Available + reserved[inventory.Port{Node: port.Node, Link: port.Link}]
}
