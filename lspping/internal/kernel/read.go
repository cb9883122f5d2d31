package kernel

import (
	"fmt"
	"net/netip"

	"golang.org/x/sys/unix"

	"github.com/nrpd/nrpd/lspping/echo"
)

// From linux/netconf.h.
const (
	netconfIndex = 1
	netconfInput = 7
)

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
