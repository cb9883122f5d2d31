package planner

import (
	"slices"

	"github.com/nrpd/nrpd/internal/ctl/fleet"
)

// A risk is something that the two paths of a line must not share.
type risk struct {
	kind riskKind
	// id is the arc across a link or a node, or the number of a group.
	id int64
}

type riskKind uint8

const (
	linkRisk riskKind = iota
	nodeRisk
	groupRisk
)

// risks returns what a path denies to the other one: its links, then any nodes, then any groups.
func (n *network) risks(path Path) (risks []risk) {
	// Both ports count, because one may be down on a LAN that the others still use.
	for _, port := range path.ports() {
		if a, up := n.linkArcs[port]; up {
			risks = append(risks, risk{linkRisk, int64(a)})
		}
	}
	risks = slices.Compact(risks)
	for _, name := range path.transitNodes() {
		if a, known := n.nodeArcs[name]; known && n.NodeDisjoint {
			risks = append(risks, risk{nodeRisk, int64(a)})
		}
	}
	if n.SRLGDisjoint {
		for _, group := range path.groups(n.view) {
			risks = append(risks, risk{groupRisk, int64(group)})
		}
	}
	return risks
}

// Shared returns the transit nodes that two paths share, in the main path's order,
// and the shared-risk link groups that they share, in ascending order.
func Shared(view *fleet.View, main, backup Path) (nodes []string, srlgs []uint32) {
	return common(main.transitNodes(), backup.transitNodes()), common(main.groups(view), backup.groups(view))
}

func common[T comparable](a, b []T) (both []T) {
	for _, v := range a {
		if slices.Contains(b, v) {
			both = append(both, v)
		}
	}
	return both
}
