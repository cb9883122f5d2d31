// Package kernel reads the interfaces, the label table and the neighbours that LSP ping depends on.
package kernel

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"net/netip"
	"slices"

	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"

	"github.com/nrpd/nrpd/lspping/echo"
)

var native = binary.NativeEndian

const loopbackIndex = 1

// From linux/netconf.h.
const (
	netconfIndex = 1
	netconfInput = 7
)

// State is the kernel at one moment. It is never changed once read.
type State struct {
	Links  map[int]*Link
	Labels map[echo.Label]Route
	// MPLS is false if no interface takes labelled packets and the label table is empty.
	MPLS bool
}

// Link is an interface.
type Link struct {
	Index    int
	Name     string
	MTU      int
	Loopback bool
	NoARP    bool
	Input    bool // net.mpls.conf.NAME.input
	Addrs    []netip.Addr
}

// Route is an entry of the label table.
type Route struct {
	Protocol echo.Protocol
	NextHops []NextHop // those that are up, in the kernel's order
}

// NextHop is one way out.
type NextHop struct {
	Link    *Link
	Gateway netip.Addr   // may be zero
	Labels  []echo.Label // none for a pop
}

// Local reports whether the route pops its label and hands the packet back to this node.
func (r Route) Local() bool {
	return len(r.NextHops) == 1 && r.NextHops[0].Link.Loopback && len(r.NextHops[0].Labels) == 0
}

// Mapping describes the next hop to the sender of a request, with a pop as implicit null.
func (h NextHop) Mapping(protocol echo.Protocol, ipv6 bool) echo.Mapping {
	m := echo.Mapping{MTU: h.Link.MTU16(), Interface: echo.Interface{Router: h.Gateway, Addr: h.Gateway}}
	if !h.Gateway.IsValid() {
		m.Interface = echo.UnknownNeighbor(ipv6)
	}
	for _, label := range h.Labels {
		m.Labels = append(m.Labels, echo.MappedLabel{Label: label, Protocol: protocol})
	}
	if len(m.Labels) == 0 {
		m.Labels = []echo.MappedLabel{{Label: echo.ImplicitNull, Protocol: protocol}}
	}
	return m
}

// Has reports whether the address is one of this node's.
func (s *State) Has(addr netip.Addr) bool {
	for _, link := range s.Links {
		if slices.Contains(link.Addrs, addr) {
			return true
		}
	}
	return false
}

// Named returns the link of that name, or nil.
func (s *State) Named(name string) *Link {
	for _, link := range s.Links {
		if link.Name == name {
			return link
		}
	}
	return nil
}

// LoopbackAddr returns the first global address of a family on the loopback interface, or the zero address.
func (s *State) LoopbackAddr(ipv6 bool) netip.Addr {
	if lo := s.Links[loopbackIndex]; lo != nil {
		return lo.Addr(ipv6)
	}
	return netip.Addr{}
}

// MTU16 is the MTU as the 16-bit fields of LSP ping hold it.
func (l *Link) MTU16() uint16 { return uint16(min(l.MTU, math.MaxUint16)) }

// Addr returns the link's first global address of a family, or the zero address.
func (l *Link) Addr(ipv6 bool) netip.Addr {
	for _, addr := range l.Addrs {
		if addr.Is6() == ipv6 && addr.IsGlobalUnicast() {
			return addr
		}
	}
	return netip.Addr{}
}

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

// Read reads the present state.
func (c *Conn) Read() (*State, error) {
	s := &State{Links: map[int]*Link{}, Labels: map[echo.Label]Route{}}
	if err := c.dump(unix.RTM_GETLINK, unix.AF_UNSPEC, unix.SizeofIfInfomsg, s.addLink); err != nil {
		return nil, fmt.Errorf("read interfaces: %w", err)
	}
	if err := c.dump(unix.RTM_GETADDR, unix.AF_UNSPEC, unix.SizeofIfAddrmsg, s.addAddr); err != nil {
		return nil, fmt.Errorf("read addresses: %w", err)
	}
	loaded := false
	err := c.dump(unix.RTM_GETNETCONF, unix.AF_MPLS, 4, func(header []byte, attrs attributes) error {
		if link := s.Links[attrs.number(netconfIndex)]; header[0] == unix.AF_MPLS && link != nil {
			link.Input = attrs.number(netconfInput) != 0
			loaded, s.MPLS = true, s.MPLS || link.Input
		}
		return nil
	})
	// A kernel without MPLS would answer the next request with every route of every other family.
	if err == nil && loaded {
		err = c.dump(unix.RTM_GETROUTE, unix.AF_MPLS, unix.SizeofRtMsg, s.addRoute)
	}
	if err != nil {
		return nil, fmt.Errorf("read the label table: %w", err)
	}
	return s, nil
}

func (s *State) addLink(header []byte, attrs attributes) error {
	index, flags := int(native.Uint32(header[4:])), native.Uint32(header[8:])
	s.Links[index] = &Link{
		Index:    index,
		Name:     unix.ByteSliceToString(attrs[unix.IFLA_IFNAME]),
		MTU:      attrs.number(unix.IFLA_MTU),
		Loopback: flags&unix.IFF_LOOPBACK != 0,
		NoARP:    flags&unix.IFF_NOARP != 0,
	}
	return nil
}

func (s *State) addAddr(header []byte, attrs attributes) error {
	local, ok := attrs[unix.IFA_LOCAL]
	if !ok {
		local = attrs[unix.IFA_ADDRESS]
	}
	addr, ok := netip.AddrFromSlice(local)
	if link := s.Links[int(native.Uint32(header[4:]))]; ok && link != nil {
		link.Addrs = append(link.Addrs, addr)
	}
	return nil
}

// routeProtocols has the numbers that zebra and ip(8) put on label entries.
var routeProtocols = map[byte]echo.Protocol{
	unix.RTPROT_BOOT:   echo.ProtocolStatic,
	unix.RTPROT_STATIC: echo.ProtocolStatic,
	unix.RTPROT_BGP:    echo.ProtocolBGP,
	unix.RTPROT_ISIS:   echo.ProtocolISIS,
	unix.RTPROT_OSPF:   echo.ProtocolOSPF,
	193:                echo.ProtocolLDP,
	196:                echo.ProtocolStatic,
}

func (s *State) addRoute(header []byte, attrs attributes) error {
	in := labels(attrs[unix.RTA_DST])
	if header[0] != unix.AF_MPLS || len(in) != 1 {
		return nil
	}
	route := Route{Protocol: routeProtocols[header[5]]}
	add := func(index int, flags uint32, attrs attributes) {
		if link := s.Links[index]; link != nil && flags&(unix.RTNH_F_DEAD|unix.RTNH_F_LINKDOWN) == 0 {
			route.NextHops = append(route.NextHops, NextHop{link, via(attrs[unix.RTA_VIA]), labels(attrs[unix.RTA_NEWDST])})
		}
	}
	add(attrs.number(unix.RTA_OIF), native.Uint32(header[8:]), attrs)
	for b := attrs[unix.RTA_MULTIPATH]; len(b) >= unix.SizeofRtNexthop; {
		length := int(native.Uint16(b))
		if length < unix.SizeofRtNexthop || length > len(b) {
			return fmt.Errorf("label %d: next hop of length %d", in[0], length)
		}
		hop, err := parseAttributes(b[unix.SizeofRtNexthop:length])
		if err != nil {
			return fmt.Errorf("label %d: %w", in[0], err)
		}
		add(int(native.Uint32(b[4:])), uint32(b[2]), hop)
		b = b[length:]
	}
	s.Labels[in[0]], s.MPLS = route, true
	return nil
}

func labels(b []byte) (stack []echo.Label) {
	for ; len(b) >= 4; b = b[4:] {
		entry, _ := echo.DecodeStackEntry(b)
		stack = append(stack, entry.Label)
	}
	return stack
}

// via reads a struct rtvia: a family, then an address, which is no IP address for AF_PACKET.
func via(b []byte) (addr netip.Addr) {
	if len(b) > 2 && native.Uint16(b) != unix.AF_PACKET {
		addr, _ = netip.AddrFromSlice(b[2:])
	}
	return addr
}
