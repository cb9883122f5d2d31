package gnmi

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"os"
	"time"

	"golang.org/x/net/netutil"
	"golang.org/x/sync/errgroup"
	"google.golang.org/grpc"
	"google.golang.org/grpc/encoding"
	"google.golang.org/grpc/encoding/proto"
	"google.golang.org/grpc/keepalive"
	"google.golang.org/grpc/reflection"

	"github.com/nrpd/nrpd/internal/access"
)

// A Model describes a YANG module, for Capabilities.
type Model struct {
	Name, Organization, Version string
}

// Options configure a [Server].
type Options struct {
	Model   Model
	Backend Backend
	// Socket is the path of the Unix socket, which is for root, the server's own
	// user and the group nrpd.
	Socket string
	TCP    TCP
	Log    *slog.Logger
}

// A Server serves gNMI, and any further gRPC services, behind one access control.
type Server struct {
	opts    Options
	log     *slog.Logger
	guard   *access.Guard
	grpc    *grpc.Server
	budgets budgets

	socket, tcp net.Listener
}

// New reads the files that opts name, and returns a server that does not listen yet.
func New(opts Options) (*Server, error) {
	s := &Server{opts: opts, log: cmp.Or(opts.Log, slog.Default()), budgets: newBudgets()}
	var err error
	s.guard, err = opts.TCP.guard(s.log)
	if err != nil {
		return nil, err
	}
	s.grpc = grpc.NewServer(
		grpc.Creds(s.guard.Transport()),
		grpc.WaitForHandlers(true),
		grpc.ConnectionTimeout(20*time.Second),
		grpc.MaxConcurrentStreams(maxCalls),
		grpc.MaxHeaderListSize(maxMetadataSize),
		grpc.ForceServerCodecV2(encoded{encoding.GetCodecV2(proto.Name)}),
		// gRPC buffers unread data up to the window size, so the window must not grow.
		grpc.StaticStreamWindowSize(64<<10),
		grpc.StaticConnWindowSize(16<<20),
		grpc.KeepaliveParams(keepalive.ServerParameters{Time: time.Minute, MaxConnectionIdle: 10 * time.Minute}),
		// gRPC's default disconnects collectors that ping more often than every five minutes.
		grpc.KeepaliveEnforcementPolicy(keepalive.EnforcementPolicy{MinTime: time.Second, PermitWithoutStream: true}),
	)
	s.RegisterService(serviceDesc(), newService(opts.Model, opts.Backend, s.log))
	reflection.Register(struct {
		grpc.ServiceRegistrar
		reflection.ServiceInfoProvider
	}{s, s.grpc})
	return s, nil
}

// RegisterService adds a gRPC service, all of whose methods need the
// read-write role. Call it before [Server.Serve].
func (s *Server) RegisterService(desc *grpc.ServiceDesc, impl any) {
	s.grpc.RegisterService(s.guarded(desc, false), impl)
}

// ReadOnly returns a registrar for services that change nothing and send no packets.
// Read-only users may call all their methods. Use it before [Server.Serve].
func (s *Server) ReadOnly() grpc.ServiceRegistrar { return readOnlyRegistrar{s} }

type readOnlyRegistrar struct{ server *Server }

func (r readOnlyRegistrar) RegisterService(desc *grpc.ServiceDesc, impl any) {
	r.server.grpc.RegisterService(r.server.guarded(desc, true), impl)
}

// Listen opens the TCP port, if there is one, and then the socket. Clients
// wait there until [Server.Serve], which must follow.
func (s *Server) Listen() error {
	if addr := s.opts.TCP.Listen; addr != "" {
		l, err := net.Listen("tcp", addr)
		if err != nil {
			return fmt.Errorf("gNMI: %w", err)
		}
		s.tcp = netutil.LimitListener(l, maxConnections)
	}
	var err error
	s.socket, err = access.ListenUnix(s.opts.Socket)
	if err != nil {
		if s.tcp != nil {
			err = errors.Join(err, s.tcp.Close())
		}
		return fmt.Errorf("gNMI: %w", err)
	}
	return nil
}

// Addr returns the TCP address that [Server.Listen] opened, or nil.
func (s *Server) Addr() net.Addr {
	if s.tcp == nil {
		return nil
	}
	return s.tcp.Addr()
}

// Serve answers until ctx ends and all calls have returned, then removes the socket.
func (s *Server) Serve(ctx context.Context) error {
	g, ctx := errgroup.WithContext(ctx)
	for _, l := range []net.Listener{s.socket, s.tcp} {
		if l == nil {
			continue
		}
		g.Go(func() error {
			if err := s.grpc.Serve(l); err != nil && !errors.Is(err, grpc.ErrServerStopped) {
				return fmt.Errorf("gNMI: %w", err)
			}
			return nil
		})
	}
	<-ctx.Done()
	if err := os.Remove(s.opts.Socket); err != nil {
		s.log.Warn("cannot remove the socket", "error", err)
	}
	s.grpc.Stop()
	return g.Wait()
}
