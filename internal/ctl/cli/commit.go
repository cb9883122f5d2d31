package cli

import (
	"context"
	"crypto/rand"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/nrpd/nrpd/gnmi"
	"github.com/nrpd/nrpd/internal/ctl/client"
)

// commitFlags are those of the commands that change the configuration.
type commitFlags struct {
	confirm time.Duration
	comment string
	rest    []string // the arguments, without the time of --confirm
}

func (f *commitFlags) addTo(cmd *cobra.Command) {
	cmd.Flags().DurationVar(&f.confirm, "confirm", 0, "roll back after `TIME` unless nrpctl confirm follows")
	cmd.Flags().Lookup("confirm").NoOptDefVal = "10m"
	cmd.Flags().StringVar(&f.comment, "comment", "", "a `TEXT` for the history")
}

// args lets the time follow --confirm after a blank. The flag library wants
// "=" there, as the time may be left out.
func (f *commitFlags) args(check cobra.PositionalArgs) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		f.rest = args
		if !cmd.Flags().Changed("confirm") {
			return check(cmd, args)
		}
		for i, arg := range args {
			if d, err := time.ParseDuration(arg); err == nil && arg != "0" {
				f.confirm, f.rest = d, slices.Concat(args[:i], args[i+1:])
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

// commitJSON is what a change prints under --json.
type commitJSON struct {
	Revision uint64 `json:"revision"`
	Changed  bool   `json:"changed"`
	// ConfirmWithin is in seconds.
	ConfirmWithin float64 `json:"confirm-within,omitempty"`
}

func (a *app) commit(ctx context.Context, flags commitFlags, change client.Change) error {
	root, err := a.get(ctx, "system/state/revision")
	if err != nil {
		return err
	}
	if change.Comment = flags.comment; flags.confirm > 0 {
		change.Commit = gnmi.Commit{Action: gnmi.CommitStart, ID: "nrpctl-" + rand.Text()[:8], Timeout: flags.confirm}
	}
	revision, err := a.daemon.Set(ctx, change)
	if err != nil {
		return err
	}
	result := commitJSON{revision, revision != at(root, "system/state/revision").Value().Uint(), flags.confirm.Seconds()}
	switch {
	case flags.confirm > 0:
		return a.report(result, "Revision %d is in force. Run nrpctl confirm within %s, or it is rolled back.", revision, flags.confirm)
	case result.Changed:
		return a.report(result, "Revision %d is in force.", revision)
	}
	return a.report(result, "No changes; revision %d stays in force.", revision)
}
