package gnmi

import (
	"context"
	"log/slog"
	"slices"

	gpb "github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"

	"github.com/nrpd/nrpd/yang/tree"
)

var encodings = []gpb.Encoding{gpb.Encoding_JSON, gpb.Encoding_JSON_IETF, gpb.Encoding_PROTO}

// service implements gNMI's four RPCs.
type service struct {
	gpb.UnimplementedGNMIServer
	model   Model
	backend Backend
	log     *slog.Logger
	schema  *tree.Schema
	classes classes
	sampler *sampler
	// Local subscriptions have their own slots, so that collectors cannot lock out the operator.
	localSlots, remoteSlots chan struct{}
}

func newService(model Model, backend Backend, log *slog.Logger) *service {
	root, _ := backend.Snapshot()
	return &service{
		model: model, backend: backend, log: log,
		schema: root.Schema(), classes: classify(root.Schema()), sampler: newSampler(backend),
		localSlots: make(chan struct{}, maxSubscriptions), remoteSlots: make(chan struct{}, maxSubscriptions),
	}
}

// Capabilities implements gNMI §3.2.
func (s *service) Capabilities(_ context.Context, req *gpb.CapabilityRequest) (*gpb.CapabilityResponse, error) {
	if extensions := req.GetExtension(); len(extensions) > 0 {
		return nil, unsupported(extensions[0], "Capabilities")
	}
	version, _ := proto.GetExtension(req.ProtoReflect().Descriptor().ParentFile().Options(), gpb.E_GnmiService).(string)
	return &gpb.CapabilityResponse{
		SupportedModels:    []*gpb.ModelData{{Name: s.model.Name, Organization: s.model.Organization, Version: s.model.Version}},
		SupportedEncodings: encodings,
		GNMIVersion:        version,
	}, nil
}

// readRequest is what a GetRequest and a SubscriptionList have in common.
type readRequest interface {
	GetPrefix() *gpb.Path
	GetEncoding() gpb.Encoding
	GetUseModels() []*gpb.ModelData
}

// resolveAll checks a request to read, and resolves its paths.
func (s *service) resolveAll(req readRequest, paths []*gpb.Path) ([]query, error) {
	ours := func(m *gpb.ModelData) bool { return m.GetName() == s.model.Name }
	switch {
	case !slices.Contains(encodings, req.GetEncoding()):
		return nil, status.Errorf(codes.Unimplemented, "encoding %s is unsupported; use one of %s", req.GetEncoding(), encodings)
	case len(req.GetUseModels()) > 0 && !slices.ContainsFunc(req.GetUseModels(), ours):
		return nil, status.Errorf(codes.Unimplemented, "use_models leaves out %s, the only model served", s.model.Name)
	case len(req.GetPrefix().GetTarget()) > maxNoteSize:
		return nil, status.Errorf(codes.InvalidArgument, "a target's name has at most %d bytes", maxNoteSize)
	}
	var queries []query
	total := 0
	for _, path := range paths {
		q, err := resolve(s.schema, req.GetPrefix(), path, codes.Unimplemented)
		if err != nil {
			return nil, err
		}
		total += len(q.patterns)
		if total > maxPaths {
			return nil, q.errorf(codes.ResourceExhausted, "a request has at most %d paths, with wildcard names expanded", maxPaths)
		}
		queries = append(queries, q)
	}
	return queries, nil
}
