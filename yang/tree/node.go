package tree

import (
	"encoding/binary"
	"iter"
	"slices"
)

// data is the content of a node. What its fields hold depends on the schema:
//
//	leaf       num or text: the value
//	leaf-list  kids: leaves
//	container  kids: children, by schema index, nil where absent
//	entry      the same, and text: the sort key
//	list       kids: chunks, whose kids are entries in order of sort key
//
// Except in a leaf, num is the ID of the Editor that may still change the node in place.
// An empty node is nil.
type data struct {
	num  uint64
	text string
	kids []*data
}

func (d *data) kid(s *Schema) *data {
	if d == nil {
		return nil
	}
	return d.kids[s.index]
}

// Node is an immutable piece of data: a container, a whole list, an entry of a
// list, a leaf or a leaf-list. A node that does not exist behaves as an empty one.
type Node struct {
	schema *Schema
	data   *data
	entry  bool
}

// Empty returns a node of s that does not exist. For the root, it is the empty tree.
func (s *Schema) Empty() Node { return Node{schema: s} }

// Leaf returns a leaf with one value, or a leaf-list with any number.
func (s *Schema) Leaf(values ...Value) Node {
	switch {
	case len(values) == 0:
		return s.Empty()
	case s.Kind == Leaf:
		return Node{schema: s, data: values[0].data()}
	}
	kids := make([]*data, len(values))
	for i, v := range values {
		kids[i] = v.data()
	}
	return Node{schema: s, data: &data{kids: kids}}
}

// New returns a container, or an entry of the list s, with the given children.
// The children of an entry must include its keys.
func (s *Schema) New(children ...Node) Node {
	if !slices.ContainsFunc(children, Node.Exists) {
		return Node{schema: s, entry: s.Kind == List}
	}
	d := &data{kids: make([]*data, len(s.Children))}
	for _, c := range children {
		d.kids[c.schema.index] = c.data
	}
	n := Node{s, d, s.Kind == List}
	if n.entry {
		d.text = sortKey(n.Keys())
	}
	return n
}

// List returns the list s with the given entries, whose keys must differ.
func (s *Schema) List(entries ...Node) Node {
	all := make([]*data, len(entries))
	for i, e := range entries {
		all[i] = e.data
	}
	return Node{schema: s, data: newList(all)}
}

// Schema returns the node's schema.
func (n Node) Schema() *Schema { return n.schema }

// Exists reports whether the node holds any data.
func (n Node) Exists() bool { return n.data != nil }

// IsList reports whether n is a whole list, as opposed to one of its entries.
func (n Node) IsList() bool { return n.schema.Kind == List && !n.entry }

// Child returns a child of a container or entry. It panics if the schema has
// none of that name.
func (n Node) Child(name string) Node { return n.At(n.schema.mustChild(name)) }

// At returns the child of a container or entry whose schema is s.
func (n Node) At(s *Schema) Node { return Node{schema: s, data: n.data.kid(s)} }

// Children yields the existing children of a container or entry, or the entries of a list.
func (n Node) Children() iter.Seq[Node] {
	return func(yield func(Node) bool) {
		switch {
		case n.data == nil || n.schema.IsLeaf():
		case n.IsList():
			for _, chunk := range n.data.kids {
				for _, d := range chunk.kids {
					if !yield(Node{n.schema, d, true}) {
						return
					}
				}
			}
		default:
			for i, d := range n.data.kids {
				if d != nil && !yield(Node{schema: n.schema.Children[i], data: d}) {
					return
				}
			}
		}
	}
}

// Entries yields the entries of a list, in the order of their keys.
func (n Node) Entries() iter.Seq[Node] { return n.Children() }

// Entry returns the entry of a list that has the given keys.
func (n Node) Entry(keys ...Value) Node {
	return Node{n.schema, n.data.find(sortKey(keys)), true}
}

// Len returns the number of entries of a list or values of a leaf-list.
func (n Node) Len() int {
	if n.data == nil {
		return 0
	}
	if n.schema.Kind == LeafList {
		return len(n.data.kids)
	}
	total := 0
	for _, chunk := range n.data.kids {
		total += len(chunk.kids)
	}
	return total
}

// Keys returns the keys of an entry, and nil for any other node.
func (n Node) Keys() []Value {
	if !n.entry || n.data == nil {
		return nil
	}
	keys := make([]Value, len(n.schema.Keys))
	for i, s := range n.schema.Keys {
		keys[i] = n.At(s).Value()
	}
	return keys
}

// Value returns the value of a leaf, or the zero Value if it does not exist.
func (n Node) Value() Value {
	if n.data == nil {
		return Value{}
	}
	return Value{n.schema.Type.Kind, n.data.num, n.data.text}
}

// Values returns the values of a leaf-list.
func (n Node) Values() []Value {
	if n.data == nil {
		return nil
	}
	values := make([]Value, len(n.data.kids))
	for i, d := range n.data.kids {
		values[i] = Value{n.schema.Type.Kind, d.num, d.text}
	}
	return values
}

// Below returns the node that names, such as "state/counters", lead to from n.
// Like [Schema.Path], it panics if the schema has none.
func (n Node) Below(names string) Node { return n.Get(n.schema.Path(names)) }

// Get returns the node that path leads to from n.
func (n Node) Get(path Path) Node {
	for _, step := range path {
		n = n.At(step.Schema)
		if len(step.Keys) > 0 {
			n = n.Entry(step.Keys...)
		}
	}
	return n
}

// sortKey encodes keys so that numbers sort by size and strings by their bytes.
func sortKey(keys []Value) string {
	if len(keys) == 1 && keys[0].kind == String {
		return keys[0].text
	}
	b := make([]byte, 0, 64)
	for _, key := range keys {
		if key.kind == String {
			b = append(append(b, key.text...), 0)
		} else {
			b = binary.BigEndian.AppendUint64(b, key.num)
		}
	}
	return string(b)
}
