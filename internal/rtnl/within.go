package rtnl

import (
	"net/netip"

	"golang.org/x/sys/unix"
)

// Within returns the winning routes and the node's own addresses that lie in an
// IPv6 prefix and are longer than it. The kernel cannot list part of a table, so
// this costs as much as all of it.
func (t *Table) Within(prefix netip.Prefix) (routes []Route, err error) {
	for _, l := range []listing{
		{family: unix.AF_INET6, table: unix.RT_TABLE_MAIN},
		{family: unix.AF_INET6, table: unix.RT_TABLE_LOCAL, kind: unix.RTN_LOCAL},
	} {
		listed, err := t.list(l)
		if err != nil {
			return nil, err
		}
		for inner, m := range listed {
			if inner.Bits() > prefix.Bits() && prefix.Contains(inner.Addr()) {
				routes = append(routes, m.Route)
			}
		}
	}
	return routes, nil
}
