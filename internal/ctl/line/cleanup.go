package line

import (
	"context"
	"fmt"
	"slices"

	"github.com/nrpd/nrpd/internal/ctl/fleet"
	"github.com/nrpd/nrpd/internal/ctl/line/txn"
)

// discoverTidy is discoverLine, after it has finished or undone what interrupted
// changes have left. It returns a *txn.BusyError while the line itself is changing.
func (op *operation) discoverTidy(ctx context.Context, name string) (*network, error) {
	net, err := op.discoverLine(ctx, name)
	if err == nil {
		err = net.checkNotChanging(name)
	}
	if err != nil || op.repairs {
		return net, err
	}
	untidy := net
	if !op.tidied && net.disagrees() {
		untidy, err = op.discoverAll(ctx)
		if err != nil {
			return nil, err
		}
		op.lost = untidy.losses()
	}
	op.tidied = true
	if !op.DryRun && op.tidy(ctx, untidy) {
		net, err = op.discoverLine(ctx, name)
		if err != nil {
			return nil, err
		}
	}
	op.lost.setAside(net.View)
	return net, net.checkNotChanging(name)
}

func (net *network) checkNotChanging(name string) error {
	for _, n := range net.Nodes {
		if lineOfCommit(n.Pending.ID) == name {
			return checkIdle(n.Name, n.Pending)
		}
	}
	for _, c := range net.creations[name] {
		if node := c.changingOn(); node != "" {
			return &txn.BusyError{Cause: fmt.Errorf("%s: another change to line %s is in progress, or was interrupted a moment ago", node, name)}
		}
	}
	return nil
}

func isChanging(n *fleet.Node) bool { return n.Lines.Changing > 0 || lineOfCommit(n.Pending.ID) != "" }

// changingOn returns a node on which any line is changing, or "".
func (net *network) changingOn() string {
	if i := slices.IndexFunc(net.Nodes, isChanging); i >= 0 {
		return net.Nodes[i].Name
	}
	return ""
}

// disagrees tells from the nodes' summaries whether it is worth reading all their records.
func (net *network) disagrees() bool {
	differ := func(headend, node string) bool {
		h, n := net.Node(headend), net.Node(node)
		if h == nil || n == nil || n.Err != nil {
			return false
		}
		// Without its headend, only the other records can tell whether a node has lost a line.
		return h.Err != nil || h.Lines.ByNode[node] != n.Lines.ByHeadend[headend]
	}
	for _, n := range net.Nodes {
		if n.Lines.Interrupted > 0 {
			return true
		}
		for headend := range n.Lines.ByHeadend {
			if differ(headend, n.Name) {
				return true
			}
		}
		for node := range n.Lines.ByNode {
			if differ(n.Name, node) {
				return true
			}
		}
	}
	return false
}

// tidy settles each line that an interrupted change has left stale. It restores no
// line to a node that has lost it. It reports whether it may have changed anything.
// What fails is left for the next call.
func (op *operation) tidy(ctx context.Context, net *network) (changed bool) {
	for c := range net.all {
		if c.staleOn() == "" || net.checkNotChanging(c.Name) != nil || net.checkEnds(c.Line) != nil {
			continue
		}
		// The survivors of a lost headend are all that is left to restore the line from.
		if c.fate == inForce && c.recordOn(c.From) == nil {
			continue
		}
		steps, err := op.carryOut(ctx, settling(net, c))
		if err == nil {
			err = asError(op.finish(ctx, true))
		}
		changed = true
		switch {
		case err != nil:
			op.notef("cannot finish an interrupted change to line %s: %v", c.Name, err)
		case len(steps) > 0:
			op.notef("%s: cleaned up after an interrupted change to line %s", c.staleOn(), c.Name)
		}
	}
	return changed
}
