// Package passage is the feature that works out what this router would do to the
// packets of a line's customer, for `nrpctl line verify`. It only reads the kernel's
// state, so nothing that it does can reach a customer. It is not for use outside nrpd.
package passage

import (
	"context"
	"errors"
	"fmt"
	"net/netip"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/nrpd/nrpd/internal/daemon/feature"
	"github.com/nrpd/nrpd/internal/model/typed"
	"github.com/nrpd/nrpd/internal/probe"
	"github.com/nrpd/nrpd/internal/probe/probepb"
	"github.com/nrpd/nrpd/internal/rtnl"
	"github.com/nrpd/nrpd/yang/tree"
)

// maxCalls is how many calls read the kernel at once. Others wait until their deadline.
const maxCalls = 4

// Snapshots gives the tree that clients read.
type Snapshots interface {
	Snapshot() (root tree.Node, changed <-chan struct{})
}

// Feature serves Passage and Exits.
type Feature struct {
	probepb.UnimplementedPassageServer
	state Snapshots
	slots chan struct{}
}

var (
	_ feature.Feature           = (*Feature)(nil)
	_ feature.Registrar         = (*Feature)(nil)
	_ feature.ReadOnlyRegistrar = (*Feature)(nil)
)

// New returns the feature.
func New(state Snapshots) *Feature {
	return &Feature{state: state, slots: make(chan struct{}, maxCalls)}
}

// Configure implements feature.Feature. The feature has no configuration.
func (*Feature) Configure(*feature.Change) error { return nil }

// Run implements feature.Feature.
func (*Feature) Run(ctx context.Context) error {
	<-ctx.Done()
	return nil
}

// Register implements feature.Registrar.
func (f *Feature) Register(registrar grpc.ServiceRegistrar) {
	probepb.RegisterPassageServer(registrar, f)
}

// RegisterReadOnly implements feature.ReadOnlyRegistrar.
func (f *Feature) RegisterReadOnly(registrar grpc.ServiceRegistrar) {
	probepb.RegisterExitsServer(registrar, exits{state: f.state})
}

// Enter implements probepb.PassageServer.
func (f *Feature) Enter(ctx context.Context, req *probepb.EnterRequest) (*probepb.Findings, error) {
	families, err := parseTraffic(req.GetPrefixes(), req.GetSenders())
	if err != nil {
		return nil, status.Error(codes.InvalidArgument, err.Error())
	}
	return f.examine(ctx, func(h *host) error {
		for _, t := range families {
			if err := h.enter(ctx, t); err != nil {
				return err
			}
		}
		return nil
	})
}

// Leave implements probepb.PassageServer.
func (f *Feature) Leave(ctx context.Context, req *probepb.LeaveRequest) (*probepb.Findings, error) {
	families, err := parseTraffic(req.GetPrefixes(), req.GetSenders())
	source, _ := netip.ParseAddr(req.GetProbeSource())
	destination, _ := netip.ParseAddr(req.GetProbeDestination())
	if err == nil && (!source.Is6() || !destination.Is6()) {
		err = fmt.Errorf("probes from %.60q to %.60q; want two IPv6 addresses", req.GetProbeSource(), req.GetProbeDestination())
	}
	if err != nil {
		return nil, status.Error(codes.InvalidArgument, err.Error())
	}
	return f.examine(ctx, func(h *host) error {
		in, ok := h.named(req.GetLink())
		if !ok {
			h.found.fault("it has no interface %.60q", req.GetLink())
			return nil
		}
		h.found.Mute = h.mute(in, source, destination)
		for _, t := range families {
			if err := h.leave(ctx, t, in); err != nil {
				return err
			}
		}
		return nil
	})
}

func (f *Feature) examine(ctx context.Context, check func(*host) error) (_ *probepb.Findings, err error) {
	select {
	case f.slots <- struct{}{}:
		defer func() { <-f.slots }()
	case <-ctx.Done():
		return nil, status.FromContextError(ctx.Err()).Err()
	}
	conn, err := rtnl.Dial()
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, conn.Close()) }()
	root, _ := f.state.Snapshot()
	h, err := readHost(conn, func(name string) bool { return typed.Of(root).Links().Entry(name).Exists() })
	if err != nil {
		return nil, err
	}
	return h.found.Findings, check(h)
}

// traffic is what a line carries in one family.
type traffic struct{ prefixes, senders []netip.Prefix }

func (t traffic) is4() bool { return t.prefixes[0].Addr().Is4() }

// parseTraffic returns the families that have a steered prefix.
func parseTraffic(prefixes, senders []string) (families []traffic, err error) {
	if len(prefixes) == 0 {
		return nil, errors.New("no prefixes; want at least one")
	}
	to, err := parsePrefixes("prefixes", prefixes)
	if err != nil {
		return nil, err
	}
	from, err := parsePrefixes("senders", senders)
	if err != nil {
		return nil, err
	}
	for _, bits := range []int{32, 128} {
		if len(to[bits]) > 0 {
			families = append(families, traffic{to[bits], from[bits]})
		}
	}
	return families, nil
}

// parsePrefixes groups prefixes by the length of their addresses.
func parsePrefixes(what string, texts []string) (map[int][]netip.Prefix, error) {
	if len(texts) > probe.MaxPrefixes {
		return nil, fmt.Errorf("%d %s; want at most %d", len(texts), what, probe.MaxPrefixes)
	}
	all := map[int][]netip.Prefix{}
	for _, text := range texts {
		p, err := netip.ParsePrefix(text)
		if err != nil || p.Addr().Is4In6() {
			return nil, fmt.Errorf("%s: %.60q is not a prefix", what, text)
		}
		all[p.Addr().BitLen()] = append(all[p.Addr().BitLen()], p.Masked())
	}
	return all, nil
}
