package bgp

import (
	"cmp"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strings"

	"github.com/nrpd/nrpd/bgpls"
	"github.com/nrpd/nrpd/internal/daemon/feature"
	"github.com/nrpd/nrpd/internal/daemon/health"
	"github.com/nrpd/nrpd/internal/model/mapping"
)

func notStoredTrouble(err error) *health.Trouble {
	if err == nil {
		return nil
	}
	return &health.Trouble{
		Message: "paths learned over BGP cannot be stored: " + err.Error(),
		Remedy:  "Free disk space in the state directory. The paths are in use, but a restart would restore older ones.",
	}
}

// neighborTroubles are the troubles that a neighbor can have. reason returns an
// empty string for a neighbor that does not have the trouble.
var neighborTroubles = []struct {
	code   health.Code
	remedy string
	reason func(bgpls.Neighbor, bgpls.NeighborState) string
}{{
	health.BGPRefused,
	"nrpd is backing off from this neighbor. If it rejected our BGP-LS routes, use a collector that supports RFC 9857; " +
		"FRR's bgpd does not. If it sent too many routes, raise max-routes.",
	func(_ bgpls.Neighbor, n bgpls.NeighborState) string { return n.Refusal },
}, {
	health.BGPDown,
	"Check that the neighbor is reachable, and that both sides agree on addresses, AS numbers and password.",
	func(_ bgpls.Neighbor, n bgpls.NeighborState) string {
		if n.State == bgpls.SessionEstablished || n.Refusal != "" {
			return ""
		}
		return "there is no session: " + cmp.Or(n.LastError, n.LastDown, "none has started yet")
	},
}, {
	health.BGPFamilyMissing,
	"Enable the address family on the neighbor, or remove it from families. nrpctl show bgp lists the families in use.",
	func(config bgpls.Neighbor, n bgpls.NeighborState) string {
		if n.State != bgpls.SessionEstablished || config.Families&^n.Families == 0 {
			return ""
		}
		return "it does not offer every configured family"
	},
}, {
	health.BGPRoutesRejected,
	"These routes are treated as withdrawn. Correct or withdraw them on the controller.",
	func(_ bgpls.Neighbor, n bgpls.NeighborState) string {
		if n.Faulty == 0 {
			return ""
		}
		return fmt.Sprintf("%d of its routes cannot be used; the last %s", n.Faulty, n.LastRejection)
	},
}}

func (f *Feature) setTroubles(s *mapping.State, failure string) {
	var failed *health.Trouble
	addresses := slices.SortedFunc(maps.Keys(f.neighbors), netip.Addr.Compare)
	if failure != "" {
		addresses = nil
		failed = &health.Trouble{
			Message: "BGP cannot run: " + failure,
			Remedy:  "BGP needs a router ID, from zebra or from router-id under system. Its listen-port must be free on all listen-addresses.",
		}
	}
	feature.SetTrouble(s, health.BGPNotRunning, failed)
	for _, kind := range neighborTroubles {
		var reasons []string
		for _, address := range addresses {
			if reason := kind.reason(f.config.Neighbors[address], f.neighbors[address]); reason != "" {
				reasons = append(reasons, fmt.Sprintf("BGP neighbor %s: %s", address, reason))
			}
		}
		var trouble *health.Trouble
		if len(reasons) > 0 {
			trouble = &health.Trouble{Message: strings.Join(reasons, "; "), Remedy: kind.remedy}
		}
		feature.SetTrouble(s, kind.code, trouble)
	}
}
