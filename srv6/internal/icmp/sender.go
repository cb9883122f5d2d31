package icmp

import (
	"errors"
	"fmt"
	"net/netip"

	"golang.org/x/sys/unix"

	"github.com/nrpd/nrpd/srv6/internal/bpf"
)

// Sender sends answers in the namespace where it was opened.
type Sender struct {
	ipv4, ipv6 int
}

// Open opens raw sockets that receive nothing.
func Open() (*Sender, error) {
	const kind = unix.SOCK_RAW | unix.SOCK_CLOEXEC | unix.SOCK_NONBLOCK
	ipv4, err := unix.Socket(unix.AF_INET, kind, unix.IPPROTO_ICMP)
	if err != nil {
		return nil, fmt.Errorf("opening an ICMP socket (it needs CAP_NET_RAW): %w", err)
	}
	ipv6, err := unix.Socket(unix.AF_INET6, kind, unix.IPPROTO_ICMPV6)
	if err != nil {
		return nil, errors.Join(fmt.Errorf("opening an ICMPv6 socket: %w", err), unix.Close(ipv4))
	}
	s := &Sender{ipv4, ipv6}
	deaf := &unix.SockFprog{Len: 1, Filter: &unix.SockFilter{Code: unix.BPF_RET | unix.BPF_K}}
	err = errors.Join(
		unix.SetsockoptSockFprog(ipv4, unix.SOL_SOCKET, unix.SO_ATTACH_FILTER, deaf),
		unix.SetsockoptSockFprog(ipv6, unix.SOL_SOCKET, unix.SO_ATTACH_FILTER, deaf),
		// Answers come from the SID, which is no address of the kernel's.
		unix.SetsockoptInt(ipv6, unix.IPPROTO_IPV6, unix.IPV6_FREEBIND, 1),
	)
	if err != nil {
		return nil, errors.Join(fmt.Errorf("setting up the ICMP sockets: %w", err), s.Close())
	}
	return s, nil
}

// Answer sends the answer to a packet, if it is to have one. It never waits.
func (s *Sender) Answer(p bpf.Punt) error {
	message, to := answer(p)
	return s.send(message, p.SID, to)
}

// Relay tells the inner packet's sender of an error, if it is to be told. It never waits.
func (s *Sender) Relay(e *PathError) error {
	message, to := e.relayed()
	return s.send(message, netip.IPv6Unspecified(), to)
}

func (s *Sender) send(message []byte, source, to netip.Addr) error {
	switch {
	case message == nil:
		return nil
	case to.Is4():
		return unix.Sendto(s.ipv4, message, 0, &unix.SockaddrInet4{Addr: to.As4()})
	default:
		from := unix.PktInfo6(&unix.Inet6Pktinfo{Addr: source.As16()})
		return unix.Sendmsg(s.ipv6, message, from, &unix.SockaddrInet6{Addr: to.As16()}, 0)
	}
}

// Close closes the sockets.
func (s *Sender) Close() error { return errors.Join(unix.Close(s.ipv4), unix.Close(s.ipv6)) }
