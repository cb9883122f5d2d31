package gnmi

import (
	"slices"
	"strconv"

	"github.com/nrpd/nrpd/yang/tree"
)

// A pattern is a path through the schema in which each list has all its keys,
// the zero Value standing for any.
type pattern tree.Path

func isWild(key tree.Value) bool { return key.Kind() == tree.NoValue }

// covers reports whether other is p or lies below it.
func (p pattern) covers(other pattern) bool {
	return len(p) <= len(other) && slices.EqualFunc(p, other[:len(p)], func(a, b tree.Step) bool {
		return a.Schema == b.Schema && slices.Equal(a.Keys, b.Keys)
	})
}

// key tells patterns apart, even a wildcard from an empty string.
func (p pattern) key() string {
	key := tree.Path(p).String()
	for _, step := range p {
		for _, v := range step.Keys {
			key += strconv.FormatBool(isWild(v))
		}
	}
	return key
}

// schema returns that of the nodes that p matches.
func (p pattern) schema(root *tree.Schema) *tree.Schema {
	if len(p) == 0 {
		return root
	}
	return p[len(p)-1].Schema
}

// changes calls visit for each node that p matches and that differs between
// two trees. Against the empty tree, that is each that exists. The path is
// valid only during the call. It stops when visit returns false.
func (p pattern) changes(before, after tree.Node, visit func(path tree.Path, before, after tree.Node) bool) bool {
	return p.walk(slices.Clone(tree.Path(p)), 0, before, after, visit)
}

func (p pattern) walk(path tree.Path, depth int, before, after tree.Node, visit func(tree.Path, tree.Node, tree.Node) bool) bool {
	if depth == len(p) {
		return tree.Equal(before, after) || visit(path, before, after)
	}
	step := p[depth]
	before, after = child(before, step.Schema), child(after, step.Schema)
	if !slices.ContainsFunc(step.Keys, isWild) {
		if len(step.Keys) > 0 {
			before, after = before.Entry(step.Keys...), after.Entry(step.Keys...)
		}
		return p.walk(path, depth+1, before, after, visit)
	}
	keys := make([]tree.Value, len(step.Keys))
	path[depth].Keys = keys
	for a, b := range tree.Changes(before, after) {
		readKeys(keys, a, b)
		matches := slices.EqualFunc(step.Keys, keys, func(want, got tree.Value) bool { return isWild(want) || want == got })
		if matches && !p.walk(path, depth+1, a, b, visit) {
			return false
		}
	}
	return true
}

// readKeys fills keys from whichever version of an entry exists.
func readKeys(keys []tree.Value, before, after tree.Node) {
	if !after.Exists() {
		after = before
	}
	for i, s := range after.Schema().Keys {
		keys[i] = after.At(s).Value()
	}
}
