package line

import (
	"fmt"
	"strings"

	"github.com/nrpd/nrpd/yang/tree"
)

// A difference is a leaf or an entry that is missing on a node, or has another value.
type difference struct {
	name string
	// actual is empty if the leaf or entry is missing.
	actual, wanted string
}

func (d difference) asFault() string {
	if d.actual == "" {
		return d.name + " is missing"
	}
	return fmt.Sprintf("%s is %s, not %s", d.name, d.actual, d.wanted)
}

func (d difference) asChange() string {
	if d.actual == "" {
		return "restore " + d.name
	}
	return fmt.Sprintf("%s %s -> %s", d.name, d.actual, d.wanted)
}

// differences describes each part of want that is missing or different in have.
func differences(have, want tree.Node, describe func(difference) string) (found []string) {
	format := func(n tree.Node) string {
		if n.Schema().Kind == tree.Leaf {
			return n.Schema().Format(n.Value())
		}
		return fmt.Sprint(n.Values())
	}
	tree.Diff(have, want, func(at tree.Path, actual, wanted tree.Node) bool {
		name := strings.ReplaceAll(at.String(), "/config/", "/")[1:]
		switch {
		case !wanted.Exists():
		case !actual.Exists() && (wanted.Schema().IsLeaf() || len(wanted.Keys()) > 0):
			found = append(found, describe(difference{name: name}))
		case wanted.Schema().IsLeaf():
			found = append(found, describe(difference{name, format(actual), format(wanted)}))
		default:
			return true
		}
		return false
	})
	return found
}
