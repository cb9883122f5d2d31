package echo

import (
	"iter"
	"net/netip"
	"slices"
)

// MultipathKind is the encoding of a [Multipath].
type MultipathKind uint8

// The encodings (RFC 8029 §3.4.1.1).
const (
	MultipathNone      MultipathKind = 0
	MultipathAddrs     MultipathKind = 2
	MultipathRanges    MultipathKind = 4
	MultipathAddrMask  MultipathKind = 8
	MultipathLabelMask MultipathKind = 9
)

// MaxMultipath is how many members of a set are looked at. RFC 8029 §4.5 allows a subset.
const MaxMultipath = 256

// Multipath is a set of destination addresses or of labels. A request offers a set, and each
// mapping of the reply holds the members that take its next hop.
type Multipath struct {
	Kind MultipathKind
	Info []byte // Addresses in Info have the family of the packet.
}

// AddrMask returns the set of addrs, which must all be in the /24 or /120 of the first.
func AddrMask(addrs []netip.Addr) Multipath {
	if len(addrs) == 0 {
		return Multipath{}
	}
	base := addrs[0].AsSlice()
	base[len(base)-1] = 0
	mask := make([]byte, 4)
	for _, addr := range addrs {
		last := int(addr.As16()[15])
		for last/8 >= len(mask) {
			mask = slices.Concat(mask, make([]byte, len(mask)))
		}
		mask[last/8] |= 0x80 >> (last % 8)
	}
	return Multipath{MultipathAddrMask, append(base, mask...)}
}

// Addrs returns the first [MaxMultipath] addresses of the set.
func (m Multipath) Addrs(ipv6 bool) []netip.Addr {
	var addrs []netip.Addr
	for member := range m.members(memberSize(ipv6)) {
		if m.Kind != MultipathLabelMask {
			addrs = append(addrs, member.addr)
		}
	}
	return addrs
}

// FilterAddrs returns those of the set's addresses that keep accepts, in the same encoding.
func (m Multipath) FilterAddrs(ipv6 bool, keep func(netip.Addr) bool) Multipath {
	if m.Kind == MultipathLabelMask {
		return Multipath{}
	}
	return m.filter(memberSize(ipv6), keep)
}

// FilterLabels returns those of the set's labels that keep accepts.
func (m Multipath) FilterLabels(keep func(Label) bool) Multipath {
	if m.Kind != MultipathLabelMask {
		return Multipath{}
	}
	return m.filter(4, func(a netip.Addr) bool { return keep(Label(be.Uint32(a.AsSlice()))) })
}

func memberSize(ipv6 bool) int {
	if ipv6 {
		return 16
	}
	return 4
}

// A member is an address, or a label held as an IPv4 address, with its place in a mask.
type member struct {
	addr netip.Addr
	bit  int
}

func (m Multipath) masked() bool { return m.Kind == MultipathAddrMask || m.Kind == MultipathLabelMask }

func (m Multipath) members(size int) iter.Seq[member] {
	return func(yield func(member) bool) {
		r := &reader{rest: m.Info}
		if m.masked() {
			addr := r.addr(size)
			for bit := 0; bit < min(8*len(r.rest), MaxMultipath) && addr.IsValid(); bit, addr = bit+1, addr.Next() {
				if r.rest[bit/8]&(0x80>>(bit%8)) != 0 && !yield(member{addr, bit}) {
					return
				}
			}
			return
		}
		if m.Kind != MultipathAddrs && m.Kind != MultipathRanges {
			return
		}
		for n := 0; len(r.rest) > 0; {
			addr := r.addr(size)
			high := addr
			if m.Kind == MultipathRanges {
				high = r.addr(size)
			}
			for ; !r.short && addr.IsValid() && addr.Compare(high) <= 0; addr = addr.Next() {
				n++
				if n > MaxMultipath || !yield(member{addr: addr}) {
					return
				}
			}
		}
	}
}

func (m Multipath) filter(size int, keep func(netip.Addr) bool) Multipath {
	var info []byte
	var previous netip.Addr
	for member := range m.members(size) {
		if !keep(member.addr) {
			continue
		}
		addr := member.addr.AsSlice()
		switch {
		case m.masked():
			if info == nil {
				info = slices.Concat(m.Info[:size], make([]byte, min(len(m.Info)-size, MaxMultipath/8)))
			}
			info[size+member.bit/8] |= 0x80 >> (member.bit % 8)
		case m.Kind == MultipathAddrs:
			info = append(info, addr...)
		case previous.Next() == member.addr:
			copy(info[len(info)-size:], addr)
		default:
			info = append(append(info, addr...), addr...)
		}
		previous = member.addr
	}
	if info == nil {
		return Multipath{}
	}
	return Multipath{m.Kind, info}
}
