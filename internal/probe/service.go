package probe

//go:generate ../../scripts/protoc internal/probe/probe.proto

import (
	"context"
	"errors"
	"fmt"
	"math"
	"net/netip"
	"sync"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/nrpd/nrpd/internal/limits"
	"github.com/nrpd/nrpd/internal/probe/probepb"
)

// These constants limit requests.
const (
	MaxCount   = 100
	MaxTimeout = 10 * time.Second
	MaxSize    = 64000
	// MaxPrefixes limits each list of a request to the Passage service.
	MaxPrefixes = 256

	maxCalls = 16
	spacing  = 20 * time.Millisecond
)

type service struct {
	probepb.UnimplementedSegmentProbeServer
	prober *Prober
	source func() netip.Addr
	slots  chan struct{}
}

// Register serves probe.proto. source returns the node's SRv6 source address.
func Register(registrar grpc.ServiceRegistrar, p *Prober, source func() netip.Addr) {
	probepb.RegisterSegmentProbeServer(registrar, &service{prober: p, source: source, slots: make(chan struct{}, maxCalls)})
}

func (s *service) Probe(ctx context.Context, req *probepb.Request) (*probepb.Response, error) {
	whole, err := requestedPath(req)
	if err != nil {
		return nil, status.Error(codes.InvalidArgument, err.Error())
	}
	whole.Source = s.source()
	if !whole.Source.IsValid() {
		return nil, status.Error(codes.FailedPrecondition, "probes need srv6.source-address")
	}
	select {
	case s.slots <- struct{}{}:
		defer func() { <-s.slots }()
	default:
		return nil, status.Errorf(codes.ResourceExhausted, "%d probes are running already", maxCalls)
	}

	var (
		resp    probepb.Response
		mu      sync.Mutex
		fatal   error
		pending sync.WaitGroup
	)
	send := func(path Path, hop *probepb.Hop) {
		ctx, cancel := context.WithTimeout(ctx, time.Duration(req.GetTimeoutMs())*time.Millisecond)
		defer cancel()
		delay, err := s.prober.echo(ctx, path)
		mu.Lock()
		defer mu.Unlock()
		hop.Sent++
		switch {
		case err == nil:
			hop.DelaysNs = append(hop.DelaysNs, uint64(delay))
		case errors.Is(err, errSockets):
			fatal = err
		case ctx.Err() == nil:
			hop.Error = err.Error()
		}
	}
	for range whole.Segments {
		resp.Hops = append(resp.Hops, &probepb.Hop{})
	}
	// The hops take turns, so that no burst overflows a small queue.
	tick := time.NewTicker(spacing / time.Duration(len(resp.Hops)))
	defer tick.Stop()
	for n := 0; n < int(req.GetCount())*len(resp.Hops) && ctx.Err() == nil; n++ {
		i := n % len(resp.Hops)
		if only := int(req.GetOnlyHop()); only != 0 && only != i+1 {
			continue
		}
		path := whole
		if i+1 < len(whole.Segments) {
			path = Path{Source: whole.Source, Segments: whole.Segments[:i+2], Length: whole.Length}
		}
		pending.Go(func() { send(path, resp.Hops[i]) })
		<-tick.C
	}
	pending.Wait()
	switch {
	case ctx.Err() != nil:
		return nil, status.FromContextError(ctx.Err()).Err()
	case fatal != nil:
		return nil, status.Error(codes.FailedPrecondition, fatal.Error())
	}
	return &resp, nil
}

func requestedPath(req *probepb.Request) (path Path, err error) {
	switch n, timeout := len(req.GetSegments()), time.Duration(req.GetTimeoutMs())*time.Millisecond; {
	case n == 0 || n > limits.MaxSegments:
		return path, fmt.Errorf("%d segments; want 1 to %d", n, limits.MaxSegments)
	case req.GetCount() == 0 || req.GetCount() > MaxCount:
		return path, fmt.Errorf("a count of %d; want 1 to %d", req.GetCount(), MaxCount)
	case timeout == 0 || timeout > MaxTimeout:
		return path, fmt.Errorf("a timeout of %s; want 1ms to %s", timeout, MaxTimeout)
	case req.GetSize() > MaxSize:
		return path, fmt.Errorf("a size of %d; want at most %d", req.GetSize(), MaxSize)
	case req.GetOnlyHop() > uint32(n):
		return path, fmt.Errorf("hop %d of %d", req.GetOnlyHop(), n)
	case req.GetId() > math.MaxUint16:
		return path, fmt.Errorf("an identifier of %d; want at most %d", req.GetId(), math.MaxUint16)
	case req.GetSize() > 0:
		path.Length = int(req.GetSize()) + Overhead(n)
	}
	path.ID = uint16(req.GetId())
	for _, text := range req.GetSegments() {
		segment, err := globalAddress("segment", text)
		if err != nil {
			return path, err
		}
		path.Segments = append(path.Segments, segment)
	}
	path.Destination, err = globalAddress("destination", req.GetDestination())
	return path, err
}

func globalAddress(what, text string) (netip.Addr, error) {
	addr, err := netip.ParseAddr(text)
	if err != nil || !addr.Is6() || addr.Is4In6() || !addr.IsGlobalUnicast() || addr.Zone() != "" {
		return addr, fmt.Errorf("%s %.60q is not a global IPv6 address", what, text)
	}
	return addr, nil
}
