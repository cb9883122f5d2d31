package line

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/nrpd/nrpd/internal/ctl/line/txn"
	"github.com/nrpd/nrpd/internal/model/lines"
)

// release is the third stage. A node that fails keeps its surplus, and does not hold up the others.
func (op *operation) release(ctx context.Context, c *change) error {
	holdings, err := op.readHoldings(ctx, c)
	if err != nil {
		return err
	}
	ends := slices.DeleteFunc(slices.Clone(holdings), func(h *holding) bool { return !c.steers(h.node.Name) })
	for _, h := range ends {
		if err := h.checkIdle(c); err != nil {
			return err
		}
	}
	if c.target != nil {
		err = checkInForce(holdings, c, c.target)
	} else if c.base.fate == abandoned {
		err = c.checkUndecided(holdings)
	}
	if err == nil {
		err = c.checkDone(switchOver, ends)
	}
	if err != nil {
		return err
	}
	edits, err := c.edits(release, holdings, 0)
	if err != nil {
		return err
	}
	var skipped []error
	edits = slices.DeleteFunc(edits, func(e *edit) bool {
		err := e.checkIdle(c)
		if err != nil && !e.empty() {
			skipped = append(skipped, err)
		}
		return err != nil
	})
	t, err := c.transaction(edits, c.steers)
	if err != nil {
		return err
	}
	// The ends come first, since their locks make the other steps safe.
	slices.Reverse(t.Steps)
	slices.SortStableFunc(t.Steps, func(a, b txn.Step) int { return boolToInt(c.steers(b.Node)) - boolToInt(c.steers(a.Node)) })
	for i, step := range t.Steps {
		t.Steps[i].Optional = !c.steers(step.Node)
	}
	return errors.Join(append(skipped, op.run(ctx, t))...)
}

// finish runs the releases whose time has come. With wait, it runs them all. An
// interrupt does not stop it, because the changes are decided.
func (op *operation) finish(ctx context.Context, wait bool) (refused []Failure) {
	ctx = context.WithoutCancel(ctx)
	for len(op.releases) > 0 && (wait || time.Now().After(op.releases[0].releaseAt)) {
		c := op.releases[0]
		op.releases = op.releases[1:]
		time.Sleep(time.Until(c.releaseAt))
		err := op.whileBusy(ctx, op.patience(c), func() error { return op.release(ctx, c) })
		switch name := c.line().Name; {
		case err == nil || errors.Is(err, errOvertaken): // The later change releases what this one would have.
		case op.repairs || errors.As(err, new(*txn.RefusedError)):
			refused = append(refused, Failure{name, fmt.Sprintf("what it no longer needs cannot be removed: %v; fix that, and run `line repair`", err)})
		default:
			op.notef("%v; the next change to any line will remove what is left of line %s", err, name)
		}
	}
	return refused
}

// undo releases what a change that has failed had reserved.
func (op *operation) undo(ctx context.Context, failed *change, switchTried bool) {
	back := &change{verb: failed.verb, id: failed.id, net: failed.net, target: failed.baseLine(), tidies: true}
	// The nodes of both versions may hold something.
	back.base = &creation{Line: failed.target, copies: []copyOfRecord{{Record: &lines.Record{Line: failed.target}, holder: failed.target.From}}}
	if failed.base == nil {
		back.base.fate = abandoned
		back.force = !switchTried
	}
	err := op.whileBusy(ctx, op.patience(failed), func() error { return op.release(ctx, back) })
	if err != nil && !errors.Is(err, errOvertaken) {
		op.notef("%v; the next change to any line will remove what was reserved for line %s", err, failed.target.Name)
	}
}
