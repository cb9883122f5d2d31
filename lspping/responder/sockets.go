package responder

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"time"
	"unsafe"

	"github.com/mdlayher/socket"
	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"

	"github.com/nrpd/nrpd/lspping/echo"
	"github.com/nrpd/nrpd/lspping/internal/frame"
	"github.com/nrpd/nrpd/lspping/internal/kernel"
)

// receiveBuffer is the size of each listener's queue in the kernel, in bytes.
const receiveBuffer = 1 << 20

var errSwitchedOff = errors.New("the responder was switched off")

// sockets is all that an enabled responder holds open.
type sockets struct {
	view      *kernel.View
	listeners []*listener
	udp4      syscall.RawConn
	udp6      syscall.RawConn // nil if the kernel has no IPv6
	closers   []io.Closer
	closed    chan struct{}
	delayed   atomic.Int64
	running   sync.WaitGroup
}

// openSockets opens everything, and runs serve for each listener.
func openSockets(serve func(*sockets, *listener)) (*sockets, error) {
	s := &sockets{closed: make(chan struct{})}
	if err := s.open(); err != nil {
		s.close()
		return nil, err
	}
	for _, l := range s.listeners {
		s.running.Go(func() { serve(s, l) })
	}
	return s, nil
}

func (s *sockets) open() (err error) {
	s.view, err = kernel.OpenView()
	if err != nil {
		return err
	}
	s.udp4, err = s.openUDP(unix.AF_INET)
	if err != nil {
		return fmt.Errorf("UDP port %d: %w", echo.Port, err)
	}
	s.udp6, err = s.openUDP(unix.AF_INET6)
	if err != nil && !errors.Is(err, unix.EAFNOSUPPORT) {
		return fmt.Errorf("UDP port %d over IPv6: %w", echo.Port, err)
	}
	// Each protocol gets its own socket. Unlike an ETH_P_ALL socket, it sees no outgoing packets,
	// and sees each request once, after bonds, bridges, VLANs and ingress filters.
	for _, etherType := range frame.EtherTypes {
		if err := s.listen(etherType); err != nil {
			return fmt.Errorf("listen for protocol %#04x: %w", etherType, err)
		}
	}
	return nil
}

// openUDP opens a socket that only sends.
func (s *sockets) openUDP(family int) (syscall.RawConn, error) {
	conn, err := socket.Socket(family, unix.SOCK_DGRAM, 0, "udp", nil)
	if err != nil {
		return nil, err
	}
	s.closers = append(s.closers, conn)
	err = kernel.SetFilter(conn, bpf.RetConstant{Val: 0})
	if family == unix.AF_INET {
		err = errors.Join(err, conn.SetsockoptInt(unix.IPPROTO_IP, unix.IP_TTL, 255),
			conn.Bind(&unix.SockaddrInet4{Port: echo.Port}))
	} else {
		err = errors.Join(err, conn.SetsockoptInt(unix.IPPROTO_IPV6, unix.IPV6_UNICAST_HOPS, 255),
			conn.SetsockoptInt(unix.IPPROTO_IPV6, unix.IPV6_V6ONLY, 1),
			conn.Bind(&unix.SockaddrInet6{Port: echo.Port}))
	}
	if err != nil {
		return nil, err
	}
	return conn.SyscallConn()
}

func (s *sockets) listen(etherType uint16) error {
	conn, err := kernel.PacketSocket()
	if err != nil {
		return err
	}
	s.closers = append(s.closers, conn)
	raw, err := conn.SyscallConn()
	if err != nil {
		return err
	}
	s.listeners = append(s.listeners, &listener{
		conn: conn, raw: raw, labeled: etherType == unix.ETH_P_MPLS_UC, buffer: make([]byte, 1<<16+4*frame.MaxLabels),
	})
	if err := kernel.SetFilter(conn, frame.Filter(etherType)...); err != nil {
		return err
	}
	return errors.Join(conn.SetReadBuffer(receiveBuffer), conn.Bind(kernel.LinkAddr(etherType, 0, nil)))
}

func (s *sockets) close() {
	close(s.closed)
	for _, closer := range s.closers {
		_ = closer.Close() // nothing is buffered
	}
	s.running.Wait()
	if s.view != nil {
		_ = s.view.Close()
	}
}

// overflow returns how many packets the kernel has dropped because a socket buffer was full since the last call.
func (s *sockets) overflow() (drops uint64) {
	for _, l := range s.listeners {
		if stats, err := l.conn.GetsockoptTpacketStats(unix.SOL_PACKET, unix.PACKET_STATISTICS); err == nil {
			drops += uint64(stats.Drops)
		}
	}
	return drops
}

// A listener receives the requests of one EtherType from every interface.
type listener struct {
	conn    *socket.Conn
	raw     syscall.RawConn // conn would start a goroutine for each packet
	labeled bool
	buffer  []byte
}

// receive returns the next packet, valid until the next call, and its interface's index.
func (l *listener) receive() (packet []byte, index int, err error) {
	for {
		var n int
		var from unix.Sockaddr
		closed := l.raw.Read(func(fd uintptr) bool {
			n, from, err = unix.Recvfrom(int(fd), l.buffer, 0)
			return !errors.Is(err, unix.EAGAIN) && !errors.Is(err, unix.EINTR)
		})
		err = cmp.Or(closed, err)
		if err != nil {
			return nil, 0, err
		}
		// A packet that the kernel pops to the loopback interface was already seen on its ingress interface.
		link, ok := from.(*unix.SockaddrLinklayer)
		if ok && link.Pkttype == unix.PACKET_HOST && link.Hatype != unix.ARPHRD_LOOPBACK {
			return l.buffer[:n], link.Ifindex, nil
		}
	}
}

// A datagram is a reply that is ready to send.
type datagram struct {
	payload []byte
	to      netip.AddrPort
	link    int // the zone of a link-local address
	tos     uint8
}

// send never waits: replies to a neighbor that is gone must not hold up the others.
func (s *sockets) send(d datagram) error {
	var to unix.Sockaddr
	conn := s.udp4
	level := int32(unix.IPPROTO_IP)
	option := int32(unix.IP_TOS)
	if addr := d.to.Addr(); addr.Is4() {
		to = &unix.SockaddrInet4{Port: int(d.to.Port()), Addr: addr.As4()}
	} else {
		to = &unix.SockaddrInet6{Port: int(d.to.Port()), Addr: addr.As16(), ZoneId: uint32(d.link)}
		conn = s.udp6
		level = unix.IPPROTO_IPV6
		option = unix.IPV6_TCLASS
	}
	if conn == nil {
		return unix.EAFNOSUPPORT
	}
	control := struct {
		header unix.Cmsghdr
		tos    int32
	}{unix.Cmsghdr{Level: level, Type: option}, int32(d.tos)}
	control.header.SetLen(unix.CmsgLen(4))
	oob := unsafe.Slice((*byte)(unsafe.Pointer(&control)), unsafe.Sizeof(control))
	var sendErr error
	err := conn.Control(func(fd uintptr) { sendErr = unix.Sendmsg(int(fd), d.payload, oob, to, 0) })
	err = errors.Join(err, sendErr)
	if err != nil {
		return fmt.Errorf("reply to %v: %w", d.to, err)
	}
	return nil
}

// sendAfter sends d later and calls done with the result, unless limit datagrams are waiting already.
func (s *sockets) sendAfter(delay time.Duration, limit int, d datagram, done func(error)) bool {
	if s.delayed.Add(1) > int64(limit) {
		s.delayed.Add(-1)
		return false
	}
	d.payload = slices.Clone(d.payload)
	s.running.Go(func() {
		defer s.delayed.Add(-1)
		select {
		case <-time.After(delay):
			done(s.send(d))
		case <-s.closed:
			done(errSwitchedOff)
		}
	})
	return true
}
