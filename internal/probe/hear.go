package probe

import (
	"context"
	"encoding/binary"
	"math"
	"net"
	"time"

	"golang.org/x/net/ipv6"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/nrpd/nrpd/internal/probe/probepb"
)

const maxHearing = time.Minute

func (s *service) Hear(req *probepb.HearRequest, stream grpc.ServerStreamingServer[probepb.Heard]) error {
	source, err := globalAddress("source", req.GetSource())
	if err != nil {
		return status.Error(codes.InvalidArgument, err.Error())
	}
	if req.GetId() == 0 || req.GetId() > math.MaxUint16 {
		return status.Errorf(codes.InvalidArgument, "an identifier of %d; want 1 to %d", req.GetId(), math.MaxUint16)
	}
	select {
	case s.slots <- struct{}{}:
		defer func() { <-s.slots }()
	default:
		return status.Errorf(codes.ResourceExhausted, "%d probes are running already", maxCalls)
	}
	ctx, cancel := context.WithTimeout(stream.Context(), maxHearing)
	defer cancel()
	in, err := net.ListenIP("ip6:58", nil)
	if err == nil {
		context.AfterFunc(ctx, func() { _ = in.Close() }) // It was only read.
		var filter ipv6.ICMPFilter
		filter.SetAll(true)
		filter.Accept(ipv6.ICMPTypeEchoRequest)
		err = ipv6.NewPacketConn(in).SetICMPFilter(&filter)
	}
	if err != nil {
		return status.Errorf(codes.FailedPrecondition, "%v: %v", errSockets, err)
	}
	for count := uint32(0); ; count++ {
		if err := stream.Send(&probepb.Heard{Count: count}); err != nil || count == MaxCount {
			return err
		}
		if err := awaitRequest(in, source.AsSlice(), uint16(req.GetId())); ctx.Err() != nil {
			return status.FromContextError(ctx.Err()).Err()
		} else if err != nil {
			return err
		}
	}
}

func awaitRequest(in *net.IPConn, source net.IP, id uint16) error {
	header := make([]byte, echoHeaderSize)
	for {
		n, from, err := in.ReadFromIP(header)
		if err != nil {
			return err
		}
		isRequest := n == len(header) && header[0] == byte(ipv6.ICMPTypeEchoRequest)
		if isRequest && from.IP.Equal(source) && binary.BigEndian.Uint16(header[4:]) == id {
			return nil
		}
	}
}
