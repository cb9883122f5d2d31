package cli

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/nrpd/nrpd/internal/text"
	"github.com/nrpd/nrpd/yang"
	"github.com/nrpd/nrpd/yang/tree"
)

const completionTimeout = 2 * time.Second

func showCommand(a *app) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "show",
		Short: "Show configuration, state and counters",
		Long: `Show configuration, state and counters. Tables round large figures; --json
gives every leaf of the model, exactly.`,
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

// A listing is a subject of show: a list of the model, as a table.
type listing struct {
	// name is the subject, and singular another name for it.
	name, singular string
	short, example string
	// list is its path, such as "srv6/sids/sid". Arguments choose entries by their first key.
	list     string
	headings []string
	// order names the leaves to sort by, where the keys mean nothing to people.
	order []string
	// rows adds an entry to the table.
	rows func(t *text.Table, entry tree.Node)
}

func (l listing) command(a *app) *cobra.Command {
	return &cobra.Command{
		Use:     l.name + " [" + strings.ToUpper(l.key().Name) + "...]",
		Aliases: []string{l.singular},
		Short:   l.short,
		Example: l.example,
		RunE:    func(cmd *cobra.Command, args []string) error { return l.show(cmd.Context(), a, args) },
		ValidArgsFunction: func(cmd *cobra.Command, _ []string, _ string) ([]string, cobra.ShellCompDirective) {
			return a.completeKeys(cmd.Context(), l.list), cobra.ShellCompDirectiveNoFileComp
		},
	}
}

func (l listing) key() *tree.Schema { return at(yang.Schema().Empty(), l.list).Schema().Keys[0] }

func (l listing) show(ctx context.Context, a *app, args []string) error {
	list, err := l.read(ctx, a, args)
	switch {
	case err != nil:
		return err
	case a.json:
		return a.printJSON(plainJSON(list))
	}
	table := text.NewTable(l.headings...)
	for _, entry := range slices.SortedStableFunc(list.Entries(), func(a, b tree.Node) int { return compareLeaves(a, b, l.order...) }) {
		l.rows(table, entry)
	}
	return table.Write(a.out)
}

// compareLeaves orders two nodes by the first of the named leaves that differs.
func compareLeaves(a, b tree.Node, names ...string) int {
	for _, name := range names {
		switch x, y := at(a, name).Value(), at(b, name).Value(); {
		case x == y:
		case x.Kind() == tree.Uint && y.Kind() == tree.Uint:
			return cmp.Compare(x.Uint(), y.Uint())
		default:
			return strings.Compare(x.String(), y.String())
		}
	}
	return 0
}

// read returns the entries that args name, or all.
func (l listing) read(ctx context.Context, a *app, args []string) (tree.Node, error) {
	key, paths := l.key(), []tree.Path{yang.Schema().Path(l.list)}
	var wanted []tree.Value
	for _, arg := range args {
		v, err := key.Parse(arg)
		if err != nil {
			return tree.Node{}, usagef("%s: %w", key.Name, err)
		}
		wanted, paths = append(wanted, v), append(paths, yang.Schema().Path(l.list, v))
	}
	if len(args) > 0 {
		paths = paths[1:]
	}
	daemon, err := a.connect()
	if err != nil {
		return tree.Node{}, err
	}
	root, err := daemon.Get(ctx, paths...)
	if err != nil {
		return root, err
	}
	list := at(root, l.list)
	for entry := range list.Entries() {
		wanted = slices.DeleteFunc(wanted, func(v tree.Value) bool { return v == entry.At(key).Value() })
	}
	if len(wanted) > 0 {
		return list, fmt.Errorf("there is no %s with %s %s", list.Schema().Name, key.Name, wanted[0])
	}
	return list, nil
}

// completeKeys offers the first keys of a list's entries, if the daemon answers at once.
func (a *app) completeKeys(ctx context.Context, list string) []string {
	ctx, cancel := context.WithTimeout(ctx, completionTimeout)
	defer cancel()
	a.in = strings.NewReader("") // no password prompt in the middle of a command line
	key := at(yang.Schema().Empty(), list).Schema().Keys[0]
	root, err := a.get(ctx, list+"/"+key.Name)
	if err != nil {
		return nil
	}
	var keys []string
	for entry := range at(root, list).Entries() {
		keys = append(keys, text.Safe(entry.At(key).Value().String()))
	}
	return slices.Compact(keys)
}
