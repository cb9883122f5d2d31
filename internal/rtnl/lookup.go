package rtnl

import (
	"errors"
	"net/netip"

	"golang.org/x/sys/unix"
)

// Table queries the routing table. That may be a full Internet table, so it is
// dumped only if lookups cannot answer or would cost more. A
// dump is cached, so make a new Table for each round of work.
type Table struct {
	conn   *Conn
	listed map[listing]map[netip.Prefix]Match
	// altered holds the prefixes for which listings are out of date.
	altered map[netip.Prefix]bool
	// lookups counts the lookups of exact IPv6 prefixes, until bulk is set.
	lookups int
	bulk    bool
	// searches counts the lookups that Covered has made by interface.
	searches int
	// scanned holds the listings that have been read for one prefix only.
	scanned map[listing]bool
}

// listing names some of a table's routes. Zero for kind means any.
type listing struct {
	family, kind uint8
	table        uint32
	// foreign leaves out our own routes.
	foreign bool
}

// A lookup costs about as much as listing this many routes.
const routesPerLookup = 8

// Table starts a round of queries.
func (c *Conn) Table() *Table {
	return &Table{conn: c, listed: map[listing]map[netip.Prefix]Match{}, altered: map[netip.Prefix]bool{}, scanned: map[listing]bool{}}
}

// Altered invalidates the cache for a route that the caller has written or deleted.
func (t *Table) Altered(prefix netip.Prefix) {
	if len(t.listed) > 0 {
		t.altered[prefix] = true
	}
}

// The kernel returns only an errno if a lookup ends at a route of these types.
var rejections = map[unix.Errno]uint8{
	unix.EINVAL:       unix.RTN_BLACKHOLE,
	unix.EHOSTUNREACH: unix.RTN_UNREACHABLE,
	unix.EACCES:       unix.RTN_PROHIBIT,
}

// Packet is what a route is looked up for. Only To must be set.
type Packet struct {
	To, From netip.Addr
	// In is the interface that it came in on, and Out the one that it must leave by.
	In, Out int
}

func (p Packet) request(flags uint32) request {
	q := newRequest(unix.RTM_GETROUTE, routeHeader(family(p.To), p.To.BitLen()))
	if p.To.Is4() {
		flags |= unix.RTM_F_LOOKUP_TABLE
	}
	native.PutUint32(q.header[8:], flags)
	q.Bytes(unix.RTA_DST, p.To.AsSlice())
	if p.From.IsValid() {
		q.header[2] = uint8(p.From.BitLen())
		q.Bytes(unix.RTA_SRC, p.From.AsSlice())
	}
	if p.In != 0 {
		q.Int32(unix.RTA_IIF, int32(p.In))
	}
	if p.Out != 0 {
		q.Int32(unix.RTA_OIF, int32(p.Out))
	}
	return q
}

// RouteTo returns the next hop that the kernel selects for addr, as `ip route get` does.
// If there is none, it returns the kernel's error.
func (c *Conn) RouteTo(addr netip.Addr) (Route, error) {
	m, err := get(c, Packet{To: addr}.request(0), decodeRoute)
	return m.Route, err
}

// Lookup returns the route that a packet from this node to addr would take. Its
// prefix is not valid if there is none.
func (t *Table) Lookup(addr netip.Addr) (Match, error) { return t.Route(Packet{To: addr}) }

// Route is Lookup for any packet.
func (t *Table) Route(p Packet) (Match, error) {
	m, err := get(t.conn, p.request(unix.RTM_F_FIB_MATCH), decodeRoute)
	if err == nil {
		return t.withNextHops(m)
	}
	var errno unix.Errno
	switch {
	case !errors.As(err, &errno):
		return Match{}, err
	// A throw route gives EAGAIN. IPv4 returns the same errno for every failure
	// if the lookup names an interface.
	case errno == unix.ENETUNREACH, errno == unix.EAGAIN, p.Out != 0 && p.To.Is4():
		return Match{}, nil
	case rejections[errno] == 0:
		return Match{}, err
	}
	return t.covering(listing{family: family(p.To), table: unix.RT_TABLE_MAIN, kind: rejections[errno]}, netip.PrefixFrom(p.To, p.To.BitLen()))
}

// covering returns the longest route of a listing that holds all of a prefix. The
// whole listing is cached only when a second prefix needs it.
func (t *Table) covering(l listing, prefix netip.Prefix) (Match, error) {
	if t.listed[l] != nil || t.scanned[l] {
		routes, err := t.list(l)
		return longestMatch(routes, prefix), err
	}
	t.scanned[l] = true
	routes, err := t.conn.routesCovering(prefix, l.table, l.kind)
	return longestMatch(l.bestRoutes(routes), prefix), err
}

func (t *Table) withNextHops(m Match) (_ Match, err error) {
	if m.NextHopID != 0 && len(m.NextHops) == 0 {
		m.NextHops, err = t.conn.nextHops(m.NextHopID)
	}
	return m, err
}

// longestMatch finds the most specific route that holds all of a prefix.
func longestMatch(routes map[netip.Prefix]Match, prefix netip.Prefix) Match {
	for bits := prefix.Bits(); bits >= 0 && len(routes) > 0; bits-- {
		if m, ok := routes[netip.PrefixFrom(prefix.Addr(), bits).Masked()]; ok {
			return m
		}
	}
	return Match{}
}

// Covering returns the route of any table that holds all of a prefix. It lists
// that table.
func (t *Table) Covering(table uint32, prefix netip.Prefix) (Match, error) {
	return t.covering(listing{family: family(prefix.Addr()), table: table}, prefix)
}

// Exact returns the winning route to just this prefix, if there is one.
func (t *Table) Exact(prefix netip.Prefix) (Route, bool, error) {
	if !t.altered[prefix] && prefix.Addr().Is6() && t.shouldDump() {
		local, err := t.list(listing{family: unix.AF_INET6, table: unix.RT_TABLE_LOCAL, kind: unix.RTN_LOCAL})
		if m, ok := local[prefix]; ok || err != nil {
			return m.Route, ok, err
		}
		return t.fromListing(prefix)
	}
	_, m, err := t.findGap(prefix)
	switch {
	case err != nil || !m.Prefix.IsValid():
		return Route{}, false, err
	case m.Type == unix.RTN_LOCAL && m.Prefix == prefix:
		return m.Route, true, nil
	case m.Table == unix.RT_TABLE_MAIN && m.Prefix.Bits() <= prefix.Bits():
		return m.Route, m.Prefix == prefix, nil
	}
	// Longer prefixes, or a routing rule, hid the answer.
	if t.altered[prefix] {
		clear(t.listed)
		clear(t.altered)
	}
	return t.fromListing(prefix)
}

func (t *Table) fromListing(prefix netip.Prefix) (Route, bool, error) {
	m, err := t.covering(listing{family: family(prefix.Addr()), table: unix.RT_TABLE_MAIN}, prefix)
	return m.Route, m.Prefix == prefix, err
}

// Skipped reports whether lookups pass over the route to an IPv6 prefix, as they
// do when the prefix also has a route for certain sources.
func (t *Table) Skipped(prefix netip.Prefix) (bool, error) {
	_, m, err := t.findGap(prefix)
	return err == nil && (!m.Prefix.IsValid() || m.Table == unix.RT_TABLE_MAIN && m.Prefix.Bits() < prefix.Bits()), err
}

// shouldDump reports whether lookups have cost as much as a listing would.
func (t *Table) shouldDump() bool {
	t.lookups++
	if !t.bulk && t.lookups%64 == 0 {
		routes, err := t.conn.ipv6Routes()
		t.bulk = err == nil && routes <= t.lookups*routesPerLookup
	}
	return t.bulk
}

// maxProbes bounds the search for a gap, to a few milliseconds.
const maxProbes = 512

// findGap looks for an address of a prefix that no longer route takes, and returns it
// with its route. If it finds none, the route is a longer one.
func (t *Table) findGap(prefix netip.Prefix) (probe netip.Addr, m Match, err error) {
	probe = firstHost(prefix)
	for range maxProbes {
		m, err = t.Lookup(probe)
		if err != nil || m.Prefix.Bits() <= prefix.Bits() {
			break
		}
		next := lastAddress(m.Prefix).Next()
		if !prefix.Contains(next) {
			break
		}
		probe = next
	}
	return probe, m, err
}

func firstHost(prefix netip.Prefix) netip.Addr {
	if prefix.IsSingleIP() {
		return prefix.Addr()
	}
	// The kernel treats the lowest addresses of each family specially.
	if prefix.Addr().IsUnspecified() && prefix.Bits() <= 1 {
		b := prefix.Addr().AsSlice()
		b[0] = 0x55
		return address(b)
	}
	return prefix.Addr().Next()
}

func lastAddress(prefix netip.Prefix) netip.Addr {
	b := prefix.Addr().AsSlice()
	for bit := prefix.Bits(); bit < len(b)*8; bit++ {
		b[bit/8] |= 0x80 >> (bit % 8)
	}
	return address(b)
}

func (t *Table) list(l listing) (map[netip.Prefix]Match, error) {
	if best, ok := t.listed[l]; ok {
		return best, nil
	}
	routes, err := t.conn.routes(l.family, l.table, 0, l.kind)
	if err != nil {
		return nil, err
	}
	t.listed[l] = l.bestRoutes(routes)
	return t.listed[l], nil
}

// bestRoutes picks the best of the listing's routes to each prefix.
func (l listing) bestRoutes(routes []Match) map[netip.Prefix]Match {
	best := make(map[netip.Prefix]Match, len(routes))
	for _, m := range routes {
		// IPv6 does not apply the filter by type to every route.
		if l.kind != 0 && m.Type != l.kind || m.Selective || l.foreign && m.Ours() {
			continue
		}
		if other, ok := best[m.Prefix]; !ok || m.Metric < other.Metric {
			best[m.Prefix] = m
		}
	}
	return best
}
