// Package probe sends ICMPv6 echo requests down SRv6 segment lists: on request,
// for `nrpctl line verify`, and continuously, to find candidate paths that are
// broken beyond their first hop. It is not for use outside nrpd.
package probe

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"sync"
	"time"

	"golang.org/x/net/ipv6"
	"golang.org/x/sys/unix"
)

// Path says where an echo request goes.
type Path struct {
	// Source is an address of this node, to which the reply is routed.
	Source   netip.Addr
	Segments []netip.Addr
	// Destination, if set, gets the request in an encapsulated packet, like steered
	// traffic. Otherwise the last segment gets it.
	Destination netip.Addr
	// Length, if set, is that of the whole request, which is padded to it.
	Length int
	// ID is the request's identifier, by which its destination can count it.
	ID uint16
}

// token pairs a reply with its request. It is random, so that no node off the
// path can make a dead path look alive.
type token [16]byte

// Prober sends echo requests. The zero value is ready, and opens its sockets at
// first use. It is safe for concurrent use.
type Prober struct {
	mu      sync.Mutex
	out, in *net.IPConn
	closed  bool
	waiting map[token]chan time.Time
}

// errSockets marks a fault of this node, not of the path.
var errSockets = errors.New("cannot open raw sockets")

// open is called with the lock held.
func (p *Prober) open() error {
	if p.closed {
		return fmt.Errorf("%w: %w", errSockets, net.ErrClosed)
	}
	if p.out != nil {
		return nil
	}
	in, err := net.ListenIP("ip6:58", nil)
	if err != nil {
		return fmt.Errorf("%w: %w", errSockets, err)
	}
	var filter ipv6.ICMPFilter
	filter.SetAll(true)
	filter.Accept(ipv6.ICMPTypeEchoReply)
	var out *net.IPConn
	err = ipv6.NewPacketConn(in).SetICMPFilter(&filter)
	if err == nil {
		out, err = net.ListenIP("ip6:255", nil) // IPPROTO_RAW takes whole packets.
	}
	if err != nil {
		return errors.Join(fmt.Errorf("%w: %w", errSockets, err), in.Close())
	}
	growBuffer(in, unix.SO_RCVBUFFORCE)
	growBuffer(out, unix.SO_SNDBUFFORCE)
	p.in, p.out = in, out
	p.waiting = map[token]chan time.Time{}
	go p.receive(in)
	return nil
}

// growBuffer makes room for many paths. A request that waits for a dead neighbor is
// charged to the socket, and one neighbor may hold all of a default buffer: the
// requests of live paths could then not be sent, and those would seem dead too.
func growBuffer(conn *net.IPConn, option int) {
	const size = 16 << 20
	// Without CAP_NET_ADMIN this fails, and probing works with the default.
	if raw, err := conn.SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) { _ = unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, option, size) })
	}
}

func (p *Prober) receive(in *net.IPConn) {
	message := make([]byte, echoSize) // Reading cuts off any padding.
	for {
		n, err := in.Read(message)
		now := time.Now()
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil || n != echoSize {
			continue
		}
		p.mu.Lock()
		select {
		case p.waiting[token(message[echoHeaderSize:echoSize])] <- now:
		default: // The reply is a duplicate, or is for another program.
		}
		p.mu.Unlock()
	}
}

// echo returns the time to the reply, or ctx's error if none comes first.
func (p *Prober) echo(ctx context.Context, path Path) (time.Duration, error) {
	var t token
	rand.Read(t[:])
	arrived := make(chan time.Time, 1)
	p.mu.Lock()
	if err := p.open(); err != nil {
		p.mu.Unlock()
		return 0, err
	}
	p.waiting[t] = arrived
	out := p.out
	p.mu.Unlock()
	defer func() {
		p.mu.Lock()
		delete(p.waiting, t)
		p.mu.Unlock()
	}()

	packet := echoRequest(path, t)
	start := time.Now()
	// Enough dead neighbors can still fill the socket's buffer.
	if err := out.SetWriteDeadline(start.Add(time.Second)); err != nil {
		return 0, err
	}
	if _, err := out.WriteToIP(packet, &net.IPAddr{IP: path.Segments[0].AsSlice()}); err != nil {
		return 0, fmt.Errorf("sending to %s: %w", path.Segments[0], errors.Unwrap(err))
	}
	select {
	case at := <-arrived:
		return at.Sub(start), nil
	case <-ctx.Done():
		return 0, ctx.Err()
	}
}

// Close closes the sockets permanently.
func (p *Prober) Close() error {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.closed = true
	if p.out == nil {
		return nil
	}
	return errors.Join(p.out.Close(), p.in.Close())
}
