// Package txn changes the configuration of several nodes with a two-phase commit.
// It knows nothing about lines. It is internal to nrpctl.
//
// In the first phase, each node applies its step as a commit that rolls back
// unless it is confirmed. The node refuses all other changes meanwhile, so the
// commit is also a lock. In the second phase, the commits are confirmed.
//
// A confirmation can be lost, so some nodes may keep their steps while others roll
// back. The caller must choose steps for which that does no harm.
package txn

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"google.golang.org/grpc/codes"

	"github.com/nrpd/nrpd/gnmi"
	"github.com/nrpd/nrpd/internal/ctl/client"
	"github.com/nrpd/nrpd/internal/ctl/fleet"
	"github.com/nrpd/nrpd/internal/model/typed"
)

// A Transaction changes several nodes together.
type Transaction struct {
	// ID names the commits, and is their comment in each node's history.
	ID string
	// Steps are applied in this order.
	Steps []Step
	// Decider, if set, is the node that is confirmed first. No other keeps its step unless it does.
	Decider string
}

// A Step is one node's part of a transaction.
type Step struct {
	Node string
	// Revision is the configuration that the change was planned against.
	Revision uint64
	// Change may be empty. The step then only locks the node.
	Change client.Change
	// Await are the entries that must be installed before the second phase.
	Await []Entry
	// Optional lets the other steps go on if this one fails. Run still returns its error.
	Optional bool
}

// Options apply to one run of a transaction.
type Options struct {
	// Timeout is how long a node keeps an unconfirmed commit.
	Timeout time.Duration
	// Pause is the wait before a confirmation that got no answer is sent again.
	Pause time.Duration
	// Notef reports a problem that does not change the outcome. It must be set.
	Notef func(format string, args ...any)
}

// Run runs both phases. After an error no node keeps its step, unless the error is
// [ErrInDoubt], an [*UnconfirmedError], or that of an optional step.
func (t Transaction) Run(ctx context.Context, nodes fleet.Caller, opts Options) error {
	c := coordinator{Transaction: t, Options: opts, nodes: nodes, revisions: map[string]uint64{}}
	err := c.prepare(ctx)
	// An interrupt must stop neither the rollback nor the second phase.
	ctx = context.WithoutCancel(ctx)
	if err == nil {
		err = c.decide(ctx)
	}
	if err != nil {
		c.cancel(ctx, c.applied)
		return err
	}
	return errors.Join(append(c.skipped, c.confirm(ctx))...)
}

// A coordinator holds the state of one run.
type coordinator struct {
	Transaction
	Options
	nodes fleet.Caller
	// applied are the steps that may be pending.
	applied []Step
	// revisions are those that the steps have made.
	revisions map[string]uint64
	// skipped are the errors of optional steps.
	skipped []error
}

// prepare is the first phase. It leaves half of the timeout for the second.
func (c *coordinator) prepare(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, c.Timeout/2)
	defer cancel()
	for _, step := range c.Steps {
		change := step.Change
		change.Commit = gnmi.Commit{Action: gnmi.CommitStart, ID: c.ID, Timeout: c.Timeout}
		change.SetOptions = gnmi.SetOptions{IfRevision: &step.Revision, Comment: c.ID}
		revision, err := c.nodes.Set(ctx, step.Node, change)
		c.revisions[step.Node] = revision
		switch {
		case err != nil && step.Optional:
			c.skipped = append(c.skipped, classify(err))
			if !refused(err) {
				c.cancel(context.WithoutCancel(ctx), []Step{step})
			}
		case refused(err):
			return classify(err)
		default:
			c.applied = append(c.applied, step)
			if err != nil {
				return err
			}
		}
	}
	for _, step := range c.applied {
		if err := Await(ctx, c.nodes, step.Node, step.Await); err != nil {
			return err
		}
	}
	return nil
}

func (c *coordinator) settle(ctx context.Context, node string, action gnmi.CommitAction) error {
	_, err := c.nodes.Set(ctx, node, client.Change{Commit: gnmi.Commit{Action: action, ID: c.ID}})
	return err
}

// confirmNode repeats a confirmation that gets no answer, since the connection may come back.
func (c *coordinator) confirmNode(ctx context.Context, node string) error {
	const repeats = 2
	start := time.Now()
	first := c.settle(ctx, node, gnmi.CommitConfirm)
	if first == nil || refused(first) {
		return first
	}
	for i := 0; i < repeats && time.Since(start) < c.Timeout/2; i++ {
		time.Sleep(c.Pause)
		err := c.settle(ctx, node, gnmi.CommitConfirm)
		if err == nil {
			return nil
		}
		if refused(err) {
			// Either an earlier confirmation arrived, or the node rolled back and made a new revision.
			revision := typed.Path.System().State().Revision()
			if reply := c.nodes.Read(ctx, node, revision.Tree()); reply.Err == nil && revision.In(reply.Root).Get() == c.revisions[node] {
				return nil
			}
			break
		}
	}
	return first
}

func (c *coordinator) decide(ctx context.Context) error {
	if c.Decider == "" {
		return nil
	}
	err := c.confirmNode(ctx, c.Decider)
	if err == nil {
		c.applied = slices.DeleteFunc(c.applied, func(s Step) bool { return s.Node == c.Decider })
	} else if !refused(err) {
		err = fmt.Errorf("%w; %w", err, ErrInDoubt)
	}
	return err
}

// confirm calls the nodes in parallel, to shorten the time in which only some are confirmed.
func (c *coordinator) confirm(ctx context.Context) error {
	errs := make([]error, len(c.applied))
	var all sync.WaitGroup
	for i, step := range c.applied {
		all.Go(func() { errs[i] = c.confirmNode(ctx, step.Node) })
	}
	all.Wait()
	var unconfirmed UnconfirmedError
	for i, step := range c.applied {
		switch {
		case errs[i] == nil:
		case step.Change.Empty():
			c.Notef("%v; it may refuse other changes for %s", errs[i], c.Timeout)
		default:
			unconfirmed.Nodes = append(unconfirmed.Nodes, step.Node)
			unconfirmed.Cause = errors.Join(unconfirmed.Cause, errs[i])
		}
	}
	if unconfirmed.Cause == nil {
		return nil
	}
	return &unconfirmed
}

// cancel rolls steps back, in reverse order.
func (c *coordinator) cancel(ctx context.Context, steps []Step) {
	for _, step := range slices.Backward(steps) {
		if err := c.settle(ctx, step.Node, gnmi.CommitCancel); err != nil && !refused(err) {
			c.Notef("%s did not answer the rollback; it rolls back an unconfirmed change by itself within %s", step.Node, c.Timeout)
		}
	}
}

// refused reports whether a node answered that it did not carry out a request.
func refused(err error) bool {
	return slices.Contains([]codes.Code{
		codes.InvalidArgument, codes.FailedPrecondition, codes.Aborted, codes.PermissionDenied, codes.Unauthenticated,
	}, fleet.Code(err))
}
