package lines

import (
	"net/netip"
	"slices"
)

// Role identifies one of a line's routes. It is part of the route's SID names.
type Role string

// The roles.
const (
	Main         Role = "main"
	Backup       Role = "backup"
	Return       Role = "return"
	ReturnBackup Role = "return-backup"
)

var roles = []Role{Main, Backup, Return, ReturnBackup}

// IsBackup reports whether the role is that of a backup, in either direction.
func (r Role) IsBackup() bool { return r == Backup || r == ReturnBackup }

// preference returns the preference of the role's candidate path.
func (r Role) preference() uint32 {
	if r.IsBackup() {
		return 100
	}
	return 200
}

// Discriminator returns the discriminator of the role's candidate path.
func (r Role) Discriminator() uint32 {
	if r.IsBackup() {
		return 2
	}
	return 1
}

// Route is one path of a line, in one direction: a candidate path.
type Route struct {
	Role     Role
	Hops     []Hop
	Endpoint netip.Addr
	Steer    []netip.Prefix
}

// Headend returns the node where traffic enters the route.
func (r Route) Headend() string { return r.Hops[0].Node }

// Segments returns the route's SIDs, first hop first.
func (r Route) Segments() []netip.Addr {
	var sids []netip.Addr
	for _, hop := range r.Hops {
		sids = append(sids, hop.SID)
	}
	return sids
}

// Routes returns the routes that the line has, in the order of the roles.
func (l *Line) Routes() []Route {
	routes := []Route{{Main, l.Hops, l.ToAddress, l.Steer}, {Backup, l.Backup, l.ToAddress, l.Steer}}
	if l.TwoWay() {
		routes = append(routes,
			Route{Return, Reversed(l.Hops), l.FromAddress, l.ReturnSteer},
			Route{ReturnBackup, Reversed(l.Backup), l.FromAddress, l.ReturnSteer})
	}
	return slices.DeleteFunc(routes, func(r Route) bool { return len(r.Hops) == 0 })
}
