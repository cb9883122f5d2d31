package cli

import (
	"cmp"
	"context"

	"github.com/spf13/cobra"

	"github.com/nrpd/nrpd/internal/ctl/line"
	"github.com/nrpd/nrpd/internal/model/lines"
)

const dropWhenDownUsage = "drop the line's traffic while it has no valid path, instead of routing it"

func (l *lineApp) createCommand() *cobra.Command {
	var (
		r             line.Request
		bandwidth     string
		paths         pathFlags
		parsePrefixes func() error
	)
	cmd := &cobra.Command{
		Use:   "create NAME --from NODE --to NODE --bandwidth RATE --steer PREFIX",
		Short: "Reserve a path with guaranteed bandwidth, and steer traffic into it",
		Long: `Reserve a line on the shortest path with enough bandwidth, and steer traffic
into it.

No traffic is steered until every node has reserved its part. Running the same
command again only restores any missing parts of the line.`,
		Example: `  nrpctl line create gold --from pe1 --to pe2 --bandwidth 1G --steer 2001:db8:12::/64
  nrpctl line create gold --from pe1 --to pe2 --bandwidth 1G --steer 198.51.100.0/24 \
      --return-steer 203.0.113.0/24 --backup --avoid p1/to-p3 --dry-run`,
		Args: oneLineName,
		RunE: func(cmd *cobra.Command, args []string) (err error) {
			r.Name = args[0]
			r.Bandwidth, err = parseBandwidth(bandwidth)
			if err != nil {
				return err
			}
			m, err := paths.parse()
			if err := cmp.Or(err, parsePrefixes(), checkDescription(r.Description)); err != nil {
				return err
			}
			r.Constraints = lines.Constraints{Via: m.Via, Avoid: m.Avoid, Minimize: m.Minimize}
			if m.Disjoint != nil {
				r.NodeDisjoint, r.SRLGDisjoint = m.Disjoint.Nodes, m.Disjoint.SRLGs
			}
			if err := r.Check(); err != nil {
				return usageError{err}
			}
			return l.change(cmd, func(ctx context.Context, c *line.Controller, opts line.Options) error {
				outcome, err := c.Create(ctx, r, opts)
				if err != nil {
					return err
				}
				if outcome.Existed {
					return l.printOutcome(outcome, "restore", "Restored")
				}
				return l.printOutcome(outcome, "create", "Created")
			})
		},
	}
	f := cmd.Flags()
	f.StringVar(&r.From, "from", "", "the `NODE` where traffic enters (the headend)")
	f.StringVar(&r.To, "to", "", "the `NODE` where traffic leaves (the tail)")
	f.StringVar(&bandwidth, "bandwidth", "", "the `RATE` to guarantee, such as 1G or 250M")
	parsePrefixes = addPrefixFlags(cmd,
		&prefixFlag{name: "steer", into: &r.Steer, usage: "send traffic for `PREFIX` into the line; may be repeated"},
		&prefixFlag{name: "return-steer", into: &r.ReturnSteer, usage: "make the line two-way, and send traffic for `PREFIX` into it at the tail"},
	)
	paths.addTo(cmd)
	f.StringVar(&r.Description, "description", "", "keep this `TEXT` with the line")
	f.BoolVar(&r.DropWhenDown, "drop-when-down", false, dropWhenDownUsage)
	l.addYesFlag(cmd)
	f.BoolVar(&r.Backup, "backup", false, "also reserve a link-disjoint path, and switch to it on failure")
	l.addDryRunFlag(cmd)
	requireFlags(cmd, "from", "to", "bandwidth", "steer")
	return cmd
}

func (l *lineApp) resizeCommand() *cobra.Command {
	var bandwidth string
	cmd := &cobra.Command{
		Use:     "resize NAME --bandwidth RATE",
		Short:   "Change a line's bandwidth, without moving or interrupting it",
		Example: "  nrpctl line resize gold --bandwidth 2G",
		Args:    oneLineName,
		RunE: func(cmd *cobra.Command, args []string) error {
			rate, err := parseBandwidth(bandwidth)
			if err != nil {
				return err
			}
			return l.change(cmd, func(ctx context.Context, c *line.Controller, opts line.Options) error {
				outcome, err := c.Resize(ctx, args[0], rate, opts)
				if err != nil {
					return err
				}
				return l.printOutcome(outcome, "resize", "Resized")
			})
		},
	}
	cmd.Flags().StringVar(&bandwidth, "bandwidth", "", "the new `RATE`")
	l.addDryRunFlag(cmd)
	requireFlags(cmd, "bandwidth")
	return cmd
}

func (l *lineApp) deleteCommand() *cobra.Command {
	var force bool
	cmd := &cobra.Command{
		Use:     "delete NAME",
		Short:   "Remove a line from all its nodes",
		Example: "  nrpctl line delete gold",
		Args:    oneLineName,
		RunE: func(cmd *cobra.Command, args []string) error {
			return l.change(cmd, func(ctx context.Context, c *line.Controller, opts line.Options) error {
				outcome, err := c.Delete(ctx, args[0], force, opts)
				if err != nil {
					return err
				}
				if outcome.Line == nil && len(outcome.Unreachable) > 0 {
					return l.report(outcome, "There is no line %s on the nodes that answer.", args[0])
				}
				if outcome.Line == nil {
					return l.report(outcome, "There is no line %s.", args[0])
				}
				return l.printOutcome(outcome, "delete", "Deleted")
			})
		},
	}
	cmd.Flags().BoolVar(&force, "force", false, "skip unreachable nodes")
	l.addDryRunFlag(cmd)
	return cmd
}
