package line

import (
	"context"
	"errors"
	"fmt"
	mathrand "math/rand/v2"
	"slices"
	"time"

	"github.com/nrpd/nrpd/internal/ctl/line/planner"
	"github.com/nrpd/nrpd/internal/ctl/line/txn"
	"github.com/nrpd/nrpd/internal/model/lines"
)

// Outcome is what a change did, or what a dry run would do.
type Outcome struct {
	// Line is nil only if there was no line to delete.
	Line *lines.Line `json:"line,omitempty"`
	// Existed is set if the line existed before the change.
	Existed bool   `json:"existed"`
	DryRun  bool   `json:"dry-run"`
	Steps   []Step `json:"steps"`
	// MTU is the longest packet of the customer's that the links carry. Only a create or a move sets it.
	MTU int `json:"mtu,omitempty"`
	// Removed is set if the line is gone after the change.
	Removed bool `json:"removed,omitempty"`
	// Warnings are the ways in which the change may do harm.
	Warnings []string `json:"warnings,omitempty"`
	// Unreachable are the nodes that could not be asked.
	Unreachable []string `json:"unreachable,omitempty"`
}

// A planFunc works out a change from a view of the network. It returns nil if there is no line.
type planFunc func(*network) (*change, error)

// errAsked restarts a change, because the network may have changed while the operator thought.
var errAsked = errors.New("the operator was asked")

// executeOne is execute for a command on one line. It runs all three stages.
func (op *operation) executeOne(ctx context.Context, name string, plan planFunc) (*Outcome, error) {
	outcome, err := op.execute(ctx, name, plan)
	if refused := asError(op.finish(ctx, true)); err == nil && refused != nil {
		return nil, refused
	}
	return outcome, err
}

// execute discovers the network, plans a change to a line, and commits it. It
// starts again, with exponential backoff, while other changes are in progress.
func (op *operation) execute(ctx context.Context, name string, plan planFunc) (*Outcome, error) {
	start := time.Now()
	for backoff := 50 * time.Millisecond; ; backoff = min(2*backoff, 2*time.Second) {
		outcome, err := op.attempt(ctx, name, plan)
		switch {
		case err == nil:
			return outcome, nil
		case errors.Is(err, txn.ErrInDoubt), errors.As(err, new(*UnfinishedError)):
			return nil, err
		case ctx.Err() != nil:
			return nil, ErrInterrupted
		case errors.Is(err, errAsked):
			start = time.Now()
			continue
		case !errors.As(err, new(*txn.BusyError)) || time.Since(start) > op.Timeout+op.lease():
			return nil, err
		case time.Since(start) > time.Second:
			op.notef("waiting: %v", err)
		}
		// The change may be waiting for this call's own earlier ones.
		if err := asError(op.finish(ctx, true)); err != nil {
			op.notef("%v", err)
		}
		// The jitter keeps two operators from colliding again and again.
		_ = sleep(ctx, mathrand.N(backoff)) // The next attempt reports an interrupt.
	}
}

func (op *operation) attempt(ctx context.Context, name string, plan planFunc) (*Outcome, error) {
	net, err := op.discoverTidy(ctx, name)
	if err != nil {
		return nil, err
	}
	c, err := plan(net)
	if errors.As(err, new(*planner.BandwidthError)) && !op.DryRun && net.changingOn() != "" {
		// The other change may still free the bandwidth.
		return nil, &txn.BusyError{Cause: fmt.Errorf("%w, while another line is changing on %s", err, net.changingOn())}
	}
	if err != nil {
		return nil, err
	}
	outcome := &Outcome{DryRun: op.DryRun, Steps: []Step{}, Unreachable: net.Unreachable()}
	if c == nil {
		return outcome, nil
	}
	outcome.Line, outcome.Existed, outcome.Warnings = c.line(), c.base != nil, c.warnings
	outcome.Removed = c.target == nil
	steps, err := op.carryOut(ctx, c)
	outcome.Steps = append(outcome.Steps, slices.Concat(c.earlier, steps)...)
	if err == nil && c.target != nil && (c.verb == verbCreate || c.verb == verbMove) {
		outcome.MTU, _ = net.linksMTU(c.target)
		if c.verb == verbCreate {
			op.noteMTU(net, c.target)
		}
	}
	return outcome, err
}

// carryOut checks that every node can take its steps before it changes any.
func (op *operation) carryOut(ctx context.Context, c *change) ([]Step, error) {
	holdings, err := op.readHoldings(ctx, c)
	if err != nil {
		return nil, err
	}
	for _, h := range holdings {
		// The plan's SIDs and bandwidth hold only for the revision that it was made from.
		if !c.keepsLine() && c.isOnPath(h.node.Name) && h.revision != h.node.Revision {
			return nil, &txn.BusyError{Cause: fmt.Errorf("%s: its configuration keeps changing", h.node.Name)}
		}
	}
	if c.base != nil && c.base.fate == inForce {
		if err := checkInForce(holdings, c, c.base.Line); err != nil {
			return nil, &txn.BusyError{Cause: err}
		}
	}
	if err := c.checkEndsInStep(holdings); err != nil && !op.DryRun {
		return nil, err
	}
	p, err := c.preview(holdings)
	if err != nil {
		return nil, err
	}
	for _, h := range holdings {
		for _, set := range p.sets[h.node.Name] {
			if err := op.nodes.CheckCompatible(ctx, h.node, set); err != nil {
				return nil, err
			}
		}
	}
	if err := op.warn(c.warnings); err != nil {
		return nil, err
	}
	if op.DryRun {
		op.assumed.add(c)
		return p.steps, nil
	}
	if len(p.sets) == 0 {
		return p.steps, nil
	}
	return p.steps, op.commit(ctx, c, holdings, p)
}

// warn gives the operator the warnings that are new.
func (op *operation) warn(warnings []string) error {
	warnings = slices.DeleteFunc(slices.Clone(warnings), func(w string) bool { return op.warned[w] })
	if len(warnings) == 0 || op.Warn == nil {
		return nil
	}
	for _, w := range warnings {
		op.warned[w] = true
	}
	start := time.Now()
	switch {
	case !op.Warn(warnings):
		return ErrDeclined
	case time.Since(start) > time.Second:
		return errAsked
	}
	return nil
}
