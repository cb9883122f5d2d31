package rtnl

import (
	"encoding/binary"
	"net/netip"
	"slices"

	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
)

// From linux/netconf.h.
const (
	sizeofNetconfMsg  = 4
	netconfIndex      = 1
	netconfForwarding = 2
	netconfInput      = 7
)

// LabelRoute is an entry of the MPLS label table.
type LabelRoute struct {
	Label    uint32
	Protocol uint8
	NextHops []LabelNextHop
}

// LabelNextHop is a next hop of a [LabelRoute]. Its Gateway is not valid if the
// route gives none, or gives a link-layer address.
type LabelNextHop struct {
	NextHop
	// Labels replace the incoming label. A pop has none.
	Labels []uint32
}

// DecodeLabelRoute decodes a route message. It returns nil if the route is not for an MPLS label.
func DecodeLabelRoute(message []byte) (*LabelRoute, error) {
	var in []uint32
	var single LabelNextHop
	var route LabelRoute
	err := walk(message, unix.SizeofRtMsg, func(d *netlink.AttributeDecoder) {
		switch d.Type() {
		case unix.RTA_DST:
			in = decodeLabels(d.Bytes())
		case unix.RTA_MULTIPATH:
			d.Do(func(b []byte) error { return walkMultipath(b, route.addNextHop) })
		default:
			single.decodeAttribute(d)
		}
	})
	if err != nil || message[0] != unix.AF_MPLS || len(in) != 1 {
		return nil, err
	}
	route.Label = in[0]
	route.Protocol = message[5]
	if single.Interface != 0 {
		single.Flags = uint8(native.Uint32(message[8:]))
		route.NextHops = append(route.NextHops, single)
	}
	return &route, nil
}

func (r *LabelRoute) addNextHop(header NextHop, attributes []byte) error {
	hop := LabelNextHop{NextHop: header}
	err := walk(attributes, 0, hop.decodeAttribute)
	r.NextHops = append(r.NextHops, hop)
	return err
}

func (h *LabelNextHop) decodeAttribute(d *netlink.AttributeDecoder) {
	switch d.Type() {
	case unix.RTA_OIF:
		h.Interface = int(d.Int32())
	case unix.RTA_NEWDST:
		h.Labels = decodeLabels(d.Bytes())
	case unix.RTA_VIA:
		h.Gateway = decodeVia(d.Bytes())
	}
}

func decodeLabels(stack []byte) (labels []uint32) {
	for ; len(stack) >= 4; stack = stack[4:] {
		labels = append(labels, binary.BigEndian.Uint32(stack)>>12)
	}
	return labels
}

// decodeVia decodes a struct rtvia. With AF_PACKET, its address is not an IP address.
func decodeVia(b []byte) netip.Addr {
	if len(b) <= 2 || native.Uint16(b) == unix.AF_PACKET {
		return netip.Addr{}
	}
	return address(b[2:])
}

// LabelRoutes lists the label table. Call it only if [Conn.MPLSInput] lists an interface,
// because a kernel without MPLS answers with all routes of all other families.
func (c *Conn) LabelRoutes() ([]*LabelRoute, error) {
	routes, err := dump(c, newRequest(unix.RTM_GETROUTE, routeHeader(unix.AF_MPLS, 0)), DecodeLabelRoute)
	return slices.DeleteFunc(routes, func(r *LabelRoute) bool { return r == nil }), err
}

type mplsNetconf struct {
	// index is zero in a message of another family, which a kernel without MPLS sends.
	index int
	input bool
}

func decodeMPLSNetconf(message []byte) (conf mplsNetconf, err error) {
	err = walk(message, sizeofNetconfMsg, func(d *netlink.AttributeDecoder) {
		switch {
		case message[0] != unix.AF_MPLS:
		case d.Type() == netconfIndex:
			conf.index = int(d.Int32())
		case d.Type() == netconfInput:
			conf.input = d.Uint32() != 0
		}
	})
	return conf, err
}

// MPLSInput returns net.mpls.conf.NAME.input by interface index. It is empty if the kernel has no MPLS.
func (c *Conn) MPLSInput() (map[int]bool, error) {
	confs, err := dump(c, newRequest(unix.RTM_GETNETCONF, []byte{unix.AF_MPLS, 0, 0, 0}), decodeMPLSNetconf)
	input := map[int]bool{}
	for _, conf := range confs {
		if conf.index > 0 {
			input[conf.index] = conf.input
		}
	}
	return input, err
}
