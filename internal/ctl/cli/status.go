package cli

import (
	"cmp"
	"encoding/json"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/nrpd/nrpd/internal/model/revision"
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
			root, err := a.get(cmd.Context(), "system", "srv6/state",
				"links/link/state/installed", "links/link/partitions/partition/state/installed", "srv6/sids/sid/state/installed")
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
			if exitCode && at(root, "system/troubles").Exists() {
				return errReported
			}
			return nil
		},
	}
	cmd.Flags().BoolVar(&exitCode, "exit-code", false, "exit with 1 if there is any trouble")
	return cmd
}

// A tally counts the entries of lists.
type tally struct {
	Configured int `json:"configured"`
	Installed  int `json:"installed"`
}

func (t *tally) add(list tree.Node) {
	for entry := range list.Entries() {
		if t.Configured++; at(entry, "state/installed").Value().Bool() {
			t.Installed++
		}
	}
}

func (t tally) String() string { return fmt.Sprintf("%d of %d installed", t.Installed, t.Configured) }

func (a *app) printStatus(root tree.Node, model revision.Date) error {
	var links, partitions, sids tally
	links.add(at(root, "links/link"))
	for link := range at(root, "links/link").Entries() {
		partitions.add(at(link, "partitions/partition"))
	}
	sids.add(at(root, "srv6/sids/sid"))
	system, srv6 := root.Child("system"), at(root, "srv6/state")
	troubles := at(system, "troubles/trouble")
	if a.json {
		return a.printJSON(map[string]any{
			"system": plainJSON(system.Child("state")), "frr": jsonOrNull(at(system, "frr/state")),
			"pending-commit": jsonOrNull(at(system, "pending-commit/state")), "srv6": plainJSON(srv6),
			"links": links, "partitions": partitions, "sids": sids, "troubles": statesJSON(troubles),
			"model-revision": model,
		})
	}
	var t text.Table
	t.Row("Node", cell(system, "state/name"))
	t.Row("Router ID", cell(system, "state/router-id"))
	t.Row("nrpd", cell(system, "state/version")+", running since "+cell(system, "state/start-time"))
	if model < yang.Revision {
		t.Row("Model", fmt.Sprintf("%s, older than this nrpctl's %s: what came since is left out", model, yang.Revision))
	} else if model > yang.Revision {
		t.Row("Model", fmt.Sprintf("%s, newer than this nrpctl's %s: what came since is left out", model, yang.Revision))
	}
	t.Row("Configuration", describeRevision(system))
	t.Row("Kernel", cell(system, "state/kernel")+", "+describeKernel(srv6))
	t.Row("FRR", describeFRR(at(system, "frr/state")))
	t.Row("SID prefix", cmp.Or(cell(srv6, "prefix"), cell(srv6, "locator-error")))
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

// statesJSON lists the state containers of a list that is all state.
func statesJSON(list tree.Node) []json.RawMessage {
	states := []json.RawMessage{}
	for entry := range list.Entries() {
		states = append(states, plainJSON(entry.Child("state")))
	}
	return states
}

func describeRevision(system tree.Node) string {
	inForce := "revision " + cell(system, "state/revision")
	if pending := at(system, "pending-commit/state"); pending.Exists() {
		return fmt.Sprintf("%s, by %s; rolls back at %s unless confirmed", inForce, cell(pending, "user"), cell(pending, "deadline"))
	}
	return inForce
}

func describeKernel(srv6 tree.Node) string {
	if srv6.Child("seg6local").Value().Bool() {
		return "with seg6local: SIDs use the kernel's End.X where it fits, and eBPF otherwise"
	}
	return "without seg6local: all SIDs use eBPF"
}

func describeFRR(frr tree.Node) string {
	switch {
	case !frr.Exists():
		return "not used"
	case !frr.Child("connected").Value().Bool():
		return "not connected: " + cell(frr, "last-error")
	case frr.Child("mpls").Value().Bool():
		return cell(frr, "release") + ", connected, with MPLS"
	}
	return cell(frr, "release") + ", connected, without MPLS"
}

func describeTroubles(troubles tree.Node) string {
	if !troubles.Exists() {
		return "\nNo troubles."
	}
	var lines []string
	for trouble := range troubles.Entries() {
		state := trouble.Child("state")
		lines = append(lines, "",
			fmt.Sprintf("%s (%s): %s", cell(state, "severity"), cell(state, "code"), cell(state, "message")),
			"  To do: "+cell(state, "remedy"))
	}
	return strings.Join(lines, "\n")
}
