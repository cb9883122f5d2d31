// Package tree holds YANG-modeled data as an immutable tree. An edit shares
// all that it leaves alone with the tree it started from, so that changing,
// comparing and taking a snapshot cost in proportion to what changed.
//
// It covers the part of YANG that OpenConfig's style needs: containers, keyed
// lists, leaves and leaf-lists of integers, booleans, strings and enumerations.
// It recognizes three extensions by name:
//
//   - "secret" marks a leaf that is never shown.
//   - "sampled" marks a node whose value changes without an event.
//   - "custom-check" marks a leafref whose target the application checks itself.
//
// The package knows nothing of nrpd's module, and is meant for use outside nrpd too.
package tree

import (
	"slices"
	"strings"
)

// Kind is a sort of schema node.
type Kind uint8

// The kinds of schema node.
const (
	Container Kind = iota
	List
	Leaf
	LeafList
)

// Schema describes one node of the model. It must not be modified.
type Schema struct {
	Name, Module       string
	Description, Units string
	Kind               Kind
	Parent             *Schema
	// Children are in the model's order, and Keys in that of the key statement.
	Children, Keys []*Schema
	// Config is false for state data.
	Config bool
	// Sampled marks counters and the like, and everything below them.
	Sampled bool
	// Secret marks a leaf that is shown as Hidden.
	Secret    bool
	Mandatory bool
	// MinElements and MaxElements bound a list or leaf-list.
	MinElements, MaxElements uint64
	// Type is set for leaves and leaf-lists.
	Type *Type
	// Default is the zero Value if there is none.
	Default Value

	index       int // among the parent's children
	byName      map[string]*Schema
	config      *Schema // the child of that name
	state       *Schema // the child of that name
	twin        *Schema // the leaf in config that a key or a state leaf repeats
	defaultData *data
	hasSecret   bool        // here or below
	references  []reference // of the whole module; only the root has them
}

// Child returns the named child, or nil. The name may carry the module's.
func (s *Schema) Child(name string) *Schema {
	if c := s.byName[name]; c != nil {
		return c
	}
	if module, local, ok := strings.Cut(name, ":"); ok && module == s.Module {
		return s.byName[local]
	}
	return nil
}

// IsLeaf reports whether s is a leaf or a leaf-list.
func (s *Schema) IsLeaf() bool { return s.Kind == Leaf || s.Kind == LeafList }

// IsKey reports whether s is a key of its parent.
func (s *Schema) IsKey() bool { return s.Parent != nil && slices.Contains(s.Parent.Keys, s) }

// String gives the schema path, without keys.
func (s *Schema) String() string {
	switch {
	case s.Parent == nil:
		return "/"
	case s.Parent.Parent == nil:
		return "/" + s.Name
	}
	return s.Parent.String() + "/" + s.Name
}

// wrapped returns the list that is the only child of s, or nil.
func (s *Schema) wrapped() *Schema {
	if s.Kind == Container && s.Parent != nil && len(s.Children) == 1 && s.Children[0].Kind == List {
		return s.Children[0]
	}
	return nil
}

// Mirrors reports whether s is a state leaf that repeats one of configuration.
func (s *Schema) Mirrors() bool { return !s.Config && s.twin != nil }
