package rtnl

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"syscall"

	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
)

// change makes a request and waits for the ACK. With [netlink.Echo] it
// returns the kernel's description of what it now holds.
//
// It uses the socket directly: the library starts a goroutine for each send and
// receive, which costs more than the kernel's work on a route.
func (c *Conn) change(r request, flags netlink.HeaderFlags) (echo []byte, err error) {
	return c.query(r, flags, r.kind)
}

// query is change for a request whose echo is a message of another kind.
func (c *Conn) query(r request, flags netlink.HeaderFlags, echoKind netlink.HeaderType) (echo []byte, err error) {
	err = c.exchange(r, flags|netlink.Acknowledge, func(kind uint16, message []byte) {
		if kind == uint16(echoKind) {
			echo = slices.Clone(message)
		}
	})
	return echo, err
}

// exchange sends a request, and visits each reply up to the ACK or the end of
// the dump. A reply's bytes are valid only during the visit.
func (c *Conn) exchange(r request, flags netlink.HeaderFlags, visit func(kind uint16, message []byte)) error {
	m, err := r.message(flags)
	if err != nil {
		return err
	}
	c.sequence++
	m.Header.Length = uint32(unix.NLMSG_HDRLEN + len(m.Data))
	m.Header.Sequence = c.sequence
	out, err := m.MarshalBinary()
	if err != nil {
		return err
	}
	closed := c.raw.Write(func(fd uintptr) bool {
		_, err = unix.Write(int(fd), out)
		return !errors.Is(err, unix.EAGAIN)
	})
	for closed == nil && err == nil {
		var n int
		closed = c.raw.Read(func(fd uintptr) bool {
			n, err = unix.Read(int(fd), c.in)
			return !errors.Is(err, unix.EAGAIN)
		})
		var replies []syscall.NetlinkMessage
		err = cmp.Or(closed, err)
		if err == nil {
			replies, err = syscall.ParseNetlinkMessage(c.in[:n])
		}
		for _, reply := range replies {
			switch {
			case reply.Header.Seq != c.sequence:
			case reply.Header.Type == unix.NLMSG_ERROR:
				return decodeAck(reply.Data, reply.Header.Flags)
			case reply.Header.Type == unix.NLMSG_DONE:
				return decodeDone(reply.Data)
			default:
				visit(reply.Header.Type, reply.Data)
			}
		}
	}
	return cmp.Or(closed, err)
}

// decodeDone reads the error that may end a dump.
func decodeDone(message []byte) error {
	if len(message) < 4 || int32(native.Uint32(message)) >= 0 {
		return nil
	}
	return unix.Errno(-int32(native.Uint32(message)))
}

func (c *Conn) do(r request, flags netlink.HeaderFlags) error {
	_, err := c.change(r, flags)
	return err
}

// decodeAck reads a struct nlmsgerr, and the extended ACK message that follows it.
func decodeAck(message []byte, flags uint16) error {
	if len(message) < unix.SizeofNlMsgerr {
		return fmt.Errorf("a netlink acknowledgement of %d bytes", len(message))
	}
	errno := unix.Errno(-int32(native.Uint32(message)))
	if errno == 0 {
		return nil
	}
	quoted := unix.NLMSG_HDRLEN
	if flags&unix.NLM_F_CAPPED == 0 {
		quoted = int(min(native.Uint32(message[4:]), readBuffer)+3) &^ 3
	}
	var extAck string
	// If the message cannot be parsed, the errno is still returned.
	_ = walk(message, 4+quoted, func(d *netlink.AttributeDecoder) {
		if d.Type() == unix.NLMSGERR_ATTR_MSG {
			extAck = d.String()
		}
	})
	return withExtAck(errno, extAck)
}
