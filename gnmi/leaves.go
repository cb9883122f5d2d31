package gnmi

import "github.com/nrpd/nrpd/yang/tree"

// A leafWriter turns the difference between two trees into updates of single
// leaves, and deletes of the highest nodes that are gone.
type leafWriter struct {
	*encoder
	filter
	// full is called when the notification has reached size. It makes room, or
	// returns false to end the walk.
	size int
	full func() bool
	// deletesOnly leaves the updates out.
	deletesOnly bool
}

// write covers all that p matches. It returns false if it was cut short.
func (w *leafWriter) write(p pattern, before, after tree.Node) bool {
	if !w.passes(p.schema(after.Schema())) {
		return true
	}
	return p.changes(before, after, func(path tree.Path, before, after tree.Node) bool {
		w.setPath(path)
		return w.node(before, after, 1)
	})
}

// node writes a node that differs, whose path is in the encoder.
func (w *leafWriter) node(before, after tree.Node, level int) bool {
	s := after.Schema()
	switch {
	// A stream of counters alone must not delete the entry around them, which
	// a stream of events may have brought back since.
	case !after.Exists() && (w.want != classSampled || s.Sampled):
		if w.shows(before, level) {
			w.delete()
		}
	case !s.IsLeaf():
		return w.children(before, after, level)
	case !w.deletesOnly:
		w.update(after, tree.JSONOptions{})
	}
	return len(w.buf) < w.size || w.full()
}

func (w *leafWriter) children(before, after tree.Node, level int) bool {
	mark := len(w.path)
	for _, s := range after.Schema().Children {
		if !w.descends(s, level) {
			continue
		}
		a, b := child(before, s), child(after, s)
		ok := true
		if s.Kind == tree.List {
			ok = w.entries(a, b, level+1)
		} else if !tree.Equal(a, b) {
			w.push(s, nil)
			ok = w.node(a, b, level+1)
		}
		w.path = w.path[:mark]
		if !ok {
			return false
		}
	}
	return true
}

func (w *leafWriter) entries(before, after tree.Node, level int) bool {
	mark := len(w.path)
	s := after.Schema()
	keys := make([]tree.Value, len(s.Keys))
	for a, b := range tree.Changes(before, after) {
		readKeys(keys, a, b)
		w.path = w.path[:mark]
		w.push(s, keys)
		if !w.node(a, b, level) {
			return false
		}
	}
	return true
}
