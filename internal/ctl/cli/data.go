package cli

import (
	"context"
	"encoding/json"
	"strings"
	"time"

	"github.com/nrpd/nrpd/internal/model/typed"
	"github.com/nrpd/nrpd/internal/text"
	"github.com/nrpd/nrpd/nrp"
	"github.com/nrpd/nrpd/yang/tree"
)

// get returns the daemon's data at the paths.
func (a *app) get(ctx context.Context, paths ...typed.AnyPath) (typed.Root, error) {
	daemon, err := a.connect()
	if err != nil {
		return typed.Root{}, err
	}
	root, err := daemon.Get(ctx, typed.Trees(paths...)...)
	return typed.Of(root), err
}

// A view is any typed view of the model's data.
type view interface{ Tree() tree.Node }

// cell formats a leaf or leaf-list for a table, according to its YANG type. An
// absent leaf gives "".
func cell(leaf view) string { return formatLeaf(leaf.Tree()) }

func formatLeaf(leaf tree.Node) string {
	s := leaf.Schema()
	switch {
	case !leaf.Exists():
		return ""
	case s.Kind == tree.Leaf:
		return formatValue(s, leaf.Value())
	}
	var items []string
	for _, v := range leaf.Values() {
		items = append(items, formatValue(s, v))
	}
	return strings.Join(items, ",")
}

// cells is [cell] for several leaves.
func cells(leaves ...view) []string {
	row := make([]string, len(leaves))
	for i, leaf := range leaves {
		row[i] = cell(leaf)
	}
	return row
}

func formatValue(s *tree.Schema, v tree.Value) string {
	switch {
	case v.Kind() == tree.Bool && v.Bool():
		return "yes"
	case v.Kind() == tree.Bool:
		return "no"
	case v.Kind() != tree.Uint:
		return v.String()
	case s.Type.Name == "timestamp":
		return time.Unix(0, v.Int()).Format("2006-01-02 15:04:05 MST")
	case s.Units == "nanoseconds":
		return text.Duration(time.Duration(v.Int()))
	case s.Type.Name == "rate":
		return nrp.Rate(v.Uint()).String()
	case s.Units == "bytes" && v.Uint() >= 10_000: // Smaller sizes, such as an MTU, must be exact.
		return text.Bytes(v.Uint())
	case s.Units == "bytes":
		return v.String() + " B"
	case s.Type.Name == "counter64":
		return text.Count(v.Uint())
	}
	return v.String()
}

// plainJSON encodes state for --json, with the model's names and unquoted numbers.
func plainJSON(n tree.Node) json.RawMessage { return tree.AppendJSON(nil, n, tree.JSONOptions{}) }

// printConfig writes a whole configuration as RFC 7951.
func (a *app) printConfig(config tree.Node) error {
	return a.printJSON(json.RawMessage(tree.AppendJSON(nil, config, tree.JSONOptions{IETF: true})))
}
