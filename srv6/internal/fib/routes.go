package fib

import (
	"errors"
	"fmt"
	"net/netip"

	"golang.org/x/sys/unix"

	"github.com/nrpd/nrpd/frrbridge"
	"github.com/nrpd/nrpd/internal/rtnl"
	"github.com/nrpd/nrpd/internal/set"
	"github.com/nrpd/nrpd/srv6/internal/pass"
)

// zebra writes the routes of its sharp client, which nrpd connects as, with this protocol.
const zebraProtocol = 194

// With a gateway, all destinations behind nrpd0 share one neighbor entry.
var deviceGateway = netip.MustParseAddr("fe80::1")

// use says what one of nrpd's routes is for. One change can move a /128 from one
// use to the other.
type use uint8

const (
	forSID use = iota
	forSteering
)

// routes holds nrpd's routes, by prefix.
type routes struct {
	pass   *pass.Pass
	frr    *frrbridge.Bridge
	device int
	// onChange is told of nrpd's own changes, which cause no event.
	onChange func(netip.Prefix)

	entries map[netip.Prefix]*entry
	// steered holds every prefix that a policy is configured to steer.
	steered set.Set[netip.Prefix]
	// invalid holds the prefixes whose routes must be written again.
	invalid set.Set[netip.Prefix]
}

// entry is nrpd's route to a prefix.
type entry struct {
	use use
	// installed is the route in the kernel, if any. It is known to be while current is set.
	installed rtnl.Route
	current   bool
	// requested is what zebra was last asked to write, if anything.
	requested rtnl.Route

	// covered is for a steered prefix. It is nil until read, and when it must be read again.
	covered *covered
}

func host(addr netip.Addr) netip.Prefix { return netip.PrefixFrom(addr, addr.BitLen()) }

func (r *routes) ours(route rtnl.Route) bool {
	return route.Ours() || r.device != 0 && route.Interface == r.device && route.Protocol == zebraProtocol
}

func (r *routes) toDevice(prefix netip.Prefix) rtnl.Route {
	return rtnl.Route{
		Prefix: prefix, Table: unix.RT_TABLE_MAIN, Type: unix.RTN_UNICAST, Protocol: rtnl.RouteProtocol, Metric: rtnl.RouteMetric,
		Interface: r.device, Gateway: deviceGateway,
	}
}

func (r *routes) invalidate(prefix netip.Prefix) {
	if e := r.entries[prefix]; e != nil {
		e.current = false
		r.invalid.Add(prefix)
	}
}

func errForeign(route rtnl.Route, u use) error {
	switch {
	case route.Type == unix.RTN_LOCAL:
		return pass.Blocked(errors.New(route.String()))
	case u == forSID:
		return pass.Blocked(fmt.Errorf("the route %s is not nrpd's: remove it, or choose another address", route))
	}
	return pass.Blocked(fmt.Errorf("the route %s is not nrpd's and would win: remove it, or give it a metric above %d", route, rtnl.RouteMetric))
}

// read returns our route to a prefix, if any, and fails if another owner's is in
// the way. A SID's address must be ours alone. A steered prefix may have other
// routes that lose to ours.
func (r *routes) read(prefix netip.Prefix, u use) (rtnl.Route, error) {
	route, found, err := r.pass.Routes().Exact(prefix)
	switch {
	case err != nil:
		return rtnl.Route{}, fmt.Errorf("reading the route to %s: %w", prefix, err)
	case found && r.ours(route):
		return route, nil
	case found && (u == forSID || route.Metric <= rtnl.RouteMetric):
		return rtnl.Route{}, errForeign(route, u)
	}
	return rtnl.Route{}, nil
}

// claim makes sure that a prefix has an entry that matches the kernel.
func (r *routes) claim(prefix netip.Prefix, u use) error {
	e := r.entries[prefix]
	if e != nil && e.use == forSID && u == forSteering {
		return pass.Blocked(fmt.Errorf("%s is the address of a SID", prefix.Addr()))
	}
	if e == nil || e.use != u {
		e = &entry{use: u}
	}
	if e.current {
		return nil
	}
	route, err := r.read(prefix, u)
	if err != nil {
		return err
	}
	// Through zebra, one of our routes follows another with no repair involved.
	if e.installed.Prefix.IsValid() && route != e.installed && route.Protocol != zebraProtocol {
		r.pass.Repaired("a route was removed or altered", "prefix", prefix)
	}
	e.installed = route
	e.current = true
	r.entries[prefix] = e
	return nil
}

// put writes a claimed route by netlink.
func (r *routes) put(e *entry, want rtnl.Route) error {
	if e.installed != want {
		r.pass.Routes().Altered(want.Prefix)
		route, err := r.pass.Conn.PutRoute(want, e.installed.Ours())
		if err != nil {
			e.current = false
			return fmt.Errorf("writing the route to %s: %w", want.Prefix, err)
		}
		r.onChange(want.Prefix)
		e.installed = route
		if route != want {
			return fmt.Errorf("the kernel made the route %#v in place of %#v", route, want)
		}
	}
	r.cancelRequest(e)
	return nil
}

func (r *routes) cancelRequest(e *entry) {
	if e.requested.Prefix.IsValid() {
		r.frr.DeleteRoute(e.requested.Prefix)
		e.requested = rtnl.Route{}
	}
}

// uninstall removes a route from the kernel, and keeps its entry.
func (r *routes) uninstall(e *entry, prefix netip.Prefix) error {
	r.cancelRequest(e)
	r.pass.Routes().Altered(prefix)
	if err := r.pass.Conn.DeleteRoute(prefix, rtnl.RouteProtocol, rtnl.RouteMetric); err != nil {
		return fmt.Errorf("deleting the route to %s: %w", prefix, err)
	}
	r.onChange(prefix)
	e.installed = rtnl.Route{}
	e.current = false
	return nil
}

// delete removes a route with its entry, unless the other use has taken it over.
// An adopted route may have no entry.
func (r *routes) delete(prefix netip.Prefix, u use) error {
	e := r.entries[prefix]
	if e == nil {
		e = &entry{use: u}
	}
	if e.use != u {
		return nil
	}
	if err := r.uninstall(e, prefix); err != nil {
		return err
	}
	delete(r.entries, prefix)
	if u == forSID && r.steered.Has(prefix) {
		r.invalid.Add(prefix) // Steering may have waited for it.
	}
	return nil
}
