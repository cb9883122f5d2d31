package index

import (
	"context"
	"net"
	"net/netip"
	"strings"
	"sync"
	"testing"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/status"
	"google.golang.org/grpc/test/bufconn"
	"google.golang.org/protobuf/encoding/prototext"
	"google.golang.org/protobuf/proto"

	"github.com/nrpd/nrpd/internal/model/lines/index/indexpb"
	"github.com/nrpd/nrpd/internal/model/typed"
	"github.com/nrpd/nrpd/internal/test/lab"
	"github.com/nrpd/nrpd/yang/tree"
)

// serve leaves the service out if source is nil.
func serve(t *testing.T, source Source) *grpc.ClientConn {
	listener, server := bufconn.Listen(1<<20), grpc.NewServer()
	if source != nil {
		Register(server, source)
	}
	var serving sync.WaitGroup
	serving.Go(func() { _ = server.Serve(listener) }) // A call would show a failure.
	conn, err := grpc.NewClient("passthrough:///index", grpc.WithTransportCredentials(insecure.NewCredentials()),
		grpc.WithContextDialer(func(ctx context.Context, _ string) (net.Conn, error) { return listener.DialContext(ctx) }))
	lab.Check(t, err)
	t.Cleanup(func() {
		lab.Check(t, conn.Close())
		server.Stop()
		serving.Wait()
	})
	return conn
}

func TestClientAnswersAsTheIndexDoes(t *testing.T) {
	n := newNode(t, 6)
	n.delete(withID(line("a", 1, 6), "A"))
	n.commit(put(line("b", 2, 5), changing))
	reach := []Reach{{true, "a", prefix("10.0.0.0/24"), "b"}, {}}
	n.opts.Routes = func([]netip.Prefix) ([]Reach, error) { return reach, nil }
	remote := NewClient(serve(t, n))

	all := make([][]any, 4)
	var asking sync.WaitGroup
	for i := range all {
		asking.Go(func() { all[i] = answers(t, remote) })
	}
	asking.Wait()
	for _, got := range all {
		same(t, "the answers", got, answers(t, n))
	}
	got, err := remote.Reach(t.Context(), []netip.Prefix{prefix("10.0.0.0/8"), prefix("::/0")})
	lab.Check(t, err)
	same(t, "the reach", got, reach)
}

func TestErrorsKeepTheirCodes(t *testing.T) {
	_, err := NewClient(serve(t, nil)).Summary(t.Context(), "pe1")
	same(t, "a daemon without the service", status.Code(err), codes.Unimplemented)

	n := newNode(t, 6)
	n.publish(func(e *tree.Editor) error { return e.Delete(typed.Path.SRv6().State().Prefix().Tree()) })
	conn := serve(t, n)
	_, err = NewClient(conn).FreeSIDs(t.Context(), 1, 0)
	same(t, "no locator", status.Code(err), codes.FailedPrecondition)

	raw := indexpb.NewLineIndexClient(conn)
	code := func(_ any, err error) codes.Code { return status.Code(err) }
	for what, got := range map[string]codes.Code{
		"too many SIDs":  code(raw.FreeSIDs(t.Context(), &indexpb.FreeSIDsRequest{Count: MaxItems + 1})),
		"too many NRPs":  code(raw.Taken(t.Context(), &indexpb.Identifiers{Nrps: make([]uint32, MaxItems+1)})),
		"too many lines": code(raw.Deleted(t.Context(), encodeCreations(make([]Creation, MaxItems+1)))),
		"a bad SID":      code(raw.Taken(t.Context(), &indexpb.Identifiers{Sids: []string{"10.0.0.1"}})),
		"a bad overlap":  code(raw.Overlaps(t.Context(), &indexpb.Prefixes{Prefixes: []string{"10.0.0.0"}})),
		"a bad route":    code(raw.Reach(t.Context(), &indexpb.Prefixes{Prefixes: []string{""}})),
	} {
		same(t, what, got, codes.InvalidArgument)
	}
}

func TestLongQuestionsAndAnswersFit(t *testing.T) {
	n := newNode(t, 6)
	l := line(strings.Repeat("n", 255), 1, 6)
	l.Steer = []netip.Prefix{prefix("10.0.0.0/8"), prefix("10.0.0.0/9")}
	n.commit(put(l, deleted))
	remote := NewClient(serve(t, n))
	var hosts []netip.Prefix
	var creations []Creation
	for addr := ip("10.0.0.0"); len(hosts) < MaxItems; addr = addr.Next() {
		hosts = append(hosts, netip.PrefixFrom(addr, 32))
		creations = append(creations, CreationOf(l))
	}
	overlaps, err := remote.Overlaps(t.Context(), hosts)
	lab.Check(t, err)
	gone, err := remote.Deleted(t.Context(), creations)
	lab.Check(t, err)
	same(t, "the lengths", [2]int{len(overlaps), len(gone)}, [2]int{MaxItems, MaxItems})
	if _, err := n.Overlaps(t.Context(), append(hosts, hosts[0])); err == nil {
		t.Error("a longer question was answered")
	}
}

// canned answers every call with one message, in text format.
type canned struct {
	grpc.ClientConnInterface
	answer string
}

func (c canned) Invoke(_ context.Context, _ string, _, reply any, _ ...grpc.CallOption) error {
	return prototext.Unmarshal([]byte(c.answer), reply.(proto.Message))
}

func TestClientRefusesInvalidAnswers(t *testing.T) {
	ctx, asked := t.Context(), []netip.Prefix{prefix("10.0.0.0/8")}
	from := func(answer string) Source { return NewClient(canned{answer: answer}) }
	failure := func(_ any, err error) error { return err }
	for want, err := range map[string]error{
		"more changes than records":     failure(from(`changing: 1`).Summary(ctx, "pe1")),
		"too many nodes":                failure(from(strings.Repeat(`names: "a" `, 9)).Summary(ctx, "pe1")),
		`SID "x" is not`:                failure(from(`sids: "x"`).FreeSIDs(ctx, 1, 0)),
		"2 SIDs; want at most 1":        failure(from(`sids: ["fc00::1", "fc00::2"]`).FreeSIDs(ctx, 1, 0)),
		"repeats a SID":                 failure(from(`sids: ["fc00::1", "fc00::1"]`).FreeSIDs(ctx, 2, 0)),
		`"7", which was not`:            failure(from(`nrps: 7`).Taken(ctx, Identifiers{})),
		"which was not in the question": failure(from(`lines {name: "b"}`).Deleted(ctx, []Creation{{Name: "a"}})),
		"does not overlap":              failure(from(`overlaps {asked: "10.0.0.0/8" steered: "11.0.0.0/8"}`).Overlaps(ctx, asked)),
		"2 prefixes; want 1":            failure(from(`prefixes {} prefixes {}`).Reach(ctx, asked)),
		`"x" is not a prefix`:           failure(from(`prefixes {connected: "x"}`).Reach(ctx, asked)),
	} {
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
