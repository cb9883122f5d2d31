package cli

import (
	"context"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/nrpd/nrpd/internal/text"
	"github.com/nrpd/nrpd/yang"
	"github.com/nrpd/nrpd/yang/tree"
)

// dropRow is the packets that one place has dropped for one reason. With no SID,
// policy or link, the place is the node as a whole.
type dropRow struct {
	SID      string  `json:"sid,omitempty"`
	Color    *uint64 `json:"color,omitempty"`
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
		Long: `Show where the data plane has dropped packets, and why. Under "node" are the
drops that belong to no SID, policy or queue, or to one that has been deleted.`,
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
	if err := daemon.Require(ctx, "show drops", yang.Schema().Path("srv6/drops")); err != nil {
		return err
	}
	root, err := a.get(ctx, "srv6/drops", "srv6/sids/sid/drops", "policies/policy/drops", "links")
	if err != nil {
		return err
	}
	rows := append(programDrops(root), queueDrops(root)...)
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

// programDrops lists the drops of SIDs and policies, and then the rest of the node's.
func programDrops(root tree.Node) []dropRow {
	rows, listed := []dropRow{}, map[string]uint64{}
	list := func(owner tree.Node, row dropRow) {
		for drop := range at(owner, "drops/drop").Entries() {
			row.Reason, row.Packets = drop.Child("reason").Value().String(), at(drop, "state/dropped-pkts").Value().Uint()
			listed[row.Reason] += row.Packets
			rows = append(rows, row)
		}
	}
	for sid := range at(root, "srv6/sids/sid").Entries() {
		list(sid, dropRow{SID: sid.Child("name").Value().String()})
	}
	for policy := range at(root, "policies/policy").Entries() {
		list(policy, dropRow{Color: new(policy.Child("color").Value().Uint()), Endpoint: policy.Child("endpoint").Value().String()})
	}
	for drop := range at(root, "srv6/drops/drop").Entries() {
		reason, total := drop.Child("reason").Value().String(), at(drop, "state/dropped-pkts").Value().Uint()
		if total > listed[reason] {
			rows = append(rows, dropRow{Reason: reason, Packets: total - listed[reason]})
		}
	}
	return rows
}

func queueDrops(root tree.Node) (rows []dropRow) {
	for link := range at(root, "links/link").Entries() {
		list := func(queue string, state tree.Node) {
			if packets := at(state, "counters/dropped-pkts").Value().Uint(); packets > 0 {
				rows = append(rows, dropRow{Link: link.Child("name").Value().String(), Queue: queue, Reason: "queue-full", Packets: packets})
			}
		}
		for partition := range at(link, "partitions/partition").Entries() {
			list(partition.Child("nrp").Value().String(), partition.Child("state"))
		}
		for _, queue := range []string{"control", "best-effort"} {
			list(queue, at(link, queue+"/state"))
		}
	}
	return rows
}
