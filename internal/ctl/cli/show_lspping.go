package cli

import (
	"errors"

	"github.com/spf13/cobra"

	"github.com/nrpd/nrpd/internal/text"
	"github.com/nrpd/nrpd/yang/tree"
)

func showLSPPing(a *app) *cobra.Command {
	return &cobra.Command{
		Use:     "lsp-ping",
		Short:   "Show the LSP ping responder, and what became of each request",
		Example: "  nrpctl show lsp-ping",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			root, err := a.get(cmd.Context(), "lsp-ping")
			if err != nil {
				return err
			}
			if a.json {
				return a.printJSON(plainJSON(root.Child("lsp-ping")))
			}
			for i, table := range lspPingTables(root.Child("lsp-ping")) {
				if i > 0 {
					err = errors.Join(err, a.printf(""))
				}
				err = errors.Join(err, table.Write(a.out))
			}
			return err
		},
	}
}

func lspPingTables(n tree.Node) []*text.Table {
	settings := text.NewTable("ENABLED", "IOAM", ">RATE LIMIT", "ALLOWED SOURCES", "EGRESS PREFIXES")
	settings.Row(cells(n, "state/enabled", "ioam/state/enabled", "state/rate-limit", "state/allowed-sources", "state/egress-prefixes")...)
	tables := []*text.Table{settings}
	list := func(names string, headings []string, leaves ...string) {
		if list := at(n, names); list.Exists() {
			table := text.NewTable(headings...)
			for entry := range list.Entries() {
				table.Row(cells(entry.Child("state"), leaves...)...)
			}
			tables = append(tables, table)
		}
	}
	list("bindings/binding", []string{"BINDING", ">LABEL", "FEC"}, "name", "label", "fec")
	list("ioam/namespaces/namespace", []string{">NAMESPACE", "ENABLED", "ROLE", "OPTIONS", "TRACE TYPE"},
		"id", "enabled", "role", "options", "trace-type")
	outcomes, counters := text.NewTable("OUTCOME", ">REQUESTS", "MEANING"), at(n, "state/counters")
	for _, leaf := range counters.Schema().Children {
		outcomes.Row(leaf.Name, cell(counters, leaf.Name), leaf.Description)
	}
	return append(tables, outcomes)
}
