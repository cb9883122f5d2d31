package traffic

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/nrpd/nrpd/internal/test/lab"
)

// TCP sends size random bytes over one connection to an address of to's, and
// fails the lab unless they arrive intact. It returns the time taken.
func TCP(from, to *lab.Node, destination netip.Addr, size int) time.Duration {
	from.Lab.TB().Helper()
	c := connect(from, to, destination, 0)
	defer c.close()
	start := time.Now()
	c.transfer(size)
	return time.Since(start)
}

// TCPLoss is TCP with at most window bytes in flight, so that a longer queue
// has no cause to drop. It returns how many segments were lost.
func TCPLoss(from, to *lab.Node, destination netip.Addr, size, window int) int {
	from.Lab.TB().Helper()
	c := connect(from, to, destination, window)
	defer c.close()
	c.transfer(size)
	// A byte sent back follows every acknowledgment, so the counts are then final.
	_, err := c.server.Write([]byte{0})
	lab.Check(c.t, err)
	_, err = c.client.Read([]byte{0})
	lab.Check(c.t, err)
	// A busy machine causes needless retransmissions, which D-SACKs report (RFC 2883).
	info := c.info()
	return max(0, int(info.Total_retrans)-int(info.Dsack_dups))
}

// Bulk is a TCP connection that sends as fast as it can.
type Bulk struct {
	connection
	received atomic.Uint64
	running  sync.WaitGroup
}

// StartBulk starts sending to an address of to's, until Stop or for lab.Patience.
func StartBulk(from, to *lab.Node, destination netip.Addr) *Bulk {
	from.Lab.TB().Helper()
	b := &Bulk{connection: connect(from, to, destination, 0)}
	b.t.Cleanup(b.Stop)
	b.running.Go(func() {
		data := make([]byte, 64<<10)
		for {
			if _, err := b.client.Write(data); err != nil {
				return
			}
		}
	})
	b.running.Go(func() {
		data := make([]byte, 1<<20)
		for {
			n, err := b.server.Read(data)
			if err != nil {
				return
			}
			b.received.Add(uint64(n))
		}
	})
	return b
}

// Received is the number of bytes that have arrived so far.
func (b *Bulk) Received() uint64 { return b.received.Load() }

// Rate measures, for a time, the bit/s that reach the receiving program.
func (b *Bulk) Rate(length time.Duration) float64 {
	start := time.Now()
	before := b.Received()
	time.Sleep(length)
	return float64(b.Received()-before) * 8 / time.Since(start).Seconds()
}

// Stop ends the connection, and discards what is unsent.
func (b *Bulk) Stop() {
	_ = b.client.SetLinger(0) // it fails only if already closed
	b.close()
	b.running.Wait()
}

// connection is both ends of a TCP connection, which last for lab.Patience.
type connection struct {
	t              lab.TB
	client, server *net.TCPConn
}

// connect limits the receiver's window, unless that is 0.
func connect(from, to *lab.Node, destination netip.Addr, window int) connection {
	t := from.Lab.TB()
	t.Helper()
	var config net.ListenConfig
	config.SetMultipathTCP(false)
	if window != 0 {
		config.Control = func(_, _ string, raw syscall.RawConn) error {
			// The kernel doubles the size, and may offer all of that as the window.
			return control(raw, func(fd int) error { return unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUF, window/2) })
		}
	}
	listener := lab.In(to, func() (net.Listener, error) {
		return config.Listen(context.Background(), "tcp", netip.AddrPortFrom(destination, 0).String())
	}).(*net.TCPListener)
	defer listener.Close()
	client := lab.In(from, func() (net.Conn, error) {
		return net.DialTimeout("tcp", listener.Addr().String(), lab.Patience)
	}).(*net.TCPConn)
	deadline := time.Now().Add(lab.Patience)
	lab.Check(t, listener.SetDeadline(deadline))
	server, err := listener.AcceptTCP()
	lab.Check(t, err)
	lab.Check(t, errors.Join(client.SetDeadline(deadline), server.SetDeadline(deadline)))
	return connection{t, client, server}
}

func (c connection) close() {
	_ = c.client.Close()
	_ = c.server.Close()
}

func (c connection) transfer(size int) {
	c.t.Helper()
	sent, received := make([]byte, size), make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{}).Read(sent) // it never fails
	written := make(chan error, 1)
	go func() {
		_, err := c.client.Write(sent)
		written <- err
	}()
	n, err := io.ReadFull(c.server, received)
	err = errors.Join(err, <-written)
	if err != nil {
		lab.Check(c.t, fmt.Errorf("TCP to %s stopped after %d of %d bytes: %w", c.server.LocalAddr(), n, size, err))
	}
	if !bytes.Equal(sent, received) {
		c.t.Fatalf("TCP to %s delivered other bytes than were sent", c.server.LocalAddr())
	}
}

// info is the sender's state.
func (c connection) info() (info *unix.TCPInfo) {
	c.t.Helper()
	raw, err := c.client.SyscallConn()
	lab.Check(c.t, err)
	lab.Check(c.t, control(raw, func(fd int) (err error) {
		info, err = unix.GetsockoptTCPInfo(fd, unix.IPPROTO_TCP, unix.TCP_INFO)
		return err
	}))
	return info
}

func control(raw syscall.RawConn, f func(fd int) error) error {
	var failure error
	err := raw.Control(func(fd uintptr) { failure = f(int(fd)) })
	return errors.Join(err, failure)
}
