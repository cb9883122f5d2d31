package tree

import "github.com/go-json-experiment/json/jsontext"

// JSONOptions say how and what AppendJSON writes.
type JSONOptions struct {
	// IETF follows RFC 7951: the outermost names carry the module's, and
	// 64-bit integers are strings.
	IETF bool
	// Filter, if set, leaves out each node below the top for which it is false.
	// An entry keeps its keys if anything in it passes.
	Filter func(*Schema) bool
	// Depth, if not zero, is the number of levels to write, as in gNMI's depth
	// extension: 1 gives only the node's own leaves.
	Depth int
}

// AppendJSON appends n to b as JSON. Where there is nothing to write, that is
// {} for a container or entry, [] for a list or leaf-list, and null for a leaf.
func AppendJSON(b []byte, n Node, options JSONOptions) []byte {
	b, ok := options.append(b, n, 1)
	switch {
	case ok:
		return b
	case n.schema.Kind == Leaf:
		return append(b, "null"...)
	case n.schema.Kind == LeafList || n.IsList():
		return append(b, "[]"...)
	}
	return append(b, "{}"...)
}

// append reports false, and appends nothing, if n has nothing to show.
func (o *JSONOptions) append(b []byte, n Node, level int) ([]byte, bool) {
	switch {
	case n.data == nil:
		return b, false
	case n.schema.Kind == Leaf:
		return o.appendValue(b, n.schema, n.Value()), true
	case n.schema.Kind == LeafList:
		b = append(b, '[')
		for _, v := range n.Values() {
			b = append(o.appendValue(b, n.schema, v), ',')
		}
		b[len(b)-1] = ']'
		return b, true
	case n.IsList():
		return o.appendList(b, n, level)
	}
	return o.appendMembers(b, n, level)
}

func (o *JSONOptions) appendList(b []byte, n Node, level int) ([]byte, bool) {
	start := len(b)
	b = append(b, '[')
	for c := newCursor(n.data); c.entry() != nil; c.next() {
		var ok bool
		b, ok = o.appendMembers(b, Node{n.schema, c.entry(), true}, level)
		if ok {
			b = append(b, ',')
		}
	}
	if len(b) == start+1 {
		return b[:start], false
	}
	b[len(b)-1] = ']'
	return b, true
}

func (o *JSONOptions) appendMembers(b []byte, n Node, level int) ([]byte, bool) {
	start := len(b)
	shown := false
	b = append(b, '{')
	for _, s := range n.schema.Children {
		child := n.At(s)
		if child.data == nil || level == o.Depth && !s.IsLeaf() {
			continue
		}
		passes := o.Filter == nil || o.Filter(s)
		if !passes && !s.IsKey() {
			continue
		}
		member := len(b)
		b = append(b, '"')
		if o.IETF && level == 1 {
			b = append(append(b, s.Module...), ':')
		}
		var ok bool
		b = append(append(b, s.Name...), '"', ':')
		b, ok = o.append(b, child, level+1)
		if !ok {
			b = b[:member]
			continue
		}
		b = append(b, ',')
		shown = shown || passes
	}
	if !shown {
		return b[:start], false
	}
	b[len(b)-1] = '}'
	return b, true
}

func (o *JSONOptions) appendValue(b []byte, s *Schema, v Value) []byte {
	if v.kind == String || o.IETF && s.Type.Bits == 64 {
		b, _ = jsontext.AppendQuote(b, v.String()) // invalid UTF-8 is replaced
		return b
	}
	return append(b, v.String()...)
}
