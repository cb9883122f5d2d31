package cli

import (
	"context"
	"crypto/rand"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/nrpd/nrpd/gnmi"
	"github.com/nrpd/nrpd/internal/ctl/client"
	"github.com/nrpd/nrpd/internal/model/lines/ownership"
	"github.com/nrpd/nrpd/internal/model/typed"
	"github.com/nrpd/nrpd/yang/tree"
)

// commitFlags are the flags of the commands that change the configuration.
type commitFlags struct {
	confirm time.Duration
	comment string
	// rest holds the arguments, without the time of --confirm.
	rest []string
}

func (f *commitFlags) addTo(cmd *cobra.Command) {
	cmd.Flags().DurationVar(&f.confirm, "confirm", 0, "roll back after `TIME` unless you run nrpctl confirm")
	cmd.Flags().Lookup("confirm").NoOptDefVal = "10m"
	cmd.Flags().StringVar(&f.comment, "comment", "", "record this `TEXT` in the history")
}

// args accepts "--confirm 2m". The flag library accepts only "--confirm=2m", because
// the value is optional.
func (f *commitFlags) args(check cobra.PositionalArgs) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		f.rest = args
		if !cmd.Flags().Changed("confirm") {
			return check(cmd, args)
		}
		for i, arg := range args {
			if d, err := time.ParseDuration(arg); err == nil && arg != "0" {
				f.confirm = d
				f.rest = slices.Concat(args[:i], args[i+1:])
				break
			}
		}
		if f.confirm <= 0 {
			return usagef("--confirm needs a time above zero, such as 90s or 5m")
		}
		if err := check(cmd, f.rest); err != nil {
			return usagef("%w; the time of --confirm needs a unit, as in 90s or 5m", err)
		}
		return nil
	}
}

// commitJSON is what a change prints with --json.
type commitJSON struct {
	Revision uint64 `json:"revision"`
	Changed  bool   `json:"changed"`
	// ConfirmWithin is in seconds.
	ConfirmWithin float64 `json:"confirm-within,omitempty"`
	// KeptLines says that --force would have changed lines or drain marks.
	KeptLines bool `json:"kept-lines,omitempty"`
	// These are the lines that --force has removed, brought back, and set to another version.
	RemovedLines  []string `json:"removed-lines,omitempty"`
	RestoredLines []string `json:"restored-lines,omitempty"`
	ChangedLines  []string `json:"changed-lines,omitempty"`
}

func (c *commitJSON) compareLines(before, after tree.Node) {
	c.RemovedLines = ownership.Absent(before, after)
	c.RestoredLines = ownership.Absent(after, before)
	for record := range typed.Of(before).Lines().All() {
		was, is := record.Config(), typed.Of(after).Lines().Entry(record.Name()).Config()
		same := was.Version().Get() == is.Version().Get() && was.Bandwidth().Get() == is.Bandwidth().Get()
		if !same && !slices.Contains(c.RemovedLines, record.Name()) {
			c.ChangedLines = append(c.ChangedLines, record.Name())
		}
	}
}

func (a *app) commit(ctx context.Context, flags commitFlags, change client.Change) error {
	result, err := a.send(ctx, flags, change)
	if err != nil {
		return err
	}
	return a.reportCommit(flags, result)
}

func (a *app) revision(ctx context.Context) (uint64, error) {
	root, err := a.get(ctx, typed.Path.System().State().Revision())
	if err != nil {
		return 0, err
	}
	return root.System().State().Revision().Get(), nil
}

func (a *app) send(ctx context.Context, flags commitFlags, change client.Change) (commitJSON, error) {
	before, err := a.revision(ctx)
	if err != nil {
		return commitJSON{}, err
	}
	change.Comment = flags.comment
	if flags.confirm > 0 {
		change.Commit = gnmi.Commit{Action: gnmi.CommitStart, ID: "nrpctl-" + rand.Text()[:8], Timeout: flags.confirm}
	}
	result, err := a.daemon.SetWithResult(ctx, change)
	return commitJSON{
		Revision: result.Revision, Changed: result.Revision != before, ConfirmWithin: flags.confirm.Seconds(), KeptLines: result.Kept,
	}, err
}

func (a *app) reportCommit(flags commitFlags, result commitJSON) error {
	var lines strings.Builder
	for _, name := range result.RemovedLines {
		fmt.Fprintf(&lines, "Removed line %s from this router.\n", name)
	}
	for _, name := range result.RestoredLines {
		fmt.Fprintf(&lines, "Brought back line %s on this router.\n", name)
	}
	for _, name := range result.ChangedLines {
		fmt.Fprintf(&lines, "Set line %s to another version on this router. It may lose its traffic until you run nrpctl line repair.\n", name)
	}
	switch {
	case flags.confirm > 0:
		return a.report(result, "%sRevision %d is in force. Run nrpctl confirm within %s, or it is rolled back.", &lines, result.Revision, flags.confirm)
	case result.Changed:
		return a.report(result, "%sRevision %d is in force.", &lines, result.Revision)
	}
	return a.report(result, "No changes; revision %d stays in force.", result.Revision)
}
