package cli

import (
	"context"
	"fmt"
	"iter"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/nrpd/nrpd/internal/model/typed"
	"github.com/nrpd/nrpd/internal/text"
	"github.com/nrpd/nrpd/yang/tree"
)

const completionTimeout = 2 * time.Second

func showCommand(a *app) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "show",
		Short: "Show configuration, state and counters",
		Long: `Show configuration, state and counters. Tables round large numbers. Use --json
for the exact value of every leaf.`,
		Example: `  nrpctl show partitions to-p1
  nrpctl show sids --json`,
	}
	cmd.AddCommand(
		showNRPs.command(a),
		showLinks.command(a),
		showPartitions.command(a),
		showSIDs.command(a),
		showPolicies.command(a),
		showPaths.command(a),
		showDrops(a),
		showBGP.command(a),
		showCollector.command(a),
		showLSPPing(a),
	)
	return cmd
}

// A listing is a subcommand of show that prints a list of the model as a table.
// E is the view of one entry.
type listing[E any] struct {
	// name is the subcommand, and singular is its alias.
	name, singular string
	short, example string
	// list is the list to read. The command's arguments select entries by their first key.
	list listPath
	// entries yields the entries of that list.
	entries  func(typed.Root) iter.Seq[E]
	headings []string
	// compare, if set, sorts the entries. The default is the order of their keys.
	compare func(a, b E) int
	// rows adds an entry to the table.
	rows func(t *text.Table, entry E)
}

// A listPath is the typed path of any list.
type listPath interface {
	Tree() tree.Path
	Schema() *tree.Schema
}

func firstKey(list listPath) *tree.Schema { return list.Schema().Keys[0] }

func (l listing[E]) command(a *app) *cobra.Command {
	return &cobra.Command{
		Use:     l.name + " [" + strings.ToUpper(firstKey(l.list).Name) + "...]",
		Aliases: []string{l.singular},
		Short:   l.short,
		Example: l.example,
		RunE:    func(cmd *cobra.Command, args []string) error { return l.show(cmd.Context(), a, args) },
		ValidArgsFunction: func(cmd *cobra.Command, _ []string, _ string) ([]string, cobra.ShellCompDirective) {
			return a.completeKeys(cmd.Context(), l.list), cobra.ShellCompDirectiveNoFileComp
		},
	}
}

func (l listing[E]) show(ctx context.Context, a *app, args []string) error {
	root, err := a.readEntries(ctx, l.list, args)
	switch {
	case err != nil:
		return err
	case a.json:
		return a.printJSON(plainJSON(root.Get(l.list.Tree())))
	}
	entries := slices.Collect(l.entries(typed.Of(root)))
	if l.compare != nil {
		slices.SortStableFunc(entries, l.compare)
	}
	table := text.NewTable(l.headings...)
	for _, entry := range entries {
		l.rows(table, entry)
	}
	return table.Write(a.out)
}

// readEntries returns a root with the entries of a list whose first key is in
// args. Without args, it has all entries.
func (a *app) readEntries(ctx context.Context, list listPath, args []string) (tree.Node, error) {
	key := firstKey(list)
	var wanted []tree.Value
	var paths []tree.Path
	for _, arg := range args {
		v, err := key.Parse(arg)
		if err != nil {
			return tree.Node{}, usagef("%s: %w", key.Name, err)
		}
		path := list.Tree()
		path[len(path)-1].Keys = []tree.Value{v}
		paths = append(paths, path)
		wanted = append(wanted, v)
	}
	if len(args) == 0 {
		paths = []tree.Path{list.Tree()}
	}
	daemon, err := a.connect()
	if err != nil {
		return tree.Node{}, err
	}
	root, err := daemon.Get(ctx, paths...)
	if err != nil {
		return root, err
	}
	for entry := range root.Get(list.Tree()).Entries() {
		wanted = slices.DeleteFunc(wanted, func(v tree.Value) bool { return v == entry.At(key).Value() })
	}
	if len(wanted) > 0 {
		return root, fmt.Errorf("there is no %s with %s %s", list.Schema().Name, key.Name, wanted[0])
	}
	return root, nil
}

// completeKeys returns the first keys of a list's entries for shell completion. It
// returns nothing if the daemon is slow or unreachable.
func (a *app) completeKeys(ctx context.Context, list listPath) []string {
	ctx, cancel := context.WithTimeout(ctx, completionTimeout)
	defer cancel()
	a.in = strings.NewReader("") // Completion must not prompt for a password.
	daemon, err := a.connect()
	if err != nil {
		return nil
	}
	key := firstKey(list)
	root, err := daemon.Get(ctx, append(list.Tree(), tree.Step{Schema: key}))
	if err != nil {
		return nil
	}
	var keys []string
	for entry := range root.Get(list.Tree()).Entries() {
		keys = append(keys, text.Safe(entry.At(key).Value().String()))
	}
	return slices.Compact(keys)
}
