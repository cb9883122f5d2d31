package cli

import (
	"context"
	"encoding/json"
	"strings"
	"time"

	"github.com/nrpd/nrpd/internal/text"
	"github.com/nrpd/nrpd/nrp"
	"github.com/nrpd/nrpd/yang"
	"github.com/nrpd/nrpd/yang/tree"
)

// get returns a root with the daemon's data at paths such as "srv6/sids/sid/state".
func (a *app) get(ctx context.Context, names ...string) (tree.Node, error) {
	daemon, err := a.connect()
	if err != nil {
		return tree.Node{}, err
	}
	paths := make([]tree.Path, len(names))
	for i, name := range names {
		paths[i] = yang.Schema().Path(name)
	}
	return daemon.Get(ctx, paths...)
}

// at returns the node that names, such as "state/counters", lead to from n.
func at(n tree.Node, names string) tree.Node { return n.Below(names) }

// cell formats the leaf or leaf-list below n for people, by its type. One that
// is absent gives "".
func cell(n tree.Node, names string) string {
	leaf := at(n, names)
	s := leaf.Schema()
	switch {
	case !leaf.Exists():
		return ""
	case s.Kind == tree.Leaf:
		return human(s, leaf.Value())
	}
	var items []string
	for _, v := range leaf.Values() {
		items = append(items, human(s, v))
	}
	return strings.Join(items, ",")
}

// cells is [cell] for several leaves.
func cells(n tree.Node, names ...string) []string {
	row := make([]string, len(names))
	for i, name := range names {
		row[i] = cell(n, name)
	}
	return row
}

func human(s *tree.Schema, v tree.Value) string {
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
	case s.Units == "bytes" && v.Uint() >= 10_000: // smaller ones, such as an MTU, matter to the byte
		return text.Bytes(v.Uint())
	case s.Units == "bytes":
		return v.String() + " B"
	case s.Type.Name == "counter64":
		return text.Count(v.Uint())
	}
	return v.String()
}

// plainJSON is n with the model's names and bare numbers, as --json shows state.
func plainJSON(n tree.Node) json.RawMessage { return tree.AppendJSON(nil, n, tree.JSONOptions{}) }

// printConfig writes a whole configuration as RFC 7951.
func (a *app) printConfig(config tree.Node) error {
	return a.printJSON(json.RawMessage(tree.AppendJSON(nil, config, tree.JSONOptions{IETF: true})))
}
