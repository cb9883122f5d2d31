package srv6

import (
	"errors"
	"fmt"
	"net/netip"

	"golang.org/x/sys/unix"

	"github.com/nrpd/nrpd/frrbridge"
	"github.com/nrpd/nrpd/internal/rtnl"
)

// zebra writes its sharp client's routes with this protocol.
const zebraProtocol = 194

// heldRoute is our route to a prefix.
type heldRoute struct {
	// seen is the route in the kernel, if any; current is set while no event has
	// put that in doubt.
	seen    rtnl.Route
	current bool
	// asked is what zebra was last given, if anything.
	asked rtnl.Route
}

// foreignRouteError says that another owner's route is in the way.
type foreignRouteError struct {
	route rtnl.Route
	ofSID bool
	// bySource is set if it is a route for certain sources only.
	bySource bool
}

func (e *foreignRouteError) Error() string {
	switch {
	case e.route.Type == unix.RTN_LOCAL:
		return e.route.String()
	case e.bySource:
		return fmt.Sprintf("%s also has a source-specific route, so the kernel skips nrpd's: remove that route, or steer a longer prefix", e.route.Prefix)
	case e.ofSID:
		return fmt.Sprintf("the route %s is not nrpd's: remove it, or choose another address", e.route)
	}
	return fmt.Sprintf("the route %s is not nrpd's and would win: remove it, or give it a metric above %d", e.route, rtnl.RouteMetric)
}

// unlessForeign counts an error as a fault, unless it is another owner's doing.
func (p *Plane) unlessForeign(what fmt.Stringer, err error) error {
	if _, foreign := errors.AsType[*foreignRouteError](err); foreign {
		return err
	}
	return p.faulted(what, err)
}

func (p *Plane) deviceRoute(prefix netip.Prefix) rtnl.Route {
	return rtnl.Route{
		Prefix: prefix, Table: unix.RT_TABLE_MAIN, Type: unix.RTN_UNICAST, Protocol: rtnl.RouteProtocol, Metric: rtnl.RouteMetric,
		Interface: p.device, Gateway: deviceGateway,
	}
}

func (p *Plane) ours(r rtnl.Route) bool {
	return r.Ours() || p.device != 0 && r.Interface == p.device && r.Protocol == zebraProtocol
}

// checkRoute reads our route to a prefix if it is in doubt, and fails if another
// owner's is in the way. A SID's address is to be ours alone; a steered prefix
// may have other routes that lose to ours.
func (p *Plane) checkRoute(held *heldRoute, prefix netip.Prefix, ofSID bool) error {
	if held.current {
		return nil
	}
	r, found, err := p.round.routes.Exact(prefix)
	if err != nil {
		return fmt.Errorf("reading the route to %s: %w", prefix, err)
	}
	if found && !p.ours(r) && (ofSID || r.Metric <= rtnl.RouteMetric) {
		return &foreignRouteError{route: r, ofSID: ofSID}
	}
	if !found || !p.ours(r) {
		r = rtnl.Route{}
	}
	// Through zebra, one of our routes follows another with no repair involved.
	if held.seen.Prefix.IsValid() && r != held.seen && r.Protocol != zebraProtocol {
		p.repaired("a route was removed or altered", "prefix", prefix)
	}
	held.seen, held.current = r, true
	return nil
}

// putRoute writes a route by netlink.
func (p *Plane) putRoute(held *heldRoute, want rtnl.Route) error {
	if held.seen != want {
		p.round.routes.Altered(want.Prefix)
		r, err := p.conn.PutRoute(want, held.seen.Ours())
		if err != nil {
			held.current = false
			return fmt.Errorf("writing the route to %s: %w", want.Prefix, err)
		}
		// The watcher does not hear of our own changes.
		p.resolver.routeChanged(want.Prefix)
		if held.seen = r; r != want {
			return fmt.Errorf("the kernel made the route %#v in place of %#v", r, want)
		}
	}
	p.recallFromZebra(held)
	return nil
}

// routeViaZebra has zebra write a route, and says why the kernel lacks it still.
func (p *Plane) routeViaZebra(what fmt.Stringer, held *heldRoute, want rtnl.Route) error {
	frr := p.options.FRR
	if frr == nil {
		return errZebraWithoutFRR
	}
	// zebra would let the kernel's route win.
	if held.seen.Ours() {
		if err := p.deleteRoute(held, want.Prefix); err != nil {
			return p.faulted(what, err)
		}
	}
	installed := held.seen.Protocol == zebraProtocol && held.seen.EndX == want.EndX
	// zebra may believe in a route that the kernel has lost.
	if held.asked != want || !installed && frr.RouteError(want.Prefix) == nil {
		hop := frrbridge.NextHop{Interface: want.Interface, Gateway: want.Gateway}
		if want.EndX.IsValid() {
			hop.Gateway, hop.EndX = want.EndX, true
		}
		frr.SetRoute(frrbridge.Route{Prefix: want.Prefix, NextHops: []frrbridge.NextHop{hop}})
		held.asked = want
	}
	if installed {
		return nil
	}
	held.current = false
	if err := frr.RouteError(want.Prefix); err != nil {
		return fmt.Errorf("its route is not in the kernel: %w", err)
	}
	return errors.New("its route is not in the kernel, though zebra says that it is")
}

func (p *Plane) recallFromZebra(held *heldRoute) {
	if held.asked.Prefix.IsValid() {
		p.options.FRR.DeleteRoute(held.asked.Prefix)
		held.asked = rtnl.Route{}
	}
}

func (p *Plane) deleteRoute(held *heldRoute, prefix netip.Prefix) error {
	p.recallFromZebra(held)
	p.round.routes.Altered(prefix)
	if err := p.conn.DeleteRoute(prefix, rtnl.RouteProtocol, rtnl.RouteMetric); err != nil {
		return fmt.Errorf("deleting the route to %s: %w", prefix, err)
	}
	p.resolver.routeChanged(prefix)
	*held = heldRoute{}
	return nil
}

// doubtRoute has our route to a prefix read again.
func (p *Plane) doubtRoute(prefix netip.Prefix) {
	if addr := prefix.Addr(); prefix.IsSingleIP() && (p.sidAt[addr] != nil || p.heldSIDs[addr] != nil) {
		p.due.sids.add(addr)
		if held := p.heldSIDs[addr]; held != nil {
			held.route.current = false
		}
	}
	if p.steering[prefix] != nil {
		p.due.prefixes.add(prefix)
	}
	if held := p.heldPrefixes[prefix]; held != nil {
		held.route.current = false
	}
}

func (p *Plane) doubtRoutes() {
	for addr := range p.heldSIDs {
		p.doubtRoute(host(addr))
	}
	for prefix := range p.heldPrefixes {
		p.doubtRoute(prefix)
	}
}
