package typed

import (
	"iter"

	"github.com/nrpd/nrpd/yang/tree"
)

// view is the part that all views share.
type view struct{ node tree.Node }

// Tree returns the node behind the view.
func (v view) Tree() tree.Node { return v.node }

// Exists reports whether the node holds any data. A default does not count.
func (v view) Exists() bool { return v.node.Exists() }

// child finds a child by name, so that it also works on data of another revision
// of the module. A child that the revision lacks is absent.
func (v view) child(name string) view {
	parent := v.node.Schema()
	if parent == nil {
		return view{}
	}
	s := parent.Child(name)
	if s == nil {
		return view{}
	}
	return view{v.node.At(s)}
}

// View is the view of any container or list entry.
type View interface {
	~struct{ view }
	Tree() tree.Node
	Exists() bool
}

// Of returns the view of the root of a tree.
func Of(root tree.Node) Root { return Root{view{root}} }

// Either returns after if it exists, and otherwise before. It gives access to
// the keys of an entry that was added, changed or deleted.
func Either[V View](before, after V) V {
	if after.Exists() {
		return after
	}
	return before
}

// Equal reports whether two views of the same type hold the same data.
func Equal[V interface{ Tree() tree.Node }](a, b V) bool { return tree.Equal(a.Tree(), b.Tree()) }

// list is the part that the views of all lists share.
type list[E View] struct {
	view
	container view
}

func newList[E View](container view, name string) list[E] {
	return list[E]{container.child(name), container}
}

// Container returns the container around the list.
func (l list[E]) Container() tree.Node { return l.container.node }

// Len returns the number of entries.
func (l list[E]) Len() int { return l.node.Len() }

// All yields the entries in the order of their keys.
func (l list[E]) All() iter.Seq[E] {
	return func(yield func(E) bool) {
		for entry := range l.node.Entries() {
			if !yield(E{view{entry}}) {
				return
			}
		}
	}
}

func (l list[E]) entry(keys ...tree.Value) E { return E{view{l.node.Entry(keys...)}} }

func (l list[E]) changesSince(before list[E]) iter.Seq2[E, E] {
	return func(yield func(was, is E) bool) {
		old, current := before.node, l.node
		switch {
		case !old.Exists() && !current.Exists():
			return
		case !old.Exists():
			old = current.Schema().Empty() // A zero view has no schema.
		case !current.Exists():
			current = old.Schema().Empty()
		}
		for was, is := range tree.Changes(old, current) {
			if !yield(E{view{was}}, E{view{is}}) {
				return
			}
		}
	}
}

// Leaf is the view of a leaf whose values have the Go type T.
type Leaf[T any] struct {
	view
	decode func(tree.Value) T
}

// Get returns the value. If the leaf is absent, Get returns the default of a
// configuration leaf, and otherwise the zero value.
func (l Leaf[T]) Get() T {
	v := l.node.Value()
	if s := l.node.Schema(); s != nil && s.Config && !l.Exists() {
		v = s.Default
	}
	if v.Kind() == tree.NoValue {
		var zero T
		return zero
	}
	return l.decode(v)
}

// String returns the value as the model writes it, or "" if the leaf is absent.
func (l Leaf[T]) String() string { return l.node.Value().String() }

// LeafList is the view of a leaf-list whose values have the Go type T.
type LeafList[T any] struct {
	view
	decode func(tree.Value) T
}

// Len returns the number of values.
func (l LeafList[T]) Len() int { return l.node.Len() }

// Get returns the values, or nil if there are none.
func (l LeafList[T]) Get() []T {
	if !l.Exists() {
		return nil
	}
	values := make([]T, l.Len())
	for i, v := range l.node.Values() {
		values[i] = l.decode(v)
	}
	return values
}
