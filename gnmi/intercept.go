package gnmi

import (
	"context"
	"fmt"
	"runtime/debug"
	"slices"
	"strings"
	"time"

	gpb "github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/emptypb"

	"github.com/nrpd/nrpd/internal/access"
)

// recheckInterval is how long a stream can outlive its user's credentials.
const recheckInterval = 2 * time.Second

// guarded returns a service whose every method passes through intercept. Unary
// methods become streams, which are the same on the wire: a unary interceptor
// sees a request only once it is read and decoded, and strangers are not owed that.
func (s *Server) guarded(desc *grpc.ServiceDesc) *grpc.ServiceDesc {
	d := *desc
	d.Methods, d.Streams = nil, slices.Clone(desc.Streams)
	for _, m := range desc.Methods {
		d.Streams = append(d.Streams, grpc.StreamDesc{StreamName: m.MethodName, Handler: func(impl any, stream grpc.ServerStream) error {
			reply, err := m.Handler(impl, stream.Context(), stream.RecvMsg, nil)
			if err != nil {
				return err
			}
			return stream.SendMsg(reply)
		}})
	}
	// grpc.StreamInterceptor would skip the methods that stream neither way.
	for i, m := range d.Streams {
		info := &grpc.StreamServerInfo{FullMethod: "/" + d.ServiceName + "/" + m.StreamName, IsServerStream: m.ServerStreams}
		d.Streams[i].Handler = func(impl any, stream grpc.ServerStream) error { return s.intercept(impl, stream, info, m.Handler) }
	}
	return &d
}

// onlyReads lists what a read-only user may call, so that a new method is
// closed to them until someone decides otherwise.
func onlyReads(method string) bool {
	switch method {
	case gpb.GNMI_Capabilities_FullMethodName, gpb.GNMI_Get_FullMethodName, gpb.GNMI_Subscribe_FullMethodName:
		return true
	}
	return strings.HasPrefix(method, "/grpc.reflection.")
}

// intercept stands before every call.
func (s *Server) intercept(impl any, stream grpc.ServerStream, info *grpc.StreamServerInfo, handle grpc.StreamHandler) (err error) {
	defer func() {
		if p := recover(); p != nil {
			s.log.Error("a call failed", "method", info.FullMethod, "panic", p, "stack", string(debug.Stack()))
			err = status.Error(codes.Internal, "internal error; the daemon's log has the details")
		}
	}()
	caller, err := s.guard.Authenticate(stream.Context())
	if err == nil && caller.Role != access.ReadWrite && !onlyReads(info.FullMethod) {
		err = status.Errorf(codes.PermissionDenied, "user %q is read-only", caller.Name)
	}
	if err != nil {
		s.guard.LogRefusal("call refused", "method", info.FullMethod, "user", fmt.Sprintf("%.64s", caller.Name),
			"from", caller.From, "reason", status.Convert(err).Message())
		return err
	}
	ctx, cancel := context.WithCancelCause(context.WithValue(stream.Context(), callerKey{}, caller))
	defer cancel(nil)
	if info.IsServerStream {
		go s.followCredentials(ctx, caller, cancel)
	}
	limit := maxRequestSize
	if info.FullMethod == gpb.GNMI_Set_FullMethodName {
		limit = maxSetSize
	}
	err = handle(impl, guardedStream{stream, ctx, limit, s.guard})
	if cause := context.Cause(ctx); status.Code(cause) == codes.Unauthenticated {
		return cause
	}
	return err
}

func (s *Server) followCredentials(ctx context.Context, caller access.Caller, cancel context.CancelCauseFunc) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-time.After(recheckInterval):
		}
		if err := s.guard.Recheck(caller); err != nil {
			cancel(err)
		}
	}
}

type callerKey struct{}

// callerOf panics for a call that has not passed intercept, rather than serve it.
func callerOf(ctx context.Context) access.Caller { return ctx.Value(callerKey{}).(access.Caller) }

// guardedStream carries the caller, and a size limit of the method's own.
type guardedStream struct {
	grpc.ServerStream
	ctx   context.Context
	limit int
	guard *access.Guard
}

func (g guardedStream) Context() context.Context { return g.ctx }

// SendMsg ends a long answer with its caller's credentials.
func (g guardedStream) SendMsg(m any) error {
	if err := g.ctx.Err(); err != nil {
		return asStatus(err)
	}
	return g.ServerStream.SendMsg(m)
}

// RecvMsg checks the caller again, who may have opened the call long ago. It
// looks at the size before it decodes, which can take fifty times that in memory.
func (g guardedStream) RecvMsg(m any) error {
	var undecoded emptypb.Empty
	if err := g.ServerStream.RecvMsg(&undecoded); err != nil {
		return err
	}
	if err := g.guard.Recheck(callerOf(g.ctx)); err != nil {
		return err
	}
	raw := undecoded.ProtoReflect().GetUnknown()
	if len(raw) > g.limit {
		return status.Errorf(codes.ResourceExhausted, "the request is %d bytes long; the limit is %d", len(raw), g.limit)
	}
	if err := proto.Unmarshal(raw, m.(proto.Message)); err != nil {
		return status.Errorf(codes.InvalidArgument, "malformed request: %v", err)
	}
	return nil
}
