package gnmi

import (
	"context"
	"time"

	gpb "github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/nrpd/nrpd/yang/tree"
)

var dataTypes = map[gpb.GetRequest_DataType]class{
	gpb.GetRequest_ALL:         classAll,
	gpb.GetRequest_CONFIG:      classConfig,
	gpb.GetRequest_STATE:       classState,
	gpb.GetRequest_OPERATIONAL: classOperational,
}

// Get implements gNMI §3.3. All paths are read from one snapshot.
func (s *service) Get(ctx context.Context, req *gpb.GetRequest) (*gpb.GetResponse, error) {
	f := filter{classes: s.classes, want: dataTypes[req.GetType()]}
	if f.want == 0 {
		return nil, status.Errorf(codes.InvalidArgument, "data type %d is unknown", req.GetType())
	}
	var err error
	f.depth, err = readDepth(req.GetExtension(), "Get")
	if err != nil {
		return nil, err
	}
	paths := req.GetPath()
	if len(paths) == 0 {
		paths = []*gpb.Path{{}}
	}
	queries, err := s.resolveAll(req, paths)
	if err != nil {
		return nil, err
	}
	now, err := s.sampler.read(s.demandOf(queries, f), time.Now())
	if err != nil {
		return nil, asStatus(err)
	}
	resp := &gpb.GetResponse{}
	room := maxResponseSize
	for _, q := range queries {
		e := &encoder{encoding: req.GetEncoding()}
		e.start(now.at, req.GetPrefix().GetTarget(), q.origin)
		switch complete := e.answer(q, f, now.root, room); {
		case !complete:
			return nil, q.errorf(codes.ResourceExhausted, "the answer is over %d bytes; ask for less, or subscribe ONCE", maxResponseSize)
		case e.empty() && len(q.patterns[0]) > 0:
			return nil, q.errorf(codes.NotFound, "there is no data here")
		case ctx.Err() != nil:
			return nil, asStatus(ctx.Err())
		}
		room -= len(e.buf)
		n := &gpb.Notification{}
		n.ProtoReflect().SetUnknown(e.buf)
		resp.Notification = append(resp.Notification, n)
	}
	return resp, nil
}

func (s *service) demandOf(queries []query, f filter) demand {
	d := newDemand()
	for _, q := range queries {
		for _, p := range q.patterns {
			d.add(s.schema, p, f)
		}
	}
	return d
}

// answer writes an update for each node that q matches, or under PROTO for
// each leaf below. It returns false if they take more than room bytes.
func (e *encoder) answer(q query, f filter, root tree.Node, room int) bool {
	nothing := root.Schema().Empty()
	leaves := leafWriter{encoder: e, filter: f, size: room, full: func() bool { return false }}
	whole := func(path tree.Path, _, n tree.Node) bool {
		if len(path) == 0 || f.passes(n.Schema()) && f.shows(n, 1) {
			e.setPath(path)
			e.update(n, tree.JSONOptions{Filter: f.passesBelow, Depth: f.depth})
		}
		return len(e.buf) < room
	}
	for _, p := range q.patterns {
		switch {
		case e.encoding == gpb.Encoding_PROTO:
			leaves.write(p, nothing, root)
		case len(p) == 0: // the root is there even when it is empty
			whole(nil, nothing, root)
		default:
			p.changes(nothing, root, whole)
		}
	}
	return len(e.buf) < room
}
