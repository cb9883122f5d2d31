package rtnl

import (
	"net/netip"

	"golang.org/x/sys/unix"
)

// After maxSearches lookups by interface in one round, Covered dumps the table.
const maxSearches = 20_000

// Covered returns the route that a prefix would follow if we had no routes. Its
// prefix is not valid if there is none. interfaces are all that it may lead to.
func (t *Table) Covered(prefix netip.Prefix, interfaces []int) (Match, error) {
	if t.searches <= maxSearches {
		m, sure, err := t.search(prefix, interfaces)
		if sure || err != nil {
			return m, err
		}
	}
	m, err := t.covering(listing{family: family(prefix.Addr()), table: unix.RT_TABLE_MAIN, foreign: true}, prefix)
	if err != nil {
		return Match{}, err
	}
	return t.withNextHops(m)
}

// search skips our routes by doing a lookup on each other interface in turn. sure is
// false if a longer prefix, a routing rule or one of our copies hides the answer.
func (t *Table) search(prefix netip.Prefix, interfaces []int) (best Match, sure bool, err error) {
	fits := func(m Match) bool {
		return !m.Prefix.IsValid() || m.Table == unix.RT_TABLE_MAIN && m.Prefix.Bits() <= prefix.Bits() && !m.Ours()
	}
	probe, m, err := t.findGap(prefix)
	if err != nil || !m.Ours() || m.Prefix.Bits() > prefix.Bits() {
		return m, fits(m), err
	}
	for _, index := range interfaces {
		t.searches++
		m, err := t.Route(Packet{To: probe, Out: index})
		if err != nil || !fits(m) {
			return Match{}, false, err
		}
		if m.Prefix.Bits() > best.Prefix.Bits() || m.Prefix == best.Prefix && m.Metric < best.Metric {
			best = m
		}
	}
	return best, true, nil
}

// Source returns the source address that a route gives this node's packets to a
// prefix, or the zero value if it has none to give.
func (t *Table) Source(route Match, prefix netip.Prefix) netip.Addr {
	if route.Source.IsValid() {
		return route.Source
	}
	for _, hop := range route.NextHops {
		if hop.Down() {
			continue
		}
		// Without an address, the kernel's own choice is as good as any.
		m, err := get(t.conn, Packet{To: firstHost(prefix), Out: hop.Interface}.request(0), decodeRoute)
		if err == nil && m.Source.IsGlobalUnicast() {
			return m.Source
		}
	}
	return netip.Addr{}
}
