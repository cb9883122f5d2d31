package bgpls

import (
	"fmt"
	"net/netip"
	"strings"
	"time"

	"github.com/osrg/gobgp/v4/api"
	"github.com/osrg/gobgp/v4/pkg/apiutil"
	"github.com/osrg/gobgp/v4/pkg/packet/bgp"
)

const (
	// If a session stays up for stableTime, the neighbor has accepted our routes.
	stableTime = 10 * time.Second
	maxBackoff = 5 * time.Minute

	reconfigured = "its configuration changed"
)

// SessionState is a state of RFC 4271 §8.
type SessionState uint8

// The states, in the order of GoBGP's.
const (
	SessionIdle SessionState = iota
	SessionConnect
	SessionActive
	SessionOpenSent
	SessionOpenConfirm
	SessionEstablished
)

func (s SessionState) String() string {
	return [...]string{"idle", "connect", "active", "open-sent", "open-confirm", "established"}[min(s, SessionEstablished)]
}

// NeighborState is the state of a session.
type NeighborState struct {
	State SessionState
	// Since is when the session last came up or went down, or zero.
	Since time.Time
	// RouterID and Families, which both sides offered, are set while established.
	RouterID netip.Addr
	Families Families
	// LastDown says why an established session last ended, and LastError why
	// the last attempt at a new one failed.
	LastDown, LastError string
	// Refusal says why the Speaker is in exponential backoff. It is cleared once a
	// session stays up. RetryAt is set during each backoff.
	Refusal string
	RetryAt time.Time

	// Advertised counts the NLRIs advertised to the neighbor. Routes counts its
	// usable SR Policy routes, Stale those of them from an earlier session, and
	// Reports the candidate paths collected from it.
	Advertised, Routes, Stale, Reports int
	// Faulty counts the rejected SR Policy routes that the neighbor has not yet withdrawn.
	Faulty int
	// Transitions counts the sessions established. Ignored counts routes that
	// were not meant for this node, and Rejected faulty ones.
	Transitions, Ignored, Rejected uint64
	// LastRejection names the last faulty route and its fault.
	LastRejection string
}

// session is the state of one neighbor. The Speaker's lock guards it.
type session struct {
	NeighborState
	address        netip.Addr
	routes         map[RouteKey]*route
	rejectedRoutes map[RouteKey]struct{}
	reports        map[ReportKey]struct{}
	// oldestStale is no later than the staleSince of any stale route.
	oldestStale time.Time
	// refusals counts consecutive refused sessions. briefLoss means that the last
	// session lost its connection within stableTime.
	refusals  int
	briefLoss bool
	// parseError is the last UPDATE error that GoBGP logged.
	parseError string
}

func newSession(address netip.Addr) *session {
	return &session{
		address: address, routes: map[RouteKey]*route{}, rejectedRoutes: map[RouteKey]struct{}{}, reports: map[ReportKey]struct{}{},
	}
}

func (ses *session) snapshot(exports int) NeighborState {
	state := ses.NeighborState
	state.Routes = len(ses.routes)
	state.Faulty = len(ses.rejectedRoutes)
	state.Reports = len(ses.reports)
	if state.Families&LinkState != 0 {
		state.Advertised = exports
	}
	return state
}

func (ses *session) reject(why string) {
	ses.Rejected++
	ses.LastRejection = why
}

func (s *Speaker) transition(ses *session, event *apiutil.PeerState) {
	state := SessionState(event.SessionState)
	switch {
	case state == SessionEstablished:
		ses.Since = time.Now()
		ses.RouterID = event.RouterID
		ses.LastError = ""
		ses.parseError = ""
		ses.Transitions++
		for _, capability := range event.RemoteCap {
			if multi, ok := capability.(*bgp.CapMultiProtocol); ok {
				ses.Families |= families[multi.CapValue] & s.config.Neighbors[ses.address].Families
			}
		}
		s.log.Info("BGP session is up", "neighbor", ses.address)
	case ses.State == SessionEstablished:
		reason, refusal := s.diagnose(ses, event)
		s.down(ses, reason)
		if refusal != "" {
			retry := max(s.config.Neighbors[ses.address].ConnectRetry, tick)
			ses.Refusal = refusal
			ses.RetryAt = ses.Since.Add(min(retry<<min(ses.refusals, 10), maxBackoff))
			ses.refusals++
			s.wake.Raise()
		}
	}
	ses.State = state
}

// diagnose returns why a session ended. It also returns a refusal if the next
// session would probably end the same way.
func (s *Speaker) diagnose(ses *session, event *apiutil.PeerState) (reason, refusal string) {
	const type5 = "it probably does not support SR Policy candidate paths (BGP-LS NLRI type 5)"
	reason = strings.ReplaceAll(event.DisconnectMessage, "-", " ")
	// GoBGP gives a NOTIFICATION only as text.
	updateError := strings.Contains(reason, fmt.Sprintf(" code %d(", bgp.BGP_ERROR_UPDATE_MESSAGE_ERROR))
	advertised := ses.Families&LinkState != 0 && len(s.exports) > 0
	lost := event.DisconnectReason == api.PeerState_DISCONNECT_REASON_READ_FAILED ||
		event.DisconnectReason == api.PeerState_DISCONNECT_REASON_WRITE_FAILED
	switch {
	case event.AdminState == api.PeerState_ADMIN_STATE_PFX_CT:
		reason = fmt.Sprintf("it sent more than %d routes of one family", s.config.Neighbors[ses.address].MaxRoutes)
		return reason, reason
	case updateError && event.DisconnectReason == api.PeerState_DISCONNECT_REASON_NOTIFICATION_SENT:
		reason = "it sent an UPDATE that cannot be read: " + ses.parseError
		return reason, reason
	case updateError && advertised:
		return reason, fmt.Sprintf("it refuses our UPDATEs (%s): %s", reason, type5)
	case lost:
		reason = "the connection was lost"
		// A NOTIFICATION is lost if the neighbor closes with UPDATEs unread. One
		// loss could be a restart, so only two in a row count as a refusal.
		brief := advertised && time.Since(ses.Since) < stableTime
		if brief && (ses.briefLoss || ses.refusals > 0) {
			refusal = "it closes each session when it receives our UPDATEs: " + type5
		}
		ses.briefLoss = brief
	}
	return reason, refusal
}

// down ends an established session. Its SR Policy routes stay, as stale.
func (s *Speaker) down(ses *session, reason string) {
	s.log.Warn("BGP session is down", "neighbor", ses.address, "reason", reason)
	ses.Since = time.Now()
	ses.LastDown = reason
	ses.RouterID = netip.Addr{}
	ses.Families = 0
	s.dropReports(ses)
	clear(ses.rejectedRoutes)
	for key, r := range ses.routes {
		if !r.Stale {
			s.markStale(ses, key, r)
		}
	}
	s.wake.Raise()
}

// reset ends a session from this side, and clears its backoff.
func (s *Speaker) reset(ses *session, reason string) {
	if ses.State == SessionEstablished {
		s.down(ses, reason)
	}
	ses.State = SessionIdle
	ses.LastError = ""
	ses.RetryAt = time.Time{}
	ses.clearBackoff()
	s.changed.Raise()
}

func (ses *session) clearBackoff() { ses.Refusal, ses.refusals, ses.briefLoss = "", 0, false }

// expire clears the backoff of a stable session, and removes expired stale routes.
func (s *Speaker) expire(ses *session, now time.Time) {
	if ses.State == SessionEstablished && ses.refusals > 0 && now.Sub(ses.Since) >= stableTime {
		ses.clearBackoff()
		s.changed.Raise()
	}
	// The current StaleTime applies, so that an operator can change it during an outage.
	limit := now.Add(-s.config.StaleTime)
	if ses.Stale == 0 || ses.oldestStale.After(limit) {
		return
	}
	ses.oldestStale = now
	s.dropRoutes(ses, func(_ RouteKey, r *route) bool {
		if r.Stale && r.staleSince.After(limit) && r.staleSince.Before(ses.oldestStale) {
			ses.oldestStale = r.staleSince
		}
		return r.Stale && !r.staleSince.After(limit)
	})
	s.changed.Raise()
}
