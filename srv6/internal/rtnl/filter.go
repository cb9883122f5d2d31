package rtnl

import (
	"encoding/binary"

	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
)

// Where nrpd's filter sits among those of a hook.
const (
	FilterPriority = 10
	filterHandle   = 0x4e52
)

// From linux/pkt_cls.h.
const (
	bpfFD           = 6
	bpfName         = 7
	bpfFlags        = 8
	bpfID           = 11
	bpfDirectAction = 1
)

// Filter is a tc filter, or the heading of those of one priority.
type Filter struct {
	Priority uint16
	// Ours is set for the one that PutFilter made, which runs Program.
	Ours    bool
	Program uint32
	// Heading is set for an entry that only introduces others.
	Heading bool
}

func decodeFilter(message []byte) (Filter, error) {
	m, err := decodeTC(message)
	f := Filter{Priority: uint16(m.info >> 16), Heading: m.handle == 0}
	if f.Ours = m.kind == "bpf" && m.handle == filterHandle && f.Priority == FilterPriority; f.Ours {
		err = walk(m.options, 0, func(d *netlink.AttributeDecoder) {
			if d.Type() == bpfID {
				f.Program = d.Uint32()
			}
		})
	}
	return f, err
}

func ourFilter(ifindex int, hook Handle) tcMessage {
	everyProtocol := native.Uint16(binary.BigEndian.AppendUint16(nil, unix.ETH_P_ALL))
	return tcMessage{ifindex: ifindex, handle: filterHandle, parent: hook, kind: "bpf", info: FilterPriority<<16 | uint32(everyProtocol)}
}

// Filters lists the filters at [Ingress] or [Egress].
func (c *Conn) Filters(ifindex int, hook Handle) ([]Filter, error) {
	return dump(c, tcMessage{ifindex: ifindex, parent: hook}.request(unix.RTM_GETTFILTER), decodeFilter)
}

// PutFilter attaches a program, atomically in place of our former one, and
// returns the ID of the program that the kernel then runs there.
func (c *Conn) PutFilter(ifindex int, hook Handle, fd int) (uint32, error) {
	r := ourFilter(ifindex, hook).request(unix.RTM_NEWTFILTER)
	r.nest(tcaOptions, func(e *netlink.AttributeEncoder) {
		e.Uint32(bpfFD, uint32(fd))
		e.String(bpfName, "nrpd")
		e.Uint32(bpfFlags, bpfDirectAction)
	})
	echo, err := c.change(r, netlink.Create|netlink.Replace|netlink.Echo)
	if err != nil {
		return 0, err
	}
	f, err := decodeFilter(echo)
	return f.Program, err
}

// DeleteFilter removes our filter.
func (c *Conn) DeleteFilter(ifindex int, hook Handle) error {
	return absentIsFine(c.do(ourFilter(ifindex, hook).request(unix.RTM_DELTFILTER), 0))
}
