package gnmi

import (
	"context"
	"crypto/tls"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	gpb "github.com/openconfig/gnmi/proto/gnmi"
	"golang.org/x/crypto/bcrypt"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/health"
	"google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/reflection/grpc_reflection_v1"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/emptypb"

	"github.com/nrpd/nrpd/internal/access"
	"github.com/nrpd/nrpd/internal/test/lab"
)

// A secured target listens for TLS. Its users are admin and monitor with
// certificates, and writer and reader with passwords.
type secured struct {
	*target
	dir string
}

func makeCertificates(t *testing.T) string {
	dir := t.TempDir()
	lab.Check(t, access.MakeCertificates(dir, []string{"127.0.0.1"}))
	return dir
}

func startSecured(t *testing.T) secured {
	t.Parallel()
	s := secured{dir: makeCertificates(t)}
	f := access.FilesIn(s.dir)
	s.target = startWith(t, TCP{Listen: "127.0.0.1:0", Cert: f.Cert, Key: f.Key, ClientCA: f.ClientCA, Users: f.Users},
		func(s *Server) { grpc_health_v1.RegisterHealthServer(s, health.NewServer()) })
	s.setUser("writer", access.ReadWrite, "writer's secret")
	s.setUser("reader", access.ReadOnly, "reader's secret")
	return s
}

func (s secured) setUser(name string, role access.Role, password string) {
	hash, err := bcrypt.GenerateFromPassword([]byte(password), bcrypt.MinCost)
	lab.Check(s.T, err)
	lab.Check(s.T, access.SetUser(access.FilesIn(s.dir).Users, access.User{Name: name, Role: role, Hash: string(hash)}))
}

// as connects with the certificate cert, a path without its ending, if not
// empty, and with pairs of metadata.
func (s secured) as(cert string, pairs ...string) *target {
	bundle, err := os.ReadFile(access.FilesIn(s.dir).ClientCA)
	lab.Check(s.T, err)
	config := &tls.Config{}
	config.RootCAs, err = access.ParseCAs(bundle)
	lab.Check(s.T, err)
	if cert != "" {
		pair, err := tls.LoadX509KeyPair(cert+".crt", cert+".key")
		lab.Check(s.T, err)
		// Go would keep back a certificate of a CA that the server does not name.
		config.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return &pair, nil }
	}
	return s.over(credentials.NewTLS(config), pairs...)
}

func (g *target) over(creds credentials.TransportCredentials, pairs ...string) *target {
	other := *g
	other.conn = dial(g.T, g.server.Addr().String(), grpc.WithTransportCredentials(creds))
	other.GNMIClient, other.ctx = gpb.NewGNMIClient(other.conn), metadata.AppendToOutgoingContext(g.ctx, pairs...)
	return &other
}

// try calls every kind of method, and returns the codes of those that read
// and of those that need the read-write role.
func (g *target) try() (reads, writes []codes.Code) {
	code := func(_ any, err error) codes.Code { return status.Code(err) }
	subscribe := func() (any, error) {
		stream, err := g.Subscribe(g.ctx)
		if err != nil {
			return nil, err
		}
		_ = stream.Send(message(g.T, &gpb.SubscribeRequest{}, `subscribe {mode: ONCE subscription {path </nrps>}}`)) // Recv tells why
		return stream.Recv()
	}
	reflect := func() (any, error) {
		stream, err := grpc_reflection_v1.NewServerReflectionClient(g.conn).ServerReflectionInfo(g.ctx)
		if err != nil {
			return nil, err
		}
		_ = stream.Send(message(g.T, &grpc_reflection_v1.ServerReflectionRequest{}, `list_services: ""`)) // as above
		return stream.Recv()
	}
	other := grpc_health_v1.NewHealthClient(g.conn)
	watch := func() (any, error) {
		stream, err := other.Watch(g.ctx, &grpc_health_v1.HealthCheckRequest{})
		if err != nil {
			return nil, err
		}
		return stream.Recv()
	}
	return []codes.Code{code(g.Capabilities(g.ctx, &gpb.CapabilityRequest{})), code(g.get(`path </nrps>`)), code(subscribe()), code(reflect())},
		[]codes.Code{code(g.set(``)), code(other.Check(g.ctx, &grpc_health_v1.HealthCheckRequest{})), code(watch())}
}

func (g *target) wantAccess(read, write codes.Code) {
	g.Helper()
	reads, writes := g.try()
	g.same(reads, []codes.Code{read, read, read, read})
	g.same(writes, []codes.Code{write, write, write})
}

func TestConformanceAccess(t *testing.T) {
	const ok, denied, unknown, broken = codes.OK, codes.PermissionDenied, codes.Unauthenticated, codes.Unavailable
	s := startSecured(t)
	admin, monitor := filepath.Join(s.dir, "admin"), filepath.Join(s.dir, "monitor")
	for name, c := range map[string]struct {
		client      *target
		read, write codes.Code
	}{
		"3.1 no fallback to plain text":               {s.over(insecure.NewCredentials()), broken, broken},
		"3.1 no TLS before 1.2":                       {s.over(credentials.NewTLS(&tls.Config{MinVersion: tls.VersionTLS10, MaxVersion: tls.VersionTLS11, InsecureSkipVerify: true})), broken, broken},
		"3.1 a certificate of another CA":             {s.as(filepath.Join(makeCertificates(t), "admin")), broken, broken},
		"3.1 the server's own certificate":            {s.as(filepath.Join(s.dir, "server")), broken, broken},
		"3.1 3.4.7 no credentials":                    {s.as(""), unknown, unknown},
		"3.1 a name alone":                            {s.as("", "username", "admin"), unknown, unknown},
		"3.1 a name that is not the certificate's":    {s.as(monitor, "username", "admin"), unknown, unknown},
		"3.1 a name with its certificate":             {s.as(admin, "username", "admin"), ok, ok},
		"3.1 a certificate":                           {s.as(admin, "username", "", "password", ""), ok, ok},
		"3.1 3.4.7 a read-only certificate":           {s.as(monitor), ok, denied},
		"3.1 a password":                              {s.as("", "username", "writer", "password", "writer's secret"), ok, ok},
		"3.1 a password counts before a certificate":  {s.as(admin, "username", "reader", "password", "reader's secret"), ok, denied},
		"the socket needs no credentials of any kind": {s.target, ok, ok},
	} {
		t.Run(name, func(t *testing.T) {
			c.client.T = t
			defer func() { c.client.T = s.T }()
			c.client.wantAccess(c.read, c.write)
		})
	}
	if log := s.log.String(); !strings.Contains(log, "unknown authority") {
		t.Errorf("the log does not tell of the other CA:\n%s", log)
	}
}

func TestWrongPasswords(t *testing.T) {
	s := startSecured(t)
	right := s.as("", "username", "writer", "password", "writer's secret")
	right.mustSet(``)
	s.same(s.lastRequest().User, "writer@127.0.0.1")
	s.as(filepath.Join(s.dir, "admin"), "username", "reader", "password", "a guess").setFails(``, codes.Unauthenticated, "wrong user name or password")
	s.as("", "username", "admin", "password", "a guess").setFails(``, codes.Unauthenticated, "wrong user name or password")

	// Trying in parallel saves no time, and the right password gives no quick sign.
	began, wrong := time.Now(), s.as("", "username", "writer", "password", "a guess")
	var wg sync.WaitGroup
	for range 2 {
		wg.Go(func() { wrong.getFails(`path {}`, codes.Unauthenticated, "wrong user name or password") })
	}
	wg.Wait()
	right.mustSet(``)
	if took := time.Since(began); took < 750*time.Millisecond {
		t.Errorf("two wrong passwords cost only %s", took)
	}
	if log := s.log.String(); !strings.Contains(log, "user=writer from=127.0.0.1") || strings.Contains(log, "a guess") {
		t.Errorf("log:\n%s", log)
	}
}

func TestFilesReload(t *testing.T) {
	s := startSecured(t)
	f := access.FilesIn(s.dir)
	old := s.as(filepath.Join(s.dir, "admin"))
	reader := s.as("", "username", "reader", "password", "reader's secret")
	const list = `updates_only: true subscription {mode: ON_CHANGE path </nrps>}`
	streams := []*stream{old.subscribe(list), reader.subscribe(list)}
	for _, stream := range streams {
		stream.want("sync")
	}
	next := makeCertificates(t)
	g := access.FilesIn(next)
	lab.Check(t, os.Rename(g.Cert, f.Cert))
	s.as(filepath.Join(s.dir, "admin")).mustSet(``) // the old pair serves until the key follows
	lab.Check(t, os.Rename(g.Key, f.Key))
	lab.Check(t, os.Rename(g.ClientCA, f.ClientCA))
	s.as(filepath.Join(next, "admin")).mustSet(``)
	old.setFails(``, codes.Unauthenticated, "client certificate")

	s.setUser("reader", access.ReadOnly, "a new secret")
	streams[0].fails(codes.Unauthenticated, "client certificate")
	streams[1].fails(codes.Unauthenticated, "has changed")
	reader.getFails(`path </nrps>`, codes.Unauthenticated, "wrong user name or password")
	lab.Check(t, access.RemoveUser(f.Users, "admin"))
	s.as(filepath.Join(next, "admin")).setFails(``, codes.Unauthenticated, "not in the daemon's users file")
}

func TestOpenCallDoesNotOutliveItsUser(t *testing.T) {
	s := startSecured(t)
	admin := s.as(filepath.Join(s.dir, "admin"))
	calls := map[grpc.ClientStream]proto.Message{}
	for method, request := range map[string]proto.Message{
		gpb.GNMI_Set_FullMethodName:       message(t, &gpb.SetRequest{}, `delete </srv6>`),
		gpb.GNMI_Subscribe_FullMethodName: message(t, &gpb.SubscribeRequest{}, `subscribe {mode: ONCE subscription {path </nrps>}}`),
	} {
		call, err := admin.conn.NewStream(admin.ctx, &grpc.StreamDesc{ClientStreams: true, ServerStreams: true}, method)
		lab.Check(t, err)
		calls[call] = request
	}
	silent, err := admin.Subscribe(admin.ctx)
	lab.Check(t, err)
	admin.wantAccess(codes.OK, codes.OK) // later calls on the connection, so those three have been let in
	lab.Check(t, access.RemoveUser(access.FilesIn(s.dir).Users, "admin"))
	for call, request := range calls {
		_, _ = call.SendMsg(request), call.CloseSend() // RecvMsg tells why
		s.wantError(call.RecvMsg(&emptypb.Empty{}), codes.Unauthenticated, "not in the daemon's users file")
	}
	_, err = silent.Recv()
	s.wantError(err, codes.Unauthenticated, "not in the daemon's users file")
}

func TestInsecure(t *testing.T) {
	g := startWith(t, TCP{Listen: "127.0.0.1:0", Insecure: true}, nil)
	g.over(insecure.NewCredentials()).mustSet(``)
	g.same(g.lastRequest().User, "anonymous@127.0.0.1")
}

func TestWrongSettings(t *testing.T) {
	for want, tcp := range map[string]TCP{
		"0.0.0.0:9339 is not one": {Listen: "0.0.0.0:9339", Insecure: true},
		"and :9339 is not one":    {Listen: ":9339", Insecure: true},
		"takes no certificates":   {Listen: "[::1]:9339", Insecure: true, Users: "u"},
		"nrpctl certs":            {Listen: ":9339", Cert: "c", Key: "k"},
		"need an address":         {Insecure: true},
		"no such file":            {Listen: ":9339", Cert: filepath.Join(t.TempDir(), "c"), Key: "k", Users: "u"},
	} {
		if _, err := New(Options{Backend: newMemory(t), TCP: tcp}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%+v: got %v, want %q", tcp, err, want)
		}
	}
}

type panicking struct {
	grpc_health_v1.UnimplementedHealthServer
}

func (panicking) Check(context.Context, *grpc_health_v1.HealthCheckRequest) (*grpc_health_v1.HealthCheckResponse, error) {
	panic("a bug")
}

func TestPanicEndsOnlyItsCall(t *testing.T) {
	g := startWith(t, TCP{}, func(s *Server) { grpc_health_v1.RegisterHealthServer(s, panicking{}) })
	_, err := grpc_health_v1.NewHealthClient(g.conn).Check(g.ctx, &grpc_health_v1.HealthCheckRequest{})
	g.wantError(err, codes.Internal, "log")
	g.mustSet(``)
}

func TestSocketIsNotTakenOver(t *testing.T) {
	g := start(t)
	second, err := New(Options{Backend: g.memory, Socket: g.server.opts.Socket, Log: slog.Default()})
	lab.Check(t, err)
	if err := second.Listen(); err == nil || !strings.Contains(err.Error(), "another daemon") {
		t.Errorf("got %v", err)
	}
	info, err := os.Stat(g.server.opts.Socket)
	if lab.Check(t, err); info.Mode().Perm()&0o007 != 0 {
		t.Errorf("the socket's mode is %s", info.Mode())
	}
}
