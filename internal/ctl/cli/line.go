package cli

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"os"
	"os/signal"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/nrpd/nrpd/internal/ctl/line"
)

// lineApp holds what the line commands share.
type lineApp struct {
	*app
	inventory   string
	timeout     time.Duration
	grace       time.Duration
	dryRun, yes bool
}

func lineCommand(a *app) *cobra.Command {
	l := &lineApp{app: a, grace: line.DefaultGrace}
	cmd := &cobra.Command{
		Use:   "line",
		Short: "Create, change and verify leased lines across the network",
		Long: `Create, change and verify leased lines across the network. These commands use
gNMI, and nrpd's gRPC services on the same port, to the nodes in an inventory
file. The nodes store the lines; nrpctl stores nothing.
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
	cmd.AddCommand(
		l.createCommand(), l.listCommand(), l.showCommand(), l.verifyCommand(), l.resizeCommand(), l.updateCommand(), l.moveCommand(),
		l.drainCommand(), l.undrainCommand(), l.repairCommand(), l.deleteCommand(),
	)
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
	if l.grace < time.Millisecond || l.grace > 10*time.Minute {
		return usagef("--grace must be from 1ms to 10m")
	}
	network, err := l.openFleet(l.inventory)
	if err != nil {
		return err
	}
	defer network.Close()
	return work(cmd.Context(), line.New(network), line.Options{
		Timeout:  l.timeout,
		Grace:    l.grace,
		DryRun:   l.dryRun,
		Warn:     l.warn,
		Progress: l.progress(),
		Note:     func(note string) { l.notef("note: %s", note) },
	})
}

// change is run for a command that changes lines. A terminal that hangs up interrupts
// it as Ctrl-C does. Neither a second hangup nor a closed pipe can kill it halfway.
func (l *lineApp) change(cmd *cobra.Command, work func(context.Context, *line.Controller, line.Options) error) error {
	// A node's broken connection raises SIGPIPE too, so that must not interrupt.
	brokenPipe := make(chan os.Signal, 1)
	signal.Notify(brokenPipe, syscall.SIGPIPE)
	defer signal.Stop(brokenPipe)
	if !signal.Ignored(syscall.SIGHUP) { // nohup means that the command should go on.
		ctx, stop := signal.NotifyContext(cmd.Context(), syscall.SIGHUP)
		defer stop()
		l.interrupted = ctx.Done()
		cmd.SetContext(ctx)
	}
	return l.run(cmd, work)
}

// warn prints warnings, and at a terminal asks whether to go on.
func (l *lineApp) warn(warnings []string) (proceed bool) {
	for _, warning := range warnings {
		l.notef("warning: %s", warning)
	}
	_, typing := l.terminal()
	_, watching := screenOf(l.errOut)
	if !typing || !watching || l.yes || l.dryRun {
		return true
	}
	_, _ = io.WriteString(l.errOut, "Go on? [y/N] ") // The user can answer without a prompt.
	answer, err := l.await(func() ([]byte, error) { return bufio.NewReader(io.LimitReader(l.in, 1024)).ReadBytes('\n') })
	return err == nil && slices.Contains([]string{"y", "yes"}, strings.ToLower(strings.TrimSpace(string(answer))))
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

func (l *lineApp) addYesFlag(cmd *cobra.Command) {
	cmd.Flags().BoolVarP(&l.yes, "yes", "y", false, "go on after a warning, without a question")
}

func (l *lineApp) addGraceFlag(cmd *cobra.Command) {
	cmd.Flags().DurationVar(&l.grace, "grace", line.DefaultGrace, "keep an old path for this `TIME`, for the packets that are still on it")
}
