package icmp

import (
	"errors"
	"fmt"
	"net"

	"golang.org/x/net/ipv6"
	"golang.org/x/sys/unix"
)

// Listener receives the errors from inside the policies' paths, and sends MTU probes.
type Listener struct {
	conn   *ipv6.PacketConn
	probes int
	buffer [minMTU]byte
}

// Listen opens the sockets in the calling thread's namespace.
func Listen() (*Listener, error) {
	conn, err := net.ListenIP("ip6:58", nil)
	if err != nil {
		return nil, fmt.Errorf("opening a socket for ICMPv6 errors: %w", err)
	}
	probes, err := unix.Socket(unix.AF_INET6, unix.SOCK_RAW|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, unix.IPPROTO_RAW)
	if err != nil {
		return nil, errors.Join(fmt.Errorf("opening a socket for MTU probes: %w", err), conn.Close())
	}
	l := &Listener{conn: ipv6.NewPacketConn(conn), probes: probes}
	var filter ipv6.ICMPFilter
	filter.SetAll(true)
	for kind := ipv6.ICMPType(unreachable); kind <= parameterProblem; kind++ {
		filter.Accept(kind)
	}
	err = errors.Join(l.conn.SetICMPFilter(&filter), l.conn.SetControlMessage(ipv6.FlagInterface|ipv6.FlagDst, true))
	if err != nil {
		return nil, errors.Join(fmt.Errorf("setting up the socket for ICMPv6 errors: %w", err), l.Close())
	}
	return l, nil
}

// Next waits for a message, and returns the interface that it came in on. That is
// zero if the message is no [PathError]. The result lasts until the next call. After
// Close, Next fails with [net.ErrClosed].
func (l *Listener) Next() (e PathError, arrival int, err error) {
	n, control, _, err := l.conn.ReadFrom(l.buffer[:])
	if err != nil || control == nil {
		return PathError{}, 0, err
	}
	e, ok := parsePathError(l.buffer[:n])
	if !ok || !control.Dst.Equal(e.Source.AsSlice()) {
		return PathError{}, 0, nil
	}
	return e, control.IfIndex, nil
}

// Send sends a probe. It never waits.
func (l *Listener) Send(p MTUProbe) error {
	return unix.Sendto(l.probes, p.packet(), 0, &unix.SockaddrInet6{Addr: p.Segments[0].As16()})
}

// Close closes the sockets.
func (l *Listener) Close() error { return errors.Join(l.conn.Close(), unix.Close(l.probes)) }
