package cli

import (
	"context"
	"errors"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/nrpd/nrpd/gnmi"
	"github.com/nrpd/nrpd/internal/ctl/client"
	"github.com/nrpd/nrpd/internal/model/typed"
)

func rollbackCommand(a *app) *cobra.Command {
	var flags commitFlags
	cmd := &cobra.Command{
		Use:   "rollback [REVISION]",
		Short: "Return to an earlier configuration",
		Long: `Return to a revision that nrpctl history lists. Without an argument, undo the
last change, even if it waits to be confirmed. A rollback creates a new
revision, so a second rollback undoes the first.`,
		Example: `  nrpctl rollback
  nrpctl rollback 7 --comment 'back to before the migration'`,
		Args: flags.args(cobra.MaximumNArgs(1)),
		RunE: func(cmd *cobra.Command, _ []string) error {
			if len(flags.rest) == 0 {
				return a.undo(cmd.Context(), flags)
			}
			revision, err := strconv.ParseUint(flags.rest[0], 10, 64)
			if err != nil {
				return usagef("%q is not a revision; nrpctl history lists them", flags.rest[0])
			}
			return a.commit(cmd.Context(), flags, client.Change{SetOptions: gnmi.SetOptions{RollbackTo: &revision}})
		},
		ValidArgsFunction: func(cmd *cobra.Command, _ []string, _ string) ([]string, cobra.ShellCompDirective) {
			return a.completeKeys(cmd.Context(), typed.Path.System().Commits()), cobra.ShellCompDirectiveNoFileComp
		},
	}
	flags.addTo(cmd)
	return cmd
}

func (a *app) undo(ctx context.Context, flags commitFlags) error {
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
	return a.commit(ctx, flags, client.Change{SetOptions: gnmi.SetOptions{IfRevision: &current, RollbackTo: &previous}})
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
