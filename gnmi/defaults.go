package gnmi

import (
	"slices"

	"github.com/nrpd/nrpd/yang/tree"
)

// child is parent.At, but a config container comes with the defaults in use
// (§3.3.4, §3.5.2.3). An entry that was learned, not configured, uses none.
func child(parent tree.Node, s *tree.Schema) tree.Node {
	n := parent.At(s)
	if s.Name != "config" || !parent.Exists() || !n.Exists() && s.Parent.Kind == tree.List {
		return n
	}
	usesDefault := func(leaf *tree.Schema) bool { return leaf.Default.Kind() != tree.NoValue && !n.At(leaf).Exists() }
	if !slices.ContainsFunc(s.Children, usesDefault) {
		return n
	}
	children := slices.Collect(n.Children())
	for _, leaf := range s.Children {
		if usesDefault(leaf) {
			children = append(children, leaf.Leaf(leaf.Default))
		}
	}
	return s.New(children...)
}
