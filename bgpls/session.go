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
	// A session that has lasted settleTime has taken our routes.
	settleTime = 10 * time.Second
	maxBackOff = 5 * time.Minute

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
	// Refusal says why sessions are being tried ever more rarely. It stays until
	// one has lasted. RetryAt is set during each wait.
	Refusal string
	RetryAt time.Time

	// Advertised counts the NLRIs in force towards the neighbor. Routes counts its
	// usable SR Policy routes, Stale those of them from an earlier session, and
	// Reports the candidate paths collected from it.
	Advertised, Routes, Stale, Reports int
	// Faulty counts the rejected SR Policy routes that it has not yet taken back.
	Faulty int
	// Transitions counts the sessions established. Ignored counts routes that
	// were not meant for this node, and Rejected faulty ones.
	Transitions, Ignored, Rejected uint64
	// LastRejection names the last faulty route and its fault.
	LastRejection string
}

// session is all that is known of a neighbor. The Speaker's lock guards it.
type session struct {
	NeighborState
	address netip.Addr
	routes  map[RouteKey]*route
	faulty  map[RouteKey]struct{}
	reports map[ReportKey]struct{}
	// No route has been stale since before oldestStale.
	oldestStale time.Time
	// refusals counts those in a row. briefLoss says that the last session lost
	// its connection before it had settled.
	refusals  int
	briefLoss bool
	// parseError is GoBGP's last complaint of an UPDATE, which it gives only to its log.
	parseError string
}

func newSession(address netip.Addr) *session {
	return &session{
		address: address, routes: map[RouteKey]*route{}, faulty: map[RouteKey]struct{}{}, reports: map[ReportKey]struct{}{},
	}
}

func (ses *session) snapshot(exports int) NeighborState {
	state := ses.NeighborState
	state.Routes, state.Faulty, state.Reports = len(ses.routes), len(ses.faulty), len(ses.reports)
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
		ses.Since, ses.RouterID, ses.LastError, ses.parseError = time.Now(), event.RouterID, "", ""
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
			ses.Refusal, ses.RetryAt = refusal, ses.Since.Add(min(retry<<min(ses.refusals, 10), maxBackOff))
			ses.refusals++
			s.wake.Raise()
		}
	}
	ses.State = state
}

// diagnose says why a session ended and, if the next would likely end the same
// way, what is being refused.
func (s *Speaker) diagnose(ses *session, event *apiutil.PeerState) (reason, refusal string) {
	const type5 = "it probably does not know SR Policy candidate paths (BGP-LS NLRI type 5)"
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
		// A NOTIFICATION is lost if the neighbor closes with UPDATEs unread. Once
		// could be a restart; twice running is taken for a refusal.
		brief := advertised && time.Since(ses.Since) < settleTime
		if brief && (ses.briefLoss || ses.refusals > 0) {
			refusal = "it closes each session once our UPDATEs arrive: " + type5
		}
		ses.briefLoss = brief
	}
	return reason, refusal
}

// down ends an established session. Its SR Policy routes stay, as stale.
func (s *Speaker) down(ses *session, reason string) {
	s.log.Warn("BGP session is down", "neighbor", ses.address, "reason", reason)
	ses.Since, ses.LastDown, ses.RouterID, ses.Families = time.Now(), reason, netip.Addr{}, 0
	s.dropReports(ses)
	clear(ses.faulty)
	for key, r := range ses.routes {
		if !r.Stale {
			s.markStale(ses, key, r)
		}
	}
	s.wake.Raise()
}

// reset is for a session that is ended from this side, and may start afresh.
func (s *Speaker) reset(ses *session, reason string) {
	if ses.State == SessionEstablished {
		s.down(ses, reason)
	}
	ses.State, ses.LastError, ses.RetryAt = SessionIdle, "", time.Time{}
	ses.forgive()
	s.changed.Raise()
}

func (ses *session) forgive() { ses.Refusal, ses.refusals, ses.briefLoss = "", 0, false }

// expire does what has fallen due.
func (s *Speaker) expire(ses *session, now time.Time) {
	if ses.State == SessionEstablished && ses.refusals > 0 && now.Sub(ses.Since) >= settleTime {
		ses.forgive()
		s.changed.Raise()
	}
	// The time is the one configured now, so that it can be changed in an outage.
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
