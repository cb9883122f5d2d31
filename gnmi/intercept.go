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

	"github.com/nrpd/nrpd/internal/access"
)

// recheckInterval is how long a stream can outlive its user's credentials.
const recheckInterval = 2 * time.Second

// guarded returns a service whose every method passes through intercept. Unary
// methods become streams, which are the same on the wire: a unary interceptor
// sees a request only after it is read and decoded, and an unauthenticated caller
// must not cause that work.
func (s *Server) guarded(desc *grpc.ServiceDesc, readOnly bool) *grpc.ServiceDesc {
	d := *desc
	d.Methods = nil
	d.Streams = slices.Clone(desc.Streams)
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
		reads := readOnly || onlyReads(info.FullMethod)
		d.Streams[i].Handler = func(impl any, stream grpc.ServerStream) error {
			return s.intercept(impl, stream, info, reads, m.Handler)
		}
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

// intercept authenticates and authorizes every call, and charges it to a budget.
func (s *Server) intercept(impl any, stream grpc.ServerStream, info *grpc.StreamServerInfo, reads bool, handle grpc.StreamHandler) (err error) {
	defer s.recoverPanic(info, &err)
	caller, err := s.guard.Authenticate(stream.Context())
	if err == nil && caller.Role != access.ReadWrite && !reads {
		err = status.Errorf(codes.PermissionDenied, "user %q is read-only", caller.Name)
	}
	if err != nil {
		s.guard.LogRefusal("call refused", "method", info.FullMethod, "user", fmt.Sprintf("%.64s", caller.Name),
			"from", caller.From, "reason", status.Convert(err).Message())
		return err
	}
	c := &call{
		ServerStream: stream, ctx: context.WithValue(stream.Context(), callerKey{}, caller),
		method: info.FullMethod, guard: s.guard, budget: s.budgets.of(caller),
	}
	defer c.end()
	if err := c.hold(callWeight); err != nil {
		return err
	}
	if !info.IsServerStream {
		return handle(impl, c)
	}
	return s.whileAllowed(caller, func() (err error) {
		defer s.recoverPanic(info, &err)
		return handle(impl, c)
	})
}

// recoverPanic turns a panic into the error of its call. It must be deferred.
func (s *Server) recoverPanic(info *grpc.StreamServerInfo, err *error) {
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

// callerOf panics if the call has not passed intercept, so that it is never served.
func callerOf(ctx context.Context) access.Caller { return ctx.Value(callerKey{}).(access.Caller) }
