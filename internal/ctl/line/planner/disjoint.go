package planner

import (
	"cmp"
	"slices"
)

// maxMainPaths limits the main paths that one search tries. Finding two paths that
// share no group is NP-hard, and so is finding two within a limit on hops.
const maxMainPaths = 256

// bestMain returns a main path that leaves room for any backup, or nil.
func (n *network) bestMain() (main Path, gaveUp bool) {
	main = n.route(n.without(nil), n.Waypoints())
	if main == nil || !n.Backup || n.hasBackup(n.risks(main)) {
		return main, false
	}
	// The best path can use a link of each of the only two disjoint paths, so
	// search for both together. This is exact for links and nodes.
	pair := n.cheapestPair(n.without(nil), n.source(n.From), n.sink(n.To))
	if pair == nil {
		return nil, false
	}
	if len(n.Via) == 0 && len(pair[0]) <= n.maxHops && n.hasBackup(n.risks(pair[0])) {
		return pair[0], false
	}
	fallback := n.avoidSharedGroups(pair)
	if fallback == nil {
		return n.branchOnConflicts(main, maxMainPaths)
	}
	// There is an answer, so a better one is worth only a short search.
	if main, _ = n.branchOnConflicts(main, maxMainPaths/16); main != nil {
		return main, false
	}
	return fallback, false
}

// avoidSharedGroups is a quick guess at a main path with a backup. It keeps both paths
// of a pair off one more of the groups that they share, until they share none.
func (n *network) avoidSharedGroups(pair []Path) Path {
	var avoided []risk
	for pair != nil && len(n.Via) == 0 && len(avoided) < maxMainPaths {
		if len(pair[0]) <= n.maxHops && n.hasBackup(n.risks(pair[0])) {
			return pair[0]
		}
		shared := common(n.risks(pair[0]), n.risks(pair[1]))
		pair = nil
		for _, group := range shared {
			if pair = n.cheapestPair(n.without(append(avoided, group)), n.source(n.From), n.sink(n.To)); pair != nil {
				avoided = append(avoided, group)
				break
			}
		}
	}
	return nil
}

func (n *network) hasBackup(avoided []risk) bool {
	return n.route(n.without(avoided), n.ends()) != nil
}

// A branch stands for the main paths that avoid some risks and take some others.
type branch struct {
	avoided, taken []risk
	// main is the best path without the avoided risks. None in the branch is better.
	main Path
	cost cost
}

// branchOnConflicts tries main paths, the best first, until one has a backup. A
// path that has none takes a set of risks that rules out every backup. Any answer
// avoids one of them, so each gives a new branch.
func (n *network) branchOnConflicts(first Path, limit int) (main Path, gaveUp bool) {
	queue := []branch{{main: first}}
	for tried := 0; len(queue) > 0; tried++ {
		if tried == limit {
			return nil, true
		}
		b := queue[0]
		risks := n.risks(b.main)
		if n.hasBackup(risks) {
			return b.main, false
		}
		queue = append(queue[1:], n.split(b, n.conflict(b.taken, risks))...)
		slices.SortStableFunc(queue, n.compareBranches)
		if tried >= maxMainPaths/4 {
			// The best paths are much alike, so settle for those that have left the most conflicts behind.
			slices.SortStableFunc(queue, func(a, b branch) int { return cmp.Compare(len(b.avoided), len(a.avoided)) })
		}
	}
	return nil, false
}

// compareBranches breaks a tie in favor of the nodes that are listed first.
func (n *network) compareBranches(a, b branch) int {
	if order := a.cost.compare(b.cost); order != 0 {
		return order
	}
	return slices.CompareFunc(a.main, b.main, func(g, h Hop) int { return cmp.Compare(n.nodeArcs[g.Peer], n.nodeArcs[h.Peer]) })
}

// conflict returns a minimal part of some risks that, with those taken, rules out every backup.
func (n *network) conflict(taken, risks []risk) (needed []risk) {
	for i, r := range risks {
		if n.hasBackup(slices.Concat(taken, needed, risks[i+1:])) {
			needed = append(needed, r)
		}
	}
	return needed
}

// split divides a branch by the first risk of a conflict that a main path avoids.
func (n *network) split(b branch, conflict []risk) (branches []branch) {
	for i, r := range conflict {
		avoided := append(slices.Clone(b.avoided), r)
		main := n.route(n.without(avoided), n.Waypoints())
		// A path takes a waypoint even if it is to avoid it.
		if main != nil && !slices.Contains(n.risks(main), r) {
			branches = append(branches, branch{avoided, slices.Concat(b.taken, conflict[:i]), main, n.pathCost(n.view, main)})
		}
	}
	return branches
}
