// Package kernel reads the interfaces, the label table and the neighbors that LSP ping depends on,
// and opens its packet sockets. It is not for use outside nrpd.
package kernel

import (
	"math"
	"net/netip"
	"slices"

	"github.com/nrpd/nrpd/lspping/echo"
)

const loopbackIndex = 1

// State is the kernel at one moment. It is never changed once read.
type State struct {
	Links  map[int]*Link
	Labels map[echo.Label]Route
	// MPLS is false if no interface takes labeled packets and the label table is empty.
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

// NextHop is a next hop of a label entry or of an LSP.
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
