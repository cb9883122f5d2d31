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
	defer s.survive(info, &err)
	caller, err := s.guard.Authenticate(stream.Context())
	if err == nil && caller.Role != access.ReadWrite && !onlyReads(info.FullMethod) {
		err = status.Errorf(codes.PermissionDenied, "user %q is read-only", caller.Name)
	}
	if err != nil {
		s.guard.LogRefusal("call refused", "method", info.FullMethod, "user", fmt.Sprintf("%.64s", caller.Name),
			"from", caller.From, "reason", status.Convert(err).Message())
		return err
	}
	guarded := guardedStream{stream, context.WithValue(stream.Context(), callerKey{}, caller), maxRequestSize, s.guard}
	if info.FullMethod == gpb.GNMI_Set_FullMethodName {
		guarded.limit = maxSetSize
	}
	if !info.IsServerStream {
		return handle(impl, guarded)
	}
	return s.whileAllowed(caller, func() (err error) {
		defer s.survive(info, &err)
		return handle(impl, guarded)
	})
}

// survive, deferred, makes a panic the error of its call.
func (s *Server) survive(info *grpc.StreamServerInfo, err *error) {
	if p := recover(); p != nil {
		s.log.Error("a call failed", "method", info.FullMethod, "panic", p, "stack", string(debug.Stack()))
		*err = status.Error(codes.Internal, "internal error; the daemon's log has the details")
	}
}

// whileAllowed runs a stream's handler until the caller's credentials end. It
// does not wait for the handler then, which may be stuck on a client that
// neither reads nor writes: only the end of the call frees it.
func (s *Server) whileAllowed(caller access.Caller, handle func() error) error {
	done := make(chan error, 1)
	go func() { done <- handle() }()
	for {
		select {
		case err := <-done:
			return err
		case <-time.After(recheckInterval):
		}
		if err := s.guard.Recheck(caller); err != nil {
			return err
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
