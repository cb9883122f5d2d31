package cli

import (
	"cmp"
	"encoding/json"
	"fmt"
	"iter"
	"strings"

	"github.com/spf13/cobra"

	"github.com/nrpd/nrpd/internal/model/revision"
	"github.com/nrpd/nrpd/internal/model/typed"
	"github.com/nrpd/nrpd/internal/text"
	"github.com/nrpd/nrpd/yang"
	"github.com/nrpd/nrpd/yang/tree"
)

func statusCommand(a *app) *cobra.Command {
	var exitCode bool
	cmd := &cobra.Command{
		Use:   "status",
		Short: "Show what works, what does not, and what to do about it",
		Example: `  nrpctl status
  nrpctl status --exit-code >/dev/null || echo 'nrpd needs attention'`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			link, srv6 := typed.Path.Links().Any(), typed.Path.SRv6()
			root, err := a.get(cmd.Context(), typed.Path.System(), srv6.State(),
				link.State().Installed(), link.Partitions().Any().State().Installed(), srv6.SIDs().Any().State().Installed())
			if err != nil {
				return err
			}
			model, err := a.daemon.Model(cmd.Context())
			if err != nil {
				return err
			}
			if err := a.printStatus(root, model); err != nil {
				return err
			}
			if exitCode && root.System().Troubles().Exists() {
				return errReported
			}
			return nil
		},
	}
	cmd.Flags().BoolVar(&exitCode, "exit-code", false, "exit with 1 if there is any trouble (alarm)")
	return cmd
}

// A tally counts configured and installed entries.
type tally struct {
	Configured int `json:"configured"`
	Installed  int `json:"installed"`
}

func (t *tally) add(state installState) {
	t.Configured++
	if state.Installed().Get() {
		t.Installed++
	}
}

func (t tally) String() string { return fmt.Sprintf("%d of %d installed", t.Installed, t.Configured) }

// statusJSON is what status prints with --json.
type statusJSON struct {
	FRR           json.RawMessage   `json:"frr"`
	Links         tally             `json:"links"`
	ModelRevision revision.Date     `json:"model-revision"`
	Partitions    tally             `json:"partitions"`
	PendingCommit json.RawMessage   `json:"pending-commit"`
	SIDs          tally             `json:"sids"`
	SRv6          json.RawMessage   `json:"srv6"`
	System        json.RawMessage   `json:"system"`
	Troubles      []json.RawMessage `json:"troubles"`
}

func (a *app) printStatus(root typed.Root, model revision.Date) error {
	var links, partitions, sids tally
	for link := range root.Links().All() {
		links.add(link.State())
		for partition := range link.Partitions().All() {
			partitions.add(partition.State())
		}
	}
	for sid := range root.SRv6().SIDs().All() {
		sids.add(sid.State())
	}
	system, srv6 := root.System(), root.SRv6().State()
	troubles := system.Troubles()
	if a.json {
		return a.printJSON(statusJSON{
			FRR: jsonOrNull(system.FRR().State().Tree()), Links: links, ModelRevision: model, Partitions: partitions,
			PendingCommit: jsonOrNull(system.PendingCommit().State().Tree()), SIDs: sids,
			SRv6: plainJSON(srv6.Tree()), System: plainJSON(system.State().Tree()),
			Troubles: statesJSON(troubles.All(), typed.SystemTrouble.State),
		})
	}
	var t text.Table
	t.Row("Node", cell(system.State().Name()))
	t.Row("Router ID", cell(system.State().RouterID()))
	t.Row("nrpd", cell(system.State().Version())+", running since "+cell(system.State().StartTime()))
	if model < yang.Revision {
		t.Row("Model", fmt.Sprintf("%s, older than this nrpctl's %s: newer features are not shown", model, yang.Revision))
	} else if model > yang.Revision {
		t.Row("Model", fmt.Sprintf("%s, newer than this nrpctl's %s: newer features are not shown", model, yang.Revision))
	}
	t.Row("Configuration", describeRevision(system))
	t.Row("Kernel", cell(system.State().Kernel())+", "+describeKernel(srv6))
	t.Row("FRR", describeFRR(system.FRR().State()))
	t.Row("SID prefix", cmp.Or(cell(srv6.Prefix()), cell(srv6.LocatorError())))
	t.Row("Links", links.String())
	t.Row("Partitions", partitions.String())
	t.Row("SIDs", sids.String())
	if err := t.Write(a.out); err != nil {
		return err
	}
	return a.printf("%s", describeTroubles(troubles))
}

func jsonOrNull(n tree.Node) json.RawMessage {
	if !n.Exists() {
		return nil
	}
	return plainJSON(n)
}

// statesJSON encodes the state container of each entry of a list.
func statesJSON[E any, S view](entries iter.Seq[E], state func(E) S) []json.RawMessage {
	states := []json.RawMessage{}
	for entry := range entries {
		states = append(states, plainJSON(state(entry).Tree()))
	}
	return states
}

func describeRevision(system typed.System) string {
	inForce := "revision " + cell(system.State().Revision())
	if pending := system.PendingCommit().State(); pending.Exists() {
		return fmt.Sprintf("%s, by %s; rolls back at %s unless confirmed", inForce, cell(pending.User()), cell(pending.Deadline()))
	}
	return inForce
}

func describeKernel(srv6 typed.SRv6State) string {
	if srv6.Seg6Local().Get() {
		return "with seg6local: SIDs use the kernel's End.X where it fits, and eBPF otherwise"
	}
	return "without seg6local: all SIDs use eBPF"
}

func describeFRR(frr typed.SystemFRRState) string {
	switch {
	case !frr.Exists():
		return "not used"
	case !frr.Connected().Get():
		return "not connected: " + cell(frr.LastError())
	case frr.MPLS().Get():
		return cell(frr.Release()) + ", connected, with MPLS"
	}
	return cell(frr.Release()) + ", connected, without MPLS"
}

func describeTroubles(troubles typed.SystemTroubleList) string {
	if !troubles.Exists() {
		return "\nNo troubles."
	}
	var lines []string
	for trouble := range troubles.All() {
		state := trouble.State()
		lines = append(lines, "",
			fmt.Sprintf("%s (%s): %s", cell(state.Severity()), cell(state.Code()), cell(state.Message())),
			"  To do: "+cell(state.Remedy()))
	}
	return strings.Join(lines, "\n")
}
