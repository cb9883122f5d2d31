package tree

import (
	"slices"
	"sync/atomic"
)

var lastEditor atomic.Uint64

// Editor makes a new tree from an old one. It copies a node the first time it
// changes it, so many edits cost no more than their number. After an error the
// Editor must be dropped. It is not safe for concurrent use.
type Editor struct {
	root   Node
	id     uint64
	config bool
}

// Edit starts to edit configuration. It refuses to write state, and keeps each
// entry's keys and their copies in its config container in step with its path.
func Edit(root Node) *Editor { return &Editor{root: root, id: lastEditor.Add(1), config: true} }

// EditState starts to edit a tree that holds state.
func EditState(root Node) *Editor { return &Editor{root: root, id: lastEditor.Add(1)} }

// Done returns the tree as edited so far. Later edits do not change it.
func (e *Editor) Done() Node {
	e.id = lastEditor.Add(1)
	return e.root
}

// Has reports whether there is a node at path.
func (e *Editor) Has(path Path) bool { return e.root.Get(path).Exists() }

// Delete removes the node at path, if there is one.
func (e *Editor) Delete(path Path) error {
	return e.edit(path, func(*data) *data { return nil })
}

// Replace puts n at path, in place of all that was there.
func (e *Editor) Replace(path Path, n Node) error {
	if err := e.fits(path, n); err != nil {
		return err
	}
	return e.edit(path, func(*data) *data { return n.data })
}

// Merge writes the leaves of n at path and keeps the others. A leaf-list counts
// as one leaf.
func (e *Editor) Merge(path Path, n Node) error {
	if err := e.fits(path, n); err != nil {
		return err
	}
	return e.edit(path, func(old *data) *data {
		if n.schema.IsLeaf() {
			return n.data
		}
		return e.merge(old, n)
	})
}

func (e *Editor) fits(path Path, n Node) error {
	if n.schema != path.schema(e.root.schema) || n.entry != (len(path.keys()) > 0) {
		return errorAt(path, "the value is one for %s", n.schema)
	}
	return nil
}

func (e *Editor) merge(into *data, n Node) *data {
	switch {
	case n.data == nil:
		return into
	case into == nil || n.schema.IsLeaf():
		return n.data
	case n.IsList():
		for entry := range n.Entries() {
			into = e.setEntry(into, entry.data.text, e.merge(into.find(entry.data.text), entry))
		}
		return into
	}
	for child := range n.Children() {
		into = e.setChild(into, child.schema, e.merge(into.kid(child.schema), child))
	}
	return into
}

func (e *Editor) edit(path Path, change func(*data) *data) error {
	for i, step := range path {
		if e.config && !step.Schema.Config {
			return errorAt(path, "state cannot be written")
		}
		if len(step.Keys) != len(step.Schema.Keys) && (len(step.Keys) > 0 || i < len(path)-1) {
			return errorAt(path[:i], "list %s needs all its keys", step.Schema.Name)
		}
	}
	root, err := e.descend(e.root.data, path, 0, change)
	e.root.data = root
	return err
}

// descend returns the new content of the node at path[:depth].
func (e *Editor) descend(d *data, path Path, depth int, change func(*data) *data) (*data, error) {
	if depth == len(path) {
		return change(d), nil
	}
	step := path[depth]
	child := d.kid(step.Schema)
	if len(step.Keys) == 0 {
		child, err := e.descend(child, path, depth+1, change)
		return e.setChild(d, step.Schema, child), err
	}
	key := sortKey(step.Keys)
	entry, err := e.descend(child.find(key), path, depth+1, change)
	if err == nil && entry != nil {
		entry, err = e.withKeys(entry, key, path[:depth+1])
	}
	if err != nil {
		return d, err
	}
	return e.setChild(d, step.Schema, e.setEntry(child, key, entry)), nil
}

// withKeys gives an entry the keys of its path, and refuses any others.
func (e *Editor) withKeys(entry *data, key string, path Path) (*data, error) {
	step := path[len(path)-1]
	for i, s := range step.Schema.Keys {
		leaf := entry.kid(s)
		var twin *data
		if s.twin != nil {
			twin = entry.kid(s.twin.Parent).kid(s.twin)
		}
		for _, d := range [...]*data{leaf, twin} {
			if got := (Node{schema: s, data: d}).Value(); d != nil && got != step.Keys[i] {
				return nil, errorAt(path, "%s is a key, and cannot become %s; delete the entry and add another", s.Name, quote(got.String()))
			}
		}
		if leaf == nil {
			leaf = step.Keys[i].data()
			entry = e.setChild(entry, s, leaf)
		}
		if e.config && s.twin != nil && twin == nil {
			entry = e.setChild(entry, s.twin.Parent, e.setChild(entry.kid(s.twin.Parent), s.twin, leaf))
		}
	}
	if entry.text != key {
		entry = e.own(entry)
		entry.text = key
	}
	return entry, nil
}

// setChild returns parent with its child s set, or nil if that leaves it empty.
func (e *Editor) setChild(parent *data, s *Schema, child *data) *data {
	if parent.kid(s) == child {
		return parent
	}
	if parent == nil {
		parent = &data{num: e.id, kids: make([]*data, len(s.Parent.Children))}
	}
	parent = e.own(parent)
	parent.kids[s.index] = child
	if child == nil && parent.empty() {
		return nil
	}
	return parent
}

func (d *data) empty() bool {
	return !slices.ContainsFunc(d.kids, func(kid *data) bool { return kid != nil })
}

// own returns d, or a copy of it, that e may change in place.
func (e *Editor) own(d *data) *data {
	if d.num == e.id {
		return d
	}
	return &data{num: e.id, text: d.text, kids: slices.Clone(d.kids)}
}
