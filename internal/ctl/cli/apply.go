package cli

import (
	"context"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/nrpd/nrpd/gnmi"
	"github.com/nrpd/nrpd/internal/ctl/client"
	"github.com/nrpd/nrpd/internal/model"
)

func applyCommand(a *app) *cobra.Command {
	var flags commitFlags
	var force bool
	cmd := &cobra.Command{
		Use:   "apply FILE",
		Short: "Replace the whole configuration from a file",
		Long: `Replace the whole configuration with the contents of a file. The change is
atomic, and does not disturb entries that stay the same. FILE may be - for
standard input.

A file that looks truncated needs --force. A file looks truncated if:
  - it would delete most of the configuration; or
  - it ends in the middle of a line, and would delete anything or change a
    value on that line.`,
		Example: `  nrpctl apply /etc/nrpd/nrpd.yaml
  nrpctl apply --confirm 2m --comment 'line1 to 2G' pe1.yaml`,
		Args: flags.args(cobra.ExactArgs(1)),
		RunE: func(cmd *cobra.Command, _ []string) error {
			file, err := a.readConfig(flags.rest[0])
			if err != nil {
				return err
			}
			if !force {
				if err := a.checkLoss(cmd.Context(), file); err != nil {
					return err
				}
			}
			return a.commit(cmd.Context(), flags, client.Change{
				Replace: []client.Put{{Node: file.config}}, SetOptions: gnmi.SetOptions{FromFile: true},
			})
		},
	}
	flags.addTo(cmd)
	cmd.Flags().BoolVar(&force, "force", false, "apply a file even if it looks truncated")
	return cmd
}

func (a *app) checkLoss(ctx context.Context, file configFile) error {
	running, err := a.runningConfig(ctx)
	if err != nil {
		return err
	}
	if err := model.CheckLoss(running, file.config, file.content); err != nil {
		return fmt.Errorf("%s: %w\nRun nrpctl diff to see what would change. If the change is intended, add --force", file.name, err)
	}
	return nil
}
