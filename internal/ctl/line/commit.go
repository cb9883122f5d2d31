package line

import (
	"context"
	"errors"
	mathrand "math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/nrpd/nrpd/internal/ctl/line/txn"
)

// This file runs the stages of a change on the nodes.
//
// Each stage reads the nodes again, and locks them at the revision that it read. The
// switch locks every node that holds a reservation, and a release locks the ends. So
// whatever other operators do between the stages, no end steers into what is released.

// restoreWait is how long a repair waits for entries to be installed. They may need a link that is down.
const restoreWait = 2 * time.Second

// errOvertaken means that the line is no longer as the change found it.
var errOvertaken = errors.New("another change to the line came between")

// commit makes a change, as far as the switch. It leaves the release in op.releases.
func (op *operation) commit(ctx context.Context, c *change, holdings []*holding, p *preview) error {
	c.id = newCommitID(c.verb, c.line().Name)
	reserved, err := op.reserve(ctx, c, holdings)
	c.holdsLease = reserved
	if err == nil && c.beforeSwitch != nil {
		err = op.approve(ctx, c)
	}
	switchTried := err == nil
	if err == nil {
		err = op.whileBusy(ctx, op.patience(c), func() error { return op.switchOver(ctx, c) })
	}
	if unconfirmed, ok := errors.AsType[*txn.UnconfirmedError](err); ok && switchTried {
		if slices.ContainsFunc(unconfirmed.Nodes, c.steers) {
			return &UnfinishedError{Line: c.line().Name, Cause: err}
		}
		err = nil // The release deals with the other nodes.
	}
	switch {
	case err == nil:
		if p.needsGrace {
			c.releaseAt = time.Now().Add(op.Grace)
		}
		op.releases = append(op.releases, c)
		return nil
	// If the outcome is in doubt, undoing could break what the headend has kept.
	case reserved && !errors.Is(err, txn.ErrInDoubt):
		op.undo(context.WithoutCancel(ctx), c, switchTried)
	}
	if errors.Is(err, errOvertaken) {
		return &txn.BusyError{Cause: err}
	}
	return err
}

// approve runs beforeSwitch. A path that another change has released fails its probes, and is not to blame.
func (op *operation) approve(ctx context.Context, c *change) error {
	objection := c.beforeSwitch(ctx)
	if objection == nil {
		return nil
	}
	if holdings, err := op.readHoldings(ctx, c); err == nil && errors.Is(c.checkReserved(holdings), errOvertaken) {
		return errOvertaken
	}
	return objection
}

// patience is how long a stage waits for other changes. Tidying does not delay the operator's own change.
func (op *operation) patience(c *change) time.Duration {
	if c.tidies {
		return 0
	}
	return op.Timeout / 3
}

// whileBusy repeats a stage, with exponential backoff, while other changes lock its nodes.
func (op *operation) whileBusy(ctx context.Context, patience time.Duration, try func() error) error {
	start := time.Now()
	for backoff := 10 * time.Millisecond; ; backoff = min(2*backoff, time.Second) {
		err := try()
		if !errors.As(err, new(*txn.BusyError)) || time.Since(start) >= patience {
			return err
		}
		if err := sleep(ctx, mathrand.N(backoff)); err != nil {
			return err
		}
	}
}

// lease is how long other operators leave a change alone after one of its stages.
func (op *operation) lease() time.Duration { return op.Timeout + op.Grace }

// transaction turns edits into a transaction. A node with an empty edit is locked
// if locks says so. There are no steps if no edit has anything to do.
func (c *change) transaction(edits []*edit, locks func(node string) bool) (t txn.Transaction, err error) {
	t.ID = c.id
	if !slices.ContainsFunc(edits, func(e *edit) bool { return !e.empty() }) {
		return t, nil
	}
	for _, e := range edits {
		if e.empty() && !locks(e.node.Name) {
			continue
		}
		t.Steps = append(t.Steps, txn.Step{Node: e.node.Name, Revision: e.revision, Change: e.change})
		if err := e.checkIdle(c); err != nil {
			return t, err
		}
	}
	return t, nil
}

func (op *operation) run(ctx context.Context, t txn.Transaction) error {
	return t.Run(ctx, op.nodes, txn.Options{Timeout: op.Timeout, Pause: op.redial, Notef: op.notef})
}

// reserve is the first stage. It reports whether a node may have kept something.
func (op *operation) reserve(ctx context.Context, c *change, holdings []*holding) (reserved bool, err error) {
	edits, err := c.edits(reserve, holdings, op.lease())
	if err != nil {
		return false, err
	}
	// A node that the plan relies on must not have been drained since it was asked.
	t, err := c.transaction(edits, func(node string) bool { return c.isOnPath(node) && (c.needs(node) || !c.keepsLine()) })
	if err != nil {
		return false, err
	}
	if err := op.run(ctx, t); err != nil {
		return errors.As(err, new(*txn.UnconfirmedError)), err
	}
	return len(t.Steps) > 0, op.awaitReserved(ctx, c, edits)
}

// awaitReserved holds no lock, because a SID is not installed until its neighbor is resolved.
func (op *operation) awaitReserved(ctx context.Context, c *change, edits []*edit) error {
	wait := op.Timeout / 2
	if c.keepsLine() {
		wait = min(wait, restoreWait)
	}
	waiting, cancel := context.WithTimeout(ctx, wait)
	defer cancel()
	errs := make([]error, len(edits))
	var all sync.WaitGroup
	for i, e := range edits {
		all.Go(func() { errs[i] = txn.Await(waiting, op.nodes, e.node.Name, e.await) })
	}
	all.Wait()
	for _, err := range errs {
		switch {
		case err == nil:
		case !c.keepsLine() || ctx.Err() != nil:
			return err
		default:
			op.notef("%v", err)
		}
	}
	return nil
}

// switchOver is the second stage. The headend's confirmation decides the change.
func (op *operation) switchOver(ctx context.Context, c *change) error {
	holdings, err := op.readHoldings(ctx, c)
	if err != nil {
		return err
	}
	if err := c.checkReserved(holdings); err != nil {
		return err
	}
	edits, err := c.edits(switchOver, holdings, op.lease())
	if err != nil {
		return err
	}
	t, err := c.transaction(edits, c.isOnPath)
	if err != nil || len(t.Steps) == 0 {
		return err
	}
	for i, step := range t.Steps {
		e := edits[slices.IndexFunc(edits, func(e *edit) bool { return e.node.Name == step.Node })]
		if !c.keepsLine() {
			t.Steps[i].Await = e.await
		}
		if !e.empty() {
			t.Decider = step.Node // The headend comes last.
		}
	}
	return op.run(ctx, t)
}

// checkReserved returns an error unless the version that the change started from is
// still in force, and the nodes still hold all that the target needs.
func (c *change) checkReserved(holdings []*holding) error {
	for _, h := range holdings {
		if err := h.checkIdle(c); err != nil && (c.needs(h.node.Name) || lineOfCommit(h.pending.ID) == c.line().Name) {
			return err
		}
		// A change with nothing to reserve has not yet told others of itself, and one of them may have started.
		if record, _ := h.record(c.line()); record != nil && !c.holdsLease && (copyOfRecord{record, h.node.Name, h.readAt}).leased() {
			return errOvertaken
		}
	}
	var err error
	switch {
	case c.base == nil || c.base.fate == abandoned:
		err = c.checkUndecided(holdings)
	case c.base.fate == inForce:
		err = checkInForce(holdings, c, c.base.Line)
	}
	if err != nil {
		return err
	}
	return c.checkDone(reserve, holdings)
}

// checkUndecided returns errOvertaken if a proposed line has come into force. A
// headend of nrpd 0.1 cannot mark its record as proposed, so that is not known there.
func (c *change) checkUndecided(holdings []*holding) error {
	if headend := c.net.Node(c.line().From); c.force || headend != nil && headend.OldRelease != nil {
		return nil
	}
	return checkInForce(holdings, c, nil)
}

// checkDone returns errOvertaken if a stage has work left on some node.
func (c *change) checkDone(done stage, holdings []*holding) error {
	edits, err := c.edits(done, holdings, 0)
	if err == nil && slices.ContainsFunc(edits, func(e *edit) bool { return !e.empty() }) {
		err = errOvertaken
	}
	return err
}
