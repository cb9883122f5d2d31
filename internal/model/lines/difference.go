package lines

import (
	"fmt"
	"strings"

	"github.com/nrpd/nrpd/yang/tree"
)

// A Difference is a leaf or an entry that is missing on a node, or has another value.
type Difference struct {
	Name string
	// Actual is empty if the leaf or entry is missing.
	Actual, Wanted string
}

// String describes the difference as a fault.
func (d Difference) String() string {
	if d.Actual == "" {
		return d.Name + " is missing"
	}
	return fmt.Sprintf("%s is %s, not %s", d.Name, d.Actual, d.Wanted)
}

// PathName names a path within an entry for the operator.
func PathName(at tree.Path) string { return strings.ReplaceAll(at.String(), "/config/", "/")[1:] }

// DifferenceAt describes a wanted leaf or entry that is missing, or a leaf with another value.
func DifferenceAt(at tree.Path, actual, wanted tree.Node) Difference {
	if !actual.Exists() {
		return Difference{Name: PathName(at)}
	}
	format := func(n tree.Node) string {
		if n.Schema().Kind == tree.Leaf {
			return n.Schema().Format(n.Value())
		}
		return fmt.Sprint(n.Values())
	}
	return Difference{PathName(at), format(actual), format(wanted)}
}

// Differences returns each part of want that is missing or different in have.
// What only have has is no difference.
func Differences(have, want tree.Node) (found []Difference) {
	tree.Diff(have, want, func(at tree.Path, actual, wanted tree.Node) bool {
		switch {
		case !wanted.Exists():
		case wanted.Schema().IsLeaf(), !actual.Exists() && len(wanted.Keys()) > 0:
			found = append(found, DifferenceAt(at, actual, wanted))
		default:
			return true
		}
		return false
	})
	return found
}

// Fault says how a node's configuration falls short of an entry, or returns "".
func (e Entry) Fault(root tree.Node) string {
	want, err := e.Config()
	if err != nil {
		return err.Error()
	}
	have := root.Get(e.Path)
	if !have.Exists() {
		return e.Name + " is missing"
	}
	var faults []string
	for _, d := range Differences(have, want) {
		faults = append(faults, d.String())
	}
	if len(faults) == 0 {
		return ""
	}
	return fmt.Sprintf("%s was changed: %s", e.Name, strings.Join(faults, ", "))
}
