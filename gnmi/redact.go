package gnmi

import (
	"slices"

	gpb "github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc/status"

	"github.com/nrpd/nrpd/internal/textfile"
	"github.com/nrpd/nrpd/yang/tree"
)

// withoutSecrets returns err, the refusal of q, unless q may have a secret in it:
// on a client's command line, a typo can put the value into the path. The error then
// gives only as much of the path as the model has.
func (q query) withoutSecrets(root *tree.Schema, err error) error {
	at := root
	known := 0
	for _, e := range q.elems {
		child := at.Child(e.GetName())
		if child == nil {
			break
		}
		if _, err := parseKeys(child, e.GetKey()); err != nil {
			break
		}
		at = child
		known++
	}
	rest := q.elems[known:]
	if len(rest) == 0 || !slices.ContainsFunc(rest, mayHoldSecret) && (at == root || !hasSecret(at)) {
		return err
	}
	expected := "nothing"
	switch next := at.Child(rest[0].GetName()); {
	case next != nil && len(next.Keys) > 0:
		expected = next.Name + " with a valid " + names(next.Keys)
	case next != nil:
		expected = next.Name + " with no keys"
	case !at.IsLeaf():
		expected = "one of " + names(at.Children)
	}
	return query{elems: q.elems[:known]}.errorf(status.Code(err),
		"the rest of the path is wrong, and is not shown as it may hold a secret; expected %s", expected)
}

func mayHoldSecret(e *gpb.PathElem) bool {
	for name, value := range e.GetKey() {
		if textfile.MayHoldSecret(name) || textfile.MayHoldSecret(value) {
			return true
		}
	}
	return textfile.MayHoldSecret(e.GetName())
}

func hasSecret(s *tree.Schema) bool { return s.Secret || slices.ContainsFunc(s.Children, hasSecret) }
