package line

import (
	"fmt"
	"strings"

	"github.com/nrpd/nrpd/yang/tree"
)

// A difference is a leaf or an entry that a node lacks or has otherwise.
type difference struct {
	// is is empty if it is missing.
	name, is, wanted string
}

func (d difference) asFault() string {
	if d.is == "" {
		return d.name + " is missing"
	}
	return fmt.Sprintf("%s is %s, not %s", d.name, d.is, d.wanted)
}

func (d difference) asChange() string {
	if d.is == "" {
		return "restore " + d.name
	}
	return fmt.Sprintf("%s %s -> %s", d.name, d.is, d.wanted)
}

// differences words what of want have lacks or has otherwise.
func differences(have, want tree.Node, word func(difference) string) (found []string) {
	show := func(n tree.Node) string {
		if n.Schema().Kind == tree.Leaf {
			return n.Schema().Format(n.Value())
		}
		return fmt.Sprint(n.Values())
	}
	tree.Diff(have, want, func(at tree.Path, is, wanted tree.Node) bool {
		name := strings.ReplaceAll(at.String(), "/config/", "/")[1:]
		switch {
		case !wanted.Exists():
		case !is.Exists() && (wanted.Schema().IsLeaf() || len(wanted.Keys()) > 0):
			found = append(found, word(difference{name: name}))
		case wanted.Schema().IsLeaf():
			found = append(found, word(difference{name, show(is), show(wanted)}))
		default:
			return true
		}
		return false
	})
	return found
}
