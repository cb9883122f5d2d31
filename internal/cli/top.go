package cli

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/nrpd/nrpd/internal/inventory"
	"github.com/nrpd/nrpd/internal/text"
	"github.com/nrpd/nrpd/internal/top"
)

type topFlags struct {
	inventory, line string
	interval        time.Duration
	count           uint
}

func topCommand(a *app) *cobra.Command {
	var flags topFlags
	cmd := &cobra.Command{
		Use:   "top [NODE...]",
		Short: "Watch each partition's use, drops and backlog",
		Long: `Watch each partition's use against its guarantee, with its drops and backlog:
on one daemon, or on all or some of the nodes of an inventory. Best effort is
shown against what no partition has reserved. Press q to quit.

When the output is not a terminal, each interval prints a plain line for each
queue, or with --json, one object on one line.`,
		Example: `  nrpctl top
  nrpctl top --inventory inventory.yaml
  nrpctl top --inventory inventory.yaml --count 1 pe1 p1 | grep gold`,
		RunE: func(cmd *cobra.Command, nodes []string) error {
			if flags.interval < 100*time.Millisecond || flags.interval > time.Hour {
				return usagef("--interval must be from 100ms to 1h")
			}
			fleet, err := a.topFleet(cmd, flags.inventory, nodes)
			if err != nil {
				return err
			}
			defer fleet.Close()
			if len(nodes) == 0 {
				nodes = fleet.Names()
			}
			return a.top(cmd.Context(), fleet, nodes, flags)
		},
	}
	addInventoryFlag(cmd.Flags(), &flags.inventory, "one daemon")
	cmd.Flags().DurationVar(&flags.interval, "interval", time.Second, "the `TIME` between samples")
	cmd.Flags().UintVarP(&flags.count, "count", "n", 0, "stop after `N` intervals")
	cmd.Flags().StringVar(&flags.line, "line", "", "show only the line or NRP of this `NAME`")
	return cmd
}

func (a *app) topFleet(cmd *cobra.Command, path string, nodes []string) (*inventory.Fleet, error) {
	listed := path != "" || len(nodes) > 0
	if namesDaemon(cmd) && listed {
		return nil, usagef("give either --target or --run-dir, or else an inventory and its nodes")
	}
	if namesDaemon(cmd) || !listed && os.Getenv(inventoryVariable) == "" {
		reach, err := a.dialOptions()
		if err != nil {
			return nil, err
		}
		fleet := inventory.NewFleet(&inventory.Inventory{Nodes: []inventory.Node{{Name: cmp.Or(reach.Target, "local"), Reach: reach}}})
		return fleet, nil
	}
	fleet, err := a.openFleet(path)
	for _, node := range nodes {
		if err == nil && !fleet.Has(node) {
			err = usagef("the inventory has no node %q", node)
		}
	}
	return fleet, err
}

func namesDaemon(cmd *cobra.Command) bool {
	return cmd.Flags().Changed("target") || cmd.Flags().Changed("run-dir")
}

func (a *app) top(ctx context.Context, fleet *inventory.Fleet, nodes []string, flags topFlags) error {
	ctx, quit := context.WithCancel(ctx)
	defer quit()
	write := a.writePlainFrame
	if fd, ok := screenOf(a.out); ok && !a.json {
		var restore func()
		write, restore = a.openScreen(fd, flags.count == 0, quit)
		defer restore()
	}
	var frames uint
	return top.Watch(ctx, fleet, nodes, flags.interval, func(frame top.Frame) error {
		if frames++; frames == 1 && len(frame.Silent) == len(nodes) {
			return errors.New(frame.Silent[0].Node + ": " + frame.Silent[0].Reason)
		}
		if flags.line != "" {
			frame.Queues = slices.DeleteFunc(frame.Queues, func(q top.Queue) bool { return q.NRP == 0 || q.Name != flags.line })
		}
		if frames == 1 && len(frame.Queues) == 0 && flags.count > 0 {
			a.notef("there is no partition to show")
		}
		if frames == flags.count {
			quit()
		}
		return write(frame)
	})
}

func (a *app) writePlainFrame(frame top.Frame) error {
	lines := frame.Plain()
	if a.json {
		object, err := json.Marshal(frame)
		if err != nil {
			return err
		}
		lines = []string{text.SafeJSON(string(object))}
	}
	_, err := io.WriteString(a.out, strings.Join(append(lines, ""), "\n"))
	return err
}

// openScreen takes the terminal over if live. Otherwise frames follow each other.
func (a *app) openScreen(fd int, live bool, quit func()) (write func(top.Frame) error, restore func()) {
	const (
		enter, leave              = "\x1b[?1049h\x1b[?25l", "\x1b[?25h\x1b[?1049l" // the other screen, without a cursor
		home, clearLine, clearEnd = "\x1b[H", "\x1b[K", "\x1b[J"
	)
	locale := strings.ToUpper(cmp.Or(os.Getenv("LC_ALL"), os.Getenv("LC_CTYPE"), os.Getenv("LANG")))
	screen := top.Screen{Unicode: strings.Contains(strings.ReplaceAll(locale, "-", ""), "UTF8"), Color: os.Getenv("NO_COLOR") == ""}
	write = func(frame top.Frame) error {
		width, height, _ := term.GetSize(fd) // a serial console tells none
		screen.Width, screen.Height = cmp.Or(width, 80), cmp.Or(height, 24)
		var err error
		if live {
			_, err = fmt.Fprint(a.out, home, strings.Join(screen.Draw(frame), clearLine+"\r\n"), clearEnd)
		} else {
			screen.Height = 3 * (len(frame.Queues) + len(frame.Silent) + 1)
			_, err = fmt.Fprintln(a.out, strings.Join(screen.Draw(frame), "\n"))
		}
		return err
	}
	if !live {
		return write, func() {}
	}
	// A failure to write shows at the first frame.
	_, _ = fmt.Fprint(a.out, enter, home, "Waiting for samples...")
	restoreKeys := a.quitOnKey(quit)
	return write, func() {
		restoreKeys()
		_, _ = fmt.Fprint(a.out, leave)
	}
}

// quitOnKey watches for q, and for Ctrl-C and Ctrl-D, which raw mode passes on as bytes.
func (a *app) quitOnKey(quit func()) (restore func()) {
	fd, ok := a.terminal()
	if !ok {
		return func() {}
	}
	state, err := term.MakeRaw(fd)
	if err != nil {
		return func() {}
	}
	go func() {
		defer quit()
		for key := []byte{0}; !strings.ContainsRune("qQ\x03\x04", rune(key[0])); {
			if _, err := a.in.Read(key); err != nil {
				return
			}
		}
	}()
	return func() { _ = term.Restore(fd, state) } // it fails only if the terminal is gone
}
