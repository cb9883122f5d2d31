package line

import (
	"context"
	"maps"
	"slices"
)

// sweep finishes what interrupted transactions have left: records that the
// line's headend has given up, or has at another bandwidth. It reports whether it
// changed anything. Whatever fails is left for next time.
func (c *Controller) sweep(ctx context.Context, net *network) (changed bool) {
	for _, n := range net.nodes {
		for _, name := range slices.Sorted(maps.Keys(n.lines)) {
			copied := n.lines[name]
			head, err := net.reach(copied.From)
			if err != nil || n.pending != "" || head.address != copied.FromAddress || agree(head.lines[name], copied) {
				continue
			}
			if c.sweepNode(ctx, net, n, copied) {
				changed = true
			}
		}
	}
	return changed
}

func agree(a, b *Line) bool { return a != nil && a.NRP == b.NRP && a.Bandwidth == b.Bandwidth }

// sweepNode asks the headend again, because a survey is not one instant: the
// headend may have answered before a change that n had finished when it answered.
func (c *Controller) sweepNode(ctx context.Context, net *network, n *node, copied *Line) bool {
	wanted := append(paths("system/pending-commit", "system/commits/commit/state/comment", "system/commits/commit/state/source"),
		copied.recordPath())
	r := c.read(ctx, []string{copied.From}, wanted, nil)[copied.From]
	if r.err != nil || r.root.Below("system/pending-commit").Exists() {
		return false
	}
	l, work, verb := copied, dismantle, verbDelete
	if entry := r.root.Get(copied.recordPath()); entry.Exists() {
		current, err := readRecord(entry)
		if err != nil || agree(current, copied) {
			return false
		}
		if current.NRP == copied.NRP {
			l, work, verb = current, build, verbResize
		}
	} else {
		// Only the history tells a line that was given up from one that the headend
		// has lost, to `nrpctl apply` say. That one is for its operator to delete.
		givenUp := false
		for commit := range r.root.Below("system/commits/commit").Entries() {
			if did, name := mention(leaf(commit, "state/comment").String()); name == copied.Name {
				rolledBack := leaf(commit, "state/source").String() == "rollback"
				givenUp = did == verbCreate && rolledBack || did == verbDelete && !rolledBack
			}
		}
		if !givenUp {
			return false
		}
	}
	steps, err := c.steps(ctx, net, l, []string{n.name}, work)
	if err == nil {
		err = c.transaction(verb, l.Name, steps).run(ctx)
	}
	if err != nil {
		c.note("cannot finish an interrupted change to line %s: %v", l.Name, err)
		return false
	}
	c.note("%s: finished an interrupted change to line %s", n.name, l.Name)
	n.revision++
	return true
}
