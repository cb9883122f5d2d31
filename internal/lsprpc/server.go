// Package lsprpc serves the LSP prober over gRPC, as lspping/lspping.proto
// describes. It is not for use outside nrpd.
package lsprpc

//go:generate ../../scripts/protoc lspping/lspping.proto

import (
	"context"
	"errors"
	"fmt"
	"math"
	"net/netip"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/nrpd/nrpd/internal/lsprpc/lsppb"
	"github.com/nrpd/nrpd/lspping/echo"
	"github.com/nrpd/nrpd/lspping/prober"
)

type stream = grpc.ServerStreamingServer[lsppb.Event]

type server struct {
	lsppb.UnimplementedLSPPingServer
	prober *prober.Prober
	codec  func() echo.Codec
}

// Register adds the service. codec returns the code points that are configured.
func Register(registrar grpc.ServiceRegistrar, p *prober.Prober, codec func() echo.Codec) {
	lsppb.RegisterLSPPingServer(registrar, &server{prober: p, codec: codec})
}

func (s *server) Ping(in *lsppb.Request, out stream) error  { return s.run(s.prober.Ping, in, out) }
func (s *server) Trace(in *lsppb.Request, out stream) error { return s.run(s.prober.Trace, in, out) }

func (s *server) run(probe func(context.Context, prober.Request, prober.Observer) (prober.Summary, error),
	in *lsppb.Request, out stream,
) error {
	request, err := toRequest(in)
	if err != nil {
		return status.Error(codes.InvalidArgument, err.Error())
	}
	request.Codec = s.codec()
	summary, err := probe(out.Context(), request, observer{out})
	switch {
	case err == nil:
		return out.Send(&lsppb.Event{Event: &lsppb.Event_Summary{Summary: fromSummary(summary)}})
	case out.Context().Err() != nil:
		return status.FromContextError(out.Context().Err()).Err()
	case errors.Is(err, prober.ErrInvalid):
		return status.Error(codes.InvalidArgument, err.Error())
	case errors.Is(err, prober.ErrBusy):
		return status.Error(codes.ResourceExhausted, err.Error())
	}
	return status.Error(codes.FailedPrecondition, err.Error())
}

// maxFECText bounds the text of a FEC stack.
const maxFECText = 4096

func toRequest(in *lsppb.Request) (r prober.Request, err error) {
	if len(in.GetFec()) > maxFECText {
		return r, fmt.Errorf("the FEC is over %d bytes long", maxFECText)
	}
	addr := func(field, text string) netip.Addr {
		addr, bad := netip.ParseAddr(text)
		if text != "" && bad != nil {
			err = fmt.Errorf("%s %.60q is not an IP address", field, text)
		}
		return addr.Unmap()
	}
	ms := func(n uint32) time.Duration { return time.Duration(n) * time.Millisecond }
	r = prober.Request{
		NextHop: addr("next hop", in.GetNextHop()), Interface: in.GetInterface(), Source: addr("source", in.GetSource()),
		Count: int(in.GetCount()), Interval: ms(in.GetIntervalMs()), Timeout: ms(in.GetTimeoutMs()),
		Size: int(in.GetSize()), TTL: int(in.GetTtl()), TrafficClass: int(in.GetTrafficClass()),
		Multipath: in.GetMultipath(), Jitter: ms(in.GetJitterMs()), Leaves: int(in.GetLeaves()),
	}
	if text := in.GetResponderNode() + in.GetResponderEgress(); text != "" {
		r.Responder = &echo.ResponderID{Addr: addr("responder", text), Path: in.GetResponderEgress() != ""}
	}
	r.Labels = each(in.GetLabels(), func(label uint32) echo.Label { return echo.Label(label) })
	for _, id := range in.GetIoamNamespaces() {
		if id > math.MaxUint16 {
			return r, fmt.Errorf("namespace %d is above %d", id, math.MaxUint16)
		}
		r.Namespaces = append(r.Namespaces, echo.Namespace(id))
	}
	if err == nil {
		r.FECs, err = echo.ParseFECs(in.GetFec())
	}
	return r, err
}
