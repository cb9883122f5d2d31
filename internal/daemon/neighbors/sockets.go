package neighbors

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"syscall"

	"golang.org/x/net/ipv6"
	"golang.org/x/sys/unix"

	"github.com/nrpd/nrpd/internal/rtnl"
)

const (
	// backlog is the most messages that wait for the feature. The kernel buffers the rest.
	backlog = 1024
	// socketBuffer holds one round's messages for some thousands of next hops.
	socketBuffer = 8 << 20
	// maxMessage is the smallest MTU of IPv6. No longer message is of use.
	maxMessage = 1280
)

// sockets reach the links. Sending never blocks.
type sockets struct {
	conn *rtnl.Conn
	icmp *ipv6.PacketConn
	raw  syscall.RawConn
	// packet only sends. A packet socket that received would slow all IPv6 forwarding.
	packet   int
	messages chan message
}

func openSockets() (*sockets, error) {
	conn, err := rtnl.Dial()
	if err != nil {
		return nil, err
	}
	packet, err := unix.Socket(unix.AF_PACKET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, 0)
	if err != nil {
		return nil, errors.Join(fmt.Errorf("opening a packet socket: %w", err), conn.Close())
	}
	s := &sockets{conn: conn, packet: packet, messages: make(chan message, backlog)}
	if err := s.openICMP(); err != nil {
		return nil, errors.Join(fmt.Errorf("opening an ICMPv6 socket: %w", err), conn.Close(), unix.Close(packet))
	}
	go s.receive()
	return s, nil
}

func (s *sockets) openICMP() error {
	c, err := net.ListenIP("ip6:58", nil)
	if err != nil {
		return err
	}
	var filter ipv6.ICMPFilter
	filter.SetAll(true)
	filter.Accept(ipv6.ICMPTypeEchoReply)
	filter.Accept(ipv6.ICMPTypeNeighborSolicitation)
	filter.Accept(ipv6.ICMPTypeNeighborAdvertisement)
	s.icmp = ipv6.NewPacketConn(c)
	s.raw, err = c.SyscallConn()
	err = errors.Join(err,
		s.icmp.SetICMPFilter(&filter),
		s.icmp.SetControlMessage(ipv6.FlagInterface|ipv6.FlagDst|ipv6.FlagHopLimit, true),
		s.icmp.SetMulticastHopLimit(onLinkHopLimit),
		s.icmp.SetMulticastLoopback(false),
	)
	if err != nil {
		return errors.Join(err, c.Close())
	}
	// The default buffers do for all but the largest routers.
	_ = s.raw.Control(func(fd uintptr) {
		_ = unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, socketBuffer)
		_ = unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_SNDBUFFORCE, socketBuffer)
	})
	return nil
}

// close returns once the receiver has ended.
func (s *sockets) close() {
	// Nothing is buffered in them, so an error loses nothing.
	_ = errors.Join(s.icmp.Close(), s.conn.Close(), unix.Close(s.packet))
	for range s.messages {
	}
}

func (s *sockets) receive() {
	defer close(s.messages)
	b := make([]byte, maxMessage)
	for {
		n, control, source, err := s.icmp.ReadFrom(b)
		if errors.Is(err, net.ErrClosed) {
			return
		}
		from, isIP := source.(*net.IPAddr)
		if err != nil || control == nil || !isIP {
			continue
		}
		if m, ok := parse(b[:n], control.HopLimit); ok {
			m.index = control.IfIndex
			m.from, _ = netip.AddrFromSlice(from.IP)
			m.to, _ = netip.AddrFromSlice(control.Dst)
			s.messages <- m
		}
	}
}

// multicast ignores errors. Sending fails while the link's address is tentative, and
// that counts as a lost message.
func (s *sockets) multicast(index int, group netip.Addr, body []byte) {
	_ = s.raw.Control(func(fd uintptr) {
		_ = unix.Sendto(int(fd), body, 0, &unix.SockaddrInet6{Addr: group.As16(), ZoneId: uint32(index)})
	})
}

func (s *sockets) callRouters(index int, t token) {
	s.multicast(index, allRouters, echoRequest(t, nil))
}

func (s *sockets) solicit(index int, own mac, target netip.Addr) {
	body, group := solicitation(target, own)
	s.multicast(index, group, body)
}

func (s *sockets) challenge(index int, via mac, from, router netip.Addr, t token) {
	protocol := binary.NativeEndian.Uint16(binary.BigEndian.AppendUint16(nil, unix.ETH_P_IPV6))
	to := &unix.SockaddrLinklayer{Protocol: protocol, Ifindex: index, Halen: uint8(len(via))}
	copy(to.Addr[:], via[:])
	_ = unix.Sendto(s.packet, challengePacket(from, router, t), 0, to) // The next round sends it again.
}

func (s *sockets) resolve(index int, addr netip.Addr) bool {
	n, err := s.conn.Neighbor(index, addr)
	if err == nil && !n.Resolved {
		_ = s.conn.SolicitNeighbor(index, addr) // The caller asks again.
	}
	return n.Resolved
}

func (s *sockets) doubt(index int, addr netip.Addr) {
	n, err := s.conn.Neighbor(index, addr)
	if err == nil && n.Resolved && n.Managed && !n.Static && n.Protocol == rtnl.Protocol {
		_ = s.conn.ProbeNeighbor(index, addr) // The kernel's own timer does the same, later.
	}
}
