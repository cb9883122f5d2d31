package fib

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/nrpd/nrpd/internal/rtnl"
	"github.com/nrpd/nrpd/internal/set"
	"github.com/nrpd/nrpd/srv6/internal/pass"
)

// SteeringRoutes keeps the route of each steered prefix, and follows the route that it covers.
type SteeringRoutes struct {
	routes     *routes
	interfaces Interfaces
	// routable caches the interfaces' answer for one pass.
	routable []int
	// sorted holds all steered prefixes by address, or is nil.
	sorted []netip.Prefix
	// bypassed holds the prefixes whose packets follow the covered route.
	bypassed set.Set[netip.Prefix]
	// stale holds those whose covered route is to be read again at the next Retry.
	stale set.Set[netip.Prefix]
}

// covered is the route that a steered prefix would follow without nrpd. Its prefix
// is not valid if there is none.
type covered struct {
	rtnl.Match
	// source is the address that it gives the router's own packets.
	source netip.Addr
	// copied is the route that Bypass has made of it, if any.
	copied rtnl.Route
}

func (c *covered) uses(index int) bool {
	return slices.ContainsFunc(c.NextHops, func(h rtnl.NextHop) bool { return h.Interface == index })
}

// SetConfigured says whether a policy is configured to steer a prefix, whatever its state.
func (s *SteeringRoutes) SetConfigured(prefix netip.Prefix, configured bool) {
	if configured {
		s.routes.steered.Add(prefix)
	} else {
		delete(s.routes.steered, prefix)
	}
	s.sorted = nil
	s.routes.onChange(prefix)
}

// CheckFree fails if another owner's route would win over ours.
func (s *SteeringRoutes) CheckFree(prefix netip.Prefix) error {
	_, err := s.routes.read(prefix, forSteering)
	return err
}

// Claim is CheckFree for a prefix that is about to be written. It also reads the covered route.
func (s *SteeringRoutes) Claim(prefix netip.Prefix) error {
	if err := s.routes.claim(prefix, forSteering); err != nil {
		return err
	}
	e := s.routes.entries[prefix]
	if e.covered != nil {
		return nil
	}
	if s.routable == nil {
		s.routable = s.interfaces.Routable()
	}
	table := s.routes.pass.Routes()
	route, err := table.Covered(prefix, s.routable)
	switch {
	case err != nil:
		return fmt.Errorf("reading the route that covers %s: %w", prefix, err)
	case route.Unicast():
		e.covered = &covered{Match: route, source: table.Source(route, prefix)}
	default:
		e.covered = &covered{Match: rtnl.Match{Route: rtnl.Route{Prefix: route.Prefix}}}
	}
	return nil
}

// CheckCovered says why steering a claimed prefix would change more than the path.
// Without its service SID, a VPN's packet would leave the line in the wrong table.
func (s *SteeringRoutes) CheckCovered(prefix netip.Prefix) error {
	c := s.routes.entries[prefix].covered
	encapsulates := slices.ContainsFunc(c.NextHops, func(h rtnl.NextHop) bool { return h.EncapType == unix.LWTUNNEL_ENCAP_SEG6 })
	if c.Protocol != unix.RTPROT_BGP || !encapsulates {
		return nil
	}
	return pass.Blocked(fmt.Errorf("%s is not steered, because BGP's route %s gives its packets a service SID: steer that SID's locator instead", prefix, c.Prefix))
}

// Steer sends a claimed prefix to nrpd0. Packets get all that the covered route gave
// them, except its path and any MTU above the given one. Zero means no limit.
func (s *SteeringRoutes) Steer(prefix netip.Prefix, mtu uint32) error {
	delete(s.bypassed, prefix)
	e := s.routes.entries[prefix]
	was := e.installed
	err := s.put(e, s.steeringRoute(prefix, e.covered, mtu))
	written := err == nil && e.installed != was
	if prefix.Addr().Is6() && (written || errors.Is(err, unix.EEXIST)) {
		return cmp.Or(s.checkNotSkipped(e, prefix), err)
	}
	return err
}

func (s *SteeringRoutes) steeringRoute(prefix netip.Prefix, c *covered, mtu uint32) rtnl.Route {
	route := s.routes.toDevice(prefix)
	route.Attributes = c.Attributes
	route.Source = c.source
	if mtu == 0 {
		return route
	}
	route.MTU = clampMTU(min(mtu, cmp.Or(route.MTU, mtu)), prefix)
	// IPv6 forwarding obeys only a locked MTU. IPv4 obeys any, and would stop
	// setting Don't Fragment under a lock.
	if prefix.Addr().Is6() {
		route.Locks |= rtnl.MTULock
	}
	return route
}

// clampMTU keeps to what RFC 791, RFC 8200 and the kernel allow.
func clampMTU(mtu uint32, prefix netip.Prefix) uint32 {
	const leastIPv4, leastIPv6, most = 68, 1280, 65520
	if prefix.Addr().Is4() {
		return min(max(mtu, leastIPv4), most)
	}
	return min(max(mtu, leastIPv6), most)
}

func (s *SteeringRoutes) put(e *entry, route rtnl.Route) error {
	err := s.routes.put(e, route)
	if err == nil || !route.Source.IsValid() {
		return err
	}
	// The source address may have just gone, or be tentative. Steering must not wait for it.
	s.stale.Add(route.Prefix)
	route.Source = netip.Addr{}
	return cmp.Or(s.routes.claim(route.Prefix, forSteering), s.routes.put(e, route))
}

// checkNotSkipped fails if a source-specific route makes the kernel skip ours.
func (s *SteeringRoutes) checkNotSkipped(e *entry, prefix netip.Prefix) error {
	skipped, err := s.routes.pass.Routes().Skipped(prefix)
	if !skipped {
		return err
	}
	e.installed = rtnl.Route{}
	e.current = false
	return pass.Blocked(fmt.Errorf("%s also has a source-specific route, so the kernel skips nrpd's: remove that route, or steer a longer prefix", prefix))
}

// Bypass has a claimed prefix follow its covered route. If the route of a shorter
// steered prefix, around, hides that one, the prefix gets a copy of it. With no
// route to copy, the packets reach their own policy, which drops them.
func (s *SteeringRoutes) Bypass(prefix, around netip.Prefix) error {
	s.bypassed.Add(prefix)
	e := s.routes.entries[prefix]
	c := e.covered
	if !c.Unicast() || c.Prefix.Bits() > around.Bits() {
		if !e.installed.Ours() {
			return nil
		}
		err := s.routes.uninstall(e, prefix)
		e.current = err == nil
		return err
	}
	if c.copied.Ours() && c.copied == e.installed {
		return nil
	}
	current := s.routes.pass
	current.Routes().Altered(prefix)
	s.routes.onChange(prefix)
	route, err := current.Conn.PutCopy(prefix, c.Match, e.installed.Ours())
	if err != nil {
		// The covered route has changed meanwhile, and an event will say so.
		current.Log.Debug("cannot copy a route", "prefix", prefix, "error", err)
		s.stale.Add(prefix)
		return s.routes.uninstall(e, prefix)
	}
	e.installed, c.copied = route, route
	return nil
}

// Delete removes a steered prefix's route.
func (s *SteeringRoutes) Delete(prefix netip.Prefix) error {
	delete(s.bypassed, prefix)
	return s.routes.delete(prefix, forSteering)
}
