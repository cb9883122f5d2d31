package rtnl

import (
	"encoding/binary"

	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
)

// FilterPriority is where nrpd's filter sits among those of a hook, unless
// another owner has that priority. Its handle tells it from others anywhere.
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
	tcaChain        = 11
)

// Filter is a tc filter, or the heading of those of one priority.
type Filter struct {
	Priority uint16
	// Protocol is the EtherType that it is for, or ETH_P_ALL.
	Protocol uint16
	Kind     string
	Handle   Handle
	Chain    uint32
	// Ours is set for the one that PutFilter made, which runs Program.
	Ours    bool
	Program uint32
	// Heading is set for an entry that only introduces others.
	Heading bool
	// MayAccept is set if a packet may go on from it unseen by later filters.
	MayAccept bool
}

func decodeFilter(message []byte) (Filter, error) {
	const u32Node = 0xfff // without one, the handle is a hash table's
	m, err := decodeTC(message)
	if err != nil {
		return Filter{}, err
	}
	f := Filter{Priority: uint16(m.info >> 16), Protocol: swapped(uint16(m.info)), Kind: m.kind, Handle: m.handle}
	f.Heading = m.handle == 0 || m.kind == "u32" && m.handle&u32Node == 0
	err = walk(message, sizeofTcMsg, func(d *netlink.AttributeDecoder) {
		if d.Type() == tcaChain {
			f.Chain = d.Uint32()
		}
	})
	f.Ours = m.kind == "bpf" && m.handle == filterHandle && f.Chain == 0
	if !f.Ours || err != nil {
		f.MayAccept = !f.Heading && mayAccept(m.kind, m.options)
		return f, err
	}
	err = walk(m.options, 0, func(d *netlink.AttributeDecoder) {
		if d.Type() == bpfID {
			f.Program = d.Uint32()
		}
	})
	return f, err
}

// swapped converts between network byte order and the host's.
func swapped(v uint16) uint16 { return native.Uint16(binary.BigEndian.AppendUint16(nil, v)) }

func (f Filter) message(ifindex int, hook Handle) tcMessage {
	return tcMessage{ifindex: ifindex, handle: f.Handle, parent: hook, kind: f.Kind, info: uint32(f.Priority)<<16 | uint32(swapped(f.Protocol))}
}

// Filters lists the filters at [Ingress] or [Egress].
func (c *Conn) Filters(ifindex int, hook Handle) ([]Filter, error) {
	return dump(c, tcMessage{ifindex: ifindex, parent: hook}.request(unix.RTM_GETTFILTER), decodeFilter)
}

// PutFilter attaches a program, atomically in place of our former one at that
// priority.
func (c *Conn) PutFilter(ifindex int, hook Handle, priority uint16, fd int) error {
	ours := Filter{Priority: priority, Protocol: unix.ETH_P_ALL, Kind: "bpf", Handle: filterHandle}
	r := ours.message(ifindex, hook).request(unix.RTM_NEWTFILTER)
	r.nest(tcaOptions, func(e *netlink.AttributeEncoder) {
		e.Uint32(bpfFD, uint32(fd))
		e.String(bpfName, "nrpd")
		e.Uint32(bpfFlags, bpfDirectAction)
	})
	return c.do(r, netlink.Create|netlink.Replace)
}

// DeleteFilter removes a filter. Given a heading, it removes all of its priority.
func (c *Conn) DeleteFilter(ifindex int, hook Handle, f Filter) error {
	return ignoreNotFound(c.do(f.message(ifindex, hook).request(unix.RTM_DELTFILTER), 0))
}
