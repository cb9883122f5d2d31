package gnmi

import (
	"fmt"
	"regexp"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	gpb "github.com/openconfig/gnmi/proto/gnmi"
	"github.com/openconfig/ygot/ygot"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/encoding/prototext"
	"google.golang.org/protobuf/proto"

	"github.com/nrpd/nrpd/internal/test/gnmitest"
	"github.com/nrpd/nrpd/internal/test/lab"
)

var shortPath = regexp.MustCompile(`<(/[^>]*)>`)

// message reads protobuf's text format, in which </a/b[k=v]> may stand for a path.
func message[M proto.Message](t testing.TB, m M, text string) M {
	t.Helper()
	text = shortPath.ReplaceAllStringFunc(text, func(s string) string {
		path, err := ygot.StringToStructuredPath(s[1 : len(s)-1])
		lab.Check(t, err)
		return "{" + prototext.Format(path) + "}"
	})
	lab.Check(t, prototext.Unmarshal([]byte(text), m))
	return m
}

func (g *target) get(text string) (*gpb.GetResponse, error) {
	g.Helper()
	return g.Get(g.ctx, message(g.T, &gpb.GetRequest{}, text))
}

func (g *target) set(text string) (*gpb.SetResponse, error) {
	g.Helper()
	return g.GNMIClient.Set(g.ctx, message(g.T, &gpb.SetRequest{}, text))
}

func (g *target) mustSet(text string) *gpb.SetResponse {
	g.Helper()
	resp, err := g.set(text)
	lab.Check(g.T, err)
	return resp
}

// wantGet checks the updates that answer a Get, each as "path = value".
func (g *target) wantGet(text string, want ...string) {
	g.Helper()
	resp, err := g.get(text)
	lab.Check(g.T, err)
	var got []string
	for _, n := range resp.GetNotification() {
		got = append(got, gnmitest.Lines(n)...)
	}
	g.same(got, want)
}

func (g *target) same(got, want any) {
	g.Helper()
	if diff := cmp.Diff(want, got); diff != "" {
		g.Errorf("(-want +got)\n%s", diff)
	}
}

func (g *target) wantError(err error, code codes.Code, words string) {
	g.Helper()
	if st := status.Convert(err); st.Code() != code || !strings.Contains(st.Message(), words) {
		g.Errorf("got %v, want %s with %q", err, code, words)
	}
}

func (g *target) getFails(text string, code codes.Code, words string) {
	g.Helper()
	_, err := g.get(text)
	g.wantError(err, code, words)
}

// setFails also checks that nothing has changed.
func (g *target) setFails(text string, code codes.Code, words string) {
	g.Helper()
	before, _ := g.Snapshot()
	_, err := g.set(text)
	g.wantError(err, code, words)
	if after, _ := g.Snapshot(); after != before {
		g.Error("a refused Set has changed the tree")
	}
}

// subscribe sends a SubscriptionList.
func (g *target) subscribe(list string) *stream {
	g.Helper()
	return g.open(fmt.Sprintf("subscribe {%s}", list))
}

func (g *target) open(request string) *stream {
	g.Helper()
	client, err := g.Subscribe(g.ctx)
	lab.Check(g.T, err)
	s := &stream{g, client}
	s.send(request)
	return s
}

type stream struct {
	*target
	client gpb.GNMI_SubscribeClient
}

func (s *stream) send(request string) {
	s.Helper()
	lab.Check(s.T, s.client.Send(message(s.T, &gpb.SubscribeRequest{}, request)))
}

// want reads as many messages as it takes to see these lines, and no others.
func (s *stream) want(lines ...string) {
	s.Helper()
	var got []string
	for len(got) < len(lines) {
		got = append(got, s.next()...)
	}
	s.same(got, lines)
}

func (s *stream) next() []string {
	s.Helper()
	resp, err := s.client.Recv()
	lab.Check(s.T, err)
	if resp.GetSyncResponse() {
		return []string{"sync"}
	}
	return gnmitest.Lines(resp.GetUpdate())
}

// skipTo reads up to a message that starts with line.
func (s *stream) skipTo(line string) {
	s.Helper()
	for s.next()[0] != line {
	}
}

func (s *stream) fails(code codes.Code, words string) {
	s.Helper()
	_, err := s.client.Recv()
	s.wantError(err, code, words)
}

// A rule is a case of the conformance table, named by its section of the specification.
type rule struct {
	name  string
	check func(g *target)
}

func checkRules(t *testing.T, rules []rule) {
	for _, r := range rules {
		t.Run(r.name, func(t *testing.T) {
			t.Parallel()
			r.check(start(t))
		})
	}
}
