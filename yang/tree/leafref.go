package tree

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/openconfig/goyang/pkg/yang"
)

// A reference is a leafref in configuration whose target must exist (RFC 7950 §9.9).
type reference struct {
	leaf, target *Schema
	// base is the ancestor of leaf where the path turns downward, and down leads
	// from there to target.
	base *Schema
	down []*Schema
}

// compileReferences adds to root the references at or below s, whose entry is e.
func (root *Schema) compileReferences(s *Schema, e *yang.Entry) error {
	for _, c := range s.Children {
		if err := root.compileReferences(c, e.Dir[c.Name]); err != nil {
			return err
		}
	}
	if !s.IsLeaf() || !s.Config || e.Type.Kind != yang.Yleafref || e.Type.OptionalInstance || hasExtension(e, "custom-check") {
		return nil
	}
	r, err := newReference(root, s, e.Type.Path)
	if err != nil {
		return fmt.Errorf("%s: leafref %s: %w", s, e.Type.Path, err)
	}
	// The decoder and the Editor already keep a key equal to its copy in config.
	if r.target != s.twin || r.base != s.Parent {
		root.references = append(root.references, r)
	}
	return nil
}

func newReference(root, leaf *Schema, path string) (reference, error) {
	switch {
	case strings.Contains(path, "["):
		return reference{}, errors.New("predicates are not supported")
	case leaf.Default.Kind() != NoValue:
		return reference{}, errors.New("a default is not supported")
	}
	r := reference{leaf: leaf, base: leaf, target: leaf}
	for i, name := range leafrefSteps(path) {
		switch {
		case i == 0 && name == "":
			r.base, r.target = root, root
		case name == ".." && r.down == nil:
			r.base, r.target = r.base.Parent, r.base.Parent
		default:
			r.target = r.target.byName[name]
			r.down = append(r.down, r.target)
		}
		if r.target == nil {
			return r, errors.New("it leads to no leaf")
		}
	}
	if !r.target.Config {
		return r, errors.New("configuration cannot require an instance of state")
	}
	return r, nil
}

// check looks at the leaves that changed. If a target is changed or deleted, it
// looks at all leaves.
func (r reference) check(errs *Errors, before, after Node) {
	if r.losesTarget(before, after) {
		before = after.schema.Empty()
	}
	depth := r.base.depth()
	Diff(before, after, func(path Path, _, n Node) bool {
		if n.schema != r.leaf {
			return n.Exists() && n.schema.leadsTo(r.leaf) && len(*errs) < maxErrors
		}
		base := after.Get(path[:depth])
		for _, v := range n.allValues() {
			if !holds(base, r.down, v) {
				errs.Add(path, "there is no %s with %s; add it, or remove this reference", r.target, r.describe(v))
			}
		}
		return false
	})
}

func (r reference) describe(v Value) string {
	if r.leaf.Secret || r.target.Secret {
		return "this value"
	}
	return "the value " + quote(v.String())
}

// losesTarget reports whether a value that was a valid target may be one no longer.
func (r reference) losesTarget(before, after Node) (lost bool) {
	hasDefault := r.target.Default.Kind() != NoValue
	Diff(before, after, func(_ Path, was, now Node) bool {
		if lost || !was.schema.leadsTo(r.target) || !was.Exists() && !hasDefault {
			return false
		}
		lost = was.schema == r.target || !now.Exists()
		return !lost
	})
	return lost
}

// holds reports whether any leaf that down leads to from n has the value v. It
// looks up a list's only key directly, and otherwise searches the list.
func holds(n Node, down []*Schema, v Value) bool {
	switch s := n.schema; {
	case len(down) == 0 && !n.Exists():
		return s.Default == v
	case len(down) == 0:
		return slices.Contains(n.allValues(), v)
	case !n.IsList():
		return holds(n.At(down[0]), down[1:], v)
	case len(s.Keys) == 1 && (down[0] == s.Keys[0] || down[len(down)-1] == s.Keys[0].twin):
		return n.Entry(v).Exists()
	}
	for entry := range n.Entries() {
		if holds(entry, down, v) {
			return true
		}
	}
	return false
}

// allValues returns the value of a leaf, or the values of a leaf-list.
func (n Node) allValues() []Value {
	if n.Exists() && n.schema.Kind == Leaf {
		return []Value{n.Value()}
	}
	return n.Values()
}

// leadsTo reports whether s is other or one of its ancestors.
func (s *Schema) leadsTo(other *Schema) bool {
	for other != nil && other != s {
		other = other.Parent
	}
	return other != nil
}

func (s *Schema) depth() int {
	if s.Parent == nil {
		return 0
	}
	return 1 + s.Parent.depth()
}
