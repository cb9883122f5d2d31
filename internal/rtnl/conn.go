// Package rtnl is nrpd's only route netlink layer. It serves the SRv6 data plane,
// LSP ping and the line index, and is not for use outside nrpd.
//
// It uses mdlayher/netlink directly, because the libraries built on that one lack
// seg6local, managed neighbors, locked MTUs and echoed requests.
package rtnl

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"syscall"

	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
)

// Protocol marks nrpd's neighbors, and the routes of release 0.1.
const Protocol = 201

const (
	// The kernel puts at most 32 KiB of a dump into one read.
	readBuffer  = 64 << 10
	dumpRetries = 10
)

var native = binary.NativeEndian

// Conn makes requests in the namespace where it was opened, one at a time.
type Conn struct {
	c *netlink.Conn
	// exchange uses raw, in and sequence to bypass the library.
	raw      syscall.RawConn
	in       []byte
	sequence uint32
	// fibStats is the namespace's rt6_stats, or nil.
	fibStats *os.File
}

// Dial opens a connection in the calling thread's namespace.
func Dial() (*Conn, error) {
	c, err := netlink.Dial(unix.NETLINK_ROUTE, &netlink.Config{Strict: true, MessageBufferSize: readBuffer})
	if err != nil {
		return nil, fmt.Errorf("opening netlink: %w", err)
	}
	raw, err := c.SyscallConn()
	if err != nil {
		return nil, errors.Join(err, c.Close())
	}
	fibStats, _ := os.Open("/proc/thread-self/net/rt6_stats") // Without the file, lookups are only slower.
	return &Conn{c: c, raw: raw, in: make([]byte, readBuffer), fibStats: fibStats}, nil
}

// Close closes the connection.
func (c *Conn) Close() error {
	_ = c.fibStats.Close() // it was only read, and may be nil
	return c.c.Close()
}

// request is a message under construction.
type request struct {
	*netlink.AttributeEncoder
	kind   netlink.HeaderType
	header []byte
}

func newRequest(kind netlink.HeaderType, header []byte) request {
	return request{netlink.NewAttributeEncoder(), kind, header}
}

func (r request) message(flags netlink.HeaderFlags) (netlink.Message, error) {
	attributes, err := r.Encode()
	return netlink.Message{
		Header: netlink.Header{Type: r.kind, Flags: netlink.Request | flags},
		Data:   append(r.header, attributes...),
	}, err
}

func (r request) nest(kind uint16, fill func(*netlink.AttributeEncoder)) {
	r.Nested(kind, func(e *netlink.AttributeEncoder) error { fill(e); return nil })
}

func (c *Conn) execute(r request, flags netlink.HeaderFlags) ([]netlink.Message, error) {
	m, err := r.message(flags)
	if err != nil {
		return nil, err
	}
	replies, err := c.c.Execute(m)
	return replies, kernelError(err)
}

func get[T any](c *Conn, r request, decode func([]byte) (T, error)) (value T, err error) {
	replies, err := c.execute(r, 0)
	if err != nil {
		return value, err
	}
	if len(replies) != 1 {
		return value, fmt.Errorf("the kernel gave %d replies in place of one", len(replies))
	}
	return decode(replies[0].Data)
}

// dump lists objects. It starts again if the kernel reports that the dump was interrupted.
func dump[T any](c *Conn, r request, decode func([]byte) (T, error)) ([]T, error) {
	for range dumpRetries {
		replies, err := c.execute(r, netlink.Dump)
		if err != nil {
			return nil, err
		}
		values := make([]T, len(replies))
		whole := true
		for i, reply := range replies {
			whole = whole && reply.Header.Flags&netlink.DumpInterrupted == 0
			values[i], err = decode(reply.Data)
			if err != nil {
				return nil, err
			}
		}
		if whole {
			return values, nil
		}
	}
	return nil, errors.New("the netlink dump was interrupted repeatedly by changes in the kernel")
}

// kernelError returns the kernel's errno and extended ACK message, without the library's prefix.
func kernelError(err error) error {
	var op *netlink.OpError
	var errno syscall.Errno
	if !errors.As(err, &op) || !errors.As(err, &errno) {
		return err
	}
	return withExtAck(errno, op.Message)
}

func withExtAck(errno syscall.Errno, message string) error {
	if message == "" {
		return errno
	}
	return fmt.Errorf("%s (%w)", message, errno)
}

// ignoreNotFound returns nil for the errors that mean that the object does not exist.
func ignoreNotFound(err error) error {
	if errors.Is(err, unix.ENOENT) || errors.Is(err, unix.ESRCH) || errors.Is(err, unix.ENODEV) {
		return nil
	}
	return err
}

// walk calls visit for each attribute that follows a header of the given size.
func walk(message []byte, header int, visit func(*netlink.AttributeDecoder)) error {
	if len(message) < header {
		return fmt.Errorf("a netlink message of %d bytes, where its header takes %d", len(message), header)
	}
	d, err := netlink.NewAttributeDecoder(message[header:])
	if err != nil {
		return err
	}
	for d.Next() {
		visit(d)
	}
	return d.Err()
}

// walkNested is walk for the attributes inside the current one.
func walkNested(d *netlink.AttributeDecoder, visit func(*netlink.AttributeDecoder)) {
	d.Do(func(b []byte) error { return walk(b, 0, visit) })
}

func address(b []byte) netip.Addr {
	a, _ := netip.AddrFromSlice(b)
	return a
}

func family(a netip.Addr) uint8 {
	if a.Is4() {
		return unix.AF_INET
	}
	return unix.AF_INET6
}

// indexed makes a header that starts with a family and, at byte 4, an ifindex.
func indexed(size int, family uint8, ifindex int) []byte {
	header := make([]byte, size)
	header[0] = family
	native.PutUint32(header[4:], uint32(ifindex))
	return header
}

func indexOf(message []byte) int { return int(int32(native.Uint32(message[4:]))) }
