package line

import (
	"context"
	"fmt"
	"slices"

	"github.com/nrpd/nrpd/gnmi"
	"github.com/nrpd/nrpd/internal/ctl/client"
	"github.com/nrpd/nrpd/internal/ctl/fleet"
	"github.com/nrpd/nrpd/internal/ctl/inventory"
	"github.com/nrpd/nrpd/internal/ctl/line/planner"
	"github.com/nrpd/nrpd/internal/ctl/line/txn"
	"github.com/nrpd/nrpd/internal/model/typed"
)

// Undrain lifts the mark of a drain. It moves no line.
func (c *Controller) Undrain(ctx context.Context, at inventory.Port, opts Options) (*Drained, error) {
	changed, err := c.begin(opts).mark(ctx, at, false)
	if err != nil {
		return nil, err
	}
	return &Drained{Node: at.Node, Link: at.Link, Changed: changed, Batch: newBatch(opts)}, nil
}

// awayError means that a node of the inventory cannot be asked.
type awayError struct{ error }

// mark sets or clears the mark on a node or on one of its links.
func (op *operation) mark(ctx context.Context, at inventory.Port, drained bool) (changed bool, err error) {
	err = op.whileBusy(ctx, 2*op.Timeout, func() error {
		// Discovery also checks that the target is the router that is meant.
		view, err := op.nodes.Discover(ctx, nil, nil)
		if err != nil {
			return err
		}
		n, err := view.Reachable(at.Node)
		if n != nil && err != nil {
			return awayError{err}
		}
		if err != nil {
			return err
		}
		if n.OldRelease != nil {
			return n.TooOldFor("draining")
		}
		var set client.Change
		set, changed, err = markChange(n, at, drained)
		if !changed && at.Link != "" && view.Port(at.Node, at.Link) == nil {
			return &planner.UnknownLinkError{Port: at}
		}
		if err == nil && !drained {
			err = op.checkOtherMarks(view, at, changed)
		}
		if err != nil || !changed || op.DryRun {
			return err
		}
		set.SetOptions = gnmi.SetOptions{IfRevision: &n.Revision, Comment: fmt.Sprintf("drained %s: %t", at, drained)}
		_, err = op.nodes.Set(ctx, at.Node, set)
		return txn.AsBusy(err)
	})
	return changed, err
}

// checkOtherMarks tells of the marks that an undrain leaves. It fails if the operator has named the wrong end of a link.
func (op *operation) checkOtherMarks(view *fleet.View, lifted inventory.Port, hasMark bool) error {
	for _, link := range view.Links() {
		drained := slices.IndexFunc(link, func(e fleet.End) bool { return e.Drained })
		named := slices.ContainsFunc(link, func(e fleet.End) bool { return e.Node == lifted.Node && e.Link == lifted.Link })
		if !hasMark && named && drained >= 0 && len(link) == 2 {
			return fmt.Errorf("that link is drained at its other end; run `line undrain %s`", link[drained].Port)
		}
	}
	for _, n := range view.Nodes {
		for _, at := range n.Drains() {
			if at != lifted {
				op.notef("%s stays drained", at)
			}
		}
	}
	return nil
}

// markChange returns the change that sets or clears a mark, and whether one is needed.
func markChange(n *fleet.Node, at inventory.Port, drained bool) (set client.Change, needed bool, err error) {
	config := typed.Path.Drain().Config()
	hasLink := slices.ContainsFunc(n.Ports, func(p fleet.Port) bool { return p.Link == at.Link })
	if slices.Contains(n.Drains(), at) == drained || drained && at.Link != "" && !hasLink {
		return set, false, nil
	}
	put := client.Put{Path: config.Node().Tree()}
	if at.Link == "" {
		if drained {
			put.Node, err = config.Node().Node(true)
		}
	} else {
		put.Path = config.Links().Tree()
		links := slices.DeleteFunc(config.Links().In(n.Root.Tree()).Get(), func(link string) bool { return link == at.Link })
		if drained {
			links = append(links, at.Link)
		}
		if len(links) > 0 {
			put.Node, err = config.Links().Node(links...)
		}
	}
	if put.Node.Exists() {
		set.Replace = append(set.Replace, put)
	} else {
		set.Delete = append(set.Delete, put.Path)
	}
	return set, true, err
}
