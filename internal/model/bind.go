package model

import (
	"fmt"
	"iter"
	"reflect"
	"strings"
	"sync"

	"github.com/openconfig/ygot/ygot"

	"github.com/nrpd/nrpd/yang/tree"
)

// This file moves data between trees and the generated structs. It works out
// where each field belongs once; ygot's own functions do so at every call, which
// is too slow for a commit of many entries.

// decode returns the configuration of a container or entry as a T, without
// its lists: see entries. The result is never nil; its getters know the defaults.
func decode[T any](n tree.Node) *T {
	result := new(T)
	decodeInto(reflect.ValueOf(result).Elem(), n)
	return result
}

// entries decodes each entry of a list, in the order of their keys.
func entries[T any](list tree.Node) iter.Seq2[tree.Node, *T] {
	return func(yield func(tree.Node, *T) bool) {
		for entry := range list.Entries() {
			if !yield(entry, decode[T](entry)) {
				return
			}
		}
	}
}

// field says where a field of a generated struct is in the schema.
type field struct {
	// read leads to it in configuration, and write in state. Either may be nil.
	read, write tree.Path
	enumNames   map[int64]ygot.EnumDefinition
	enumValues  map[string]int64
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
	// The tag reads config/name, or for a key, config/name|name.
	names, key, isKey := strings.Cut(goField.Tag.Get("path"), "|")
	f := field{write: s.Path(names)}
	if f.write[len(f.write)-1].Schema.Config {
		f.read = f.write
	}
	if leaf, ok := strings.CutPrefix(names, "config/"); ok {
		f.write = nil
		if state := s.Child("state"); state != nil && state.Child(leaf) != nil {
			f.write = s.Path("state/" + leaf)
		}
	}
	if isKey && f.read != nil {
		f.write = s.Path(key) // the view repeats it in state
	}
	t := goField.Type
	if t.Kind() == reflect.Slice {
		t = t.Elem()
	}
	if enum, ok := reflect.TypeAssert[ygot.GoEnum](reflect.Zero(t)); ok {
		f.enumNames, f.enumValues = enum.ΛMap()[t.Name()], map[string]int64{}
		for value, definition := range f.enumNames {
			f.enumValues[definition.Name] = value
		}
	}
	return f
}

func decodeInto(v reflect.Value, n tree.Node) {
	for i, f := range layoutOf(v.Type(), n.Schema()) {
		if f.read == nil {
			continue
		}
		child, target := n.Get(f.read), v.Field(i)
		switch {
		case !child.Exists() || child.IsList():
		case child.Schema().Kind == tree.Container:
			target.Set(reflect.New(target.Type().Elem()))
			decodeInto(target.Elem(), child)
		case child.Schema().Kind == tree.LeafList:
			target.Set(reflect.MakeSlice(target.Type(), child.Len(), child.Len()))
			for j, value := range child.Values() {
				f.set(target.Index(j), value)
			}
		case f.enumValues != nil:
			f.set(target, child.Value())
		default:
			target.Set(reflect.New(target.Type().Elem()))
			f.set(target.Elem(), child.Value())
		}
	}
}

func (f *field) set(target reflect.Value, v tree.Value) {
	switch {
	case f.enumValues != nil:
		target.SetInt(f.enumValues[v.String()])
	case v.Kind() == tree.Uint:
		target.SetUint(v.Uint())
	case v.Kind() == tree.Int:
		target.SetInt(v.Int())
	case v.Kind() == tree.Bool:
		target.SetBool(v.Bool())
	default:
		target.SetString(v.String())
	}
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
	// Room for the usual struct, so that neither slice is allocated.
	children, inState := make([]tree.Node, 0, 16), make([]tree.Node, 0, 16)
	for i, key := range keys {
		children = append(children, s.Keys[i].Leaf(key))
	}
	fields := layoutOf(v.Type(), s)
	for i := range fields {
		f := &fields[i]
		if f.write == nil || v.Field(i).IsZero() {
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
	s := f.write[len(f.write)-1].Schema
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
