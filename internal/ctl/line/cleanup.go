package line

import (
	"context"
	"maps"
	"slices"

	"github.com/nrpd/nrpd/internal/ctl/fleet"
	"github.com/nrpd/nrpd/internal/model/typed"
)

// cleanUp finishes interrupted changes. It looks for records of lines that their
// headend has removed, or has at another bandwidth. It reports whether it changed
// anything. What fails is left for the next call.
func (op *operation) cleanUp(ctx context.Context, net *network) (changed bool) {
	for _, n := range net.Nodes {
		if n.Pending.ID != "" {
			continue
		}
		for _, name := range slices.Sorted(maps.Keys(net.records[n.Name])) {
			record := net.records[n.Name][name]
			headend, err := net.Reachable(record.From)
			if err != nil || headend.Address != record.FromAddress || sameReservation(net.records[headend.Name][name], record) {
				continue
			}
			if op.cleanUpNode(ctx, net, n, record) {
				changed = true
			}
		}
	}
	return changed
}

// cleanUpNode makes one node's stale record agree with the headend, and reports
// whether it did. It asks the headend again, because discovery is not atomic: the
// headend may have answered before a change, and n after it.
func (op *operation) cleanUpNode(ctx context.Context, net *network, n *fleet.Node, stale *Line) bool {
	commit := typed.Path.System().Commits().Any().State()
	paths := typed.Trees(typed.Path.System().PendingCommit(), commit.Comment(), commit.Source(), stale.recordPath())
	reply := op.nodes.Read(ctx, stale.From, paths...)
	headend := typed.Of(reply.Root)
	if reply.Err != nil || headend.System().PendingCommit().Exists() {
		return false
	}
	c := change{verb: verbDelete, line: stale}
	fill := remove
	if record := headend.Lines().Entry(stale.Name); record.Exists() {
		current, err := readRecord(record)
		if err != nil || sameReservation(current, stale) {
			return false
		}
		if current.NRP == stale.NRP {
			c = change{verb: verbResize, line: current}
			fill = install
		}
	} else if !removedOnPurpose(headend, stale.Name) {
		return false
	}
	var err error
	c.steps, err = op.steps(ctx, net, c.line, []string{n.Name}, fill)
	if err == nil {
		err = op.commit(ctx, c)
	}
	if err != nil {
		op.notef("cannot finish an interrupted change to line %s: %v", stale.Name, err)
		return false
	}
	op.notef("%s: finished an interrupted change to line %s", n.Name, stale.Name)
	n.Revision++ // The node may have more stale records to clean up from this view.
	return true
}

// removedOnPurpose reports whether a headend's history shows that a line was
// deleted, or that its creation was rolled back. Otherwise the headend lost the
// line, for example to `nrpctl apply`, and only the operator may delete the rest.
func removedOnPurpose(headend typed.Root, name string) (removed bool) {
	for commit := range headend.System().Commits().All() {
		v, line := parseCommitID(commit.State().Comment().Get())
		if line == name {
			rolledBack := commit.State().Source().Get() == typed.CommitSourceRollback
			removed = v == verbCreate && rolledBack || v == verbDelete && !rolledBack
		}
	}
	return removed
}
