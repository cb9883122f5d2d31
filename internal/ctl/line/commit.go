package line

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"sync"
	"time"

	"google.golang.org/grpc/codes"

	"github.com/nrpd/nrpd/gnmi"
	"github.com/nrpd/nrpd/internal/ctl/client"
	"github.com/nrpd/nrpd/yang/tree"
)

// A transaction changes several nodes, all or none.
//
// First each node takes its step as a commit that rolls back unless confirmed.
// While that waits, the node refuses everyone else, so it is also a lock. Then
// the commits are confirmed. The headend's confirmation is the decision: it comes
// last when the line takes more and first when it gives up, so that whatever an
// interruption leaves is surplus, which sweep removes.
type transaction struct {
	*Controller
	// id names the commits, and is their comment in each node's history.
	id    string
	steps []Step
	// releasing says that the first step decides. Otherwise the last does.
	releasing bool
	// beforeLast may veto the change, once the other steps are visible to all.
	beforeLast func(context.Context) error

	// taken holds the revision after each step that has been sent, or 0.
	taken []uint64
}

// The verbs of a commit's ID.
const (
	verbCreate = "create"
	verbResize = "resize"
	verbDelete = "delete"
)

var idPattern = regexp.MustCompile(`\bline (create|resize|delete) (\S+) [A-Z2-7]{8}\b`)

func (c *Controller) transaction(verb, name string, steps []Step) *transaction {
	return &transaction{Controller: c, id: fmt.Sprintf("line %s %s %.8s", verb, name, rand.Text()), steps: steps}
}

// mention finds a commit's ID in text, and returns its verb and line.
func mention(text string) (verb, name string) {
	if match := idPattern.FindStringSubmatch(text); match != nil {
		return match[1], match[2]
	}
	return "", ""
}

var errInDoubt = errors.New("whether it kept the change is unknown: run this command again when it answers")

// busyError says that someone else was at work. Trying again may succeed.
type busyError struct{ error }

func (n *node) busy() error {
	if n.pending == "" {
		return nil
	}
	return busyError{fmt.Errorf("%s: commit %q by %s waits to be confirmed", n.name, n.pending, leaf(n.root, "system/pending-commit/state/user"))}
}

func (t *transaction) run(ctx context.Context) error {
	if len(t.steps) == 0 {
		return nil
	}
	err := t.prepare(ctx)
	// An interrupt must stop neither the undoing nor the confirming.
	ctx = context.WithoutCancel(ctx)
	if err != nil {
		t.undo(ctx)
		return err
	}
	decider, others := t.steps[len(t.steps)-1], t.steps[:len(t.steps)-1]
	if t.releasing {
		decider, others = t.steps[0], t.steps[1:]
	} else if err := t.confirm(ctx, others...); err != nil {
		t.undo(ctx)
		return err
	}
	switch err := t.confirm(ctx, decider); {
	case err == nil:
	case refused(err):
		t.undo(ctx)
		return err
	default:
		// Undoing the others could break a line that the headend has kept.
		return fmt.Errorf("%w; %w", err, errInDoubt)
	}
	if t.releasing {
		if err := t.confirm(ctx, others...); err != nil {
			t.note("%v; the next change to any line will finish this there", err)
		}
	}
	return nil
}

// refused reports whether a node has said that it did not do what was asked.
func refused(err error) bool {
	return slices.Contains([]codes.Code{
		codes.InvalidArgument, codes.FailedPrecondition, codes.Aborted, codes.PermissionDenied, codes.Unauthenticated,
	}, statusOf(err).Code())
}

func (t *transaction) set(ctx context.Context, node string, change client.Change) (revision uint64, err error) {
	err = t.call(ctx, node, func(ctx context.Context, daemon *client.Client) (err error) {
		revision, err = daemon.Set(ctx, change)
		return err
	})
	return revision, err
}

// prepare leaves half of the time for confirming.
func (t *transaction) prepare(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, t.Timeout/2)
	defer cancel()
	for i, step := range t.steps {
		last := i == len(t.steps)-1
		// Traffic stays off the line until it would get through.
		if last || step.steers() {
			if err := t.awaitInstalled(ctx, t.steps[:i]); err != nil {
				return err
			}
		}
		if last && t.beforeLast != nil {
			if err := t.beforeLast(ctx); err != nil {
				return err
			}
		}
		change := step.change
		change.Commit = gnmi.Commit{Action: gnmi.CommitStart, ID: t.id, Timeout: t.Timeout}
		change.SetOptions = gnmi.SetOptions{IfRevision: &step.revision, Comment: t.id}
		revision, err := t.set(ctx, step.Node, change)
		if !refused(err) {
			t.taken = append(t.taken, revision)
		}
		if code := statusOf(err).Code(); code == codes.Aborted || code == codes.FailedPrecondition {
			return busyError{err}
		} else if err != nil {
			return err
		}
	}
	return t.awaitStep(ctx, t.steps[len(t.steps)-1])
}

func (t *transaction) awaitInstalled(ctx context.Context, steps []Step) error {
	for _, step := range steps {
		if err := t.awaitStep(ctx, step); err != nil {
			return err
		}
	}
	return nil
}

// awaitStep allows for a SID's neighbor being resolved.
func (t *transaction) awaitStep(ctx context.Context, step Step) (err error) {
	var wanted []tree.Path
	for _, p := range step.awaited {
		wanted = append(wanted, p.path.Join("state/installed"), p.path.Join("state/last-error"))
	}
	for pause := 5 * time.Millisecond; len(wanted) > 0; pause = min(2*pause, 200*time.Millisecond) {
		r := t.read(ctx, []string{step.Node}, wanted, nil)[step.Node]
		if r.err != nil {
			if err == nil || ctx.Err() == nil {
				err = r.err
			}
			return err
		}
		i := slices.IndexFunc(step.awaited, func(p piece) bool { return notInstalled(r.root.Get(p.path)) != "" })
		if i < 0 {
			break
		}
		err = fmt.Errorf("%s: %s %s", step.Node, step.awaited[i].what, notInstalled(r.root.Get(step.awaited[i].path)))
		if sleep(ctx, pause) != nil {
			return err
		}
	}
	return nil
}

// notInstalled returns "" for an entry that is installed, and else the reason.
func notInstalled(entry tree.Node) string {
	if leaf(entry, "state/installed").Bool() {
		return ""
	}
	return strings.TrimSuffix("is not installed: "+leaf(entry, "state/last-error").String(), ": ")
}

// confirm works in parallel, to keep short the time in which only some are done.
func (t *transaction) confirm(ctx context.Context, steps ...Step) error {
	errs := make([]error, len(steps))
	var all sync.WaitGroup
	for i, step := range steps {
		all.Go(func() {
			_, errs[i] = t.set(ctx, step.Node, client.Change{Commit: gnmi.Commit{Action: gnmi.CommitConfirm, ID: t.id}})
		})
	}
	all.Wait()
	return errors.Join(errs...)
}

// undo goes backwards, so that no traffic is steered into half a line.
func (t *transaction) undo(ctx context.Context) {
	for i, revision := range slices.Backward(t.taken) {
		step := t.steps[i]
		_, err := t.set(ctx, step.Node, client.Change{Commit: gnmi.Commit{Action: gnmi.CommitCancel, ID: t.id}})
		if refused(err) && revision != 0 {
			// It has been confirmed, or has run out and moved the revision on.
			_, err = t.set(ctx, step.Node, client.Change{
				SetOptions: gnmi.SetOptions{RollbackTo: &step.revision, IfRevision: &revision, Comment: "undoing " + t.id},
			})
		}
		if err != nil && !refused(err) {
			t.note("%s cannot be told to undo its part; it rolls back by itself what was not confirmed within %s", step.Node, t.Timeout)
		}
	}
}

func sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}
