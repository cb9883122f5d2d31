package cli

import (
	"cmp"
	"context"

	"github.com/spf13/cobra"

	"github.com/nrpd/nrpd/internal/ctl/line"
)

func (l *lineApp) updateCommand() *cobra.Command {
	var (
		u                      line.Update
		description            string
		backup, noBackup, drop bool
		paths                  pathFlags
		parsePrefixes          func() error
	)
	cmd := &cobra.Command{
		Use:   "update NAME",
		Short: "Change a line's prefixes, backup or description, without interrupting it",
		Long: `Change what a line steers, its backup or its description. The main path stays
where it is. The first return prefix makes a line two-way, and removing the
last one makes it one-way.`,
		Example: `  nrpctl line update gold --add-steer 2001:db8:22::/64 --backup
  nrpctl line update gold --drop-when-down=false --description 'order 4711'`,
		Args: oneLineName,
		RunE: func(cmd *cobra.Command, args []string) error {
			m, err := paths.parse()
			if err := cmp.Or(err, parsePrefixes(), checkDescription(description)); err != nil {
				return err
			}
			given := cmd.Flags().Changed
			if given("description") {
				u.Description = &description
			}
			if given("drop-when-down") {
				u.DropWhenDown = &drop
			}
			if noBackup || given("backup") {
				u.Backup = &backup
			}
			u.Disjoint = m.Disjoint
			if u.Disjoint != nil && !backup {
				return usagef("--disjoint needs --backup")
			}
			return l.change(cmd, func(ctx context.Context, c *line.Controller, opts line.Options) error {
				outcome, err := c.Update(ctx, args[0], u, opts)
				if err != nil {
					return err
				}
				return l.printOutcome(outcome, "update", "Updated")
			})
		},
	}
	parsePrefixes = addPrefixFlags(cmd,
		&prefixFlag{name: "add-steer", into: &u.AddSteer, usage: "also send traffic for `PREFIX` into the line; may be repeated"},
		&prefixFlag{name: "remove-steer", into: &u.RemoveSteer, usage: "stop sending traffic for `PREFIX` into the line; may be repeated"},
		&prefixFlag{name: "add-return-steer", into: &u.AddReturnSteer, usage: "also send traffic for `PREFIX` into the line at the tail"},
		&prefixFlag{name: "remove-return-steer", into: &u.RemoveReturnSteer, usage: "stop sending traffic for `PREFIX` into the line at the tail"},
	)
	f := cmd.Flags()
	f.BoolVar(&backup, "backup", false, "add a link-disjoint backup path")
	f.BoolVar(&noBackup, "no-backup", false, "remove the backup path")
	f.StringVar(&description, "description", "", "keep this `TEXT` with the line")
	f.BoolVar(&drop, "drop-when-down", false, dropWhenDownUsage+"; =false turns that off")
	paths.addDisjointTo(cmd)
	cmd.MarkFlagsMutuallyExclusive("backup", "no-backup")
	cmd.MarkFlagsOneRequired("add-steer", "remove-steer", "add-return-steer", "remove-return-steer", "backup", "no-backup", "description", "drop-when-down")
	l.addDryRunFlag(cmd)
	l.addGraceFlag(cmd)
	l.addYesFlag(cmd)
	return cmd
}

func (l *lineApp) moveCommand() *cobra.Command {
	var paths pathFlags
	cmd := &cobra.Command{
		Use:   "move NAME",
		Short: "Move a line to another path, without interrupting it",
		Long: `Move a line, and its backup, to the best paths that have room. The new paths
are reserved and probed before they get traffic. On common links they share the
bandwidth of the old ones.

--via and --avoid replace those that the line has. --minimize and --disjoint
stay as they are unless you give them.`,
		Example: `  nrpctl line move gold --via p3
  nrpctl line move gold --minimize delay --dry-run`,
		Args: oneLineName,
		RunE: func(cmd *cobra.Command, args []string) error {
			m, err := paths.parse()
			if err != nil {
				return err
			}
			return l.change(cmd, func(ctx context.Context, c *line.Controller, opts line.Options) error {
				outcome, err := c.Move(ctx, args[0], m, opts)
				if err != nil {
					return err
				}
				return l.printOutcome(outcome, "move", "Moved")
			})
		},
	}
	paths.addTo(cmd)
	l.addDryRunFlag(cmd)
	l.addGraceFlag(cmd)
	l.addYesFlag(cmd)
	return cmd
}
