package rtnl

import (
	"cmp"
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

// These mark nrpd's routes. zebra ignores the protocol `redirect`, so the routes
// change nothing that FRR selects, resolves or advertises. The metric wins over
// FRR's 20.
const (
	RouteProtocol = unix.RTPROT_REDIRECT
	RouteMetric   = 9
)

// Route is a route with at most one next hop, or the first of several.
type Route struct {
	Prefix   netip.Prefix
	Table    uint32
	Type     uint8
	Protocol uint8
	Metric   uint32
	Attributes
	// Interface and Gateway are the next hop; the gateway is always IPv6 in
	// routes that are written.
	Interface int
	Gateway   netip.Addr
	// EndX is the neighbor of a seg6local End.X route.
	EndX netip.Addr
}

// Attributes are what a route gives a packet besides its path.
type Attributes struct {
	// Source is the preferred source address of this node's own packets.
	Source netip.Addr
	Realm  uint32
	MTU    uint32
	// Locks has a bit for each locked metric.
	Locks uint32
	// Metrics holds the others, such as advmss, as netlink attributes.
	Metrics string
}

// MTULock is the bit of [Attributes.Locks] for the MTU.
const MTULock = 1 << unix.RTAX_MTU

// Match is a route as the kernel describes it.
type Match struct {
	Route
	// NextHops are known, for a route with a NextHopID, once a [Table] has read it.
	NextHops  []NextHop
	NextHopID uint32
	Scope     uint8
	// Selective is set if it is only for some sources, or one type of service.
	Selective bool
}

// Ours reports whether PutRoute or PutCopy made the route.
func (r Route) Ours() bool {
	return r.Protocol == RouteProtocol && r.Metric == RouteMetric && r.Table == unix.RT_TABLE_MAIN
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
	var hop NextHop
	err := walk(message, unix.SizeofRtMsg, func(d *netlink.AttributeDecoder) {
		switch d.Type() {
		case unix.RTA_DST:
			destination = address(d.Bytes())
		case unix.RTA_TABLE:
			m.Table = d.Uint32()
		case unix.RTA_PRIORITY:
			m.Metric = d.Uint32()
		case unix.RTA_PREFSRC:
			m.Source = address(d.Bytes())
		case unix.RTA_FLOW:
			m.Realm = d.Uint32()
		case unix.RTA_METRICS:
			d.Do(m.decodeMetrics)
		case rtaNextHopID:
			m.NextHopID = d.Uint32()
		case unix.RTA_MULTIPATH:
			d.Do(func(b []byte) (err error) {
				m.NextHops, err = decodeMultipath(b)
				return err
			})
		default:
			hop.decodeAttribute(d)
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
	m.Selective = message[2] != 0 || message[3] != 0
	m.Protocol = message[5]
	m.Scope = message[6]
	m.Type = message[7]
	if hop.Interface != 0 {
		hop.Flags = uint8(native.Uint32(message[8:]))
		m.NextHops = append(m.NextHops, hop)
	}
	if len(m.NextHops) == 0 {
		return m, nil
	}
	first := m.NextHops[0]
	m.Interface = first.Interface
	m.Gateway = first.Gateway
	if first.EncapType == unix.LWTUNNEL_ENCAP_SEG6_LOCAL {
		m.EndX, err = decodeEndX([]byte(first.Encap))
	}
	return m, err
}

func (a *Attributes) decodeMetrics(b []byte) error {
	others := netlink.NewAttributeEncoder()
	err := walk(b, 0, func(d *netlink.AttributeDecoder) {
		switch d.Type() {
		case unix.RTAX_MTU:
			a.MTU = d.Uint32()
		case unix.RTAX_LOCK:
			a.Locks = d.Uint32()
		default:
			others.Bytes(d.Type(), d.Bytes())
		}
	})
	if err != nil {
		return err
	}
	encoded, err := others.Encode()
	a.Metrics = string(encoded)
	return err
}

func (a Attributes) encode(q request) {
	if a.Source.IsValid() {
		q.Bytes(unix.RTA_PREFSRC, a.Source.AsSlice())
	}
	if a.Realm != 0 {
		q.Uint32(unix.RTA_FLOW, a.Realm)
	}
	if a.MTU == 0 && a.Locks == 0 && a.Metrics == "" {
		return
	}
	q.Do(unix.RTA_METRICS, func() ([]byte, error) {
		e := netlink.NewAttributeEncoder()
		e.Uint32(unix.RTAX_LOCK, a.Locks)
		e.Uint32(unix.RTAX_MTU, a.MTU)
		b, err := e.Encode()
		return append(b, a.Metrics...), err
	})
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
	header[0] = family
	header[1] = uint8(bits)
	return header
}

func routeRequest(kind netlink.HeaderType, prefix netip.Prefix, protocol uint8, metric uint32) request {
	q := newRequest(kind, routeHeader(family(prefix.Addr()), prefix.Bits()))
	q.header[4] = unix.RT_TABLE_MAIN
	q.header[5] = protocol
	q.header[7] = unix.RTN_UNICAST
	q.Bytes(unix.RTA_DST, prefix.Addr().AsSlice())
	q.Uint32(unix.RTA_PRIORITY, metric)
	return q
}

// PutRoute adds a route of ours to the main table, or replaces the one that is
// there, and returns it as the kernel then holds it.
func (c *Conn) PutRoute(r Route, replace bool) (Route, error) {
	q := routeRequest(unix.RTM_NEWROUTE, r.Prefix, RouteProtocol, RouteMetric)
	q.Int32(unix.RTA_OIF, int32(r.Interface))
	if r.EndX.IsValid() {
		q.Uint16(unix.RTA_ENCAP_TYPE, unix.LWTUNNEL_ENCAP_SEG6_LOCAL)
		q.nest(unix.RTA_ENCAP, func(e *netlink.AttributeEncoder) {
			e.Uint32(seg6LocalAction, actionEndX)
			e.Bytes(seg6LocalNH6, r.EndX.AsSlice())
		})
	} else {
		NextHop{Gateway: r.Gateway}.encode(q.AttributeEncoder, r.Prefix)
	}
	r.encode(q)
	route, err := c.put(r.Prefix, q, replace)
	if err == nil && r.Prefix.Addr().Is4() && r.Source.IsValid() {
		err = c.appendStandby(r)
	}
	return route, err
}

// appendStandby adds a backup route after one that has a source address. The kernel
// deletes an IPv4 route whose source has gone, and the packets must stay steered.
func (c *Conn) appendStandby(r Route) error {
	q := routeRequest(unix.RTM_NEWROUTE, r.Prefix, RouteProtocol, RouteMetric)
	q.Int32(unix.RTA_OIF, int32(r.Interface))
	// With a gateway of its own, it never equals a later form of the first.
	NextHop{Gateway: r.Gateway.Next()}.encode(q.AttributeEncoder, r.Prefix)
	if err := c.do(q, netlink.Create|netlink.Append); !errors.Is(err, unix.EEXIST) {
		return err
	}
	return nil
}

// PutCopy is PutRoute for a route to prefix that does all that the original does.
func (c *Conn) PutCopy(prefix netip.Prefix, original Match, replace bool) (Route, error) {
	q := routeRequest(unix.RTM_NEWROUTE, prefix, RouteProtocol, RouteMetric)
	q.header[6] = original.Scope
	// The kernel refuses a next hop whose interface is down.
	hops := slices.DeleteFunc(slices.Clone(original.NextHops), func(h NextHop) bool { return h.Flags&unix.RTNH_F_DEAD != 0 })
	switch {
	case original.NextHopID != 0:
		q.Uint32(rtaNextHopID, original.NextHopID)
	case len(hops) == 1:
		native.PutUint32(q.header[8:], uint32(hops[0].Flags&unix.RTNH_F_ONLINK))
		q.Int32(unix.RTA_OIF, int32(hops[0].Interface))
		hops[0].encode(q.AttributeEncoder, prefix)
	default:
		q.Do(unix.RTA_MULTIPATH, func() ([]byte, error) { return encodeMultipath(hops, prefix) })
	}
	original.encode(q)
	return c.put(prefix, q, replace)
}

func (c *Conn) put(prefix netip.Prefix, q request, replace bool) (Route, error) {
	flags := netlink.Create | netlink.Excl
	if replace {
		flags = netlink.Create | netlink.Replace
	}
	echo, err := c.change(q, flags|netlink.Echo)
	if err != nil {
		return Route{}, err
	}
	// IPv4 does not echo a replacement that changes nothing.
	if echo == nil {
		route, _, err := c.Table().Exact(prefix)
		return route, err
	}
	m, err := decodeRoute(echo)
	return m.Route, err
}

// DeleteRoute removes the main table's route with that prefix, protocol and metric.
func (c *Conn) DeleteRoute(prefix netip.Prefix, protocol uint8, metric uint32) error {
	q := routeRequest(unix.RTM_DELROUTE, prefix, protocol, metric)
	q.header[6] = unix.RT_SCOPE_NOWHERE // matches any
	err := c.do(q, 0)
	if err == nil && prefix.Addr().Is4() {
		err = c.do(q, 0) // its standby
	}
	return ignoreNotFound(err)
}

// HasSeg6Local reports whether the kernel has seg6local routes. It asks for one
// on an interface that cannot exist, so it changes nothing.
func (c *Conn) HasSeg6Local() bool {
	nowhere := netip.MustParsePrefix("100::/128") // RFC 6666
	_, err := c.PutRoute(Route{Prefix: nowhere, Interface: 1<<31 - 1, EndX: nowhere.Addr()}, false)
	return errors.Is(err, unix.ENODEV)
}

// routes lists one of a family's tables. Zero for protocol or type means any.
func (c *Conn) routes(family uint8, table uint32, protocol, kind uint8) ([]Match, error) {
	routes, err := dump(c, listRequest(family, table, protocol, kind), decodeRoute)
	return routes, ignoreNotFound(err)
}

func listRequest(family uint8, table uint32, protocol, kind uint8) request {
	q := newRequest(unix.RTM_GETROUTE, routeHeader(family, 0))
	q.header[5] = protocol
	q.header[7] = kind
	q.Uint32(unix.RTA_TABLE, table)
	return q
}

// routesCovering lists the routes that hold all of a prefix. It decodes no others,
// so a full table costs no memory.
func (c *Conn) routesCovering(prefix netip.Prefix, table uint32, kind uint8) (routes []Match, err error) {
	var undecoded error
	err = c.exchange(listRequest(family(prefix.Addr()), table, 0, kind), netlink.Dump, func(_ uint16, message []byte) {
		if !mayContain(message, prefix) {
			return
		}
		m, err := decodeRoute(message)
		undecoded = cmp.Or(undecoded, err)
		routes = append(routes, m)
	})
	return routes, cmp.Or(ignoreNotFound(err), undecoded)
}

// mayContain returns false only if the route certainly does not contain the prefix. The kernel
// puts a route's destination right after its table.
func mayContain(message []byte, prefix netip.Prefix) bool {
	const attribute = unix.SizeofRtMsg + unix.SizeofRtAttr + 4
	const destination = attribute + unix.SizeofRtAttr
	end := destination + prefix.Addr().BitLen()/8
	if len(message) < end || native.Uint16(message[attribute+2:]) != unix.RTA_DST {
		return true
	}
	route := netip.PrefixFrom(address(message[destination:end]), int(message[1]))
	return route.Bits() <= prefix.Bits() && route.Contains(prefix.Addr())
}

// ipv6Routes counts the routes of all IPv6 tables.
func (c *Conn) ipv6Routes() (n int, err error) {
	var other int
	_, err = fmt.Fscanf(io.NewSectionReader(c.fibStats, 0, 256), "%x %x %x %x", &other, &other, &other, &n)
	return n, err
}

// RoutesOf lists the main table's routes of one protocol.
func (c *Conn) RoutesOf(protocol uint8) ([]Match, error) {
	ipv4, err4 := c.routes(unix.AF_INET, unix.RT_TABLE_MAIN, protocol, 0)
	ipv6, err6 := c.routes(unix.AF_INET6, unix.RT_TABLE_MAIN, protocol, 0)
	return slices.Concat(ipv4, ipv6), errors.Join(err4, err6)
}
