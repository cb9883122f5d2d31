// Package txn changes the configuration of several nodes with a two-phase commit.
// It knows nothing about lines. It is internal to nrpctl.
//
// In the first phase, each node applies its step as a commit that rolls back
// unless it is confirmed. The node refuses all other changes meanwhile, so the
// commit is also a lock. In the second phase, the commits are confirmed.
//
// The confirmation on one node decides the outcome. That node is confirmed last
// when the change reserves resources, and first when it releases them. So an
// interruption can leave too much reserved, but never too little.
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
	"github.com/nrpd/nrpd/yang/tree"
)

// A Transaction changes all its nodes or none.
type Transaction struct {
	// ID names the commits, and is their comment in each node's history.
	ID string
	// Steps are applied in this order.
	Steps []Step
	// FirstDecides makes the first step's node decide. Otherwise the last step's does.
	FirstDecides bool
	// BeforeLast, if set, can abort the transaction. It runs before the last step,
	// when other clients can already see the other steps.
	BeforeLast func(context.Context) error
}

// A Step is one node's part of a transaction.
type Step struct {
	Node string
	// Revision is the configuration that the change was planned against.
	Revision uint64
	Change   client.Change
	// Await are the entries that must be installed before the second phase.
	Await []Entry
	// Barrier delays the step until the entries of all earlier steps are installed.
	// The last step is always a barrier.
	Barrier bool
}

// An Entry is a list entry that a node installs in its data plane.
type Entry struct {
	// Name is how errors refer to the entry.
	Name string
	// Installed and LastError are the leaves that report its status.
	Installed typed.PathToLeaf[bool]
	LastError typed.PathToLeaf[string]
}

// Options apply to one run of a transaction.
type Options struct {
	// Timeout is how long a node keeps an unconfirmed commit.
	Timeout time.Duration
	// Notef reports a problem that does not change the outcome. It must be set.
	Notef func(format string, args ...any)
}

// Run runs both phases. If it fails, it rolls the nodes back, unless the error
// is [ErrInDoubt].
func (t Transaction) Run(ctx context.Context, nodes fleet.Caller, opts Options) error {
	if len(t.Steps) == 0 {
		return nil
	}
	c := coordinator{Transaction: t, Options: opts, nodes: nodes}
	err := c.prepare(ctx)
	// An interrupt must stop neither the rollback nor the second phase.
	ctx = context.WithoutCancel(ctx)
	if err == nil {
		err = c.commit(ctx)
	}
	// If the outcome is in doubt, a rollback could break what the deciding node has kept.
	if err != nil && !errors.Is(err, ErrInDoubt) {
		c.rollBack(ctx)
	}
	return err
}

// A coordinator holds the state of one run.
type coordinator struct {
	Transaction
	Options
	nodes fleet.Caller
	// applied has the new revision for each step that a node may have applied.
	// The revision is 0 if the node did not answer.
	applied []uint64
}

// prepare is the first phase. It leaves half of the timeout for the second.
func (c *coordinator) prepare(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, c.Timeout/2)
	defer cancel()
	for i, step := range c.Steps {
		last := i == len(c.Steps)-1
		if last || step.Barrier {
			for _, earlier := range c.Steps[:i] {
				if err := c.awaitInstalled(ctx, earlier); err != nil {
					return err
				}
			}
		}
		if last && c.BeforeLast != nil {
			if err := c.BeforeLast(ctx); err != nil {
				return err
			}
		}
		if err := c.apply(ctx, step); err != nil {
			return err
		}
	}
	return c.awaitInstalled(ctx, c.Steps[len(c.Steps)-1])
}

func (c *coordinator) apply(ctx context.Context, step Step) error {
	change := step.Change
	change.Commit = gnmi.Commit{Action: gnmi.CommitStart, ID: c.ID, Timeout: c.Timeout}
	change.SetOptions = gnmi.SetOptions{IfRevision: &step.Revision, Comment: c.ID}
	revision, err := c.nodes.Set(ctx, step.Node, change)
	if !refused(err) {
		c.applied = append(c.applied, revision)
	}
	if code := fleet.Code(err); code == codes.Aborted || code == codes.FailedPrecondition {
		return &BusyError{err}
	}
	return err
}

// awaitInstalled polls, because a SID is not installed until its neighbor is resolved.
func (c *coordinator) awaitInstalled(ctx context.Context, step Step) error {
	if len(step.Await) == 0 {
		return nil
	}
	var paths []tree.Path
	for _, e := range step.Await {
		paths = append(paths, e.Installed.Tree(), e.LastError.Tree())
	}
	var notInstalled error
	for pause := 5 * time.Millisecond; ; pause = min(2*pause, 200*time.Millisecond) {
		reply := c.nodes.Read(ctx, step.Node, paths...)
		if reply.Err != nil {
			if notInstalled != nil && ctx.Err() != nil {
				return notInstalled // This tells the operator more than the timeout does.
			}
			return reply.Err
		}
		i := slices.IndexFunc(step.Await, func(e Entry) bool { return !e.Installed.In(reply.Root).Get() })
		if i < 0 {
			return nil
		}
		entry := step.Await[i]
		notInstalled = &NotInstalledError{step.Node, entry.Name, entry.LastError.In(reply.Root).Get()}
		select {
		case <-time.After(pause):
		case <-ctx.Done():
			return notInstalled
		}
	}
}

// commit is the second phase.
func (c *coordinator) commit(ctx context.Context) error {
	if !c.FirstDecides {
		last := len(c.Steps) - 1
		if err := c.confirm(ctx, c.Steps[:last]...); err != nil {
			return err
		}
		return c.decide(ctx, c.Steps[last])
	}
	if err := c.decide(ctx, c.Steps[0]); err != nil {
		return err
	}
	if err := c.confirm(ctx, c.Steps[1:]...); err != nil {
		c.Notef("%v; the next change to any line will finish this change on that node", err)
	}
	return nil
}

func (c *coordinator) decide(ctx context.Context, step Step) error {
	err := c.confirm(ctx, step)
	if err != nil && !refused(err) {
		return fmt.Errorf("%w; %w", err, ErrInDoubt)
	}
	return err
}

// confirm calls the nodes in parallel, to shorten the time in which only some are confirmed.
func (c *coordinator) confirm(ctx context.Context, steps ...Step) error {
	errs := make([]error, len(steps))
	var all sync.WaitGroup
	for i, step := range steps {
		all.Go(func() {
			_, errs[i] = c.nodes.Set(ctx, step.Node, client.Change{Commit: gnmi.Commit{Action: gnmi.CommitConfirm, ID: c.ID}})
		})
	}
	all.Wait()
	return errors.Join(errs...)
}

// rollBack undoes the steps in reverse order, because later steps depend on earlier ones.
func (c *coordinator) rollBack(ctx context.Context) {
	for i, revision := range slices.Backward(c.applied) {
		step := c.Steps[i]
		_, err := c.nodes.Set(ctx, step.Node, client.Change{Commit: gnmi.Commit{Action: gnmi.CommitCancel, ID: c.ID}})
		if refused(err) && revision != 0 {
			// The commit is confirmed or has expired. If it has expired, the revision
			// has moved on, and the node refuses this rollback too.
			_, err = c.nodes.Set(ctx, step.Node, client.Change{
				SetOptions: gnmi.SetOptions{RollbackTo: &step.Revision, IfRevision: &revision, Comment: "undoing " + c.ID},
			})
		}
		if err != nil && !refused(err) {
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
