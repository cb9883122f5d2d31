package typed

import (
	"slices"

	"github.com/nrpd/nrpd/yang"
	"github.com/nrpd/nrpd/yang/tree"
)

// Path is the root, where every path starts.
var Path PathToRoot

// AnyPath is a path of any type.
type AnyPath interface{ Tree() tree.Path }

// Trees converts paths for the functions that take several [tree.Path].
func Trees(paths ...AnyPath) []tree.Path {
	trees := make([]tree.Path, len(paths))
	for i, p := range paths {
		trees[i] = p.Tree()
	}
	return trees
}

// path is the part that all path types share. The zero value is the root.
type path struct {
	schema *tree.Schema
	// keys are those of every list on the way, outermost first. A zero Value is a wildcard.
	keys []tree.Value
}

// Schema returns the schema of the node that the path leads to.
func (p path) Schema() *tree.Schema {
	if p.schema == nil {
		return yang.Schema()
	}
	return p.schema
}

// Tree returns the path in the form that package tree takes.
func (p path) Tree() tree.Path {
	depth, keyCount := 0, 0
	for s := p.Schema(); s.Parent != nil; s = s.Parent {
		depth++
		keyCount += len(s.Keys)
	}
	steps := make(tree.Path, depth)
	for s := p.Schema(); s.Parent != nil; s = s.Parent {
		depth--
		steps[depth].Schema = s
		first := keyCount - len(s.Keys)
		if first < keyCount && keyCount <= len(p.keys) && p.keys[first].Kind() != tree.NoValue {
			steps[depth].Keys = p.keys[first:keyCount:keyCount]
		}
		keyCount = first
	}
	return steps
}

// String returns the path as gNMI writes it.
func (p path) String() string { return p.Tree().String() }

func (p path) child(name string) path { return path{p.Schema().Child(name), p.keys} }

func (p path) entry(keys ...tree.Value) path { return path{p.schema, slices.Concat(p.keys, keys)} }

// in follows the path from root. It goes by name, as views do. Nothing is found
// below a wildcard.
func (p path) in(root tree.Node) view {
	v := view{root}
	for _, step := range p.Tree() {
		v = v.child(step.Schema.Name)
		if step.Schema.Kind == tree.List {
			v = view{v.node.Entry(step.Keys...)}
		}
	}
	return v
}

// listPath is the part that the paths of all lists share.
type listPath struct{ path }

// Container returns the path of the container around the list.
func (p listPath) Container() tree.Path { return p.container().Tree() }

func (p listPath) container() path { return path{p.schema.Parent, p.keys} }

func (p listPath) wildcard() path { return p.entry(make([]tree.Value, len(p.schema.Keys))...) }

// PathToLeaf is the path of a leaf whose values have the Go type T.
type PathToLeaf[T any] struct {
	path
	decode func(tree.Value) T
	encode func(T) tree.Value
}

// In returns the leaf in the tree that has the given root.
func (p PathToLeaf[T]) In(root tree.Node) Leaf[T] { return Leaf[T]{p.in(root), p.decode} }

// Node returns a leaf that holds v. It fails if the model does not allow v.
func (p PathToLeaf[T]) Node(v T) (tree.Node, error) { return checked(p.path, p.encode, v) }

// Set writes the leaf, and creates the entries on the way to it. It fails if
// the model does not allow v.
func (p PathToLeaf[T]) Set(e *tree.Editor, v T) error { return set(e, p.path, p.encode, v) }

// PathToLeafList is the path of a leaf-list whose values have the Go type T.
type PathToLeafList[T any] struct {
	path
	decode func(tree.Value) T
	encode func(T) tree.Value
}

// In returns the leaf-list in the tree that has the given root.
func (p PathToLeafList[T]) In(root tree.Node) LeafList[T] { return LeafList[T]{p.in(root), p.decode} }

// Node returns a leaf-list that holds the values. It fails if the model does
// not allow one of them.
func (p PathToLeafList[T]) Node(values ...T) (tree.Node, error) {
	return checked(p.path, p.encode, values...)
}

// Set replaces the leaf-list, and creates the entries on the way to it. It fails
// if the model does not allow one of the values.
func (p PathToLeafList[T]) Set(e *tree.Editor, values ...T) error {
	return set(e, p.path, p.encode, values...)
}

func checked[T any](p path, encode func(T) tree.Value, values ...T) (tree.Node, error) {
	parsed := make([]tree.Value, len(values))
	for i, v := range values {
		var err error
		parsed[i], err = p.schema.Parse(encode(v).String())
		if err != nil {
			var errs tree.Errors
			errs.Add(p.Tree(), "%v", err)
			return tree.Node{}, errs.Err()
		}
	}
	return p.schema.Leaf(parsed...), nil
}

func set[T any](e *tree.Editor, p path, encode func(T) tree.Value, values ...T) error {
	n, err := checked(p, encode, values...)
	if err != nil {
		return err
	}
	return e.Replace(p.Tree(), n)
}
