package cli

import (
	"context"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/nrpd/nrpd/internal/model/typed"
	"github.com/nrpd/nrpd/internal/text"
)

// A dropRow counts the packets dropped at one place for one reason. If it names no
// SID, policy or link, the place is the node.
type dropRow struct {
	SID      string  `json:"sid,omitempty"`
	Color    *uint32 `json:"color,omitempty"`
	Endpoint string  `json:"endpoint,omitempty"`
	Link     string  `json:"link,omitempty"`
	// Queue is an NRP's ID, "control" or "best-effort".
	Queue   string `json:"queue,omitempty"`
	Reason  string `json:"reason"`
	Packets uint64 `json:"packets"`
}

func (r dropRow) place() string {
	switch {
	case r.SID != "":
		return "SID " + r.SID
	case r.Color != nil:
		return fmt.Sprintf("policy %d to %s", *r.Color, r.Endpoint)
	case r.Link != "":
		return fmt.Sprintf("link %s, queue %s", r.Link, r.Queue)
	}
	return "node"
}

func showDrops(a *app) *cobra.Command {
	return &cobra.Command{
		Use:   "drops",
		Short: "Show where the data plane has dropped packets, and why",
		Long: `Show where the data plane has dropped packets, and why. The rows marked "node"
count drops that belong to no SID, policy or queue, or to a deleted one.`,
		Example: "  nrpctl show drops",
		Args:    cobra.NoArgs,
		RunE:    func(cmd *cobra.Command, _ []string) error { return a.showDrops(cmd.Context()) },
	}
}

func (a *app) showDrops(ctx context.Context) error {
	daemon, err := a.connect()
	if err != nil {
		return err
	}
	srv6 := typed.Path.SRv6()
	if err := daemon.Require(ctx, "show drops", srv6.Drops().Container()); err != nil {
		return err
	}
	root, err := daemon.Get(ctx,
		srv6.Drops().Container(), srv6.SIDs().Any().Drops().Container(),
		typed.Path.Policies().Any().Drops().Container(), typed.Path.Links().Container())
	if err != nil {
		return err
	}
	rows := append(forwardingDrops(typed.Of(root)), queueDrops(typed.Of(root))...)
	if a.json {
		return a.printJSON(rows)
	}
	if len(rows) == 0 {
		return a.printf("No packet has been dropped.\n")
	}
	table := text.NewTable("WHERE", "REASON", ">PACKETS")
	for _, row := range rows {
		table.Row(row.place(), row.Reason, fmt.Sprint(row.Packets))
	}
	return table.Write(a.out)
}

// forwardingDrops lists the drops of SIDs and policies, and then the node's remaining drops.
func forwardingDrops(root typed.Root) []dropRow {
	rows := []dropRow{}
	listed := map[string]uint64{}
	add := func(drops typed.DropList, row dropRow) {
		for drop := range drops.All() {
			row.Reason = drop.Reason()
			row.Packets = drop.State().DroppedPkts().Get()
			listed[row.Reason] += row.Packets
			rows = append(rows, row)
		}
	}
	for sid := range root.SRv6().SIDs().All() {
		add(sid.Drops(), dropRow{SID: sid.Name()})
	}
	for policy := range root.Policies().All() {
		add(policy.Drops(), dropRow{Color: new(policy.Color()), Endpoint: policy.Endpoint().String()})
	}
	for drop := range root.SRv6().Drops().All() {
		reason, total := drop.Reason(), drop.State().DroppedPkts().Get()
		if total > listed[reason] {
			rows = append(rows, dropRow{Reason: reason, Packets: total - listed[reason]})
		}
	}
	return rows
}

func queueDrops(root typed.Root) (rows []dropRow) {
	for link := range root.Links().All() {
		add := func(queue string, counters typed.QueueCounters) {
			if packets := counters.DroppedPkts().Get(); packets > 0 {
				rows = append(rows, dropRow{Link: link.Name(), Queue: queue, Reason: "queue-full", Packets: packets})
			}
		}
		for partition := range link.Partitions().All() {
			add(fmt.Sprint(partition.NRP()), partition.State().Counters())
		}
		add(controlQueue, link.Control().State().Counters())
		add(bestEffortQueue, link.BestEffort().State().Counters())
	}
	return rows
}
