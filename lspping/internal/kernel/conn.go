package kernel

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
)

var native = binary.NativeEndian

// Conn asks the kernel of the network namespace that it was opened in.
type Conn struct{ nl *netlink.Conn }

// Dial opens a Conn.
func Dial() (*Conn, error) {
	nl, err := netlink.Dial(unix.NETLINK_ROUTE, nil)
	if err != nil {
		return nil, fmt.Errorf("open netlink: %w", err)
	}
	return &Conn{nl}, nil
}

// Close closes the socket.
func (c *Conn) Close() error { return c.nl.Close() }

// An attributes holds the values of a netlink message by their types.
type attributes map[uint16][]byte

func parseAttributes(b []byte) (attributes, error) {
	list, err := netlink.UnmarshalAttributes(b)
	attrs := make(attributes, len(list))
	for _, a := range list {
		attrs[a.Type&^(netlink.Nested|netlink.NetByteOrder)] = a.Data
	}
	return attrs, err
}

// number returns a 32-bit attribute, or 0 if it is absent.
func (a attributes) number(typ uint16) int {
	if len(a[typ]) < 4 {
		return 0
	}
	return int(int32(native.Uint32(a[typ])))
}

// ask sends a request of a header and attributes, and visits each answer, whose header is as long.
func (c *Conn) ask(typ netlink.HeaderType, flags netlink.HeaderFlags, header []byte, attrs []netlink.Attribute,
	visit func(header []byte, attrs attributes) error,
) error {
	body, err := netlink.MarshalAttributes(attrs)
	if err != nil {
		return err
	}
	answers, err := c.nl.Execute(netlink.Message{
		Header: netlink.Header{Type: typ, Flags: netlink.Request | flags},
		Data:   slices.Concat(header, body),
	})
	if err != nil || visit == nil {
		return err
	}
	for _, answer := range answers {
		if len(answer.Data) < len(header) {
			return errors.New("short netlink message")
		}
		attrs, err := parseAttributes(answer.Data[len(header):])
		if err == nil {
			err = visit(answer.Data[:len(header)], attrs)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (c *Conn) dump(typ netlink.HeaderType, family byte, headerLen int, visit func([]byte, attributes) error) error {
	header := make([]byte, headerLen)
	header[0] = family
	return c.ask(typ, netlink.Dump, header, nil, visit)
}
