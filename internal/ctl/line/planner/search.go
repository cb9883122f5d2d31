package planner

import (
	"slices"

	"github.com/nrpd/nrpd/internal/ctl/fleet"
	"github.com/nrpd/nrpd/internal/ctl/inventory"
	"github.com/nrpd/nrpd/internal/limits"
	"github.com/nrpd/nrpd/internal/model/typed"
)

// A search looks for the paths of one request. Changed copies of it find out why there are none.
type search struct {
	Request
	view    *fleet.View
	links   []fleet.Link
	maxHops int
	// undrained are the drains to ignore. A node's drain has no link.
	undrained []inventory.Port
	// measuredOnly excludes the ports that lack the metric or delay to minimize.
	measuredOnly bool
}

func newSearch(view *fleet.View, r Request) search {
	return search{Request: r, view: view, links: view.Links(), maxHops: limits.MaxSegments}
}

// run returns the paths, or nil. In that case, gaveUp says that some may exist nonetheless.
func (s search) run() (paths []Path, gaveUp bool) {
	if s.Minimize == typed.LineMinimizeMetric || s.Minimize == typed.LineMinimizeDelay {
		// The best main path, or leg, could force the next one onto an unmeasured link.
		measured := s
		measured.measuredOnly = true
		if paths, _ := newNetwork(&measured).choose(); paths != nil {
			return paths, false
		}
	}
	return newNetwork(&s).choose()
}

// transitPaths returns how many of the line's paths may pass through a node.
func (s *search) transitPaths(node *fleet.Node) int8 {
	switch {
	case node.Drained && !slices.Contains(s.undrained, inventory.Port{Node: node.Name}):
		return 0
	case s.NodeDisjoint:
		return 1
	}
	return 2
}

func (s *search) allows(e fleet.End) bool {
	return !s.Avoids(e.Node, e.Link) && (!e.Drained || slices.Contains(s.undrained, portOf(e)))
}

func (s *search) canSend(e fleet.End) bool {
	if s.measuredOnly && s.sendingCost(e.Port).unmeasured > 0 {
		return false
	}
	// A sending port needs a SID, so its node needs a locator.
	return s.allows(e) && usable(e.Port, s.Reserved) >= s.Bandwidth && s.view.Node(e.Node).Locator.IsValid()
}

func (s *search) canReceive(e fleet.End) bool {
	if s.Bidirectional {
		return s.canSend(e)
	}
	return s.allows(e)
}
