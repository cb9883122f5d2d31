package rtnl

import (
	"errors"
	"net/netip"

	"golang.org/x/sys/unix"
)

// Foreign returns the route that a packet to addr would take if we had no routes. It
// has no next hops if the packet would be dropped. The table is dumped only if a route
// of ours hides the answer. interfaces are as for [Table.Covered].
func (t *Table) Foreign(addr netip.Addr, interfaces []int) (Match, error) {
	m, err := get(t.conn, Packet{To: addr}.request(unix.RTM_F_FIB_MATCH), decodeRoute)
	errno, _ := errors.AsType[unix.Errno](err)
	switch {
	case errno == unix.ENETUNREACH, errno == unix.EAGAIN, rejections[errno] != 0:
		return Match{}, nil
	case err != nil:
		return Match{}, err
	case !m.Ours():
		return t.withNextHops(m)
	}
	m, err = t.Covered(netip.PrefixFrom(addr, addr.BitLen()), interfaces)
	if !m.Unicast() {
		return Match{}, err
	}
	return m, err
}

// Hosts returns the first and the last address of a prefix that a host could have.
// They are the same if the prefix ends in loopback or multicast addresses.
func Hosts(prefix netip.Prefix) (first, last netip.Addr) {
	prefix = prefix.Masked()
	last = lastAddress(prefix)
	if prefix.Bits() >= last.BitLen()-1 {
		return prefix.Addr(), last
	}
	if last.Is4() {
		last = last.Prev()
	}
	first = firstHost(prefix)
	if !last.IsGlobalUnicast() {
		return first, first
	}
	return first, last
}
