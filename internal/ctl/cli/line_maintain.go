package cli

import (
	"context"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/nrpd/nrpd/internal/ctl/inventory"
	"github.com/nrpd/nrpd/internal/ctl/line"
	"github.com/nrpd/nrpd/internal/model/lines"
)

func oneNodeOrLink(_ *cobra.Command, args []string) error {
	if len(args) != 1 || strings.HasSuffix(args[0], "/") {
		return usagef("give one NODE or NODE/LINK")
	}
	return nil
}

func (l *lineApp) drainCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "drain NODE[/LINK]",
		Short: "Move every line off a node or a link, and keep new ones away",
		Long: `Mark a node or a link as drained, and move every line off it without
interrupting them. The node holds the mark until line undrain. Each line keeps
its own --via, --avoid, --minimize and --disjoint.

If a line cannot move, or the node does not answer, drain says so and exits
with status 1. It is safe to run it again.`,
		Example: `  nrpctl line drain p1
  nrpctl line drain p1/to-p2 --dry-run`,
		Args: oneNodeOrLink,
		RunE: func(cmd *cobra.Command, args []string) error {
			return l.change(cmd, func(ctx context.Context, c *line.Controller, opts line.Options) error {
				result, err := c.Drain(ctx, inventory.ParsePort(args[0]), l.eachLine(describeMove), opts)
				if err != nil {
					return err
				}
				return l.printDrained(args[0], result)
			})
		},
	}
	l.addDryRunFlag(cmd)
	l.addGraceFlag(cmd)
	l.addYesFlag(cmd)
	return cmd
}

func describeMove(o *line.Outcome) string {
	paths := lines.Draw(o.Line.Hops)
	if len(o.Line.Backup) > 0 {
		paths += ", backup " + lines.Draw(o.Line.Backup)
	}
	return paths
}

// eachLine reports the progress of a command on many lines.
func (l *lineApp) eachLine(describe func(*line.Outcome) string) line.Each {
	return func(done, total int, name string, outcome *line.Outcome, err error) {
		result := "nothing to change"
		switch {
		case err != nil:
			result = "failed"
		case outcome != nil:
			result = describe(outcome)
		}
		l.notef("[%d/%d] %s: %s", done, total, name, result)
	}
}

func (l *lineApp) printDrained(at string, d *line.Drained) error {
	var b strings.Builder
	switch {
	case d.DryRun:
		fmt.Fprintf(&b, "Would drain %s, and move %s.", at, countLines(len(d.Lines)))
	case !d.Drained:
		fmt.Fprintf(&b, "Moved %s off %s. It does not answer, so it holds no mark: run this again when it does.", countLines(len(d.Lines)), at)
	case len(d.Failed) > 0:
		fmt.Fprintf(&b, "Moved %s off %s, which takes no new ones.", countLines(len(d.Lines)), at)
	default:
		fmt.Fprintf(&b, "Drained %s: moved %s.", at, countLines(len(d.Lines)))
	}
	writeFailures(&b, "Cannot move", d.Failed)
	if err := l.report(d, "%s", b.String()); err != nil {
		return err
	}
	if len(d.Failed) > 0 || !d.Drained {
		return errReported
	}
	return nil
}

func writeFailures(b *strings.Builder, heading string, failures []line.Failure) {
	if len(failures) > 0 {
		fmt.Fprintf(b, "\n%s %s:", heading, countLines(len(failures)))
	}
	for _, f := range failures {
		fmt.Fprintf(b, "\n  %s: %s", f.Line, strings.ReplaceAll(f.Reason, "\n", "; "))
	}
}

func countLines(n int) string {
	if n == 1 {
		return "1 line"
	}
	return fmt.Sprintf("%d lines", n)
}

func (l *lineApp) undrainCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "undrain NODE[/LINK]",
		Short:   "Let lines use a drained node or link again",
		Long:    "Lift the mark of line drain. No line moves back until you run line move.",
		Example: "  nrpctl line undrain p1",
		Args:    oneNodeOrLink,
		RunE: func(cmd *cobra.Command, args []string) error {
			return l.change(cmd, func(ctx context.Context, c *line.Controller, opts line.Options) error {
				result, err := c.Undrain(ctx, inventory.ParsePort(args[0]), opts)
				switch {
				case err != nil:
					return err
				case !result.Changed:
					return l.report(result, "%s holds no such mark.", result.Node)
				case result.DryRun:
					return l.report(result, "Would undrain %s.", args[0])
				}
				return l.report(result, "Undrained %s.", args[0])
			})
		},
	}
	l.addDryRunFlag(cmd)
	return cmd
}

func (l *lineApp) repairCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "repair [NAME]",
		Short: "Restore what is missing of lines, and remove leftovers",
		Long: `Restore a line's missing or changed entries from the records that survive on its
other nodes. Finish or undo interrupted changes, and remove what is left of
deleted lines. Without a name, repair every line.

If a line cannot be repaired, or without a name if a node does not answer,
repair says so and exits with status 1.`,
		Example: `  nrpctl line repair --dry-run
  nrpctl line repair gold`,
		Args: cobra.MaximumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			name := strings.Join(args, "")
			if len(args) > 0 && name == "" {
				return usagef("the line's name is empty")
			}
			return l.change(cmd, func(ctx context.Context, c *line.Controller, opts line.Options) error {
				var each line.Each
				if name == "" && !l.dryRun {
					each = l.eachLine(func(*line.Outcome) string { return "done" })
				}
				batch, err := c.Repair(ctx, name, each, opts)
				if err == nil {
					err = l.printRepaired(batch)
				}
				if err == nil && (len(batch.Failed) > 0 || name == "" && len(batch.Unreachable) > 0) {
					err = errReported
				}
				return err
			})
		},
	}
	l.addDryRunFlag(cmd)
	return cmd
}

func (l *lineApp) printRepaired(batch *line.Batch) error {
	var b strings.Builder
	for _, o := range batch.Lines {
		if o.Removed {
			fmt.Fprintf(&b, "\n%s the leftovers of line %s", tense(o.DryRun, "remove", "Removed"), o.Line.Name)
		} else {
			fmt.Fprintf(&b, "\n%s line %s", tense(o.DryRun, "repair", "Repaired"), describeLine(o.Line.Parameters))
		}
		writeSteps(&b, o.Steps)
	}
	writeFailures(&b, "Cannot repair", batch.Failed)
	switch {
	case len(batch.Unreachable) > 0 && b.Len() == 0:
		fmt.Fprintf(&b, "Nothing to repair on the nodes that answer; unreachable: %s.", strings.Join(batch.Unreachable, ", "))
	case len(batch.Unreachable) > 0:
		fmt.Fprintf(&b, "\nUnreachable, and not repaired: %s.", strings.Join(batch.Unreachable, ", "))
	case b.Len() == 0:
		b.WriteString("Nothing to repair.")
	}
	return l.report(batch, "%s", strings.TrimPrefix(b.String(), "\n"))
}
