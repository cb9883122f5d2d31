package rtnl

import (
	"errors"
	"net/netip"

	"golang.org/x/sys/unix"
)

// Table answers questions about the routing table. As that may hold the whole
// Internet, it is listed only if look-ups cannot answer or would cost more. A
// listing is remembered, so make a new Table for each round of work.
type Table struct {
	conn   *Conn
	listed map[listing]map[netip.Prefix]Match
	// altered holds the prefixes for which listings are out of date.
	altered map[netip.Prefix]bool
	// lookups counts those of exact IPv6 prefixes, until bulk is set.
	lookups int
	bulk    bool
}

type listing struct{ family, table, kind uint8 }

// A look-up costs about as much as listing this many routes.
const routesPerLookup = 8

// Table starts a round of questions.
func (c *Conn) Table() *Table {
	return &Table{conn: c, listed: map[listing]map[netip.Prefix]Match{}, altered: map[netip.Prefix]bool{}}
}

// Altered tells of a route that the caller has written or deleted.
func (t *Table) Altered(prefix netip.Prefix) {
	if len(t.listed) > 0 {
		t.altered[prefix] = true
	}
}

// The kernel answers a look-up that ends in one of these with only an error.
var rejections = map[unix.Errno]uint8{
	unix.EINVAL:       unix.RTN_BLACKHOLE,
	unix.EHOSTUNREACH: unix.RTN_UNREACHABLE,
	unix.EACCES:       unix.RTN_PROHIBIT,
}

// Lookup returns the route that a packet from this node to addr would take. Its
// prefix is not valid if there is none.
func (t *Table) Lookup(addr netip.Addr) (Match, error) {
	q := newRequest(unix.RTM_GETROUTE, routeHeader(family(addr), addr.BitLen()))
	flags := uint32(unix.RTM_F_FIB_MATCH)
	if addr.Is4() {
		flags |= unix.RTM_F_LOOKUP_TABLE
	}
	native.PutUint32(q.header[8:], flags)
	q.Bytes(unix.RTA_DST, addr.AsSlice())
	m, err := get(t.conn, q, decodeRoute)
	if errors.Is(err, unix.ENETUNREACH) {
		return Match{}, nil
	}
	var errno unix.Errno
	if !errors.As(err, &errno) || rejections[errno] == 0 {
		return m, err
	}
	routes, err := t.list(listing{family(addr), unix.RT_TABLE_MAIN, rejections[errno]})
	for bits := addr.BitLen(); bits >= 0 && len(routes) > 0; bits-- {
		if m, ok := routes[netip.PrefixFrom(addr, bits).Masked()]; ok {
			return m, nil
		}
	}
	return Match{}, err
}

// Exact returns the winning route to just this prefix, if there is one.
func (t *Table) Exact(prefix netip.Prefix) (Route, bool, error) {
	if !t.altered[prefix] && prefix.Addr().Is6() && t.worthListing() {
		local, err := t.list(listing{unix.AF_INET6, unix.RT_TABLE_LOCAL, unix.RTN_LOCAL})
		if m, ok := local[prefix]; ok || err != nil {
			return m.Route, ok, err
		}
		return t.fromListing(prefix)
	}
	for _, probe := range probes(prefix) {
		m, err := t.Lookup(probe)
		switch {
		case err != nil || !m.Prefix.IsValid():
			return Route{}, false, err
		case m.Type == unix.RTN_LOCAL && m.Prefix == prefix:
			return m.Route, true, nil
		case m.Table == unix.RT_TABLE_MAIN && m.Prefix.Bits() <= prefix.Bits():
			return m.Route, m.Prefix == prefix, nil
		}
	}
	// Longer prefixes, or a routing rule, hid the answer.
	if t.altered[prefix] {
		clear(t.listed)
		clear(t.altered)
	}
	return t.fromListing(prefix)
}

func (t *Table) fromListing(prefix netip.Prefix) (Route, bool, error) {
	routes, err := t.list(listing{family: family(prefix.Addr()), table: unix.RT_TABLE_MAIN})
	m, ok := routes[prefix]
	return m.Route, ok, err
}

// worthListing reports whether look-ups have cost as much as a listing would.
func (t *Table) worthListing() bool {
	if t.lookups++; !t.bulk && t.lookups%64 == 0 {
		routes, err := t.conn.ipv6Routes()
		t.bulk = err == nil && routes <= t.lookups*routesPerLookup
	}
	return t.bulk
}

// probes returns a few addresses from different parts of a prefix.
func probes(prefix netip.Prefix) []netip.Addr {
	first := prefix.Addr()
	if prefix.IsSingleIP() {
		return []netip.Addr{first}
	}
	addrs := []netip.Addr{first.Next()}
	for _, pattern := range []byte{0x55, 0xf3} {
		b := first.AsSlice()
		for bit := prefix.Bits(); bit < first.BitLen(); bit++ {
			b[bit/8] |= pattern & (0x80 >> (bit % 8))
		}
		addrs = append(addrs, address(b))
	}
	return addrs
}

func (t *Table) list(l listing) (map[netip.Prefix]Match, error) {
	if best, ok := t.listed[l]; ok {
		return best, nil
	}
	routes, err := t.conn.routes(l.family, l.table, 0, l.kind)
	if err != nil {
		return nil, err
	}
	best := make(map[netip.Prefix]Match, len(routes))
	for _, m := range routes {
		// IPv6 does not apply the filter by type to every route.
		if other, ok := best[m.Prefix]; (!ok || m.Metric < other.Metric) && (l.kind == 0 || m.Type == l.kind) {
			best[m.Prefix] = m
		}
	}
	t.listed[l] = best
	return best, nil
}
