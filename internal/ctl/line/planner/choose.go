package planner

// choose returns the best paths, or nil. The line's current paths win a tie.
func (n *network) choose() (paths []Path, gaveUp bool) {
	if n.KeepMain {
		return n.complete(n.Current[0]), false
	}
	best, gaveUp := n.bestMain()
	mains := []Path{n.route(n.along(n.current(0), nil), n.Waypoints())}
	if backup := n.current(1); n.Backup && n.route(n.along(backup, nil), n.ends()) != nil {
		// Among equal main paths, prefer one that lets the backup stay.
		mains = append(mains, n.route(n.without(n.risks(backup)), n.Waypoints()))
	}
	for _, main := range append(mains, best) {
		if main == nil || best != nil && n.compare(main, best) > 0 {
			continue
		}
		if paths := n.complete(main); paths != nil {
			return paths, false
		}
	}
	return nil, gaveUp
}

// complete returns a main path with its best backup, if the request asks for one.
// It returns nil if there is no such backup.
func (n *network) complete(main Path) []Path {
	if !n.Backup {
		return []Path{main}
	}
	risks := n.risks(main)
	best := n.route(n.without(risks), n.ends())
	if best == nil {
		return nil
	}
	if kept := n.route(n.along(n.current(1), risks), n.ends()); kept != nil && n.compare(kept, best) <= 0 {
		return []Path{main, kept}
	}
	return []Path{main, best}
}

// current returns one of the line's current paths, or nil.
func (n *network) current(i int) Path {
	if i < len(n.Current) {
		return n.Current[i]
	}
	return nil
}

func (n *network) ends() []string { return []string{n.From, n.To} }

func (n *network) compare(a, b Path) int {
	return n.pathCost(n.view, a).compare(n.pathCost(n.view, b))
}
