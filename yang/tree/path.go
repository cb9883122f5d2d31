package tree

import (
	"fmt"
	"slices"
	"strings"
)

// Step is one element of a path. With a list and no keys it means the whole
// list, and must come last.
type Step struct {
	Schema *Schema
	// Keys are in the order of Schema.Keys.
	Keys []Value
}

// Path leads from the root to one node. The empty path is the root.
type Path []Step

var keyEscaper = strings.NewReplacer(`\`, `\\`, `]`, `\]`)

// String gives the path as gNMI writes it: /links/link[name=eth0]/config.
func (p Path) String() string {
	if len(p) == 0 {
		return "/"
	}
	var b strings.Builder
	for _, step := range p {
		b.WriteByte('/')
		b.WriteString(step.Schema.Name)
		for i, key := range step.Keys {
			b.WriteByte('[')
			b.WriteString(step.Schema.Keys[i].Name)
			b.WriteByte('=')
			b.WriteString(keyEscaper.Replace(key.String()))
			b.WriteByte(']')
		}
	}
	return b.String()
}

// Path returns the path that names, such as "links/link/config", lead along
// from the root s, giving each list its keys in turn. It is for paths that are
// constants in a program, and panics if the schema has no such node.
func (s *Schema) Path(names string, keys ...Value) Path {
	path := make(Path, 0, strings.Count(names, "/")+1)
	for name := range strings.SplitSeq(names, "/") {
		s = s.mustChild(name)
		n := min(len(s.Keys), len(keys))
		path = append(path, Step{s, keys[:n:n]})
		keys = keys[n:]
	}
	return path
}

// Join returns a longer copy of p, which must not be empty, as Schema.Path would.
func (p Path) Join(names string, keys ...Value) Path {
	return slices.Concat(p, p[len(p)-1].Schema.Path(names, keys...))
}

func (s *Schema) mustChild(name string) *Schema {
	c := s.Child(name)
	if c == nil {
		panic(fmt.Sprintf("tree: %s has no child %q", s, name))
	}
	return c
}

// schema returns the schema of the node that p leads to from root.
func (p Path) schema(root *Schema) *Schema {
	if len(p) == 0 {
		return root
	}
	return p[len(p)-1].Schema
}

// keys returns the keys of the last step.
func (p Path) keys() []Value {
	if len(p) == 0 {
		return nil
	}
	return p[len(p)-1].Keys
}
