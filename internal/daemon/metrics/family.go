// Package metrics serves the state of a data tree to Prometheus. The metrics
// are derived from the schema, so they match gNMI. It is not for use outside nrpd.
package metrics

import (
	"slices"
	"strings"

	"github.com/nrpd/nrpd/internal/model/typed"
	"github.com/nrpd/nrpd/yang/tree"
)

// A family is the metric of one leaf.
type family struct {
	name string
	kind string
	// path leads from the root to the leaf, and labels name the keys on the way.
	path   []*tree.Schema
	labels []string
	// perUnit divides the leaf's value, where Prometheus has another base unit.
	perUnit float64
}

// history is not exported, because each commit would start new series.
var history = typed.Path.System().Commits().Container().String()

var perSecond = map[string]float64{"nanoseconds": 1e9, "microseconds": 1e6, "milliseconds": 1e3, "seconds": 1}

// families returns a family for each number, boolean and enumeration of state below s.
func families(s *tree.Schema, above []*tree.Schema) []family {
	var all []family
	for _, c := range s.Children {
		path := append(slices.Clip(above), c)
		switch {
		case c.String() == history:
		case !c.IsLeaf():
			all = append(all, families(c, path)...)
		case isMetric(c):
			all = append(all, newFamily(path))
		}
	}
	return all
}

func isMetric(s *tree.Schema) bool {
	if s.Config || s.Kind != tree.Leaf || s.Type.Kind == tree.String && len(s.Type.Enums) == 0 || s.IsKey() {
		return false
	}
	// A key's copy under state is a label already.
	owner := s.Parent.Parent
	return owner == nil || !slices.Contains(owner.Keys, owner.Child(s.Name))
}

func newFamily(path []*tree.Schema) family {
	leaf := path[len(path)-1]
	f := family{kind: "gauge", path: path, perUnit: 1}
	words := []string{leaf.Module}
	for _, s := range path {
		plural := len(s.Children) == 1 && s.Children[0].Kind == tree.List
		if !plural && (s == leaf || s.Name != "state" && s.Name != "counters") {
			words = append(words, s.Name)
		}
		for _, key := range s.Keys {
			f.labels = append(f.labels, f.labelOf(key))
		}
	}
	switch {
	case leaf.Type.Name == "rate":
		words = append(words, "bits-per-second")
	case leaf.Units == "bytes" && !strings.HasSuffix(leaf.Name, "octets"):
		words = append(words, "bytes")
	case perSecond[leaf.Units] != 0:
		words = append(words, "seconds")
		f.perUnit = perSecond[leaf.Units]
	}
	if leaf.Type.Name == "counter64" {
		words = append(words, "total")
		f.kind = "counter"
	}
	f.name = underscores(strings.Join(words, "-"))
	return f
}

// labelOf returns a key's label. It uses the list's name if the key's name is ambiguous.
func (f *family) labelOf(key *tree.Schema) string {
	label := underscores(key.Name)
	switch {
	case label == "name" || label == "id":
		return underscores(key.Parent.Name)
	case slices.Contains(f.labels, label):
		return underscores(key.Parent.Name) + "_" + label
	}
	return label
}

func underscores(s string) string { return strings.ReplaceAll(s, "-", "_") }
