package cli

import (
	"context"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/nrpd/nrpd/gnmi"
	"github.com/nrpd/nrpd/internal/ctl/client"
	"github.com/nrpd/nrpd/internal/model"
	"github.com/nrpd/nrpd/internal/model/lines/ownership"
	"github.com/nrpd/nrpd/internal/model/typed"
	"github.com/nrpd/nrpd/yang/tree"
)

func applyCommand(a *app) *cobra.Command {
	var flags commitFlags
	var force, keepLines bool
	cmd := &cobra.Command{
		Use:   "apply FILE",
		Short: "Replace the configuration from a file, and keep the lines",
		Long: `Replace the configuration with the contents of a file. The change is atomic,
and does not disturb entries that stay the same. FILE may be - for standard
input.

Leased lines and drain marks stay as they are, whatever the file has. With
--force they are replaced too, and each line that is removed is named.

A file that looks truncated needs --force --keep-lines. It looks truncated if:
  - it would delete most of the configuration; or
  - it ends in the middle of a line, and would delete anything or change a
    value on that line.`,
		Example: `  nrpctl apply /etc/nrpd/nrpd.yaml
  nrpctl apply --confirm 2m --comment 'line1 to 2G' pe1.yaml`,
		Args: flags.args(cobra.ExactArgs(1)),
		RunE: func(cmd *cobra.Command, _ []string) error {
			file, err := a.readConfig(flags.rest[0])
			switch {
			case err != nil:
				return err
			case force && !keepLines:
				return a.applyAll(cmd.Context(), flags, file)
			}
			return a.applyKeepingLines(cmd.Context(), flags, file, force)
		},
	}
	flags.addTo(cmd)
	cmd.Flags().BoolVar(&force, "force", false, "replace lines and drain marks too, even if the file looks truncated")
	cmd.Flags().BoolVar(&keepLines, "keep-lines", false, "with --force, keep lines and drain marks")
	return cmd
}

func replaceWith(config tree.Node) client.Change {
	return client.Change{Replace: []client.Put{{Node: config}}, SetOptions: gnmi.SetOptions{FromFile: true}}
}

// applyAll does not read the whole configuration, which a later release may have added to.
func (a *app) applyAll(ctx context.Context, flags commitFlags, file configFile) error {
	before, err := a.lineRecords(ctx)
	if err != nil {
		return err
	}
	change := replaceWith(file.config)
	if change.Force, err = a.daemonKeepsLines(ctx); err != nil {
		return err
	}
	result, err := a.send(ctx, flags, change)
	if err != nil {
		return err
	}
	result.compareLines(before, file.config)
	return a.reportCommit(flags, result)
}

func (a *app) applyKeepingLines(ctx context.Context, flags commitFlags, file configFile, mayBeCutOff bool) error {
	keeps, err := a.daemonKeepsLines(ctx)
	if err != nil {
		return err
	}
	change := replaceWith(file.config)
	if keeps && mayBeCutOff {
		return a.commit(ctx, flags, change)
	}
	// The revision is read first, so that it is never newer than the configuration.
	revision, err := a.revision(ctx)
	if err != nil {
		return err
	}
	running, err := a.runningConfig(ctx)
	if err != nil {
		return err
	}
	if !mayBeCutOff {
		if err := checkLoss(running, file); err != nil {
			return err
		}
	}
	if !keeps {
		merged, err := ownership.MergeFile(running, file.config, ownership.NoPast{})
		if err != nil {
			return err
		}
		change = replaceWith(merged)
		change.IfRevision = &revision
	}
	a.noteAbsentLines(running, file)
	return a.commit(ctx, flags, change)
}

func checkLoss(running tree.Node, file configFile) error {
	if err := model.CheckLoss(ownership.Without(running), ownership.FileWithout(running, file.config), file.content); err != nil {
		return fmt.Errorf("%s: %w\nRun nrpctl diff to see what would change. If the change is intended, add --force --keep-lines", file.name, err)
	}
	return nil
}

func (a *app) noteAbsentLines(running tree.Node, file configFile) {
	if absent := ownership.Absent(file.config, running); len(absent) > 0 {
		a.notef("Only the file has %s. A file brings back no line; nrpctl line repair restores one that other routers still have.", ownership.Name(absent))
	}
}

// daemonKeepsLines is false for nrpd 0.1, which replaces everything and refuses the option "force".
func (a *app) daemonKeepsLines(ctx context.Context) (bool, error) {
	daemon, err := a.connect()
	if err != nil {
		return false, err
	}
	err = daemon.Require(ctx, "keeping lines", typed.Path.Drain().Tree())
	if _, tooOld := errors.AsType[*client.TooOldError](err); tooOld {
		return false, nil
	}
	return err == nil, err
}

// lineRecords returns a root that has the router's lines, without their hops.
func (a *app) lineRecords(ctx context.Context) (tree.Node, error) {
	root, err := a.get(ctx, typed.Path.Lines().Any().Config())
	return root.Tree(), err
}
