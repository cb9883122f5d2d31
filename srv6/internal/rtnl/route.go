package rtnl

import (
	"errors"
	"fmt"
	"io"
	"net/netip"
	"slices"

	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
)

// From linux/seg6_local.h.
const (
	seg6LocalAction = 1
	seg6LocalNH6    = 5
	actionEndX      = 2
)

// Route is a route with at most one next hop, or the first of several.
type Route struct {
	Prefix   netip.Prefix
	Table    uint32
	Type     uint8
	Protocol uint8
	Metric   uint32
	MTU      uint32
	// Interface and Gateway are the next hop; the gateway is always IPv6 in
	// routes that are written.
	Interface int
	Gateway   netip.Addr
	// EndX is the neighbour of a seg6local End.X route.
	EndX netip.Addr
}

// Match is a route as the kernel describes it.
type Match struct {
	Route
	// Interfaces are those of all its next hops.
	Interfaces []int
}

// String describes a route for a message.
func (r Route) String() string {
	if r.Type == unix.RTN_LOCAL {
		return fmt.Sprintf("%s is an address of this node", r.Prefix.Addr())
	}
	return fmt.Sprintf("%s proto %d metric %d", r.Prefix, r.Protocol, r.Metric)
}

// Unicast reports whether the route sends packets on.
func (r Route) Unicast() bool { return r.Type == unix.RTN_UNICAST }

func decodeRoute(message []byte) (Match, error) {
	var m Match
	var destination netip.Addr
	var encapType uint16
	var encap []byte
	err := walk(message, unix.SizeofRtMsg, func(d *netlink.AttributeDecoder) {
		switch d.Type() {
		case unix.RTA_DST:
			destination = address(d.Bytes())
		case unix.RTA_TABLE:
			m.Table = d.Uint32()
		case unix.RTA_PRIORITY:
			m.Metric = d.Uint32()
		case unix.RTA_OIF:
			m.Interfaces = append(m.Interfaces, int(d.Int32()))
		case unix.RTA_GATEWAY:
			m.Gateway = address(d.Bytes())
		case unix.RTA_VIA:
			if via := d.Bytes(); len(via) > 2 {
				m.Gateway = address(via[2:])
			}
		case unix.RTA_MULTIPATH:
			m.Interfaces = append(m.Interfaces, nextHopInterfaces(d.Bytes())...)
		case unix.RTA_ENCAP_TYPE:
			encapType = d.Uint16()
		case unix.RTA_ENCAP:
			encap = d.Bytes()
		case unix.RTA_METRICS:
			walkNested(d, func(d *netlink.AttributeDecoder) {
				if d.Type() == unix.RTAX_MTU {
					m.MTU = d.Uint32()
				}
			})
		}
	})
	if err != nil {
		return m, err
	}
	if !destination.IsValid() {
		destination = netip.IPv6Unspecified()
		if message[0] == unix.AF_INET {
			destination = netip.IPv4Unspecified()
		}
	}
	m.Prefix = netip.PrefixFrom(destination, int(message[1]))
	m.Protocol, m.Type = message[5], message[7]
	if len(m.Interfaces) > 0 {
		m.Interface = m.Interfaces[0]
	}
	if encapType == unix.LWTUNNEL_ENCAP_SEG6_LOCAL {
		m.EndX, err = decodeEndX(encap)
	}
	return m, err
}

func nextHopInterfaces(b []byte) (indexes []int) {
	for len(b) >= unix.SizeofRtNexthop {
		indexes = append(indexes, indexOf(b))
		size := max(int(native.Uint16(b)), unix.SizeofRtNexthop)
		b = b[min((size+3)&^3, len(b)):]
	}
	return indexes
}

func decodeEndX(encap []byte) (netip.Addr, error) {
	var action uint32
	var neighbor netip.Addr
	err := walk(encap, 0, func(d *netlink.AttributeDecoder) {
		switch d.Type() {
		case seg6LocalAction:
			action = d.Uint32()
		case seg6LocalNH6:
			neighbor = address(d.Bytes())
		}
	})
	if action != actionEndX {
		return netip.Addr{}, err
	}
	return neighbor, err
}

func routeHeader(family uint8, bits int) []byte {
	header := make([]byte, unix.SizeofRtMsg)
	header[0], header[1] = family, uint8(bits)
	return header
}

func (r Route) request(kind netlink.HeaderType) request {
	q := newRequest(kind, routeHeader(family(r.Prefix.Addr()), r.Prefix.Bits()))
	q.header[4], q.header[5], q.header[7] = unix.RT_TABLE_MAIN, Protocol, unix.RTN_UNICAST
	q.Bytes(unix.RTA_DST, r.Prefix.Addr().AsSlice())
	q.Uint32(unix.RTA_PRIORITY, r.Metric)
	return q
}

// PutRoute adds a route of ours to the main table, or replaces the one of the
// same metric, and returns it as the kernel then holds it.
func (c *Conn) PutRoute(r Route, replace bool) (Route, error) {
	q := r.request(unix.RTM_NEWROUTE)
	q.Int32(unix.RTA_OIF, int32(r.Interface))
	ipv4 := r.Prefix.Addr().Is4()
	switch {
	case r.EndX.IsValid():
		q.Uint16(unix.RTA_ENCAP_TYPE, unix.LWTUNNEL_ENCAP_SEG6_LOCAL)
		q.nest(unix.RTA_ENCAP, func(e *netlink.AttributeEncoder) {
			e.Uint32(seg6LocalAction, actionEndX)
			e.Bytes(seg6LocalNH6, r.EndX.AsSlice())
		})
	case ipv4:
		q.Bytes(unix.RTA_VIA, append(native.AppendUint16(nil, unix.AF_INET6), r.Gateway.AsSlice()...))
	default:
		q.Bytes(unix.RTA_GATEWAY, r.Gateway.AsSlice())
	}
	if r.MTU != 0 {
		q.nest(unix.RTA_METRICS, func(e *netlink.AttributeEncoder) {
			e.Uint32(unix.RTAX_MTU, r.MTU)
			// IPv6 forwarding heeds only a locked MTU. IPv4 heeds any, and
			// would stop setting Don't Fragment under a lock.
			if !ipv4 {
				e.Uint32(unix.RTAX_LOCK, 1<<unix.RTAX_MTU)
			}
		})
	}
	flags := netlink.Create | netlink.Excl
	if replace {
		flags = netlink.Create | netlink.Replace
	}
	echo, err := c.change(q, flags|netlink.Echo)
	if err != nil {
		return Route{}, err
	}
	m, err := decodeRoute(echo)
	return m.Route, err
}

// DeleteRoute removes the route of ours with that prefix and metric.
func (c *Conn) DeleteRoute(prefix netip.Prefix, metric uint32) error {
	return absentIsFine(c.do(Route{Prefix: prefix, Metric: metric}.request(unix.RTM_DELROUTE), 0))
}

// HasSeg6Local reports whether the kernel has seg6local routes. It asks for one
// on an interface that cannot exist, so it changes nothing.
func (c *Conn) HasSeg6Local() bool {
	nowhere := netip.MustParsePrefix("100::/128") // RFC 6666
	_, err := c.PutRoute(Route{Prefix: nowhere, Interface: 1<<31 - 1, EndX: nowhere.Addr()}, false)
	return errors.Is(err, unix.ENODEV)
}

// routes lists one of a family's tables. Zero for protocol or type means any.
func (c *Conn) routes(family, table, protocol, kind uint8) ([]Match, error) {
	q := newRequest(unix.RTM_GETROUTE, routeHeader(family, 0))
	q.header[4], q.header[5], q.header[7] = table, protocol, kind
	routes, err := dump(c, q, decodeRoute)
	return routes, absentIsFine(err)
}

// ipv6Routes counts the routes of all IPv6 tables.
func (c *Conn) ipv6Routes() (n int, err error) {
	var other int
	_, err = fmt.Fscanf(io.NewSectionReader(c.fibStats, 0, 256), "%x %x %x %x", &other, &other, &other, &n)
	return n, err
}

// OwnRoutes lists the routes that PutRoute made.
func (c *Conn) OwnRoutes() ([]Match, error) {
	ipv4, err4 := c.routes(unix.AF_INET, unix.RT_TABLE_MAIN, Protocol, 0)
	ipv6, err6 := c.routes(unix.AF_INET6, unix.RT_TABLE_MAIN, Protocol, 0)
	return slices.Concat(ipv4, ipv6), errors.Join(err4, err6)
}
