package fib

import (
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"slices"

	"github.com/nrpd/nrpd/frrbridge"
	"github.com/nrpd/nrpd/internal/rtnl"
	"github.com/nrpd/nrpd/internal/sidalloc"
	"github.com/nrpd/nrpd/srv6/internal/pass"
)

// ErrZebraWithoutFRR says that routes are to go through zebra, and there is none.
var ErrZebraWithoutFRR = errors.New("nrpd runs without FRR, so it cannot install routes through zebra")

// SIDRoutes keeps the /128 route of each SID, and knows which functions of the
// locator other owners use.
type SIDRoutes struct {
	// ViaZebra has zebra write the routes, in place of netlink.
	ViaZebra bool

	routes *routes
	// functions are those of the locator in use, and proposed those of a locator
	// that is being checked.
	functions, proposed *foreignFunctions
	// shadowed holds another owner's route for each installed SID that takes packets from one.
	shadowed map[netip.Addr]rtnl.Route
}

// CheckFree fails if another owner has a route to an address.
func (s *SIDRoutes) CheckFree(addr netip.Addr) error {
	_, err := s.routes.read(host(addr), forSID)
	return err
}

// Claim is CheckFree for a SID that is about to be written.
func (s *SIDRoutes) Claim(addr netip.Addr) error { return s.routes.claim(host(addr), forSID) }

// Put writes a claimed SID's route. With a valid endX, it is a seg6local route to that neighbor.
func (s *SIDRoutes) Put(addr, endX netip.Addr) error {
	want := s.routes.toDevice(host(addr))
	if endX.IsValid() {
		want.Gateway = netip.Addr{}
		want.EndX = endX
	}
	e := s.routes.entries[want.Prefix]
	if s.usesZebra(e) {
		return s.requestFromZebra(e, want)
	}
	return s.routes.put(e, want)
}

// Delete removes a SID's route.
func (s *SIDRoutes) Delete(addr netip.Addr) error {
	delete(s.shadowed, addr)
	return s.routes.delete(host(addr), forSID)
}

// usesZebra lets netlink stand in for a zebra whose ZAPI is unknown. Its route
// then stays until there is a session.
func (s *SIDRoutes) usesZebra(e *entry) bool {
	if !s.ViaZebra || s.routes.frr == nil {
		return s.ViaZebra
	}
	status := s.routes.frr.Status()
	return status.Connected || !status.Unsupported && !e.installed.Ours()
}

// requestFromZebra has zebra write a route, and says why the kernel still lacks it.
func (s *SIDRoutes) requestFromZebra(e *entry, want rtnl.Route) error {
	frr := s.routes.frr
	if frr == nil {
		return pass.Blocked(ErrZebraWithoutFRR)
	}
	// A route that netlink wrote would win over zebra's.
	if e.installed.Ours() {
		if err := s.routes.uninstall(e, want.Prefix); err != nil {
			return err
		}
	}
	installed := e.installed.Protocol == zebraProtocol && e.installed.EndX == want.EndX
	// zebra may believe in a route that the kernel has lost.
	if e.requested != want || !installed && frr.RouteError(want.Prefix) == nil {
		hop := frrbridge.NextHop{Interface: want.Interface, Gateway: want.Gateway}
		if want.EndX.IsValid() {
			hop.Gateway = want.EndX
			hop.EndX = true
		}
		frr.SetRoute(frrbridge.Route{Prefix: want.Prefix, NextHops: []frrbridge.NextHop{hop}})
		e.requested = want
	}
	if installed {
		return nil
	}
	e.current = false
	if err := frr.RouteError(want.Prefix); err != nil {
		return pass.Blocked(fmt.Errorf("its route is not in the kernel: %w", err))
	}
	return pass.Blocked(errors.New("its route is not in the kernel, though zebra says that it is"))
}

// InUse reports whether a policy steers an address, or another owner has a route
// to any part of its function.
func (s *SIDRoutes) InUse(l sidalloc.Locator, addr netip.Addr) (bool, error) {
	if s.routes.steered.Has(host(addr)) {
		return true, nil
	}
	if taken, err := s.functionsOf(l).taken(addr); taken || err != nil {
		return taken, err
	}
	err := s.CheckFree(addr)
	if pass.IsBlocked(err) {
		return true, nil
	}
	return false, err
}

// CheckShadow fails if a SID's /128 takes packets from another owner's route. For
// a SID that is installed already, Warnings then tells of it.
func (s *SIDRoutes) CheckShadow(l sidalloc.Locator, addr netip.Addr, installed bool) error {
	delete(s.shadowed, addr)
	route, err := s.functionsOf(l).shadowedBy(addr, installed)
	if err != nil || !route.Prefix.IsValid() {
		return err
	}
	if installed {
		if s.shadowed == nil {
			s.shadowed = map[netip.Addr]rtnl.Route{}
		}
		s.shadowed[addr] = route
	}
	return errForeign(route, forSID)
}

// Warnings names one installed SID that shadows another owner's route.
func (s *SIDRoutes) Warnings() []string {
	if len(s.shadowed) == 0 {
		return nil
	}
	addr := slices.MinFunc(slices.Collect(maps.Keys(s.shadowed)), netip.Addr.Compare)
	return []string{fmt.Sprintf("SID %s takes packets from the route %s, which is not nrpd's: give one of them another function (SIDs in this state: %d)",
		addr, s.shadowed[addr], len(s.shadowed))}
}

func (s *SIDRoutes) setLocator(l sidalloc.Locator) {
	if !s.functions.isFor(l) {
		s.functions = newForeignFunctions(s.routes, l)
	}
}

func (s *SIDRoutes) functionsOf(l sidalloc.Locator) *foreignFunctions {
	if s.functions.isFor(l) {
		return s.functions
	}
	if !s.proposed.isFor(l) {
		s.proposed = newForeignFunctions(s.routes, l)
	}
	return s.proposed
}

func (s *SIDRoutes) routeChanged(prefix netip.Prefix) {
	if e := s.routes.entries[prefix]; s.functions != nil && (e == nil || e.use != forSID) {
		s.functions.routeChanged(prefix)
	}
}

func (s *SIDRoutes) invalidateFunctions() {
	if s.functions != nil {
		s.functions.stale = true
	}
}

func (s *SIDRoutes) endPass() {
	s.proposed = nil
	if s.functions != nil {
		s.functions.endPass()
	}
}
