package mapping

import (
	"fmt"
	"reflect"
	"strings"
	"sync"

	"github.com/openconfig/ygot/ygot"

	"github.com/nrpd/nrpd/yang/tree"
)

// This file turns ygot's structs into trees of state. It finds the place of each
// field once. ygot's own functions do that at every call, which is too slow for a
// commit of many entries.

// field says where a field of a generated struct is in the schema.
type field struct {
	// schema is nil for a leaf of configuration that state does not repeat.
	schema    *tree.Schema
	enumNames map[int64]ygot.EnumDefinition
}

type layoutKey struct {
	goType reflect.Type
	schema *tree.Schema
}

var layouts sync.Map // layoutKey to []field

func layoutOf(t reflect.Type, s *tree.Schema) []field {
	if known, ok := layouts.Load(layoutKey{t, s}); ok {
		return known.([]field) //nolint:forcetypeassert // stored below
	}
	fields := make([]field, t.NumField())
	for i := range fields {
		fields[i] = newField(t.Field(i), s)
	}
	layouts.Store(layoutKey{t, s}, fields)
	return fields
}

func newField(goField reflect.StructField, s *tree.Schema) field {
	f := field{schema: stateSchema(s, goField.Tag.Get("path"))}
	t := goField.Type
	if t.Kind() == reflect.Slice {
		t = t.Elem()
	}
	if enum, ok := reflect.TypeAssert[ygot.GoEnum](reflect.Zero(t)); ok {
		f.enumNames = enum.ΛMap()[t.Name()]
	}
	return f
}

// stateSchema finds the node below s that takes the field with the given tag. A
// tag reads like config/name, or for a key, like config/name|name.
func stateSchema(s *tree.Schema, tag string) *tree.Schema {
	names, key, isKey := strings.Cut(tag, "|")
	leaf, inConfig := strings.CutPrefix(names, "config/")
	switch {
	case inConfig && isKey:
		return s.Child(key) // tree.View repeats it in state.
	case inConfig && s.Child("state") == nil:
		return nil
	case inConfig:
		return s.Child("state").Child(leaf)
	}
	for name := range strings.SplitSeq(names, "/") {
		s = s.Child(name)
		if s == nil {
			panic("a struct does not match the path that it is stored at: there is no " + names)
		}
	}
	return s
}

func (f *field) value(v reflect.Value) tree.Value {
	switch {
	case f.enumNames != nil:
		return tree.StringValue(f.enumNames[v.Int()].Name)
	case v.CanUint():
		return tree.UintValue(v.Uint())
	case v.CanInt():
		return tree.IntValue(v.Int())
	case v.Kind() == reflect.Bool:
		return tree.BoolValue(v.Bool())
	}
	return tree.StringValue(strings.ToValidUTF8(v.String(), "\uFFFD"))
}

// encode makes the state of a container or entry of s from a pointer to its
// generated struct. A field of configuration gives the value in use. An entry
// takes its keys from keys, or if that is nil, from the struct.
func encode(s *tree.Schema, pointer reflect.Value, keys []tree.Value) tree.Node {
	v := pointer.Elem()
	// These fit the usual struct, so they stay on the stack.
	children := make([]tree.Node, 0, 16)
	inState := make([]tree.Node, 0, 16)
	for i, key := range keys {
		children = append(children, s.Keys[i].Leaf(key))
	}
	fields := layoutOf(v.Type(), s)
	for i := range fields {
		f := &fields[i]
		if f.schema == nil || v.Field(i).IsZero() {
			continue
		}
		n := f.encode(v.Field(i))
		switch parent := n.Schema().Parent; {
		case parent == s:
			children = append(children, n)
		case parent.Name == "state":
			inState = append(inState, n)
			if key := s.Child(n.Schema().Name); key != nil && key.IsKey() {
				children = append(children, key.Leaf(n.Value()))
			}
		default:
			children = append(children, parent.New(n))
		}
	}
	if len(inState) > 0 {
		children = append(children, s.Child("state").New(inState...))
	}
	return s.New(children...)
}

func (f *field) encode(v reflect.Value) tree.Node {
	s := f.schema
	switch s.Kind {
	case tree.Leaf:
		return s.Leaf(f.value(reflect.Indirect(v)))
	case tree.LeafList:
		values := make([]tree.Value, v.Len())
		for i := range values {
			values[i] = f.value(v.Index(i))
		}
		return s.Leaf(values...)
	case tree.Container:
		return encode(s, v, nil)
	}
	if v.Kind() != reflect.Map {
		panic(fmt.Sprintf("%s: lists that are ordered by the user are not supported", s))
	}
	all := make([]tree.Node, 0, v.Len())
	for entry := v.MapRange(); entry.Next(); {
		all = append(all, encode(s, entry.Value(), nil))
	}
	return s.List(all...)
}
