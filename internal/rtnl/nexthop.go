package rtnl

import (
	"errors"
	"net/netip"

	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
)

// From linux/rtnetlink.h and linux/nexthop.h.
const (
	rtaNextHopID     = 30
	sizeofNhMsg      = 8
	sizeofNextHopGrp = 8
)

// NextHop is one next hop of a route.
type NextHop struct {
	Interface int
	Gateway   netip.Addr
	// Flags are the RTNH_F_ bits, and Weight is one less than ip-route(8) shows.
	Flags, Weight uint8
	// EncapType is a LWTUNNEL_ENCAP_ value, and Encap holds its attributes.
	EncapType uint16
	Encap     string
}

// Down reports whether the kernel has seen the next hop's link go down.
func (h NextHop) Down() bool { return h.Flags&(unix.RTNH_F_DEAD|unix.RTNH_F_LINKDOWN) != 0 }

// Overhead is the bytes that the next hop's labels or SRv6 headers add.
func (h NextHop) Overhead() (added uint32) {
	// MPLS_IPTUNNEL_DST holds the labels. SEG6_IPTUNNEL_SRH holds a mode, then the SRH.
	const headers, sizeofMode, modeInline, sizeofIPv6 = 1, 4, 0, 40
	_ = walk([]byte(h.Encap), 0, func(d *netlink.AttributeDecoder) {
		b := d.Bytes()
		switch {
		case d.Type() != headers:
		case h.EncapType == unix.LWTUNNEL_ENCAP_MPLS:
			added = uint32(len(b))
		case h.EncapType == unix.LWTUNNEL_ENCAP_SEG6 && len(b) >= sizeofMode:
			added = uint32(len(b) - sizeofMode)
			if native.Uint32(b) != modeInline {
				added += sizeofIPv6
			}
		}
	})
	return added
}

func (h *NextHop) decodeAttribute(d *netlink.AttributeDecoder) {
	switch d.Type() {
	case unix.RTA_OIF:
		h.Interface = int(d.Int32())
	case unix.RTA_GATEWAY:
		h.Gateway = address(d.Bytes())
	case unix.RTA_VIA:
		if via := d.Bytes(); len(via) > 2 {
			h.Gateway = address(via[2:])
		}
	case unix.RTA_ENCAP_TYPE:
		h.EncapType = d.Uint16()
	case unix.RTA_ENCAP:
		h.Encap = string(d.Bytes())
	}
}

// encode writes all but the interface, for a route to prefix.
func (h NextHop) encode(e *netlink.AttributeEncoder, prefix netip.Prefix) {
	switch {
	case !h.Gateway.IsValid():
	case h.Gateway.Is4() == prefix.Addr().Is4():
		e.Bytes(unix.RTA_GATEWAY, h.Gateway.AsSlice())
	default:
		e.Bytes(unix.RTA_VIA, append(native.AppendUint16(nil, uint16(family(h.Gateway))), h.Gateway.AsSlice()...))
	}
	if h.EncapType != 0 {
		e.Uint16(unix.RTA_ENCAP_TYPE, h.EncapType)
		e.Bytes(unix.RTA_ENCAP|netlink.Nested, []byte(h.Encap))
	}
}

// walkMultipath calls visit for each struct rtnexthop, with the attributes that follow it.
func walkMultipath(b []byte, visit func(header NextHop, attributes []byte) error) error {
	for len(b) >= unix.SizeofRtNexthop {
		size := int(native.Uint16(b))
		if size < unix.SizeofRtNexthop || size > len(b) {
			return errors.New("a next hop has an invalid length")
		}
		hop := NextHop{Flags: b[2], Weight: b[3], Interface: indexOf(b)}
		if err := visit(hop, b[unix.SizeofRtNexthop:size]); err != nil {
			return err
		}
		b = b[min((size+3)&^3, len(b)):]
	}
	return nil
}

func decodeMultipath(b []byte) (hops []NextHop, err error) {
	err = walkMultipath(b, func(hop NextHop, attributes []byte) error {
		err := walk(attributes, 0, hop.decodeAttribute)
		hops = append(hops, hop)
		return err
	})
	return hops, err
}

func encodeMultipath(hops []NextHop, prefix netip.Prefix) (b []byte, err error) {
	for _, hop := range hops {
		e := netlink.NewAttributeEncoder()
		hop.encode(e, prefix)
		attributes, err := e.Encode()
		if err != nil {
			return nil, err
		}
		b = native.AppendUint16(b, uint16(unix.SizeofRtNexthop+len(attributes)))
		b = append(b, hop.Flags&unix.RTNH_F_ONLINK, hop.Weight)
		b = native.AppendUint32(b, uint32(hop.Interface))
		b = append(b, attributes...)
	}
	return b, nil
}

// nextHopObject is what `ip nexthop` shows: one next hop, or a group of others.
type nextHopObject struct {
	NextHop
	members []uint32
}

func decodeNextHopObject(message []byte) (o nextHopObject, err error) {
	err = walk(message, sizeofNhMsg, func(d *netlink.AttributeDecoder) {
		switch d.Type() {
		case unix.NHA_OIF:
			o.Interface = int(d.Int32())
		case unix.NHA_GATEWAY:
			o.Gateway = address(d.Bytes())
		case unix.NHA_ENCAP_TYPE:
			o.EncapType = d.Uint16()
		case unix.NHA_ENCAP:
			o.Encap = string(d.Bytes())
		case unix.NHA_GROUP:
			for b := d.Bytes(); len(b) >= sizeofNextHopGrp; b = b[sizeofNextHopGrp:] {
				o.members = append(o.members, native.Uint32(b))
			}
		}
	})
	if err == nil {
		o.Flags = uint8(native.Uint32(message[4:]))
	}
	return o, err
}

// nextHops reads the next hops behind an ID. With nexthop_compat_mode off, a
// route says nothing more of them.
func (c *Conn) nextHops(id uint32) (hops []NextHop, err error) {
	q := newRequest(unix.RTM_GETNEXTHOP, make([]byte, sizeofNhMsg))
	q.Uint32(unix.NHA_ID, id)
	o, err := get(c, q, decodeNextHopObject)
	if err != nil {
		return nil, ignoreNotFound(err)
	}
	if o.Interface != 0 {
		return []NextHop{o.NextHop}, nil
	}
	// The kernel allows no group inside a group.
	for _, member := range o.members {
		more, err := c.nextHops(member)
		if err != nil {
			return nil, err
		}
		hops = append(hops, more...)
	}
	return hops, nil
}
