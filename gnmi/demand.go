package gnmi

import (
	"maps"
	"slices"

	"github.com/nrpd/nrpd/yang/tree"
)

// maxNamedEntries is how many entries of one list are sampled one by one. Beyond
// that, the whole list is sampled.
const maxNamedEntries = 256

// A demand is the sampled leaves that someone wants. It is made by newDemand.
type demand struct {
	// nodes has the schemas at and above those leaves.
	nodes map[*tree.Schema]bool
	// named has the keys of the wanted entries, for the lists of nodes that are not wanted whole.
	named map[*tree.Schema][][]tree.Value
}

func newDemand() demand {
	return demand{map[*tree.Schema]bool{}, map[*tree.Schema][][]tree.Value{}}
}

func (d demand) empty() bool { return len(d.nodes) == 0 }

func (d demand) wants(s *tree.Schema) bool { return d.nodes[s] }

func (d demand) entries(list *tree.Schema) [][]tree.Value { return d.named[list] }

// add wants the sampled leaves that p matches and f lets through.
func (d demand) add(root *tree.Schema, p pattern, f filter) {
	one := newDemand()
	one.addBelow(p.schema(root), f, 1)
	for _, step := range p {
		if len(step.Keys) > 0 && !slices.ContainsFunc(step.Keys, isWild) {
			one.named[step.Schema] = [][]tree.Value{step.Keys}
		}
	}
	d.merge(one)
}

func (d demand) addBelow(s *tree.Schema, f filter, level int) {
	if f.classes[s]&f.want&classSampled == 0 {
		return
	}
	if s.IsLeaf() {
		for ; s != nil; s = s.Parent {
			d.nodes[s] = true
		}
		return
	}
	for _, child := range s.Children {
		if f.descends(child, level) {
			d.addBelow(child, f, level+1)
		}
	}
}

// merge adds all that other wants.
func (d demand) merge(other demand) {
	for s := range other.nodes {
		if d.wantsWhole(s) {
			continue
		}
		for _, keys := range other.named[s] {
			if !d.names(s, keys) {
				d.named[s] = append(d.named[s], keys)
			}
		}
		if other.wantsWhole(s) || len(d.named[s]) > maxNamedEntries {
			delete(d.named, s)
		}
	}
	maps.Copy(d.nodes, other.nodes)
}

func (d demand) wantsWhole(s *tree.Schema) bool { return d.nodes[s] && d.named[s] == nil }

func (d demand) names(list *tree.Schema, keys []tree.Value) bool {
	return slices.ContainsFunc(d.named[list], func(named []tree.Value) bool { return slices.Equal(named, keys) })
}

// covers reports whether a sample for d has all that other wants.
func (d demand) covers(other demand) bool {
	for s := range other.nodes {
		if d.wantsWhole(s) {
			continue
		}
		lacks := func(keys []tree.Value) bool { return !d.names(s, keys) }
		if other.wantsWhole(s) || slices.ContainsFunc(other.named[s], lacks) {
			return false
		}
	}
	return true
}
