package frrbridge

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"errors"
	"io"
	"log/slog"
	"net"
	"net/netip"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/nrpd/nrpd/internal/test/lab"
	"github.com/nrpd/nrpd/internal/test/testkit"
)

// runBridge runs a bridge with short timers until stop is called or the test ends.
func runBridge(t *testing.T, o Options, adjust ...func(*timing)) (b *Bridge, stop func()) {
	o.Log = slog.New(slog.NewTextHandler(t.Output(), nil))
	b = New(o)
	b.timing.reconnect, b.timing.poll, b.timing.retry = 10*time.Millisecond, 50*time.Millisecond, time.Hour
	for _, f := range adjust {
		f(&b.timing)
	}
	ctx, cancel := context.WithCancel(context.Background())
	done := make(chan error)
	go func() { done <- b.Run(ctx) }()
	stop = sync.OnceFunc(func() {
		cancel()
		if err := <-done; err != nil {
			t.Error(err)
		}
	})
	t.Cleanup(stop)
	return b, stop
}

// mockZebra is for what no real zebra will do on request.
type mockZebra struct {
	dir      string
	mu       sync.Mutex
	commands []string // to the vty
	sessions []net.Conn
	// answers are by command. Any other gets the banner.
	answers map[string]string
}

func newMockZebra(t *testing.T, banner string, greeting []byte) *mockZebra {
	dir := testkit.SocketDir(t)
	m := &mockZebra{dir: dir, answers: map[string]string{}}
	listen := func(name string, serve func(net.Conn)) {
		l, err := net.Listen("unix", filepath.Join(dir, name))
		lab.Check(t, err)
		t.Cleanup(func() { _ = l.Close() })
		go func() {
			for conn, err := l.Accept(); err == nil; conn, err = l.Accept() {
				go serve(conn)
			}
		}()
	}
	listen("zebra.vty", func(conn net.Conn) {
		defer func() { _ = conn.Close() }()
		in := bufio.NewReader(conn)
		for line, err := in.ReadString(0); err == nil; line, err = in.ReadString(0) {
			m.mu.Lock()
			m.commands = append(m.commands, line)
			answer := cmp.Or(m.answers[strings.TrimSuffix(line, "\x00")], banner)
			m.mu.Unlock()
			_, _ = io.WriteString(conn, answer+"\x00\x00\x00\x00")
		}
	})
	listen("zserv.api", func(conn net.Conn) {
		m.mu.Lock()
		m.sessions = append(m.sessions, conn)
		m.mu.Unlock()
		_, _ = conn.Write(greeting)
	})
	return m
}

func (m *mockZebra) answer(command, text string) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.answers[command] = text
}

func (m *mockZebra) seen() ([]string, []net.Conn) {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.commands, m.sessions
}

const banner844 = "FRRouting 8.4.4 (r) on Linux"

var capabilities844 = []byte{0, 20, 254, 6, 0, 0, 0, 0, 0, 19, 0, 0, 0, 0, 0, 0, 0, 0, 2, 0}

func awaitStatus(t *testing.T, b *Bridge, text string) {
	t.Helper()
	lab.Eventually(t, "status with "+text, func() error {
		if s := b.Status(); s.Connected || !strings.Contains(s.LastError, text) {
			return errors.New(s.LastError)
		}
		return nil
	})
}

func awaitSession(t *testing.T, b *Bridge, n uint64) {
	t.Helper()
	lab.Eventually(t, "a session", func() error {
		if s := b.Status(); !s.Connected || s.Sessions != n {
			return errors.New(s.LastError)
		}
		return nil
	})
}

func hostRoute(n int, hops ...NextHop) Route {
	sid := netip.AddrFrom16([16]byte{0xfc, 5: 1, 6: byte(n >> 16), 7: byte(n >> 8), 8: byte(n)})
	return Route{Prefix: netip.PrefixFrom(sid, 128), NextHops: hops}
}

func TestUnknownReleaseIsNotWrittenTo(t *testing.T) {
	for _, banner := range []string{"FRRouting 10.8 (r)", "FRRouting 8.3.1 (r)", "FRRouting 10.7.0-dev (r)", "Quagga 1.2.4", ""} {
		m := newMockZebra(t, banner, capabilities844)
		b, stop := runBridge(t, Options{Dir: m.dir})
		b.SetRoute(hostRoute(1, NextHop{Interface: 1}))
		awaitStatus(t, b, "unknown FRR release")
		stop()
		if _, sessions := m.seen(); len(sessions) != 0 {
			t.Errorf("%q: ZAPI was dialled", banner)
		}
	}
	if err := New(Options{Release: "10.8"}).Run(t.Context()); err == nil {
		t.Error("an unknown override was accepted")
	}
}

func TestWrongOverrideSendsOnlyHello(t *testing.T) {
	m := newMockZebra(t, banner844, capabilities844)
	b, stop := runBridge(t, Options{Dir: m.dir, Release: "9.1"})
	b.SetRoute(hostRoute(1, NextHop{Interface: 1}))
	awaitStatus(t, b, "another release")
	stop()
	_, sessions := m.seen()
	if sent, _ := io.ReadAll(sessions[0]); len(sent) != 19 || sent[9] != 18 {
		t.Errorf("sent %x, want one HELLO", sent)
	}
}

func TestStuckZebraBlocksNobody(t *testing.T) {
	m := newMockZebra(t, banner844, capabilities844)
	b, stop := runBridge(t, Options{Dir: m.dir})
	awaitSession(t, b, 1)
	for n := range 20_000 { // far more than the socket holds
		b.SetRoute(hostRoute(n, NextHop{Interface: 1}))
	}
	if err := b.RouteError(hostRoute(0).Prefix); !errors.Is(err, ErrPending) {
		t.Errorf("got %v, want ErrPending", err)
	}
	stop()
	if err := b.RouteError(hostRoute(0).Prefix); !errors.Is(err, ErrUnavailable) {
		t.Errorf("got %v, want ErrUnavailable", err)
	}
}

func TestDeletionOutlivesItsSession(t *testing.T) {
	m := newMockZebra(t, banner844, capabilities844)
	b, _ := runBridge(t, Options{Dir: m.dir})
	awaitSession(t, b, 1)
	const count = 50_000 // zebra does not read, so the last deletion stays in the backlog
	for n := range count {
		b.SetRoute(hostRoute(n, NextHop{Interface: 1}))
		b.DeleteRoute(hostRoute(n).Prefix)
	}
	_, sessions := m.seen()
	lab.Check(t, sessions[0].Close())
	awaitSession(t, b, 2)

	_, sessions = m.seen()
	lab.Check(t, sessions[1].SetReadDeadline(time.Now().Add(lab.Patience)))
	last := hostRoute(count - 1).Prefix.Addr().AsSlice()
	for heard, buffer := []byte(nil), make([]byte, 1<<20); !bytes.Contains(heard, last); {
		n, err := sessions[1].Read(buffer)
		lab.Check(t, err)
		heard = append(heard[max(0, len(heard)-len(last)):], buffer[:n]...)
	}
}

func TestBadMessages(t *testing.T) {
	shortRouterID := []byte{0, 11, 254, 6, 0, 0, 0, 0, 0, 17, 2}
	routerID := []byte{0, 16, 254, 6, 0, 0, 0, 0, 0, 17, 2, 192, 0, 2, 1, 32}
	m := newMockZebra(t, banner844, capabilities844)
	b, _ := runBridge(t, Options{Dir: m.dir})
	awaitSession(t, b, 1)
	_, sessions := m.seen()

	_, err := sessions[0].Write(append(shortRouterID, routerID...))
	lab.Check(t, err)
	lab.Until(t, "the message after a bad body", func() bool { return b.RouterID() == netip.MustParseAddr("192.0.2.1") })
	awaitSession(t, b, 1)

	_, err = sessions[0].Write(make([]byte, 10))
	lab.Check(t, err)
	awaitSession(t, b, 2)
}

func TestRoutesThatCannotBeSent(t *testing.T) {
	b, _ := runBridge(t, Options{Dir: newMockZebra(t, banner844, capabilities844).dir})
	hop := NextHop{Interface: 1}
	for want, r := range map[string]Route{
		"zebra's ECMP limit is 2": hostRoute(1, hop, hop, hop),
		"0 next hops":             hostRoute(2),
		"not a network prefix":    {NextHops: []NextHop{hop}},
	} {
		b.SetRoute(r)
		lab.Until(t, want, func() bool { return strings.Contains(b.RouteError(r.Prefix).Error(), want) })
	}
	awaitSession(t, b, 1)
}

func TestLocatorNameStaysText(t *testing.T) {
	m := newMockZebra(t, banner844, capabilities844)
	b, _ := runBridge(t, Options{Dir: m.dir})
	awaitSession(t, b, 1)
	for _, name := range []string{"", "two words", "a\nb", "a\x00b", "a|b", "a?", "é", strings.Repeat("x", 256)} {
		if _, err := b.Locator(t.Context(), name); !errors.Is(err, ErrNoLocator) {
			t.Errorf("%q: got %v", name, err)
		}
	}
	if commands, _ := m.seen(); len(commands) != 2 {
		t.Errorf("zebra was sent %q, want only enable and show version", commands)
	}
}
