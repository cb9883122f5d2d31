package gnmi

import (
	"fmt"
	"maps"
	"slices"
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

// A query is a client's path, resolved against the schema.
type query struct {
	elems  []*gpb.PathElem // with the prefix's
	origin string
	// patterns has one element unless names are wildcards.
	patterns []pattern
}

// resolve returns a query with at least one pattern. A path that is not in the
// schema fails with the code absent, which differs between the RPCs.
func resolve(root *tree.Schema, prefix, path *gpb.Path, absent codes.Code) (q query, err error) {
	q = query{elems: slices.Concat(prefix.GetElem(), path.GetElem())}
	defer func() {
		if err != nil {
			err = q.withoutSecrets(root, err)
		}
	}()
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
	q.patterns = r.found
	if len(r.found) == 0 {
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

// lazy formats a message on demand, because a wildcard has many dead ends.
type lazy func() string

func (l lazy) String() string { return l() }

func (r *resolver) deadEnd(left int, code codes.Code, cause lazy) {
	if r.cause == nil || left < r.left || left == r.left && code == codes.InvalidArgument {
		r.code = code
		r.cause = cause
		r.left = left
	}
}

// descend matches elems below s. The pattern parent leads to s.
func (r *resolver) descend(s *tree.Schema, parent pattern, elems []*gpb.PathElem) {
	if len(elems) == 0 {
		// A path includes all that is below it, so a match below the last one is a duplicate.
		if n := len(r.found); n == 0 || !r.found[n-1].covers(parent) {
			r.found = append(r.found, slices.Clone(parent))
		}
		return
	}
	candidates := s.Children
	rest := elems[1:]
	switch name := elems[0].GetName(); name {
	case anyMany:
		r.descend(s, parent, rest)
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
		r.deadEnd(len(elems), r.absent, func() string { return noSuchChild(s, elems[0].GetName(), len(parent) > 0) })
	}
	for _, child := range candidates {
		keys, err := parseKeys(child, elems[0].GetKey())
		if err != nil {
			r.deadEnd(len(elems), codes.InvalidArgument, err.Error)
			continue
		}
		r.descend(child, append(parent, tree.Step{Schema: child, Keys: keys}), rest)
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
		seen[i] = true
		if text == anyOne {
			continue
		}
		var err error
		keys[i], err = s.Keys[i].Parse(text)
		if err != nil {
			return nil, fmt.Errorf("key %s: %w", s.Keys[i].Name, err)
		}
	}
	return keys, nil
}
