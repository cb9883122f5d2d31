//go:build kernel

package responder

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/mdlayher/socket"
	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
	"golang.org/x/sys/unix"

	"github.com/nrpd/nrpd/internal/test/lab"
	"github.com/nrpd/nrpd/lspping/echo"
	"github.com/nrpd/nrpd/lspping/internal/frame"
	"github.com/nrpd/nrpd/lspping/internal/kernel"
	"github.com/nrpd/nrpd/lspping/internal/lsptest"
)

// A pair is a responder, with every sysctl at its default, and its neighbor.
type pair struct {
	testing.TB
	*Responder
	node, peer *lab.Node
	out        *socket.Conn
	index      int
	mac        net.HardwareAddr
}

func newPair(t testing.TB, config Config) *pair {
	l := lab.New(t)
	p := &pair{TB: t, Responder: New(Options{}), node: l.Host("node"), peer: l.Host("peer")}
	l.Link(p.peer.End("eth0", "192.0.2.1/24", "2001:db8::1/64"), p.node.End("eth0", "192.0.2.2/24", "2001:db8::2/64"))
	p.out, p.index, p.mac = lab.In(p.peer, kernel.PacketSocket), p.peer.Interface("eth0").Index, p.node.Interface("eth0").HardwareAddr
	t.Cleanup(func() { lab.Check(t, errors.Join(p.out.Close(), p.Close())) })
	p.configure(config)
	return p
}

func (p *pair) configure(config Config) {
	lab.Check(p, p.node.Do(func() error { return p.Configure(config) }))
}

func (p *pair) listen(at string) *net.UDPConn {
	conn := lab.In(p.peer, func() (*net.UDPConn, error) {
		return net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.MustParseAddrPort(at)))
	})
	p.Cleanup(func() { _ = conn.Close() })
	lab.Check(p, conn.SetDeadline(time.Now().Add(lab.Patience)))
	return conn
}

func (p *pair) inject(etherType uint16, b []byte) {
	lab.Check(p, p.out.Sendto(context.Background(), b, 0, kernel.LinkAddr(etherType, p.index, p.mac)))
}

func packetFrom(conn *net.UDPConn, payload []byte, labels ...echo.StackEntry) *frame.Packet {
	packet := &frame.Packet{Labels: labels, Source: netip.MustParseAddrPort(conn.LocalAddr().String()), Destination: addr("127.0.0.1"), Payload: payload}
	if packet.Source.Addr().Is6() {
		packet.Destination = addr("::1")
	}
	return packet
}

func (p *pair) send(conn *net.UDPConn, payload []byte, labels ...echo.StackEntry) {
	packet := packetFrom(conn, payload, labels...)
	p.inject(packet.EtherType(), packet.Encode(0))
}

func (p *pair) receive(conn *net.UDPConn) echo.Message {
	b := make([]byte, 2000)
	n, err := conn.Read(b)
	lab.Check(p, err)
	m, err := codec.Decode(b[:n])
	lab.Check(p, err)
	return m
}

func (p *pair) await(outcome Outcome, want uint64) {
	p.Helper()
	lab.Eventually(p, "the counter "+outcome.String(), func() error {
		if counters := p.Counters(); counters[outcome] != want {
			return fmt.Errorf("want %d in %v", want, counters)
		}
		return nil
	})
}

const configured = "ldp 198.51.100.0/24"

func TestPHPAndExplicitNull(t *testing.T) {
	p := newPair(t, testConfig())
	for at, null := range map[string]echo.Label{"192.0.2.1:4000": echo.ExplicitNull4, "[2001:db8::1]:4000": echo.ExplicitNull6} {
		conn := p.listen(at)
		level, receiveTOS, err := unix.IPPROTO_IP, unix.IP_RECVTOS, ipv4.NewPacketConn(conn).SetControlMessage(ipv4.FlagTTL, true)
		if null == echo.ExplicitNull6 {
			level, receiveTOS, err = unix.IPPROTO_IPV6, unix.IPV6_RECVTCLASS, ipv6.NewPacketConn(conn).SetControlMessage(ipv6.FlagHopLimit, true)
		}
		lab.Check(t, err)
		raw, err := conn.SyscallConn()
		lab.Check(t, err)
		lab.Check(t, raw.Control(func(fd uintptr) { lab.Check(t, unix.SetsockoptInt(int(fd), level, receiveTOS, 1)) }))

		for tos, labels := range map[uint8][]echo.StackEntry{networkControl: nil, 0xb8: {{Label: null, TTL: 254}}} {
			m := request(configured)
			if tos != networkControl {
				m.ReplyTOS = &tos
			}
			p.send(conn, encode(m), labels...)
			b, oob := make([]byte, 200), make([]byte, 200)
			n, oobLen, _, from, err := conn.ReadMsgUDPAddrPort(b, oob)
			lab.Check(t, err)
			controls, err := unix.ParseSocketControlMessage(oob[:oobLen])
			lab.Check(t, err)
			reply, err := codec.Decode(b[:n])
			if err != nil || reply.Code != echo.CodeEgress || from.Port() != echo.Port || controls[0].Data[0] != 255 || controls[1].Data[0] != tos {
				t.Errorf("%s under %v: %+v, %v from %v with TTL and TOS %v", at, labels, reply, err, from, controls)
			}
		}
	}
	p.await(Answered, 4)
}

func TestAnswersCapturedRequestsAsTheRoutersDid(t *testing.T) {
	config := testConfig()
	config.AllowedSources, config.EgressPrefixes = []netip.Prefix{prefix("12.4.4.4/32")}, []netip.Prefix{prefix("12.1.1.1/32")}
	config.Bindings[fecs("rsvp 12.1.1.1 tunnel=21362 sender=12.4.4.4 lsp=16")[0]] = Binding{Label: echo.ImplicitNull}
	captures := map[string][]lsptest.Captured{
		"12.4.4.4:4786": lsptest.Capture(t, "lspping-fec-ldp.pcap"), "12.4.4.4:4529": lsptest.Capture(t, "lspping-fec-rsvp.pcap"),
	}
	p := newPair(t, config)
	p.peer.IP("addr add 12.4.4.4/32 dev lo")
	p.node.IP("route add 12.4.4.4 via 192.0.2.1")
	for at, captured := range captures {
		conn := p.listen(at)
		for exchange := range slices.Chunk(captured, 2) {
			// They were captured where the LSP starts, and reach its egress with the label popped.
			p.inject(unix.ETH_P_IP, exchange[0].IP)
			got, want := p.receive(conn), bytes.Clone(exchange[1].Payload)
			if got.Subcode != 1 {
				t.Errorf("subcode %d, want the depth of 1 that RFC 8029 §4.4 asks for", got.Subcode)
			}
			// Those routers predate the subcode, and had their own clocks.
			got.Subcode, got.Received = 0, 0
			clear(want[24:32])
			if !bytes.Equal(encode(&got), want) {
				t.Errorf("replied %x, want %x", encode(&got), want)
			}
		}
	}
}

func TestMalformedRequestsGetCode1OrSilence(t *testing.T) {
	p := newPair(t, testConfig())
	conn, payload := p.listen("192.0.2.1:4000"), encode(request(configured))
	whole := packetFrom(conn, payload, echo.StackEntry{TTL: 1}).Encode(0)
	for n := 1; n < len(whole); n++ {
		p.inject(unix.ETH_P_MPLS_UC, whole[:n])
	}
	const upToPort = 4 + 20 + 4 // the filter drops what is shorter
	p.await(Unreadable, uint64(len(whole)-upToPort))
	for n := range payload {
		p.send(conn, payload[:n])
		if n >= echo.HeaderLen {
			if reply := p.receive(conn); reply.Code != echo.CodeMalformed || reply.Handle != 5 {
				t.Errorf("%d bytes: %+v", n, reply)
			}
		}
	}
	p.await(Unreadable, uint64(len(whole)-upToPort+echo.HeaderLen))
	p.send(conn, payload)
	if p.receive(conn).Code != echo.CodeEgress {
		t.Error("a good request is no longer answered")
	}
}

func TestJitterIsCapped(t *testing.T) {
	config := testConfig()
	config.MaxJitter, config.MaxDelayed = 50*time.Millisecond, 2
	p := newPair(t, config)
	conn, m := p.listen("192.0.2.1:4000"), request(configured)
	m.Jitter = new(1000 * time.Hour)
	p.send(conn, encode(m))
	p.receive(conn)
	lab.Until(t, "the delayed reply to be done with", func() bool { return p.sockets.delayed.Load() == 0 })

	config.MaxJitter = *m.Jitter
	p.configure(config)
	for range 5 {
		p.send(conn, encode(m))
	}
	p.await(TooManyDelayed, 3)
	p.configure(Config{})
	p.await(SendFailed, 2)
}

func TestOffHoldsNoSocket(t *testing.T) {
	p := newPair(t, Config{})
	sockets := func() int {
		return strings.Count(p.node.Run("cat", "/proc/net/packet", "/proc/net/udp", "/proc/net/udp6"), "\n") - 3
	}
	squatter := lab.In(p.node, func() (*net.UDPConn, error) { return net.ListenUDP("udp4", &net.UDPAddr{Port: echo.Port}) })
	if err := p.node.Do(func() error { return p.Configure(testConfig()) }); !errors.Is(err, unix.EADDRINUSE) {
		t.Errorf("with the port taken: %v", err)
	}
	lab.Check(t, squatter.Close())
	for _, step := range []struct {
		config Config
		want   int
	}{{Config{}, 0}, {testConfig(), 5}, {Config{}, 0}} {
		p.configure(step.config)
		if sockets() != step.want {
			t.Errorf("enabled %t: %d sockets, want %d", step.config.Enabled, sockets(), step.want)
		}
	}
}

func TestIngressMTUFollowsTheKernel(t *testing.T) {
	p := newPair(t, testConfig())
	conn, m := p.listen("192.0.2.1:4000"), request(configured)
	m.Query = &echo.Query{Namespaces: []echo.Namespace{1}}
	for _, mtu := range []uint16{1500, 9000} {
		p.node.IP("link set eth0 mtu %d", mtu)
		want := echo.Tracing{Namespace: 1, Type: 0xf10000, IngressMTU: mtu, Interface: uint32(p.node.Interface("eth0").Index)}
		lab.Until(t, fmt.Sprint("an MTU of ", mtu), func() bool {
			p.send(conn, encode(m))
			return p.receive(conn).Response.Objects[0] == want
		})
	}
}
