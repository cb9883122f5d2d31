package bgpls

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"time"

	"github.com/osrg/gobgp/v4/pkg/apiutil"
	"github.com/osrg/gobgp/v4/pkg/packet/bgp"

	"github.com/nrpd/nrpd/srpolicy"
)

// RouteKey is the NLRI of an SR Policy route (RFC 9830 §2.1).
type RouteKey struct {
	Policy        srpolicy.Key
	Distinguisher uint32
}

func (k RouteKey) family() Families {
	if k.Policy.Endpoint.Is4() {
		return SRPolicyIPv4
	}
	return SRPolicyIPv6
}

// Route is a usable SR Policy route.
type Route struct {
	srpolicy.Path
	// Tunnel is the attribute from which DecodeTunnel made Path.
	Tunnel []byte
}

// route is a Route with the attributes that rank it against other neighbors' routes for the same NLRI.
type route struct {
	Route
	localPref  uint32
	asPathSize int
	staleSince time.Time
}

// Restore adds a route from before a restart as stale, unless its neighbor or
// family is no longer configured. Take reports the result. Call it after
// Configure and before Run.
func (s *Speaker) Restore(key RouteKey, saved Route) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.changedRoutes[key] = struct{}{}
	if s.config.Neighbors[saved.Neighbor].Families&key.family() != 0 && s.config.StaleTime > 0 {
		ses := s.sessions[saved.Neighbor]
		r := &route{Route: saved}
		s.dropRoute(ses, key)
		ses.routes[key] = r
		s.markStale(ses, key, r)
	}
}

func (s *Speaker) receive(ses *session, path *apiutil.Path) {
	if ses.State != SessionEstablished || s.config.Neighbors[ses.address].Families&families[path.Family] == 0 {
		return
	}
	switch nlri := path.Nlri.(type) {
	case *bgp.SRPolicyNLRI:
		s.receiveRoute(ses, nlri, path)
	case *bgp.LsAddrPrefix:
		s.receiveReport(ses, nlri, path)
	}
}

func (s *Speaker) receiveRoute(ses *session, nlri *bgp.SRPolicyNLRI, path *apiutil.Path) {
	key := routeKey(nlri)
	if key.family() != families[path.Family] {
		ses.reject(fmt.Sprintf("route for %s: its endpoint is not of the route's family", key.Policy))
		return
	}
	// Even an invalid route replaces the old one (RFC 7606 §2).
	s.dropRoute(ses, key)
	delete(ses.rejectedRoutes, key)
	if path.Withdrawal {
		return
	}
	r, err := readRoute(key, path, s.config.ASN, s.config.RouterID)
	switch {
	case errors.Is(err, errOtherHeadend):
		ses.Ignored++
	case err != nil:
		if errors.Is(err, errNoAttribute) && ses.parseError != "" {
			err = fmt.Errorf("%w (last attribute error: %s)", err, ses.parseError)
		}
		ses.rejectedRoutes[key] = struct{}{}
		ses.reject(fmt.Sprintf("route for %s, distinguisher %d: %v", key.Policy, key.Distinguisher, err))
	default:
		// GoBGP limits the routes of each session. This check limits the stale routes of earlier sessions.
		if limit := int(s.config.Neighbors[ses.address].MaxRoutes); limit > 0 && ses.Stale > 2*limit {
			s.endOfRIB(ses, SRPolicyIPv4|SRPolicyIPv6)
		}
		ses.routes[key] = r
		s.changedRoutes[key] = struct{}{}
	}
}

func routeKey(nlri *bgp.SRPolicyNLRI) RouteKey {
	endpoint, _ := netip.AddrFromSlice(nlri.Endpoint)
	return RouteKey{srpolicy.Key{Color: nlri.Color, Endpoint: endpoint}, nlri.Distinguisher}
}

// best chooses among the neighbors' routes for one NLRI.
func (s *Speaker) best(key RouteKey) *Route {
	var best *route
	for _, ses := range s.sessions {
		if r := ses.routes[key]; r != nil && (best == nil || r.preferredTo(best)) {
			best = r
		}
	}
	if best == nil {
		return nil
	}
	return new(best.Route)
}

func (r *route) preferredTo(other *route) bool {
	if r.Stale != other.Stale {
		return other.Stale
	}
	return cmp.Or(
		cmp.Compare(other.localPref, r.localPref),
		cmp.Compare(r.asPathSize, other.asPathSize),
		r.ID.Compare(other.ID),
		r.Neighbor.Compare(other.Neighbor),
	) < 0
}

func (s *Speaker) markStale(ses *session, key RouteKey, r *route) {
	r.Stale = true
	r.staleSince = time.Now()
	s.changedRoutes[key] = struct{}{}
	ses.Stale++
	if ses.Stale == 1 {
		ses.oldestStale = r.staleSince
	}
}

// endOfRIB drops what the neighbor has not sent again (RFC 4724 §4.2).
func (s *Speaker) endOfRIB(ses *session, of Families) {
	s.dropRoutes(ses, func(key RouteKey, r *route) bool { return r.Stale && key.family()&of != 0 })
}

func (s *Speaker) dropRoutes(ses *session, match func(RouteKey, *route) bool) {
	for key, r := range ses.routes {
		if match(key, r) {
			s.dropRoute(ses, key)
		}
	}
}

func (s *Speaker) dropRoute(ses *session, key RouteKey) {
	r := ses.routes[key]
	if r == nil {
		return
	}
	if r.Stale {
		ses.Stale--
	}
	delete(ses.routes, key)
	s.changedRoutes[key] = struct{}{}
}
