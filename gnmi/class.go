package gnmi

import (
	"slices"

	"github.com/nrpd/nrpd/yang/tree"
)

// class is a set of the sorts of leaf that requests tell apart.
type class uint8

const (
	classConfig  class = 1 << iota
	classApplied       // state that repeats a leaf of configuration
	classDerived       // other state whose changes are events
	classSampled       // state that changes without an event

	classOperational = classDerived | classSampled
	classState       = classApplied | classOperational
	classEvents      = classConfig | classApplied | classDerived
	classAll         = classConfig | classState
)

// classes tells, for each schema node, the classes of the leaves at or below it.
type classes map[*tree.Schema]class

func classify(root *tree.Schema) classes {
	c := classes{}
	c.add(root)
	return c
}

func (c classes) add(s *tree.Schema) class {
	switch {
	case !s.IsLeaf():
		for _, child := range s.Children {
			c[s] |= c.add(child)
		}
	case s.Config:
		c[s] = classConfig
	case s.Sampled:
		c[s] = classSampled
	case s.Mirrors():
		c[s] = classApplied
	default:
		c[s] = classDerived
	}
	return c[s]
}

// A filter narrows what lies below the nodes that a pattern matches.
type filter struct {
	classes classes
	want    class
	// depth is that of the depth extension; zero is no limit.
	depth int
}

func (f filter) passes(s *tree.Schema) bool { return f.classes[s]&f.want != 0 }

// passesBelow is passes for what lies below a match. Keys alone do not make an
// entry configuration, as it may have been learned; but at the limit of depth
// they are all there is to show.
func (f filter) passesBelow(s *tree.Schema) bool {
	return f.passes(s) && (f.want != classConfig || f.depth > 0 || !s.IsKey())
}

// descends reports whether a child s is shown, of a node that is level levels
// below the match, counting from 1.
func (f filter) descends(s *tree.Schema, level int) bool {
	return (level != f.depth || s.IsLeaf()) && f.passesBelow(s)
}

// shows reports whether any leaf of n passes.
func (f filter) shows(n tree.Node, level int) bool {
	if n.Schema().IsLeaf() {
		return n.Exists()
	}
	if n.IsList() {
		for entry := range n.Entries() {
			if f.shows(entry, level) {
				return true
			}
		}
		return false
	}
	return n.Exists() && slices.ContainsFunc(n.Schema().Children, func(s *tree.Schema) bool {
		return f.descends(s, level) && f.shows(child(n, s), level+1)
	})
}
