package cli

import (
	"errors"

	"github.com/spf13/cobra"

	"github.com/nrpd/nrpd/internal/model/typed"
	"github.com/nrpd/nrpd/internal/text"
)

func showLSPPing(a *app) *cobra.Command {
	return &cobra.Command{
		Use:     "lsp-ping",
		Short:   "Show the LSP ping responder, and its counters by outcome",
		Example: "  nrpctl show lsp-ping",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			root, err := a.get(cmd.Context(), typed.Path.LSPPing())
			if err != nil {
				return err
			}
			if a.json {
				return a.printJSON(plainJSON(root.LSPPing().Tree()))
			}
			for i, table := range lspPingTables(root.LSPPing()) {
				if i > 0 {
					err = errors.Join(err, a.printf(""))
				}
				err = errors.Join(err, table.Write(a.out))
			}
			return err
		},
	}
}

func lspPingTables(responder typed.LSPPing) []*text.Table {
	state := responder.State()
	settings := text.NewTable("ENABLED", "IOAM", ">RATE LIMIT", "ALLOWED SOURCES", "EGRESS PREFIXES")
	settings.Row(cells(state.Enabled(), responder.IOAM().State().Enabled(), state.RateLimit(), state.AllowedSources(), state.EgressPrefixes())...)
	tables := []*text.Table{settings}
	if bindings := responder.Bindings(); bindings.Exists() {
		table := text.NewTable("BINDING", ">LABEL", "FEC")
		for binding := range bindings.All() {
			s := binding.State()
			table.Row(cells(s.Name(), s.Label(), s.FEC())...)
		}
		tables = append(tables, table)
	}
	if namespaces := responder.IOAM().Namespaces(); namespaces.Exists() {
		table := text.NewTable(">NAMESPACE", "ENABLED", "ROLE", "OPTIONS", "TRACE TYPE")
		for namespace := range namespaces.All() {
			s := namespace.State()
			table.Row(cells(s.ID(), s.Enabled(), s.Role(), s.Options(), s.TraceType())...)
		}
		tables = append(tables, table)
	}
	outcomes := text.NewTable("OUTCOME", ">REQUESTS", "MEANING")
	counters := state.Counters().Tree()
	for _, leaf := range counters.Schema().Children {
		outcomes.Row(leaf.Name, formatLeaf(counters.At(leaf)), leaf.Description)
	}
	return append(tables, outcomes)
}
