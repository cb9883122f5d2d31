package cli

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"io"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/nrpd/nrpd/internal/ctl/fleet"
	"github.com/nrpd/nrpd/internal/ctl/inventory"
	"github.com/nrpd/nrpd/internal/ctl/top"
	"github.com/nrpd/nrpd/internal/text"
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
		Long: `Watch each partition's rate against its guarantee, with its drops and backlog.
Best effort is compared with the unreserved bandwidth. top watches one daemon,
or all or some of the nodes in an inventory. Press q to quit.

If the output is not a terminal, top prints one line for each queue at each
interval. With --json, it prints one object on one line at each interval.`,
		Example: `  nrpctl top
  nrpctl top --inventory inventory.yaml
  nrpctl top --inventory inventory.yaml --count 1 pe1 p1 | grep gold`,
		RunE: func(cmd *cobra.Command, nodes []string) error {
			if flags.interval < 100*time.Millisecond || flags.interval > time.Hour {
				return usagef("--interval must be from 100ms to 1h")
			}
			network, err := a.topFleet(cmd, flags.inventory, nodes)
			if err != nil {
				return err
			}
			defer network.Close()
			if len(nodes) == 0 {
				nodes = network.Names()
			}
			return a.top(cmd.Context(), network, nodes, flags)
		},
	}
	addInventoryFlag(cmd.Flags(), &flags.inventory, "one daemon")
	cmd.Flags().DurationVar(&flags.interval, "interval", time.Second, "the `TIME` between samples")
	cmd.Flags().UintVarP(&flags.count, "count", "n", 0, "stop after `N` intervals")
	cmd.Flags().StringVar(&flags.line, "line", "", "show only the line or NRP of this `NAME`")
	return cmd
}

func (a *app) topFleet(cmd *cobra.Command, path string, nodes []string) (*fleet.Fleet, error) {
	listed := path != "" || len(nodes) > 0
	if namesDaemon(cmd) && listed {
		return nil, usagef("--target and --run-dir cannot be combined with an inventory or node names")
	}
	if namesDaemon(cmd) || !listed && os.Getenv(inventoryVariable) == "" {
		opts, err := a.dialOptions()
		if err != nil {
			return nil, err
		}
		return fleet.New(&inventory.Inventory{Nodes: []inventory.Node{{Name: cmp.Or(opts.Target, "local"), Options: opts}}}), nil
	}
	network, err := a.openFleet(path)
	for _, node := range nodes {
		if err == nil && !network.Has(node) {
			err = usageError{&fleet.UnknownNodeError{Node: node}}
		}
	}
	return network, err
}

func namesDaemon(cmd *cobra.Command) bool {
	return cmd.Flags().Changed("target") || cmd.Flags().Changed("run-dir")
}

func (a *app) top(ctx context.Context, network *fleet.Fleet, nodes []string, flags topFlags) error {
	ctx, quit := context.WithCancel(ctx)
	defer quit()
	write := a.writePlainFrame
	if fd, ok := screenOf(a.out); ok && !a.json {
		var restore func()
		write, restore = a.openScreen(fd, flags.count == 0, quit)
		defer restore()
	}
	var frames uint
	return top.Watch(ctx, network, nodes, flags.interval, func(frame top.Frame) error {
		frames++
		if frames == 1 && len(frame.Unreachable) == len(nodes) {
			return errors.New(frame.Unreachable[0].Node + ": " + frame.Unreachable[0].Reason)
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
