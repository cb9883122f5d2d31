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
	kind  gpb.UpdateResult_Operation
	given *gpb.Path
	query query
	// path and value are those of a replace or an update.
	path  tree.Path
	value tree.Node
}

// Set implements gNMI §3.4.
func (s *service) Set(ctx context.Context, req *gpb.SetRequest) (*gpb.SetResponse, error) {
	r := Request{User: callerOf(ctx).String()}
	hasOptions, err := r.readExtensions(req.GetExtension())
	var ops []operation
	if err == nil {
		ops, err = s.readOperations(req)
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
	resp := &gpb.SetResponse{Prefix: req.GetPrefix()}
	for _, op := range ops {
		resp.Response = append(resp.Response, &gpb.UpdateResult{Path: op.given, Op: op.kind})
	}
	revision, err := s.backend.Set(ctx, r)
	if err != nil {
		return nil, asStatus(err)
	}
	resp.Timestamp = time.Now().UnixNano()
	if hasOptions {
		ext, err := SetResult{revision}.extension()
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
		return status.Error(codes.InvalidArgument, "a pending commit cannot be amended; confirm, cancel or prolong it in a Set without changes")
	case len(ops) > 0 && r.RollbackTo != nil:
		return status.Error(codes.InvalidArgument, "a Set with rollback-to takes no operations")
	case len(ops) == 0:
		return nil
	}
	for _, op := range ops {
		r.Paths = append(r.Paths, strings.ToLower(op.kind.String())+" "+op.query.String())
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

// readOperations returns them in the order in which they are to be applied.
func (s *service) readOperations(req *gpb.SetRequest) ([]operation, error) {
	count := len(req.GetDelete()) + len(req.GetReplace()) + len(req.GetUpdate())
	switch {
	case len(req.GetUnionReplace()) > 0:
		return nil, status.Error(codes.Unimplemented, "union_replace is not supported; with one origin, replace does the same")
	case count > maxOperations:
		return nil, status.Errorf(codes.ResourceExhausted, "the Set has %d operations; the limit is %d", count, maxOperations)
	}
	ops := make([]operation, 0, count)
	for _, path := range req.GetDelete() {
		op, err := s.readOperation(gpb.UpdateResult_DELETE, req.GetPrefix(), &gpb.Update{Path: path})
		if err != nil {
			return nil, err
		}
		ops = append(ops, op)
	}
	for i, u := range slices.Concat(req.GetReplace(), req.GetUpdate()) {
		kind := gpb.UpdateResult_UPDATE
		if i < len(req.GetReplace()) {
			kind = gpb.UpdateResult_REPLACE
		}
		op, err := s.readOperation(kind, req.GetPrefix(), u)
		if err != nil {
			return nil, err
		}
		ops = append(ops, op)
	}
	return ops, nil
}

func (s *service) readOperation(kind gpb.UpdateResult_Operation, prefix *gpb.Path, u *gpb.Update) (operation, error) {
	q, err := resolve(s.schema, prefix, u.GetPath(), codes.NotFound)
	if err != nil {
		return operation{}, err
	}
	q.patterns = slices.DeleteFunc(q.patterns, func(p pattern) bool { return !p.schema(s.schema).Config })
	if len(q.patterns) == 0 {
		return operation{}, q.errorf(codes.InvalidArgument, "state cannot be written")
	}
	op := operation{kind: kind, given: u.GetPath(), query: q}
	if kind == gpb.UpdateResult_DELETE {
		return op, nil
	}
	if op.path, err = q.exactPath(); err != nil {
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
		for _, p := range op.query.patterns {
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
