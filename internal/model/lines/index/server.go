package index

//go:generate ../../../../scripts/protoc internal/model/lines/index/index.proto

import (
	"context"
	"errors"
	"net/netip"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/nrpd/nrpd/internal/model/lines/index/indexpb"
)

type server struct {
	indexpb.UnimplementedLineIndexServer
	source Source
}

// Register serves index.proto.
func Register(registrar grpc.ServiceRegistrar, source Source) {
	indexpb.RegisterLineIndexServer(registrar, &server{source: source})
}

func (s *server) Summary(ctx context.Context, req *indexpb.SummaryRequest) (*indexpb.SummaryResponse, error) {
	summary, err := s.source.Summary(ctx, req.GetNode())
	if err != nil {
		return nil, statusOf(err)
	}
	return &indexpb.SummaryResponse{
		Records: uint32(summary.Records), HighestNrp: uint32(summary.HighestNRP), Names: summary.Names,
		ByHeadend: convertDigests[uint64](summary.ByHeadend), ByNode: convertDigests[uint64](summary.ByNode),
		Changing: uint32(summary.Changing), Interrupted: uint32(summary.Interrupted),
	}, nil
}

func (s *server) FreeSIDs(ctx context.Context, req *indexpb.FreeSIDsRequest) (*indexpb.FreeSIDsResponse, error) {
	if err := checkCount("SIDs", int(req.GetCount())); err != nil {
		return nil, invalid(err)
	}
	sids, err := s.source.FreeSIDs(ctx, int(req.GetCount()), req.GetSkip())
	if err != nil {
		return nil, statusOf(err)
	}
	return &indexpb.FreeSIDsResponse{Sids: encodeAll(sids, netip.Addr.String)}, nil
}

func (s *server) Taken(ctx context.Context, req *indexpb.Identifiers) (*indexpb.Identifiers, error) {
	candidates, err := decodeIdentifiers(req)
	if err != nil {
		return nil, invalid(err)
	}
	taken, err := s.source.Taken(ctx, candidates)
	if err != nil {
		return nil, statusOf(err)
	}
	return encodeIdentifiers(taken), nil
}

func (s *server) Deleted(ctx context.Context, req *indexpb.Creations) (*indexpb.Creations, error) {
	candidates, err := decodeCreations(req)
	if err != nil {
		return nil, invalid(err)
	}
	deleted, err := s.source.Deleted(ctx, candidates)
	if err != nil {
		return nil, statusOf(err)
	}
	return encodeCreations(deleted), nil
}

func (s *server) Overlaps(ctx context.Context, req *indexpb.Prefixes) (*indexpb.OverlapsResponse, error) {
	prefixes, err := decodeAll(req.GetPrefixes(), decodePrefix)
	if err != nil {
		return nil, invalid(err)
	}
	found, err := s.source.Overlaps(ctx, prefixes)
	if err != nil {
		return nil, statusOf(err)
	}
	return &indexpb.OverlapsResponse{Overlaps: encodeAll(found[:min(len(found), MaxItems)], func(o Overlap) *indexpb.Overlap {
		return &indexpb.Overlap{Asked: o.Asked.String(), Steered: o.Steered.String(), Color: o.Color, Line: o.Line}
	})}, nil
}

func (s *server) Reach(ctx context.Context, req *indexpb.Prefixes) (*indexpb.ReachResponse, error) {
	prefixes, err := decodeAll(req.GetPrefixes(), decodePrefix)
	if err != nil {
		return nil, invalid(err)
	}
	found, err := s.source.Reach(ctx, prefixes)
	if err != nil {
		return nil, statusOf(err)
	}
	return &indexpb.ReachResponse{Prefixes: encodeAll(found, encodeReach)}, nil
}

func encodeReach(r Reach) *indexpb.Reach {
	w := &indexpb.Reach{Routed: r.Routed, Interface: r.Interface, ConnectedInterface: r.ConnectedInterface}
	if r.Connected.IsValid() {
		w.Connected = r.Connected.String()
	}
	return w
}

func invalid(err error) error { return status.Error(codes.InvalidArgument, err.Error()) }

func statusOf(err error) error {
	switch {
	case errors.Is(err, errQuestion):
		return invalid(err)
	case errors.Is(err, errLocator):
		return status.Error(codes.FailedPrecondition, err.Error())
	}
	return err
}
