package mapping

import (
	"reflect"
	"time"

	"github.com/openconfig/ygot/ygot"

	"github.com/nrpd/nrpd/yang/tree"
)

// State builds a tree of state from plain values. The Set methods record state
// that changes with events. The Sample methods add counters to the entries that
// already exist. It is not safe for concurrent use.
type State struct{ editor *tree.Editor }

// NewState starts from root: the empty tree, or a snapshot to add samples to.
func NewState(root tree.Node) *State { return &State{tree.EditState(root)} }

// Tree returns the state so far. Later calls do not change it.
func (s *State) Tree() tree.Node { return s.editor.Done() }

// put replaces all state at and below a container or entry with that of its
// generated struct. The struct may leave out its own keys, but the entries in
// its maps must have theirs.
func (s *State) put(at tree.Path, v ygot.GoStruct) {
	must(s.editor.Replace(at, encodeAt(at, v)))
}

// putOwn replaces only a state container, from the struct of its parent. It keeps
// the parent's other children, such as lists.
func (s *State) putOwn(state tree.Path, parent ygot.GoStruct) {
	last := len(state) - 1
	must(s.editor.Replace(state, encodeAt(state[:last], parent).At(state[last].Schema)))
}

// remove deletes all state at and below a path.
func (s *State) remove(at tree.Path) { must(s.editor.Delete(at)) }

// sample merges v into the node at a path, if the entry that holds the node exists.
func (s *State) sample(at tree.Path, v ygot.GoStruct) {
	entry := at
	for len(entry) > 0 && len(entry[len(entry)-1].Keys) == 0 {
		entry = entry[:len(entry)-1]
	}
	if s.editor.Has(entry) {
		must(s.editor.Merge(at, encodeAt(at, v)))
	}
}

func encodeAt(at tree.Path, v ygot.GoStruct) tree.Node {
	last := at[len(at)-1]
	return encode(last.Schema, reflect.ValueOf(v), last.Keys)
}

// must panics on an error that only a bug in this package can cause.
func must(err error) {
	if err != nil {
		panic(err)
	}
}

// optional leaves a leaf out when its value is zero.
func optional[T comparable](v T) *T {
	var zero T
	if v == zero {
		return nil
	}
	return &v
}

// optionalText gives the text of an address or prefix, unless it is the zero value.
func optionalText[T interface {
	IsValid() bool
	String() string
}](v T) *string {
	if !v.IsValid() {
		return nil
	}
	return new(v.String())
}

// timestamp leaves a leaf out when the time is zero.
func timestamp(t time.Time) *uint64 {
	if t.IsZero() {
		return nil
	}
	return new(uint64(t.UnixNano()))
}
