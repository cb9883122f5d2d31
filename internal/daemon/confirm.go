package daemon

import (
	"context"
	"fmt"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/nrpd/nrpd/gnmi"
	"github.com/nrpd/nrpd/internal/daemon/feature"
	"github.com/nrpd/nrpd/internal/daemon/health"
	"github.com/nrpd/nrpd/internal/daemon/store"
	"github.com/nrpd/nrpd/internal/model/mapping"
	"github.com/nrpd/nrpd/yang/tree"
)

// rollbackRetry is the delay before a failed rollback is tried again.
const rollbackRetry = 5 * time.Second

var commitVerbs = map[gnmi.CommitAction]string{
	gnmi.CommitStart:   "commit",
	gnmi.CommitConfirm: "confirm",
	gnmi.CommitCancel:  "cancel",
	gnmi.CommitExtend:  "extend",
}

func newPending(c gnmi.Commit, user string, rollbackTo uint64) *store.Pending {
	pending := &store.Pending{ID: c.ID, User: user, Timeout: c.Timeout, RollbackTo: rollbackTo}
	setDeadline(pending, c.Timeout)
	return pending
}

// checkPending follows section 3.2 of the commit-confirmed extension.
func checkPending(pending *store.Pending, c gnmi.Commit) error {
	changes := c.Action == gnmi.CommitNone || c.Action == gnmi.CommitStart
	switch {
	case changes && pending != nil:
		return status.Error(codes.FailedPrecondition, describePending(pending)+"; confirm it or roll it back first")
	case !changes && pending == nil:
		return status.Error(codes.FailedPrecondition, "no commit waits to be confirmed")
	case !changes && pending.ID != c.ID:
		return status.Errorf(codes.InvalidArgument, "the commit that waits to be confirmed is %q, not %q", pending.ID, c.ID)
	}
	return nil
}

func describePending(p *store.Pending) string {
	return fmt.Sprintf("commit %q by %s waits to be confirmed until %s", p.ID, p.User, deadlineOf(p).UTC().Format(time.RFC3339))
}

// actOnPending confirms, cancels or extends the pending commit.
func (d *Daemon) actOnPending(r gnmi.Request) error {
	defer d.pendingChanged()
	switch r.Commit.Action {
	case gnmi.CommitCancel:
		return d.rollBackPending(r.User, "cancelled")
	case gnmi.CommitExtend:
		return d.amendStatus(func(s *store.Status) { s.Pending = newPending(r.Commit, s.Pending.User, s.Pending.RollbackTo) })
	default:
		return d.amendStatus(endPending)
	}
}

func endPending(s *store.Status) { s.Pending = nil }

func (d *Daemon) rollBackPending(user, why string) error {
	pending := d.store.Status().Pending
	config, from, err := d.rollbackTarget(pending.RollbackTo, user, fmt.Sprintf("commit %q was %s", pending.ID, why))
	if err != nil {
		return err
	}
	return d.commit(config, from, endPending)
}

// rollbackTarget returns what to commit in order to return to an earlier revision.
func (d *Daemon) rollbackTarget(revision uint64, user, reason string) (config tree.Node, from origin, err error) {
	from = origin{user: user, comment: fmt.Sprintf("back to revision %d", revision), source: mapping.SourceRollback}
	if reason != "" {
		from.comment += ": " + reason
	}
	config, err = d.store.At(revision)
	if err == nil {
		from.freed, err = d.store.FreedSince(revision)
	}
	return config, from, err
}

// resumePending converts a deadline from before a reboot to this boot's clock, so
// that the wall clock is used only once.
func (d *Daemon) resumePending() {
	pending := d.store.Status().Pending
	if pending == nil || onThisBoot(pending) {
		return
	}
	resumed := *pending
	setDeadline(&resumed, timeLeft(pending))
	if err := d.store.SetPending(&resumed); err != nil {
		d.log.Warn("cannot store the deadline of the pending commit", "error", err)
	}
}

func (d *Daemon) pendingChanged() {
	d.rearm.Raise()
}

// watchDeadline rolls back a commit that is not confirmed in time.
func (d *Daemon) watchDeadline(ctx context.Context) error {
	for d.lock(ctx) == nil {
		var due <-chan time.Time
		if wait := d.rollBackIfDue(); wait > 0 {
			due = time.After(wait)
		}
		d.resumeFile()
		d.unlock()
		select {
		case <-due:
		case <-d.rearm:
		case <-ctx.Done():
			return nil
		}
	}
	return nil
}

// rollBackIfDue returns how long to wait before the next call, or zero if
// nothing is pending. The caller holds the commit lock.
func (d *Daemon) rollBackIfDue() time.Duration {
	pending := d.store.Status().Pending
	if pending == nil {
		return 0
	}
	if left := timeLeft(pending); left > 0 {
		return left
	}
	if err := d.rollBackPending(daemonUser, "not confirmed in time"); err != nil {
		d.log.Error("cannot roll back an unconfirmed commit", "id", pending.ID, "error", err)
		feature.PublishTrouble(d.state, health.RollbackFailed, &health.Trouble{
			Message: fmt.Sprintf("commit %q was not confirmed, and cannot be rolled back: %v", pending.ID, err),
			Remedy:  "Remove the cause; nrpd retries the rollback every few seconds. Or confirm the commit to keep it.",
		})
		return rollbackRetry
	}
	d.log.Warn("rolled back an unconfirmed commit", "id", pending.ID, "user", pending.User, "revision", d.store.Status().Revision)
	return 0
}

func publishPending(s *mapping.State, p *store.Pending) {
	if p == nil {
		s.SetPendingCommit(nil)
		feature.SetTrouble(s, health.RollbackFailed, nil)
		return
	}
	s.SetPendingCommit(&mapping.PendingCommit{ID: p.ID, User: p.User, Deadline: deadlineOf(p), RollbackTo: p.RollbackTo})
}
