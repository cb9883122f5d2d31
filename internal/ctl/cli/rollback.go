package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/nrpd/nrpd/gnmi"
	"github.com/nrpd/nrpd/internal/ctl/client"
	"github.com/nrpd/nrpd/internal/model/typed"
)

func rollbackCommand(a *app) *cobra.Command {
	var flags commitFlags
	var force bool
	cmd := &cobra.Command{
		Use:   "rollback [REVISION]",
		Short: "Return to an earlier configuration",
		Long: `Return to a revision that nrpctl history lists. Without an argument, undo the
last change, even if it waits to be confirmed. A rollback creates a new
revision, so a second rollback undoes the first.

Leased lines and drain marks stay as they are. With --force they return to the
revision too, on this router only.`,
		Example: `  nrpctl rollback
  nrpctl rollback 7 --comment 'back to before the migration'`,
		Args: flags.args(cobra.MaximumNArgs(1)),
		RunE: func(cmd *cobra.Command, _ []string) error {
			if len(flags.rest) == 0 {
				return a.undo(cmd.Context(), flags, force)
			}
			revision, err := strconv.ParseUint(flags.rest[0], 10, 64)
			if err != nil {
				return usagef("%q is not a revision; nrpctl history lists them", flags.rest[0])
			}
			return a.rollBack(cmd.Context(), flags, gnmi.SetOptions{RollbackTo: &revision}, force)
		},
		ValidArgsFunction: func(cmd *cobra.Command, _ []string, _ string) ([]string, cobra.ShellCompDirective) {
			return a.completeKeys(cmd.Context(), typed.Path.System().Commits()), cobra.ShellCompDirectiveNoFileComp
		},
	}
	flags.addTo(cmd)
	cmd.Flags().BoolVar(&force, "force", false, "roll back lines and drain marks too")
	return cmd
}

func (a *app) undo(ctx context.Context, flags commitFlags, force bool) error {
	root, err := a.get(ctx, typed.Path.System())
	if err != nil {
		return err
	}
	current := root.System().State().Revision().Get()
	id := root.System().PendingCommit().State().ID().Get()
	switch {
	case id != "" && flags.confirm > 0:
		return errors.New("a change waits to be confirmed; to cancel it, run rollback without --confirm")
	case id != "":
		return a.commit(ctx, flags, client.Change{Commit: gnmi.Commit{Action: gnmi.CommitCancel, ID: id}})
	case current == 0:
		return errors.New("the configuration has never changed")
	}
	previous := current - 1
	return a.rollBack(ctx, flags, gnmi.SetOptions{IfRevision: &current, RollbackTo: &previous}, force)
}

func (a *app) rollBack(ctx context.Context, flags commitFlags, options gnmi.SetOptions, force bool) error {
	keeps, err := a.daemonKeepsLines(ctx)
	switch {
	case err != nil:
		return err
	case force:
		options.Force = keeps
		return a.rollBackAll(ctx, flags, options)
	case !keeps:
		if err := a.checkLinesUnchanged(ctx, &options); err != nil {
			return err
		}
	}
	result, err := a.send(ctx, flags, client.Change{SetOptions: options})
	if err != nil {
		return err
	}
	if result.KeptLines && !result.Changed {
		a.notef("Revision %d differs only in lines or drain marks, which a rollback leaves alone. Use nrpctl line to change them, or pick an earlier revision from nrpctl history.", *options.RollbackTo)
	}
	return a.reportCommit(flags, result)
}

// rollBackAll compares the lines before and after, since no client can read an earlier revision.
func (a *app) rollBackAll(ctx context.Context, flags commitFlags, options gnmi.SetOptions) error {
	before, err := a.lineRecords(ctx)
	if err != nil {
		return err
	}
	result, err := a.send(ctx, flags, client.Change{SetOptions: options})
	if err != nil {
		return err
	}
	if after, err := a.lineRecords(ctx); err != nil {
		a.notef("Cannot tell which lines have changed: %s", client.Reason(err))
	} else {
		result.compareLines(before, after)
	}
	return a.reportCommit(flags, result)
}

// checkLinesUnchanged guards the lines of nrpd 0.1, whose rollback is always exact.
// It makes the rollback depend on the history that it has read.
func (a *app) checkLinesUnchanged(ctx context.Context, options *gnmi.SetOptions) error {
	root, err := a.get(ctx, typed.Path.System())
	if err != nil {
		return err
	}
	records, err := a.lineRecords(ctx)
	if err != nil {
		return err
	}
	isRecord := func(change string) bool {
		_, path, _ := strings.Cut(change, " ")
		return strings.HasPrefix(path, typed.Path.Lines().Container().String())
	}
	for commit := range root.System().Commits().All() {
		changes := commit.State().Changes().Get()
		unlisted := int(commit.State().ChangeCount().Get()) > len(changes) && typed.Of(records).Lines().Exists()
		if commit.Revision() > *options.RollbackTo && (unlisted || slices.ContainsFunc(changes, isRecord)) {
			return fmt.Errorf("revision %d may have changed a line, and nrpd %s cannot keep lines in a rollback; "+
				"apply a file instead, or add --force to roll back the lines too", commit.Revision(), root.System().State().Version())
		}
	}
	options.IfRevision = cmp.Or(options.IfRevision, new(root.System().State().Revision().Get()))
	return nil
}

func confirmCommand(a *app) *cobra.Command {
	return &cobra.Command{
		Use:   "confirm",
		Short: "Keep the change that was applied with --confirm",
		Example: `  nrpctl apply --confirm 2m pe1.yaml
  nrpctl confirm`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			root, err := a.get(cmd.Context(), typed.Path.System().PendingCommit().State())
			if err != nil {
				return err
			}
			pending := root.System().PendingCommit().State()
			if !pending.Exists() {
				return errors.New("no change waits to be confirmed; nrpctl history shows whether one was rolled back")
			}
			revision, err := a.daemon.Set(cmd.Context(), client.Change{Commit: gnmi.Commit{Action: gnmi.CommitConfirm, ID: pending.ID().Get()}})
			if err != nil {
				return err
			}
			return a.report(commitJSON{Revision: revision}, "Revision %d, by %s, is confirmed.", revision, cell(pending.User()))
		},
	}
}
