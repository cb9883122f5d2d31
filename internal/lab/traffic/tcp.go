package traffic

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/netip"
	"time"

	"github.com/nrpd/nrpd/internal/lab"
)

// TCP sends size random bytes over one connection to an address of to's, and
// fails the lab unless they arrive intact. It returns the time taken.
func TCP(from, to *lab.Node, destination netip.Addr, size int) time.Duration {
	t := from.Lab.TB()
	t.Helper()
	listener := lab.In(to, func() (net.Listener, error) {
		return net.Listen("tcp", netip.AddrPortFrom(destination, 0).String())
	})
	defer listener.Close()
	client := lab.In(from, func() (net.Conn, error) {
		return net.DialTimeout("tcp", listener.Addr().String(), lab.Patience)
	})
	defer client.Close()
	start := time.Now()
	deadline := start.Add(lab.Patience)
	lab.Check(t, listener.(*net.TCPListener).SetDeadline(deadline))
	server, err := listener.Accept()
	lab.Check(t, err)
	defer server.Close()
	lab.Check(t, errors.Join(client.SetDeadline(deadline), server.SetDeadline(deadline)))

	sent, received := make([]byte, size), make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{}).Read(sent) // it never fails
	written := make(chan error, 1)
	go func() {
		_, err := client.Write(sent)
		written <- err
	}()
	n, err := io.ReadFull(server, received)
	if err = errors.Join(err, <-written); err != nil {
		lab.Check(t, fmt.Errorf("TCP to %s stopped after %d of %d bytes: %w", destination, n, size, err))
	}
	if !bytes.Equal(sent, received) {
		t.Fatalf("TCP to %s delivered other bytes than were sent", destination)
	}
	return time.Since(start)
}
