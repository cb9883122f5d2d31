package gnmi

import (
	"context"
	"slices"

	gpb "github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"

	"github.com/nrpd/nrpd/yang/tree"
)

// Field numbers of gnmi.proto.
const (
	setDelete       = 2
	setReplace      = 3
	setUpdate       = 4
	setUnionReplace = 6

	setResponseResult = 2
	resultPath        = 2
	resultOperation   = 4
)

// An encodedSet is a SetRequest as it arrived. Its operations are decoded one at
// a time, so that reading stops at the first one that exceeds a limit.
type encodedSet []byte

// serviceDesc is gNMI's, with Set given its request undecoded.
func serviceDesc() *grpc.ServiceDesc {
	desc := gpb.GNMI_ServiceDesc
	desc.Methods = slices.Clone(desc.Methods)
	i := slices.IndexFunc(desc.Methods, func(m grpc.MethodDesc) bool { return m.MethodName == "Set" })
	desc.Methods[i].Handler = func(impl any, ctx context.Context, receive func(any) error, _ grpc.UnaryServerInterceptor) (any, error) {
		var req encodedSet
		if err := receive(&req); err != nil {
			return nil, err
		}
		return impl.(*service).set(ctx, req)
	}
	return &desc
}

func unmarshal(raw []byte, m proto.Message) error {
	if err := proto.Unmarshal(raw, m); err != nil {
		return status.Errorf(codes.InvalidArgument, "malformed request: %v", err)
	}
	return nil
}

// header checks the limits, and returns the request without its operations.
func (req encodedSet) header() (header *gpb.SetRequest, operations int, err error) {
	header = &gpb.SetRequest{}
	if err := precheck(header.ProtoReflect().Descriptor(), req, 0); err != nil {
		return nil, 0, err
	}
	var rest []byte
	for f := range wireFields(req) {
		switch {
		case f.content != nil && f.number == setUnionReplace:
			return nil, 0, status.Error(codes.Unimplemented, "union_replace is not supported; with one origin, replace does the same")
		case f.content != nil && f.number >= setDelete && f.number <= setUpdate:
			operations++
		case len(rest)+len(f.whole) > maxRequestSize:
			return nil, 0, status.Errorf(codes.ResourceExhausted, "a Set has at most %d bytes besides its operations", maxRequestSize)
		default:
			rest = append(rest, f.whole...)
		}
	}
	if operations > maxOperations {
		return nil, 0, status.Errorf(codes.ResourceExhausted, "the Set has %d operations; the limit is %d", operations, maxOperations)
	}
	return header, operations, unmarshal(rest, header)
}

// operationFields are in the order in which they are applied.
var operationFields = []struct {
	number protowire.Number
	kind   gpb.UpdateResult_Operation
}{{setDelete, gpb.UpdateResult_DELETE}, {setReplace, gpb.UpdateResult_REPLACE}, {setUpdate, gpb.UpdateResult_UPDATE}}

func (s *service) readOperations(ctx context.Context, req encodedSet, prefix *gpb.Path, count int) ([]operation, error) {
	var ops []operation
	total := newSetTotals(s.schema)
	for _, field := range operationFields {
		for f := range wireFields(req) {
			if f.number != field.number || f.content == nil {
				continue
			}
			op, err := s.readOperation(field.kind, prefix, f.content)
			if err == nil && count > 1 {
				err = total.add(op)
			}
			if err == nil {
				err = ctx.Err()
			}
			if err != nil {
				return nil, err
			}
			ops = append(ops, op)
		}
	}
	return ops, nil
}

// splitOperation decodes a Path to delete or else an Update. given is the path
// as the client encoded it, or nil.
func splitOperation(kind gpb.UpdateResult_Operation, raw []byte) (u *gpb.Update, given []byte, err error) {
	if kind == gpb.UpdateResult_DELETE {
		u = &gpb.Update{Path: &gpb.Path{}}
		return u, raw, unmarshal(raw, u.GetPath())
	}
	for f := range wireFields(raw) {
		if f.number == updatePath && f.content != nil {
			given = f.content
		}
	}
	u = &gpb.Update{}
	return u, given, unmarshal(raw, u)
}

// appendResult appends an operation's UpdateResult to an encoded SetResponse.
func appendResult(b []byte, op operation) []byte {
	var result []byte
	if op.given != nil {
		result = appendBytes(result, resultPath, op.given)
	}
	result = protowire.AppendVarint(protowire.AppendTag(result, resultOperation, protowire.VarintType), uint64(op.kind))
	return appendBytes(b, setResponseResult, result)
}

// setTotals applies the limits on the sum of all operations in a Set.
type setTotals struct {
	patterns, values int
	// written has what the operations so far write. Its lists were last measured
	// when it was checked, and values was checkedAt.
	written   *tree.Editor
	checked   tree.Node
	checkedAt int
}

func newSetTotals(root *tree.Schema) *setTotals {
	return &setTotals{written: tree.Edit(root.Empty()), checked: root.Empty()}
}

func (t *setTotals) add(op operation) error {
	const checkEvery = 16384 // values
	t.patterns += max(1, len(op.patterns))
	t.values += countValues(op.value)
	switch {
	case t.patterns > maxOperations:
		return status.Errorf(codes.ResourceExhausted, "a Set has at most %d operations, with wildcard names expanded", maxOperations)
	case t.values > maxSetValues:
		return status.Errorf(codes.ResourceExhausted, "a Set has at most %d values", maxSetValues)
	case op.kind == gpb.UpdateResult_DELETE:
		return nil
	}
	if err := op.apply(t.written, t.checked); err != nil || t.values < t.checkedAt+checkEvery {
		return err
	}
	var errs tree.Errors
	now := t.written.Done()
	tree.Diff(t.checked, now, func(path tree.Path, _, n tree.Node) bool {
		if s := n.Schema(); n.IsList() && uint64(n.Len()) > s.MaxElements {
			errs.Add(path, "has at least %d entries; the limit is %d", n.Len(), s.MaxElements)
		}
		return errs == nil && n.Exists()
	})
	t.checked = now
	t.checkedAt = t.values
	return errs.Err()
}

// countValues counts entries and the values of leaves, with each key once.
func countValues(n tree.Node) (count int) {
	switch s := n.Schema(); {
	case !n.Exists() || s.IsKey():
		return 0
	case s.Kind == tree.LeafList:
		return n.Len()
	case s.Kind == tree.Leaf:
		return 1
	case s.Kind == tree.List && !n.IsList():
		count = 1
	}
	for child := range n.Children() {
		count += countValues(child)
	}
	return count
}
