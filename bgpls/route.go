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

// route is a Route with what ranks it among the same from other neighbors.
type route struct {
	Route
	localPref  uint32
	asPathSize int
	staleSince time.Time
}

// Restore gives back, as stale, a route from before a restart, unless its
// neighbor or family is no longer configured. Take tells which. Call it after
// Configure and before Run.
func (s *Speaker) Restore(key RouteKey, saved Route) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.touched[key] = struct{}{}
	if s.config.Neighbors[saved.Neighbor].Families&key.family() != 0 && s.config.StaleTime > 0 {
		ses, r := s.sessions[saved.Neighbor], &route{Route: saved}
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
	// Whatever is wrong with the new route, it replaces the old (RFC 7606 §2).
	s.dropRoute(ses, key)
	delete(ses.faulty, key)
	if path.Withdrawal {
		return
	}
	r, err := readRoute(key, path, s.config.ASN, s.config.RouterID)
	switch {
	case errors.Is(err, errElsewhere):
		ses.Ignored++
	case err != nil:
		if errors.Is(err, errNoAttribute) && ses.parseError != "" {
			err = fmt.Errorf("%w (the last discarded: %s)", err, ses.parseError)
		}
		ses.faulty[key] = struct{}{}
		ses.reject(fmt.Sprintf("route for %s, distinguisher %d: %v", key.Policy, key.Distinguisher, err))
	default:
		// GoBGP limits the routes of each session. This limits those of past ones.
		if limit := int(s.config.Neighbors[ses.address].MaxRoutes); limit > 0 && ses.Stale > 2*limit {
			s.endOfRIB(ses, SRPolicyIPv4|SRPolicyIPv6)
		}
		ses.routes[key], s.touched[key] = r, struct{}{}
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
		if r := ses.routes[key]; r != nil && (best == nil || r.beats(best)) {
			best = r
		}
	}
	if best == nil {
		return nil
	}
	return new(best.Route)
}

func (r *route) beats(other *route) bool {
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
	r.Stale, r.staleSince, s.touched[key] = true, time.Now(), struct{}{}
	if ses.Stale++; ses.Stale == 1 {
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
	s.touched[key] = struct{}{}
}
