package daemon

import (
	"cmp"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strings"

	"github.com/nrpd/nrpd/bgpls"
	"github.com/nrpd/nrpd/internal/model/mapping"
)

func unstoredTrouble(err error) *mapping.Trouble {
	if err == nil {
		return nil
	}
	return &mapping.Trouble{
		Warning: true, Message: "paths learnt over BGP cannot be stored: " + err.Error(),
		Remedy: "Make room in the state directory. The paths are in use, but a restart would go back to older ones.",
	}
}

// neighborTroubles each give a reason for a neighbor that has the trouble.
var neighborTroubles = []struct {
	code, remedy string
	reason       func(bgpls.Neighbor, bgpls.NeighborState) string
}{{
	"bgp-refused",
	"Sessions are tried ever more rarely. Peer link-state with a collector that knows RFC 9857, which FRR's bgpd does not; " +
		"for too many routes, raise max-routes.",
	func(_ bgpls.Neighbor, n bgpls.NeighborState) string { return n.Refusal },
}, {
	"bgp-down",
	"Check that the neighbor is reachable, and that both sides agree on addresses, AS numbers and password.",
	func(_ bgpls.Neighbor, n bgpls.NeighborState) string {
		if n.State == bgpls.SessionEstablished || n.Refusal != "" {
			return ""
		}
		return "there is no session: " + cmp.Or(n.LastError, n.LastDown, "none has started yet")
	},
}, {
	"bgp-family-missing",
	"Enable the family on the neighbor, or take it out of families. nrpctl show bgp lists those in use.",
	func(config bgpls.Neighbor, n bgpls.NeighborState) string {
		if n.State != bgpls.SessionEstablished || config.Families&^n.Families == 0 {
			return ""
		}
		return "it does not offer every configured family"
	},
}, {
	"bgp-routes-rejected",
	"Such routes are treated as withdrawn. Mend or withdraw them on the controller.",
	func(_ bgpls.Neighbor, n bgpls.NeighborState) string {
		if n.Faulty == 0 {
			return ""
		}
		return fmt.Sprintf("%d of its routes cannot be used; the last %s", n.Faulty, n.LastRejection)
	},
}}

func (b *bgpFeature) setTroubles(s *mapping.State, failure string) {
	var failed *mapping.Trouble
	addresses := slices.SortedFunc(maps.Keys(b.neighbors), netip.Addr.Compare)
	if failure != "" {
		addresses, failed = nil, &mapping.Trouble{
			Message: "BGP cannot run: " + failure,
			Remedy:  "It needs a router ID, from zebra or from system's router-id, and its listen-port free on each of listen-addresses.",
		}
	}
	s.SetTrouble("bgp-not-running", failed)
	for _, kind := range neighborTroubles {
		var reasons []string
		for _, address := range addresses {
			if reason := kind.reason(b.config.Neighbors[address], b.neighbors[address]); reason != "" {
				reasons = append(reasons, fmt.Sprintf("BGP neighbor %s: %s", address, reason))
			}
		}
		s.SetTrouble(kind.code, ifKnown(mapping.Trouble{Message: strings.Join(reasons, "; "), Remedy: kind.remedy}, len(reasons) > 0))
	}
}
