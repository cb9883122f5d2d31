// Package fib keeps nrpd's routes in the kernel, by netlink or through zebra, and
// answers questions about other owners' routes. It is not for use outside nrpd.
package fib

import (
	"errors"
	"fmt"
	"net/netip"

	"golang.org/x/sys/unix"

	"github.com/nrpd/nrpd/frrbridge"
	"github.com/nrpd/nrpd/internal/rtnl"
	"github.com/nrpd/nrpd/internal/set"
	"github.com/nrpd/nrpd/internal/sidalloc"
	"github.com/nrpd/nrpd/srv6/internal/pass"
)

// Interfaces is what routing needs to know of the interfaces.
type Interfaces interface {
	ByIndex(index int) (rtnl.Link, bool)
	IsLink(index int) bool
	HasLinks() bool
	SmallestLinkMTU() uint32
	// Routable lists the interfaces that another owner's route may lead to.
	Routable() []int
}

// Table passes the kernel's events to the three users of the routing table.
type Table struct {
	SIDs     *SIDRoutes
	Steering *SteeringRoutes
	Resolver *Resolver

	routes *routes
}

// New makes a table with no routes. frr is nil if nrpd runs without FRR.
func New(p *pass.Pass, interfaces Interfaces, frr *frrbridge.Bridge) *Table {
	r := &routes{pass: p, frr: frr, entries: map[netip.Prefix]*entry{}}
	resolver := &Resolver{routes: r, interfaces: interfaces}
	r.onChange = resolver.routeChanged
	return &Table{
		SIDs:     &SIDRoutes{routes: r},
		Steering: &SteeringRoutes{routes: r, interfaces: interfaces},
		Resolver: resolver,
		routes:   r,
	}
}

// SetDevice gives the index of nrpd0, where all routes lead.
func (t *Table) SetDevice(index int) {
	if t.routes.device != index {
		t.routes.device = index
		t.InvalidateOwn()
	}
}

// SetLocator gives the locator in use.
func (t *Table) SetLocator(l sidalloc.Locator) {
	t.SIDs.setLocator(l)
	t.Resolver.wanted.locator = l.Prefix
}

// SetSource gives the source address of encapsulated packets.
func (t *Table) SetSource(source netip.Addr) { t.Resolver.wanted.source = source }

// InvalidateOwn has all of nrpd's routes read again.
func (t *Table) InvalidateOwn() {
	for prefix := range t.routes.entries {
		t.routes.invalidate(prefix)
	}
}

// InvalidateAll is for when events have been lost.
func (t *Table) InvalidateAll() {
	t.InvalidateOwn()
	t.SIDs.invalidateFunctions()
	t.Steering.recheck(func(*covered) bool { return true })
	t.Resolver.outdated = true
}

// RouteChanged handles an event about any route.
func (t *Table) RouteChanged(prefix netip.Prefix) {
	t.routes.invalidate(prefix)
	t.SIDs.routeChanged(prefix)
	t.Resolver.routeChanged(prefix)
	t.Steering.routeChanged(prefix)
}

// InterfaceChanged handles a change that may have removed IPv4 routes, which go
// without an event of their own.
func (t *Table) InterfaceChanged(index int, cameUp bool) {
	t.Resolver.InterfaceChanged(index)
	t.Steering.recheck(func(c *covered) bool { return c.uses(index) })
	if cameUp {
		t.Steering.carrierReturned()
	}
}

// NextHopChanged handles an event about a next-hop object.
func (t *Table) NextHopChanged() {
	t.Resolver.outdated = true
	t.Steering.nextHopChanged()
}

// RulesChanged handles an event about routing rules or forwarding.
func (t *Table) RulesChanged() { t.Resolver.outdated = true }

// TakeInvalid returns the prefixes whose routes their owners must write again.
func (t *Table) TakeInvalid() set.Set[netip.Prefix] { return t.routes.invalid.Take() }

// EndPass lets go of the pass's listings, which may hold a full routing table.
func (t *Table) EndPass() {
	t.SIDs.endPass()
	t.Steering.routable = nil
}

// Release 0.1 wrote its routes with this protocol and metric, and zebra took them
// into its own tables.
const (
	routeProtocolV1 = 201
	routeMetricV1   = 10
)

// Adopt migrates the routes of earlier releases, and deletes those that no eBPF map
// knows. Such a route leads nowhere or, with seg6local, out of the partition.
func (t *Table) Adopt(inMaps func(netip.Prefix) bool) error {
	if err := t.migrate(); err != nil {
		return err
	}
	conn := t.routes.pass.Conn
	all, err := conn.RoutesOf(rtnl.RouteProtocol)
	for _, r := range all {
		if r.Ours() && !inMaps(r.Prefix) {
			err = errors.Join(err, conn.DeleteRoute(r.Prefix, r.Protocol, r.Metric))
		}
	}
	return err
}

// migrate adds each new route before it deletes the old one. Replacing in place
// would not do: zebra keeps the old route until it sees a deletion.
func (t *Table) migrate() error {
	conn := t.routes.pass.Conn
	old, err := conn.RoutesOf(routeProtocolV1)
	if err != nil {
		return err
	}
	for _, r := range old {
		if r.Interface != t.routes.device || r.Metric != routeMetricV1 {
			continue
		}
		// The new route exists if an earlier start got this far.
		_, err := conn.PutRoute(r.Route, false)
		if err == nil || errors.Is(err, unix.EEXIST) {
			err = conn.DeleteRoute(r.Prefix, r.Protocol, r.Metric)
		}
		if err != nil {
			return fmt.Errorf("migrating the route to %s: %w", r.Prefix, err)
		}
	}
	return nil
}
