package daemon

import (
	"context"
	"errors"
	"log/slog"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/nrpd/nrpd/gnmi"
	"github.com/nrpd/nrpd/internal/daemon/store"
	"github.com/nrpd/nrpd/internal/model/lines/ownership"
	"github.com/nrpd/nrpd/internal/model/mapping"
	"github.com/nrpd/nrpd/yang/tree"
)

// Set implements gnmi.Backend.
func (d *Daemon) Set(ctx context.Context, r gnmi.Request) (revision uint64, err error) {
	defer func() { d.audit(ctx, r, revision, err) }()
	if err := d.lock(ctx); err != nil {
		return 0, status.FromContextError(err).Err()
	}
	defer d.unlock()
	if err := ctx.Err(); err != nil {
		return 0, status.FromContextError(err).Err()
	}
	err = d.set(r)
	return d.store.Status().Revision, err
}

func (d *Daemon) set(r gnmi.Request) error {
	now := d.store.Status()
	if err := checkPending(now.Pending, r.Commit); err != nil {
		return err
	}
	if r.IfRevision != nil && *r.IfRevision != now.Revision {
		return status.Errorf(codes.Aborted, "the configuration has changed: it is at revision %d, not %d", now.Revision, *r.IfRevision)
	}
	if r.Commit.Action != gnmi.CommitNone && r.Commit.Action != gnmi.CommitStart {
		return d.actOnPending(r)
	}
	wanted, from, err := d.requested(r)
	if err != nil {
		return err
	}
	after, err := d.keepLines(r, wanted)
	if err != nil {
		return err
	}
	var file *store.File
	if r.FromFile {
		file = d.fileToRecord(wanted, after)
	}
	err = d.commit(after, from, func(s *store.Status) {
		if file != nil {
			s.File = *file
		}
		if r.Commit.Action == gnmi.CommitStart {
			s.Pending = newPending(r.Commit, r.User, now.Revision)
		}
	})
	if err != nil && r.FromFile && !r.Force {
		return ownership.Explain(d.config, err)
	}
	if err != nil {
		return err
	}
	if r.ReportKept != nil && !tree.Equal(wanted, after) {
		r.ReportKept()
	}
	if file != nil {
		d.reportFile(nil)
	}
	if r.Commit.Action == gnmi.CommitStart {
		d.pendingChanged()
	}
	return nil
}

// requested returns the configuration that a request asks for.
func (d *Daemon) requested(r gnmi.Request) (after tree.Node, from origin, err error) {
	from = origin{user: r.User, comment: r.Comment, source: mapping.SourceGNMI}
	if r.FromFile {
		from.source = mapping.SourceApply
	}
	switch {
	case r.RollbackTo != nil:
		after, from, err = d.rollbackTarget(*r.RollbackTo, r.User, r.Comment)
		if errors.Is(err, store.ErrNoRevision) {
			err = status.Error(codes.NotFound, err.Error())
		}
	case r.Edit == nil:
		after = d.config
	default:
		after, err = r.Edit(d.config)
		if err == nil {
			after, err = tree.KeepSecrets(d.config, after)
		}
	}
	return after, from, err
}

// audit logs who asked for what, and the result.
func (d *Daemon) audit(ctx context.Context, r gnmi.Request, revision uint64, err error) {
	const listed = 100
	level := slog.LevelInfo
	attrs := []any{"user", r.User, "paths", r.Paths[:min(len(r.Paths), listed)]}
	if len(r.Paths) > listed {
		attrs = append(attrs, "more-paths", len(r.Paths)-listed)
	}
	if r.RollbackTo != nil {
		attrs = append(attrs, "rollback-to", *r.RollbackTo)
	}
	if r.Force {
		attrs = append(attrs, "force", true)
	}
	if r.Commit.Action != gnmi.CommitNone {
		attrs = append(attrs, commitVerbs[r.Commit.Action], r.Commit.ID)
	}
	if err != nil {
		level = slog.LevelWarn
		attrs = append(attrs, "refused", status.Convert(err).Message())
	} else {
		attrs = append(attrs, "revision", revision)
	}
	d.log.Log(ctx, level, "set", attrs...)
}
