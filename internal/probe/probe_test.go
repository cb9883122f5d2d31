package probe

import (
	"context"
	"encoding/hex"
	"net/netip"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/nrpd/nrpd/internal/probe/probepb"
)

var addr = netip.MustParseAddr

func TestEchoRequest(t *testing.T) {
	host := func(n string) string { return "fc00" + strings.Repeat("0", 27) + n }
	path := Path{Source: addr("fc00::1"), Segments: []netip.Addr{addr("fc00::a"), addr("fc00::b")}}
	// The checksum is the complement of 2*fc00 + 1 + destination + 24 + 58 + 8000.
	data := "00000000" + strings.Repeat("00", 16)
	want := "6000000000402bff" + host("1") + host("a") + "3a04040101000000" + host("b") + host("a") + "8000879f" + data
	if got := hex.EncodeToString(echoRequest(path, token{})); got != want {
		t.Errorf("to a SID:\n got %s\nwant %s", got, want)
	}
	path.Destination = addr("fc00::2")
	want = "6000000000682bff" + host("1") + host("a") + "2904040101000000" + host("b") + host("a") +
		"6000000000183aff" + host("1") + host("2") + "800087a8" + data
	if got := hex.EncodeToString(echoRequest(path, token{})); got != want {
		t.Errorf("encapsulated:\n got %s\nwant %s", got, want)
	}
}

// No request here gets as far as a socket.
func TestRefusedProbes(t *testing.T) {
	source := addr("fc00::1")
	s := &service{source: func() netip.Addr { return source }, slots: make(chan struct{})}
	try := func(code codes.Code, text string, spoil func(*probepb.Request)) {
		t.Helper()
		req := &probepb.Request{Segments: []string{"fc00::a"}, Destination: "fc00::2", Count: 1, TimeoutMs: 1}
		spoil(req)
		if _, err := s.Probe(t.Context(), req); status.Code(err) != code || !strings.Contains(err.Error(), text) {
			t.Errorf("got %v, want %s with %q", err, code, text)
		}
	}
	try(codes.InvalidArgument, "0 segments", func(r *probepb.Request) { r.Segments = nil })
	try(codes.InvalidArgument, "65 segments", func(r *probepb.Request) { r.Segments = make([]string, 65) })
	try(codes.InvalidArgument, "count of 101", func(r *probepb.Request) { r.Count = 101 })
	try(codes.InvalidArgument, "timeout of 0s", func(r *probepb.Request) { r.TimeoutMs = 0 })
	for _, bad := range []string{"", "192.0.2.1", "::ffff:192.0.2.1", "ff02::1", "fe80::1", "fc00::1%eth0"} {
		try(codes.InvalidArgument, "segment", func(r *probepb.Request) { r.Segments[0] = bad })
		try(codes.InvalidArgument, "destination", func(r *probepb.Request) { r.Destination = bad })
	}
	try(codes.ResourceExhausted, "running already", func(*probepb.Request) {})
	source = netip.Addr{}
	try(codes.FailedPrecondition, "source-address", func(*probepb.Request) {})
}

func oneFamily(string) string { return "" }

func TestLossyPathBeatsADeadOne(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := NewMonitor(&Prober{}, func() netip.Addr { return addr("fc00::1") }, oneFamily, func(string) {})
		defer m.Close()
		// A path's length is its index. It answers one probe in so many.
		var sent, oneIn [2]atomic.Int32
		m.echo = func(ctx context.Context, p Path) (time.Duration, error) {
			if i := len(p.Segments); sent[i].Add(1)%max(oneIn[i].Load(), 1) != 0 {
				<-ctx.Done()
			}
			return 0, ctx.Err()
		}
		m.Watch("main", []Path{{}})
		m.Watch("backup", []Path{{Segments: make([]netip.Addr, 1)}})
		const never = 1 << 30
		for _, c := range []struct {
			oneIn  [2]int32
			silent [2]bool
		}{
			{[2]int32{5, 1}, [2]bool{true, false}},
			{[2]int32{5, 5}, [2]bool{false, false}},
			{[2]int32{never, 5}, [2]bool{true, false}},
			{[2]int32{never, never}, [2]bool{true, true}},
			{[2]int32{1, 5}, [2]bool{false, true}},
		} {
			oneIn[0].Store(c.oneIn[0])
			oneIn[1].Store(c.oneIn[1])
			time.Sleep(5 * time.Second)
			if got := [2]bool{m.Silent("main"), m.Silent("backup")}; got != c.silent {
				t.Errorf("with one answer in %v, silent are %v; want %v", c.oneIn, got, c.silent)
			}
		}
	})
}

func TestMonitor(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var sent, losing, changes atomic.Int32 // losing is n to lose all but every nth probe
		m := NewMonitor(&Prober{}, func() netip.Addr { return addr("fc00::1") }, oneFamily, func(string) { changes.Add(1) })
		defer m.Close()
		m.echo = func(ctx context.Context, _ Path) (time.Duration, error) {
			if n := losing.Load(); n != 0 && sent.Add(1)%n != 0 {
				<-ctx.Done()
			}
			return 0, ctx.Err()
		}
		after := func(d time.Duration, silent bool, changed int32) {
			t.Helper()
			time.Sleep(d)
			if m.Silent("a") != silent || changes.Load() != changed {
				t.Fatalf("silent is %v after %d changes; want %v after %d", m.Silent("a"), changes.Load(), silent, changed)
			}
		}
		m.Watch("a", []Path{{}})
		after(time.Minute, false, 0)
		losing.Store(2)
		after(time.Minute, false, 0)
		losing.Store(1 << 30)
		after(1700*time.Millisecond, true, 1)
		losing.Store(2)
		after(time.Minute, true, 1)
		losing.Store(0)
		after(2*time.Second, true, 1)
		after(2500*time.Millisecond, false, 2)
		losing.Store(1 << 30)
		after(time.Minute, true, 3)
		m.Watch("a", nil)
		after(time.Minute, false, 4)
	})
}
