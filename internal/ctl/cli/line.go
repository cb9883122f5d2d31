package cli

import (
	"context"
	"fmt"
	"net/netip"
	"time"

	"github.com/spf13/cobra"

	"github.com/nrpd/nrpd/internal/ctl/inventory"
	"github.com/nrpd/nrpd/internal/ctl/line"
	"github.com/nrpd/nrpd/internal/model/typed"
	"github.com/nrpd/nrpd/internal/probe"
	"github.com/nrpd/nrpd/nrp"
	"github.com/nrpd/nrpd/yang/tree"
)

// lineApp holds what the line commands share.
type lineApp struct {
	*app
	inventory string
	timeout   time.Duration
	dryRun    bool
}

func lineCommand(a *app) *cobra.Command {
	l := &lineApp{app: a}
	cmd := &cobra.Command{
		Use:   "line",
		Short: "Create, verify and delete leased lines across the network",
		Long: `Create, verify and delete leased lines across the network. These commands use
gNMI to the nodes in an inventory file. verify also uses nrpd's gRPC probe
service, on the same port. The nodes store the lines; nrpctl stores nothing.
An inventory looks like this:

  defaults: {ca: ca.crt, cert: admin.crt, key: admin.key}
  nodes:
    - {name: pe1, target: 192.0.2.1}
    - {name: p1, target: 192.0.2.2}
    - {name: pe2, run-dir: /run/nrpd}`,
		Example: `  nrpctl line create gold --from pe1 --to pe2 --bandwidth 1G --steer 2001:db8:12::/64
  nrpctl line verify gold`,
	}
	addInventoryFlag(cmd.PersistentFlags(), &l.inventory, defaultInventory)
	cmd.PersistentFlags().DurationVar(&l.timeout, "timeout", line.DefaultTimeout,
		"nodes roll back an unconfirmed change after this `TIME`; each request may take a third of it")
	cmd.AddCommand(l.createCommand(), l.listCommand(), l.showCommand(), l.resizeCommand(), l.deleteCommand(), l.verifyCommand())
	return cmd
}

// run calls work with a controller for the inventory, and the options from the flags.
func (l *lineApp) run(cmd *cobra.Command, work func(context.Context, *line.Controller, line.Options) error) error {
	if namesDaemon(cmd) {
		return usagef("a line spans several nodes: give --inventory, not --target or --run-dir")
	}
	if l.timeout < time.Second || l.timeout > time.Hour {
		return usagef("--timeout must be from 1s to 1h")
	}
	network, err := l.openFleet(l.inventory)
	if err != nil {
		return err
	}
	defer network.Close()
	return work(cmd.Context(), line.New(network), line.Options{
		Timeout:  l.timeout,
		DryRun:   l.dryRun,
		Progress: l.progress(),
		Note:     func(note string) { l.notef("note: %s", note) },
	})
}

// progress returns a function that reports discovery. On a terminal it updates one
// line. Elsewhere it prints at most one line per second.
func (l *lineApp) progress() func(done, total int) {
	if _, ok := screenOf(l.errOut); ok {
		return func(done, total int) {
			count := fmt.Sprintf("Querying nodes: %d of %d", done, total)
			if done == total {
				count = ""
			}
			_, _ = fmt.Fprint(l.errOut, "\r", count, "\x1b[K") // Progress output is optional.
		}
	}
	last := time.Now()
	return func(done, total int) {
		if done == 1 {
			last = time.Now()
		} else if time.Since(last) > time.Second {
			l.notef("Querying nodes: %d of %d", done, total)
			last = time.Now()
		}
	}
}

func (l *lineApp) addDryRunFlag(cmd *cobra.Command) {
	cmd.Flags().BoolVar(&l.dryRun, "dry-run", false, "print each node's changes without making them")
}

// parseFlag parses a flag's value by the type of the leaf that will hold it.
func parseFlag(flag string, leaf *tree.Schema, value string) (tree.Value, error) {
	v, err := leaf.Parse(value)
	if err != nil {
		return v, usagef("--%s: %w", flag, err)
	}
	return v, nil
}

func parseBandwidth(value string) (nrp.Rate, error) {
	v, err := parseFlag("bandwidth", typed.Path.Links().Any().Partitions().Any().Config().Bandwidth().Schema(), value)
	return nrp.Rate(v.Uint()), err
}

func parsePrefixes(flag string, values []string) (prefixes []netip.Prefix, err error) {
	for _, value := range values {
		v, err := parseFlag(flag, typed.Path.Policies().Any().Config().Steer().Schema(), value)
		if err != nil {
			return nil, err
		}
		prefixes = append(prefixes, netip.MustParsePrefix(v.String()))
	}
	return prefixes, nil
}

func oneLineName(_ *cobra.Command, args []string) error {
	switch {
	case len(args) == 0:
		return usagef("give the line's name")
	case len(args) > 1:
		return usagef("unexpected %q after the line's name; is a flag missing before it?", args[1])
	}
	return nil
}

func requireFlags(cmd *cobra.Command, names ...string) {
	for _, name := range names {
		cobra.CheckErr(cmd.MarkFlagRequired(name))
	}
}

func (l *lineApp) createCommand() *cobra.Command {
	var (
		r                         line.Request
		bandwidth                 string
		steer, returnSteer, avoid []string
	)
	cmd := &cobra.Command{
		Use:   "create NAME --from NODE --to NODE --bandwidth RATE --steer PREFIX",
		Short: "Reserve a path with guaranteed bandwidth, and steer traffic into it",
		Long: `Reserve a line on the shortest path with enough bandwidth, and steer traffic
into it.

The change is a two-phase commit: it applies on all nodes or on none. Running
the same command again only restores any missing parts of the line.`,
		Example: `  nrpctl line create gold --from pe1 --to pe2 --bandwidth 1G --steer 2001:db8:12::/64
  nrpctl line create gold --from pe1 --to pe2 --bandwidth 1G --steer 198.51.100.0/24 \
      --return-steer 203.0.113.0/24 --backup --avoid p1/to-p3 --dry-run`,
		Args: oneLineName,
		RunE: func(cmd *cobra.Command, args []string) (err error) {
			r.Name = args[0]
			for _, text := range avoid {
				r.Avoid = append(r.Avoid, inventory.ParsePort(text))
			}
			r.Bandwidth, err = parseBandwidth(bandwidth)
			if err != nil {
				return err
			}
			r.Steer, err = parsePrefixes("steer", steer)
			if err != nil {
				return err
			}
			r.ReturnSteer, err = parsePrefixes("return-steer", returnSteer)
			if err != nil {
				return err
			}
			if err := r.Check(); err != nil {
				return usageError{err}
			}
			return l.run(cmd, func(ctx context.Context, c *line.Controller, opts line.Options) error {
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
	f.StringSliceVar(&steer, "steer", nil, "send traffic for `PREFIX` into the line; may be repeated")
	f.StringSliceVar(&returnSteer, "return-steer", nil, "make the line two-way, and send traffic for `PREFIX` into it at the tail")
	f.StringSliceVar(&r.Via, "via", nil, "route the main path through this `NODE`; may be repeated, in order")
	f.StringSliceVar(&avoid, "avoid", nil, "do not use this `NODE` or NODE/LINK; may be repeated")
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
			return l.run(cmd, func(ctx context.Context, c *line.Controller, opts line.Options) error {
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
			return l.run(cmd, func(ctx context.Context, c *line.Controller, opts line.Options) error {
				outcome, err := c.Delete(ctx, args[0], force, opts)
				if err != nil {
					return err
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

func (l *lineApp) listCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "list",
		Short:   "List the lines",
		Example: "  nrpctl line list",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			return l.run(cmd, func(ctx context.Context, c *line.Controller, opts line.Options) error {
				lines, err := c.List(ctx, opts)
				if err != nil {
					return err
				}
				return l.printLines(lines)
			})
		},
	}
}

func (l *lineApp) showCommand() *cobra.Command {
	var interval time.Duration
	cmd := &cobra.Command{
		Use:     "show NAME",
		Short:   "Draw a line's paths, with each hop's rate and drops",
		Example: "  nrpctl line show gold",
		Args:    oneLineName,
		RunE: func(cmd *cobra.Command, args []string) error {
			if interval <= 0 {
				return usagef("--interval must be above zero")
			}
			return l.run(cmd, func(ctx context.Context, c *line.Controller, opts line.Options) error {
				report, err := c.Show(ctx, args[0], interval, opts)
				if err != nil {
					return err
				}
				return l.drawLine(report)
			})
		},
	}
	cmd.Flags().DurationVar(&interval, "interval", time.Second, "measure rates over this `TIME`")
	return cmd
}

func (l *lineApp) verifyCommand() *cobra.Command {
	var (
		count int
		wait  time.Duration
	)
	cmd := &cobra.Command{
		Use:   "verify NAME",
		Short: "Check each hop of a line, and probe it from end to end",
		Long: `Check that each hop of a line has its partition and SID installed. Then the
headend sends probes across each hop. Delays are round-trip times, and replies
return by ordinary routing.

If a check fails or an end-to-end probe is lost, verify names the faulty hop
and exits with status 1.`,
		Example: "  nrpctl line verify gold --count 100",
		Args:    oneLineName,
		RunE: func(cmd *cobra.Command, args []string) error {
			if count < 1 || count > probe.MaxCount || wait < time.Millisecond || wait > probe.MaxTimeout {
				return usagef("--count must be from 1 to %d, and --wait from 1ms to %s", probe.MaxCount, probe.MaxTimeout)
			}
			return l.run(cmd, func(ctx context.Context, c *line.Controller, opts line.Options) error {
				report, err := c.Verify(ctx, args[0], count, wait, opts)
				if err == nil {
					err = l.printVerdict(report)
				}
				if err == nil && !report.Healthy() {
					err = errReported
				}
				return err
			})
		},
	}
	cmd.Flags().IntVar(&count, "count", 10, "send `N` probes across each hop")
	cmd.Flags().DurationVar(&wait, "wait", time.Second, "wait this `TIME` for each reply")
	return cmd
}
