package gnmi

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"testing"

	gpb "github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/status"

	"github.com/nrpd/nrpd/internal/test/lab"
)

func awaitUse(t *testing.T, b *budget, what string, good func(used int64) bool) {
	t.Helper()
	lab.Eventually(t, what, func() error {
		runtime.GC()
		if used := b.used.Load(); !good(used) {
			return fmt.Errorf("%d bytes are in use", used)
		}
		return nil
	})
}

func none(used int64) bool { return used == 0 }

func TestOneRoleCannotUseUpAnothersBudget(t *testing.T) {
	s := startSecured(t)
	monitor, admin := s.as(filepath.Join(s.dir, "monitor")), s.as(filepath.Join(s.dir, "admin"))
	hog := *monitor
	var release context.CancelFunc
	hog.ctx, release = context.WithCancel(monitor.ctx)
	defer release()
	// A field of a later gNMI makes a request long, and is otherwise ignored.
	long := message(t, &gpb.SubscribeRequest{}, `subscribe {mode: POLL updates_only: true subscription {path </nrps>}}`)
	const padding = maxRequestSize - 1000
	long.ProtoReflect().SetUnknown(append(appendLength(nil, 999, padding), make([]byte, padding)...))
	var opened int
	var err error
	for ; err == nil && opened < maxSubscriptions; opened++ {
		var stream gpb.GNMI_SubscribeClient
		stream, err = hog.Subscribe(hog.ctx)
		lab.Check(t, err)
		_ = stream.Send(long) // Recv tells why
		_, err = stream.Recv()
	}
	s.wantError(err, codes.ResourceExhausted, "limit of 1024 MiB")
	s.same(opened, 16)
	admin.wantAccess(codes.OK, codes.OK)
	s.wantAccess(codes.OK, codes.OK)

	release()
	for _, b := range []*budget{s.server.budgets.readOnly, s.server.budgets.readWrite, s.server.budgets.socket} {
		awaitUse(t, b, "the budget to be free", func(used int64) bool { return used < 10*callWeight })
	}
	monitor.wantAccess(codes.OK, codes.PermissionDenied)
}

func TestUnreadAnswersCount(t *testing.T) {
	const limit = 4 << 20
	for _, ending := range []string{"read", "cancelled", "disconnected"} {
		t.Run(ending, func(t *testing.T) {
			g := startWith(t, TCP{}, func(s *Server) { s.budgets.socket.limit = limit })
			b := g.server.budgets.socket
			var raw net.Conn
			conn := dial(t, "passthrough:socket", grpc.WithTransportCredentials(insecure.NewCredentials()), grpc.WithStaticStreamWindowSize(64<<10),
				grpc.WithContextDialer(func(context.Context, string) (_ net.Conn, err error) {
					raw, err = net.Dial("unix", g.server.opts.Socket)
					return raw, err
				}))
			ctx, cancel := context.WithCancel(g.ctx)
			defer cancel()
			request := message(t, &gpb.GetRequest{}, "encoding: PROTO "+strings.Repeat(`path {} `, 200))
			var unread []grpc.ClientStream
			for before := int64(0); before+callWeight+200*2*requestWeight < limit-callWeight; before = b.used.Load() {
				stream, err := conn.NewStream(ctx, &grpc.StreamDesc{}, gpb.GNMI_Get_FullMethodName)
				lab.Check(t, err)
				lab.Check(t, stream.SendMsg(request))
				_, err = stream.Header()
				lab.Check(t, err)
				awaitUse(t, b, "the answer alone to count", func(used int64) bool { return used > before && len(b.getting) == 0 })
				unread = append(unread, stream)
			}
			g.getFails(strings.Repeat(`path {} `, maxPaths), codes.ResourceExhausted, "unread answers")

			switch ending {
			case "read":
				for _, stream := range unread {
					lab.Check(t, stream.RecvMsg(&gpb.GetResponse{}))
				}
			case "cancelled":
				cancel()
			default:
				lab.Check(t, raw.Close())
			}
			awaitUse(t, b, "the budget to be free", none)
		})
	}
}

func TestRequestIsJudgedByItsHeader(t *testing.T) {
	g := startWith(t, TCP{Listen: "127.0.0.1:0", Insecure: true}, nil)
	for header, want := range map[string]codes.Code{
		"\x00\x07\x00\x00\x00": codes.ResourceExhausted, // within a Set's limit
		"\x00\xff\xff\xff\xff": codes.ResourceExhausted,
		"\x01\x00\x00\x00\x01": codes.Unimplemented,
	} {
		// The body never comes, nor ends.
		rest, never := io.Pipe()
		request, err := http.NewRequestWithContext(g.ctx, http.MethodPost, "http://"+g.server.Addr().String()+gpb.GNMI_Get_FullMethodName, io.MultiReader(strings.NewReader(header), rest))
		lab.Check(t, err)
		request.Header.Set("Content-Type", "application/grpc")
		client := &http.Transport{Protocols: &http.Protocols{}}
		client.Protocols.SetUnencryptedHTTP2(true)
		response, err := client.RoundTrip(request)
		lab.Check(t, err)
		g.same(response.Header.Get("Grpc-Status"), fmt.Sprint(int(want)))
		lab.Check(t, errors.Join(never.Close(), response.Body.Close()))
	}
	awaitUse(t, g.server.budgets.readWrite, "the budget to be free", none)
}

func TestWaitingLoginsAreLimited(t *testing.T) {
	s := startSecured(t)
	ctx, cancel := context.WithCancel(s.ctx)
	var calls sync.WaitGroup
	defer calls.Wait()
	defer cancel()
	s.ctx = ctx
	refused := make(chan error, 5*maxCalls)
	for range 5 {
		stranger := s.as("", "username", "writer", "password", "a guess")
		for range maxCalls {
			calls.Go(func() {
				if _, err := stranger.Capabilities(stranger.ctx, &gpb.CapabilityRequest{}); status.Code(err) != codes.Unauthenticated {
					refused <- err
				}
			})
		}
	}
	s.wantError(<-refused, codes.ResourceExhausted, "1024 logins")
	s.as(filepath.Join(s.dir, "admin")).mustSet(``)
}
