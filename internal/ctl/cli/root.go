// Package cli holds the commands of nrpctl, with one file for each command or
// subject. It is not for use outside nrpd.
package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"
	"google.golang.org/grpc/status"

	"github.com/nrpd/nrpd/internal/ctl/client"
	"github.com/nrpd/nrpd/internal/text"
	"github.com/nrpd/nrpd/internal/version"
	"github.com/nrpd/nrpd/yang/tree"
)

// commands returns the top-level commands.
func commands(a *app) []*cobra.Command {
	return []*cobra.Command{
		statusCommand(a),
		showCommand(a),
		topCommand(a),
		lineCommand(a),
		checkCommand(a),
		diffCommand(a),
		applyCommand(a),
		confirmCommand(a),
		historyCommand(a),
		rollbackCommand(a),
		exportCommand(a),
		pingCommand(a),
		traceCommand(a),
		ioamCommand(a),
		certsCommand(a),
		userCommand(a),
	}
}

// These are the exit statuses.
const (
	exitOK = iota
	exitFailed
	exitUsage
)

// errReported ends a command that has already printed its failure.
var errReported = errors.New("failed")

// usageError is a mistake on the command line that cobra cannot detect.
type usageError struct{ error }

func usagef(format string, args ...any) error { return usageError{fmt.Errorf(format, args...)} }

// Run runs nrpctl and returns its exit status.
func Run(ctx context.Context, args []string, stdin io.Reader, stdout, stderr io.Writer) int {
	a := &app{in: stdin, out: stdout, errOut: stderr, interrupted: ctx.Done()}
	defer a.close()
	root := newRoot(a)
	root.SetArgs(append([]string{}, args...)) // Given nil, cobra would use os.Args.
	root.SetIn(stdin)
	root.SetErr(stderr)
	cmd, err := root.ExecuteContextC(ctx)
	switch {
	case err == nil:
		return exitOK
	case errors.Is(err, errReported):
		return exitFailed
	case !a.started || errors.As(err, new(usageError)):
		a.notef("nrpctl: %s\nSee '%s --help'.", strings.ReplaceAll(strings.TrimSpace(err.Error()), "\t", "  "), cmd.CommandPath())
		return exitUsage
	}
	a.fail(err)
	return exitFailed
}

// Command returns the command tree, from which the manual pages are generated.
func Command() *cobra.Command { return newRoot(&app{}) }

func newRoot(a *app) *cobra.Command {
	root := &cobra.Command{
		Use:   "nrpctl",
		Short: "Configure and inspect nrpd",
		Long: `Configure and inspect nrpd, on this machine or over the network.

The exit status is 0 on success, 1 if the check or operation failed, and 2 for
a usage error.`,
		Example: `  nrpctl apply /etc/nrpd/nrpd.yaml
  nrpctl show sids
  nrpctl --target pe1 --ca ca.crt --cert admin.crt --key admin.key status`,
		Version:       version.String(),
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	a.addFlags(root)
	root.AddCommand(commands(a)...)
	root.SetOut(a.out) // The completion command copies the writer, so set it first.
	root.InitDefaultCompletionCmd()
	detectUsageErrors(a, root)
	return root
}

// detectUsageErrors lets Run tell usage errors from failures, in cmd and its
// subcommands. Cobra returns both in the same way, and treats a misspelled
// subcommand as a request for help.
func detectUsageErrors(a *app, cmd *cobra.Command) {
	for _, sub := range cmd.Commands() {
		detectUsageErrors(a, sub)
	}
	run := cmd.RunE
	if run == nil {
		cmd.Args = cobra.ArbitraryArgs
		cmd.SuggestionsMinimumDistance = 2
		run = chooseSubcommand
	}
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		a.started = true
		return run(cmd, args)
	}
}

func chooseSubcommand(cmd *cobra.Command, args []string) error {
	var names []string
	for _, sub := range cmd.Commands() {
		if sub.IsAvailableCommand() {
			names = append(names, sub.Name())
		}
	}
	if len(args) == 0 {
		return usagef("choose one of: %s", strings.Join(names, ", "))
	}
	if near := cmd.SuggestionsFor(args[0]); len(near) > 0 {
		return usagef("unknown command %q; did you mean %s?", args[0], strings.Join(near, " or "))
	}
	return usagef("unknown command %q; choose one of: %s", args[0], strings.Join(names, ", "))
}

// fail prints err on standard error, and with --json on standard output too.
func (a *app) fail(err error) {
	message := describe(err)
	if _, hasLocations := errors.AsType[tree.Errors](err); hasLocations {
		a.notef("%s", message) // Each line starts with FILE:LINE, which editors can jump to.
	} else {
		a.notef("nrpctl: %s", message)
	}
	if a.json {
		_ = a.printJSON(map[string]string{"error": message}) // The exit status reports the failure anyway.
	}
}

// describe returns err's text without gRPC's prefix.
func describe(err error) string {
	var rpc interface {
		error
		GRPCStatus() *status.Status
	}
	if errors.As(err, &rpc) {
		return strings.Replace(err.Error(), rpc.Error(), client.Reason(rpc), 1)
	}
	return err.Error()
}

// notef writes a line to standard error.
func (a *app) notef(format string, args ...any) {
	_, _ = fmt.Fprintln(a.errOut, text.SafeLines(fmt.Sprintf(format, args...))) // A failure here cannot be reported.
}
