package gnmi

import (
	"context"
	"slices"
	"strings"
	"time"

	gpb "github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/nrpd/nrpd/yang/tree"
)

// An operation is one checked and decoded part of a Set.
type operation struct {
	kind gpb.UpdateResult_Operation
	// given is the path as the client encoded it, and text as it is logged.
	given []byte
	text  string
	// patterns are those of a delete.
	patterns []pattern
	// path and value are those of a replace or an update.
	path  tree.Path
	value tree.Node
}

// set implements gNMI §3.4.
func (s *service) set(ctx context.Context, req encodedSet) (*gpb.SetResponse, error) {
	r := Request{User: callerOf(ctx).String()}
	header, count, err := req.header()
	var hasOptions bool
	if err == nil {
		hasOptions, err = r.readExtensions(header.GetExtension())
	}
	var ops []operation
	if err == nil {
		ops, err = s.readOperations(ctx, req, header.GetPrefix(), count)
	}
	if err == nil {
		err = r.setOperations(ops)
	}
	if err != nil {
		// The backend audits the Sets that reach it.
		err = asStatus(err)
		s.log.Warn("set refused", "user", r.User, "error", status.Convert(err).Message())
		return nil, err
	}
	var kept bool
	r.ReportKept = func() { kept = true }
	revision, err := s.backend.Set(ctx, r)
	if err != nil {
		return nil, asStatus(err)
	}
	resp := &gpb.SetResponse{Prefix: header.GetPrefix(), Timestamp: time.Now().UnixNano()}
	var results []byte
	for _, op := range ops {
		results = appendResult(results, op)
	}
	resp.ProtoReflect().SetUnknown(results)
	if hasOptions {
		ext, err := SetResult{Revision: revision, Kept: kept}.extension()
		if err != nil {
			return nil, asStatus(err)
		}
		resp.Extension = append(resp.Extension, ext)
	}
	return resp, nil
}

func (r *Request) setOperations(ops []operation) error {
	changes := len(ops) > 0 || r.RollbackTo != nil
	switch {
	case changes && r.Commit.Action != CommitNone && r.Commit.Action != CommitStart:
		return status.Error(codes.InvalidArgument, "a pending commit cannot be changed; confirm, cancel or extend it in a Set without changes")
	case len(ops) > 0 && r.RollbackTo != nil:
		return status.Error(codes.InvalidArgument, "a Set with rollback-to takes no operations")
	case len(ops) == 0:
		return nil
	}
	for _, op := range ops {
		r.Paths = append(r.Paths, op.text)
	}
	r.Edit = func(config tree.Node) (tree.Node, error) {
		e := tree.Edit(config)
		for _, op := range ops {
			if err := op.apply(e, config); err != nil {
				return config, err
			}
		}
		return e.Done(), nil
	}
	return nil
}

func (s *service) readOperation(kind gpb.UpdateResult_Operation, prefix *gpb.Path, raw []byte) (operation, error) {
	u, given, err := splitOperation(kind, raw)
	if err != nil {
		return operation{}, err
	}
	q, err := resolve(s.schema, prefix, u.GetPath(), codes.NotFound)
	if err != nil {
		return operation{}, err
	}
	q.patterns = slices.DeleteFunc(q.patterns, func(p pattern) bool { return !p.schema(s.schema).Config })
	if len(q.patterns) == 0 {
		return operation{}, q.errorf(codes.InvalidArgument, "state cannot be written")
	}
	op := operation{kind: kind, given: given, text: strings.ToLower(kind.String()) + " " + q.String()}
	if kind == gpb.UpdateResult_DELETE {
		op.patterns = q.patterns
		return op, nil
	}
	op.path, err = q.exactPath()
	if err != nil {
		return op, err
	}
	op.value, err = decodeValue(s.schema, op.path, u.GetVal(), kind == gpb.UpdateResult_REPLACE)
	return op, err
}

// exactPath returns the one node that q names, which may be a whole list.
func (q query) exactPath() (tree.Path, error) {
	if q.hasWildName() {
		return nil, q.errorf(codes.InvalidArgument, "only a delete may have wildcards")
	}
	path := tree.Path(q.patterns[0])
	for i, step := range path {
		switch {
		case !slices.ContainsFunc(step.Keys, isWild):
		case i == len(path)-1 && len(q.elems[i].GetKey()) == 0:
			path[i].Keys = nil
		default:
			return nil, q.errorf(codes.InvalidArgument, "list %s needs a value for %s", step.Schema.Name, names(step.Schema.Keys))
		}
	}
	return path, nil
}

// apply expands a delete's wildcards in the configuration as it was before the
// Set. That misses nothing, as only other deletes come before it.
func (op operation) apply(e *tree.Editor, before tree.Node) error {
	switch op.kind {
	case gpb.UpdateResult_REPLACE:
		return e.Replace(op.path, op.value)
	case gpb.UpdateResult_UPDATE:
		return e.Merge(op.path, op.value)
	default:
		var err error
		for _, p := range op.patterns {
			p.changes(before.Schema().Empty(), before, func(path tree.Path, _, _ tree.Node) bool {
				err = e.Delete(path)
				return err == nil
			})
			if err != nil {
				break
			}
		}
		return err
	}
}
