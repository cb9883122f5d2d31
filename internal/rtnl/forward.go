package rtnl

import (
	"cmp"
	"net/netip"

	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
)

// Forward returns the route that the kernel selects for a packet. If the kernel would
// drop the packet, it returns the kernel's errno. Unlike [Table.Route], it lists no table.
func (c *Conn) Forward(p Packet) (Match, error) {
	m, err := get(c, p.request(unix.RTM_F_FIB_MATCH), decodeRoute)
	if err != nil {
		return Match{}, err
	}
	return c.Table().withNextHops(m)
}

// EachRoute visits the routes of all tables in the family of an address, and keeps none.
// visit must not use the connection.
func (c *Conn) EachRoute(like netip.Addr, visit func(Match)) error {
	var undecoded error
	err := c.exchange(listRequest(family(like), unix.RT_TABLE_UNSPEC, 0, 0), netlink.Dump, func(_ uint16, message []byte) {
		m, err := decodeRoute(message)
		undecoded = cmp.Or(undecoded, err)
		if err == nil {
			visit(m)
		}
	})
	return cmp.Or(ignoreNotFound(err), undecoded)
}

// After returns the first address after a prefix. It is not valid if there is none.
func After(prefix netip.Prefix) netip.Addr { return lastAddress(prefix).Next() }
