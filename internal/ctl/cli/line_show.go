package cli

import (
	"context"
	"net/netip"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/nrpd/nrpd/internal/ctl/line"
	"github.com/nrpd/nrpd/internal/probe"
)

func (l *lineApp) listCommand() *cobra.Command {
	var exitCode bool
	cmd := &cobra.Command{
		Use:     "list",
		Short:   "List the lines",
		Example: "  nrpctl line list --exit-code",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			return l.run(cmd, func(ctx context.Context, c *line.Controller, opts line.Options) error {
				listing, err := c.List(ctx, opts)
				if err != nil {
					return err
				}
				if err := l.printLines(listing); err != nil {
					return err
				}
				notUp := slices.ContainsFunc(listing.Lines, func(s line.Summary) bool { return s.Status != line.StatusUp })
				if exitCode && (notUp || len(listing.Unreachable) > 0) {
					return errReported
				}
				return nil
			})
		},
	}
	cmd.Flags().BoolVar(&exitCode, "exit-code", false, "exit with status 1 if a line is not up, or a node is unreachable")
	return cmd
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
		count   int
		wait    time.Duration
		senders []string
	)
	cmd := &cobra.Command{
		Use:   "verify NAME",
		Short: "Check each hop of a line, and probe it from end to end",
		Long: `Check that each hop of a line has its partition and SID installed. Then the
headend sends probes across each hop. Delays are round-trip times, and replies
return by ordinary routing.

Both ends also work out what their sysctls, routes and firewalls do to the
customer's packets, and one probe has the largest size that the line admits.
No packet goes to the customer.

If a check fails or an end-to-end probe is lost, verify names the router and
the cause, and exits with status 1. It also lists what it could not check.`,
		Example: "  nrpctl line verify gold --count 100",
		Args:    oneLineName,
		RunE: func(cmd *cobra.Command, args []string) error {
			if count < 1 || count > probe.MaxCount || wait < time.Millisecond || wait > probe.MaxTimeout {
				return usagef("--count must be from 1 to %d, and --wait from 1ms to %s", probe.MaxCount, probe.MaxTimeout)
			}
			how := line.Verification{Count: count, Wait: wait}
			for _, sender := range senders {
				addr, err := netip.ParseAddr(sender)
				if err != nil || !addr.IsGlobalUnicast() || addr.Is4In6() || addr.Zone() != "" {
					return usagef("--sender %.60q is not a global IPv4 or IPv6 address", sender)
				}
				how.Senders = append(how.Senders, netip.PrefixFrom(addr, addr.BitLen()))
			}
			return l.run(cmd, func(ctx context.Context, c *line.Controller, opts line.Options) error {
				report, err := c.Verify(ctx, args[0], how, opts)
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
	cmd.Flags().StringSliceVar(&senders, "sender", nil, "check the packets of the customer's host at this `ADDRESS`, behind the line's first node")
	return cmd
}
