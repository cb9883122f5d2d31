package line

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	mathrand "math/rand/v2"
	"regexp"
	"time"

	"github.com/nrpd/nrpd/internal/ctl/fleet"
	"github.com/nrpd/nrpd/internal/ctl/line/planner"
	"github.com/nrpd/nrpd/internal/ctl/line/txn"
)

// Outcome is what a change did, or what a dry run would do.
type Outcome struct {
	// Line is nil only if there was no line to delete.
	Line *Line `json:"line,omitempty"`
	// Existed is set if the line existed before the change.
	Existed bool   `json:"existed"`
	DryRun  bool   `json:"dry-run"`
	Steps   []Step `json:"steps"`
}

// A change is a plan for one line, made against one view of the network.
type change struct {
	verb    verb
	line    *Line
	existed bool
	steps   []Step
	// releases is set if the change gives up resources. The headend always decides,
	// so its step is then the first, and otherwise the last.
	releases bool
	// beforeLast is [txn.Transaction.BeforeLast].
	beforeLast func(context.Context) error
}

// A verb is the kind of a change. It is part of the commit ID, which nodes store.
type verb string

const (
	verbCreate verb = "create"
	verbResize verb = "resize"
	verbDelete verb = "delete"
)

var commitIDPattern = regexp.MustCompile(`\bline (create|resize|delete) (\S+) [A-Z2-7]{8}\b`)

func newCommitID(v verb, line string) string {
	return fmt.Sprintf("line %s %s %.8s", v, line, rand.Text())
}

// parseCommitID finds a commit ID in text. Both results are empty if there is none.
func parseCommitID(text string) (v verb, line string) {
	if match := commitIDPattern.FindStringSubmatch(text); match != nil {
		return verb(match[1]), match[2]
	}
	return "", ""
}

// execute discovers the network, plans a change to a line, and commits it. It
// starts again, with exponential backoff, while other changes are in progress.
func (op *operation) execute(ctx context.Context, name string, plan func(*network) (change, error)) (*Outcome, error) {
	start := time.Now()
	for backoff := 50 * time.Millisecond; ; backoff = min(2*backoff, 2*time.Second) {
		outcome, err := op.attempt(ctx, name, plan)
		switch {
		case err == nil:
			return outcome, nil
		case ctx.Err() != nil && !errors.Is(err, txn.ErrInDoubt):
			return nil, ErrInterrupted
		case !errors.As(err, new(*txn.BusyError)) || time.Since(start) > 2*op.Timeout:
			return nil, err
		case time.Since(start) > time.Second:
			op.notef("waiting: %v", err)
		}
		// The jitter keeps two operators from colliding again and again.
		_ = sleep(ctx, mathrand.N(backoff)) // The next attempt reports an interrupt.
	}
}

func (op *operation) attempt(ctx context.Context, name string, plan func(*network) (change, error)) (*Outcome, error) {
	net, err := op.discover(ctx)
	if err != nil {
		return nil, err
	}
	if !op.DryRun && op.cleanUp(ctx, net) {
		net, err = op.discover(ctx)
		if err != nil {
			return nil, err
		}
	}
	var busyWithOtherLine error
	for _, n := range net.Nodes {
		_, changing := parseCommitID(n.Pending.ID)
		if changing == name {
			return nil, checkIdle(n)
		}
		if changing != "" {
			busyWithOtherLine = checkIdle(n)
		}
	}
	c, err := plan(net)
	if busyWithOtherLine != nil && errors.As(err, new(*planner.BandwidthError)) {
		return nil, busyWithOtherLine // The other change may still free the bandwidth.
	}
	if err != nil {
		return nil, err
	}
	if !op.DryRun {
		if err := op.commit(ctx, c); err != nil {
			return nil, err
		}
	}
	return &Outcome{Line: c.line, Existed: c.existed, DryRun: op.DryRun, Steps: append([]Step{}, c.steps...)}, nil
}

// commit runs a change as a two-phase commit.
func (op *operation) commit(ctx context.Context, c change) error {
	if len(c.steps) == 0 {
		return nil
	}
	t := txn.Transaction{ID: newCommitID(c.verb, c.line.Name), FirstDecides: c.releases, BeforeLast: c.beforeLast}
	for _, step := range c.steps {
		t.Steps = append(t.Steps, step.commit)
	}
	return t.Run(ctx, op.nodes, txn.Options{Timeout: op.Timeout, Notef: op.notef})
}

// checkIdle returns a *txn.BusyError if a pending commit locks the node.
func checkIdle(n *fleet.Node) error {
	if n.Pending.ID == "" {
		return nil
	}
	return &txn.BusyError{Cause: fmt.Errorf("%s: commit %q by %s waits to be confirmed", n.Name, n.Pending.ID, n.Pending.User)}
}

func sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}
