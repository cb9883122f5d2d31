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

// change makes a request and waits for the verdict. With [netlink.Echo] it
// returns the kernel's description of what it now holds.
//
// It uses the socket directly: the library starts a goroutine for each send and
// receive, which costs more than the kernel's work on a route.
func (c *Conn) change(r request, flags netlink.HeaderFlags) (echo []byte, err error) {
	return c.ask(r, flags, r.kind)
}

// ask is change for a request whose echo is a message of another kind.
func (c *Conn) ask(r request, flags netlink.HeaderFlags, echoKind netlink.HeaderType) (echo []byte, err error) {
	m, err := r.message(flags | netlink.Acknowledge)
	if err != nil {
		return nil, err
	}
	c.sequence++
	m.Header.Length, m.Header.Sequence = uint32(unix.NLMSG_HDRLEN+len(m.Data)), c.sequence
	out, err := m.MarshalBinary()
	if err != nil {
		return nil, err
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
		if err = cmp.Or(closed, err); err == nil {
			replies, err = syscall.ParseNetlinkMessage(c.in[:n])
		}
		for _, reply := range replies {
			switch {
			case reply.Header.Seq != c.sequence:
			case reply.Header.Type == unix.NLMSG_ERROR:
				return echo, decodeVerdict(reply.Data, reply.Header.Flags)
			case reply.Header.Type == uint16(echoKind):
				echo = slices.Clone(reply.Data)
			}
		}
	}
	return nil, cmp.Or(closed, err)
}

func (c *Conn) do(r request, flags netlink.HeaderFlags) error {
	_, err := c.change(r, flags)
	return err
}

// decodeVerdict reads a struct nlmsgerr, and the kernel's words that follow it.
func decodeVerdict(message []byte, flags uint16) error {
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
	var words string
	// Without the words, the number still tells.
	_ = walk(message, 4+quoted, func(d *netlink.AttributeDecoder) {
		if d.Type() == unix.NLMSGERR_ATTR_MSG {
			words = d.String()
		}
	})
	return explained(errno, words)
}
