package tree

import (
	"iter"
	"slices"
)

// Equal reports whether two nodes of one schema hold the same data.
func Equal(a, b Node) bool {
	switch {
	case a.data == b.data:
		return true
	case a.data == nil || b.data == nil:
		return false
	case a.schema.Kind == Leaf:
		return sameLeaf(a.data, b.data)
	case a.schema.Kind == LeafList:
		return slices.EqualFunc(a.data.kids, b.data.kids, sameLeaf)
	case a.IsList():
		return unshared(a.data, b.data, func(x, y *data) bool {
			return Equal(Node{a.schema, x, true}, Node{a.schema, y, true})
		})
	}
	for _, s := range a.schema.Children {
		if !Equal(a.At(s), b.At(s)) {
			return false
		}
	}
	return true
}

func sameLeaf(a, b *data) bool { return a.num == b.num && a.text == b.text }

// Changes yields the children, or for lists the entries, that differ between
// two versions of a node. One of each pair may not exist.
func Changes(before, after Node) iter.Seq2[Node, Node] {
	return func(yield func(before, after Node) bool) {
		if before.IsList() {
			unshared(before.data, after.data, func(x, y *data) bool {
				a, b := Node{before.schema, x, true}, Node{before.schema, y, true}
				return Equal(a, b) || yield(a, b)
			})
			return
		}
		for _, s := range before.schema.Children {
			if a, b := before.At(s), after.At(s); !Equal(a, b) && !yield(a, b) {
				return
			}
		}
	}
}

// Diff calls visit for each node below before and after that differs between
// them, parents first, and looks inside it if visit returns true. A list is
// visited whole and then entry by entry. The path is relative to the two nodes,
// and valid only during the call.
func Diff(before, after Node, visit func(path Path, before, after Node) bool) {
	diff(make(Path, 0, 16), before, after, visit)
}

func diff(path Path, before, after Node, visit func(Path, Node, Node) bool) {
	if before.IsList() && len(path) > 0 {
		path = path[:len(path)-1] // an entry's step stands in for its list's
	}
	for a, b := range Changes(before, after) {
		step := Step{a.schema, b.Keys()}
		if !b.Exists() {
			step.Keys = a.Keys()
		}
		path = append(path, step)
		if visit(path, a, b) && !a.schema.IsLeaf() {
			diff(path, a, b, visit)
		}
		path = path[:len(path)-1]
	}
}
