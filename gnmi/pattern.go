package gnmi

import (
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	gpb "github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/nrpd/nrpd/yang/tree"
)

// The wildcards of the path conventions.
const (
	anyOne  = "*"   // one element, or any value of a key
	anyMany = "..." // any number of elements
)

// A pattern is a path through the schema in which each list has all its keys,
// the zero Value standing for any.
type pattern tree.Path

// A query is a client's path, resolved against the schema.
type query struct {
	elems  []*gpb.PathElem // with the prefix's
	origin string
	// patterns has one element unless names are wildcards.
	patterns []pattern
}

// resolve returns a query with at least one pattern. A path that is not in the
// schema fails with the code absent, which differs between the RPCs.
func resolve(root *tree.Schema, prefix, path *gpb.Path, absent codes.Code) (query, error) {
	q := query{elems: slices.Concat(prefix.GetElem(), path.GetElem())}
	for _, p := range []*gpb.Path{prefix, path} {
		if len(p.GetElem()) == 0 && len(p.GetElement()) > 0 { //nolint:staticcheck // it must not pass for the root
			return q, status.Error(codes.Unimplemented, "the path uses the field element, which gNMI 0.4 replaced by elem")
		}
		switch origin := p.GetOrigin(); origin {
		case "":
		case "openconfig", "rfc7951", root.Module:
			q.origin = origin
		default:
			return q, q.errorf(absent, "origin %.64q is not served; use %q or none", origin, root.Module)
		}
	}
	if err := q.checkSyntax(); err != nil {
		return q, err
	}
	r := resolver{absent: absent}
	r.descend(root, make(pattern, 0, 16), q.elems)
	if q.patterns = r.found; len(r.found) == 0 {
		return q, q.errorf(r.code, "%s", r.cause)
	}
	return q, nil
}

func (q query) checkSyntax() error {
	if len(q.elems) > maxPathElems {
		return q.errorf(codes.InvalidArgument, "a path has at most %d elements", maxPathElems)
	}
	many := 0
	for _, e := range q.elems {
		switch name := e.GetName(); {
		case name == "" || strings.ContainsAny(name, "/[]"):
			return q.errorf(codes.InvalidArgument, "%.64q cannot be the name of an element", name)
		case name == anyMany && len(e.GetKey()) > 0:
			return q.errorf(codes.InvalidArgument, "%s takes no keys", anyMany)
		case name == anyMany:
			many++
		}
	}
	if many > maxAnyMany {
		return q.errorf(codes.InvalidArgument, "a path has %s at most %d times", anyMany, maxAnyMany)
	}
	return nil
}

// String gives the path as the client wrote it, cut short if it is very long.
func (q query) String() string {
	var b strings.Builder
	for _, e := range q.elems[:min(len(q.elems), maxPathElems)] {
		b.WriteString("/" + e.GetName())
		for _, key := range slices.Sorted(maps.Keys(e.GetKey())) {
			b.WriteString("[" + key + "=" + e.GetKey()[key] + "]")
		}
	}
	if b.Len() == 0 {
		return "/"
	}
	return shorten(b.String(), 512)
}

func (q query) errorf(code codes.Code, format string, args ...any) error {
	return status.Errorf(code, "%s: %s", q, fmt.Sprintf(format, args...))
}

func (q query) hasWildName() bool {
	return slices.ContainsFunc(q.elems, func(e *gpb.PathElem) bool { return e.GetName() == anyOne || e.GetName() == anyMany })
}

// resolver matches elements against the schema. Of the dead ends it keeps the
// one that came nearest to the end of the path, as the likely mistake.
type resolver struct {
	absent codes.Code
	found  []pattern

	code  codes.Code
	cause fmt.Stringer
	left  int
}

// lazy spares formatting the many dead ends of a wildcard.
type lazy func() string

func (l lazy) String() string { return l() }

func (r *resolver) deadEnd(left int, code codes.Code, cause lazy) {
	if r.cause == nil || left < r.left || left == r.left && code == codes.InvalidArgument {
		r.code, r.cause, r.left = code, cause, left
	}
}

// descend matches elems below s, which so far leads to.
func (r *resolver) descend(s *tree.Schema, sofar pattern, elems []*gpb.PathElem) {
	if len(elems) == 0 {
		// A path means all below it too, so one below the last would repeat it.
		if n := len(r.found); n == 0 || !r.found[n-1].covers(sofar) {
			r.found = append(r.found, slices.Clone(sofar))
		}
		return
	}
	candidates, rest := s.Children, elems[1:]
	switch name := elems[0].GetName(); name {
	case anyMany:
		r.descend(s, sofar, rest)
		if len(rest) == 0 {
			return
		}
		rest = elems
	case anyOne:
	default:
		candidates = nil
		if child := s.Child(name); child != nil {
			candidates = []*tree.Schema{child}
		}
	}
	if len(candidates) == 0 {
		r.deadEnd(len(elems), r.absent, func() string { return noSuchChild(s, elems[0].GetName(), len(sofar) > 0) })
	}
	for _, child := range candidates {
		keys, err := parseKeys(child, elems[0].GetKey())
		if err != nil {
			r.deadEnd(len(elems), codes.InvalidArgument, err.Error)
			continue
		}
		r.descend(child, append(sofar, tree.Step{Schema: child, Keys: keys}), rest)
	}
}

func noSuchChild(s *tree.Schema, name string, nested bool) string {
	switch {
	case s.IsLeaf():
		return fmt.Sprintf("%s is a leaf, with no %.64q below it", s, name)
	case nested:
		return fmt.Sprintf("%s has no %.64q, only %s", s, name, names(s.Children))
	}
	return fmt.Sprintf("the model has no %.64q, only %s", name, names(s.Children))
}

func names(nodes []*tree.Schema) string {
	all := make([]string, len(nodes))
	for i, s := range nodes {
		all[i] = s.Name
	}
	return strings.Join(all, ", ")
}

// parseKeys makes the given keys canonical, and wildcards of the rest.
func parseKeys(s *tree.Schema, given map[string]string) ([]tree.Value, error) {
	if len(s.Keys) == 0 && len(given) > 0 {
		return nil, fmt.Errorf("%s is not a list, and takes no keys", s.Name)
	}
	keys := make([]tree.Value, len(s.Keys))
	seen := make([]bool, len(s.Keys))
	for name, text := range given {
		i := slices.Index(s.Keys, s.Child(name))
		if i < 0 || seen[i] {
			return nil, fmt.Errorf("list %s is keyed by %s, not %.64q", s.Name, names(s.Keys), name)
		}
		if seen[i] = true; text == anyOne {
			continue
		}
		var err error
		if keys[i], err = s.Keys[i].Parse(text); err != nil {
			return nil, fmt.Errorf("key %s: %w", s.Keys[i].Name, err)
		}
	}
	return keys, nil
}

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
