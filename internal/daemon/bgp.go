package daemon

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strings"
	"sync"

	"github.com/nrpd/nrpd/bgpls"
	"github.com/nrpd/nrpd/srpolicy"
	"github.com/nrpd/nrpd/srv6"
	"github.com/nrpd/nrpd/yang"
	"github.com/nrpd/nrpd/yang/tree"
)

// bgpFeature runs the BGP speaker. It acts on a change only once that is
// committed, because a session that has been closed cannot be taken back.
type bgpFeature struct {
	d       *Daemon
	speaker *bgpls.Speaker
	wake    wakeup
	sids    *sidReports

	// The rest belongs to run.
	config    yang.BGP
	routes    routeStore
	paths     map[bgpls.RouteKey]srpolicy.PathID
	neighbors map[netip.Addr]bgpls.NeighborState
}

func newBGP(d *Daemon) (feature, error) {
	speaker := bgpls.NewSpeaker(d.log)
	return &bgpFeature{
		d: d, speaker: speaker, wake: newWakeup(), sids: newSIDReports(d.plane, speaker),
		routes: newRouteStore(d.store.Bucket("bgp-routes")), paths: map[bgpls.RouteKey]srpolicy.PathID{},
	}, nil
}

func (b *bgpFeature) configure(c *change) error {
	if c.touches("bgp", "srv6") {
		b.wake.signal()
	}
	if !c.restoring {
		return nil
	}
	b.follow(c.after)
	saved, err := b.routes.load()
	if err != nil {
		b.d.log.Error("cannot read all of the stored BGP routes", "error", err)
	}
	for key, route := range saved {
		b.speaker.Restore(key, route)
	}
	b.take()
	return nil
}

func (b *bgpFeature) identityChanged()                  { b.wake.signal() }
func (b *bgpFeature) planeChanged(entries []srv6.Entry) { b.sids.planeChanged(entries) }

func (b *bgpFeature) run(ctx context.Context) error {
	var speaking sync.WaitGroup
	defer speaking.Wait()
	speaking.Go(func() { b.speaker.Run(ctx) })
	for ctx.Err() == nil {
		select {
		case <-ctx.Done():
		case <-b.wake:
			if config, ok := b.d.committed(ctx); ok {
				b.follow(config)
			}
		case <-b.speaker.Changed():
			b.take()
		}
	}
	return nil
}

// committed waits out a commit under way, and returns the configuration in force.
func (d *Daemon) committed(ctx context.Context) (config tree.Node, ok bool) {
	if d.acquire(ctx) != nil {
		return config, false
	}
	defer d.release()
	return d.config, true
}

func (b *bgpFeature) follow(root tree.Node) {
	config := yang.ConfiguredBGP(root)
	// While zebra restarts there is no router ID, which is no reason to end sessions.
	config.RouterID = cmp.Or(b.d.routerID(), b.config.RouterID)
	b.config = config
	// The reports come first, so that a new session starts with all of them.
	if len(config.Neighbors) > 0 {
		b.d.policies.reportTo(b.speaker)
		b.sids.follow(root, config.EndNRP)
	} else {
		b.d.policies.reportTo(nil)
		b.sids.follow(root.Schema().Empty(), config.EndNRP)
	}
	b.speaker.Configure(config.Config)
}

func (b *bgpFeature) take() {
	update := b.speaker.Take()
	if len(update.Routes) > 0 {
		// The store comes first, so that no restart goes back to an older path.
		b.d.setTrouble("bgp-routes-not-stored", unstoredTrouble(b.routes.save(update.Routes)))
		b.d.policies.edit(func(table *srpolicy.Table) { b.learn(table, update.Routes) })
	}
	b.d.publish(func(s *yang.State) {
		s.SetBGP(update.Failure)
		for address := range b.neighbors {
			if _, kept := update.Neighbors[address]; !kept {
				s.SetNeighbor(address, nil)
			}
		}
		for address, state := range update.Neighbors {
			if old, known := b.neighbors[address]; !known || old != state {
				s.SetNeighbor(address, &state)
			}
		}
		for key, report := range update.Reports {
			s.SetReport(key, report)
		}
		b.neighbors = update.Neighbors
		b.setTroubles(s, update.Failure)
	})
}

func (b *bgpFeature) learn(table *srpolicy.Table, routes map[bgpls.RouteKey]*bgpls.Route) {
	for key, route := range routes {
		// A route's originator, and so its path's ID, can change under one NLRI.
		if id, known := b.paths[key]; known {
			table.Remove(key.Policy, id)
			delete(b.paths, key)
		}
		if route != nil {
			table.Put(key.Policy, route.Path)
			b.paths[key] = route.ID
		}
	}
}

func unstoredTrouble(err error) *yang.Trouble {
	if err == nil {
		return nil
	}
	return &yang.Trouble{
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
		if n.State == bgpls.Established || n.Refusal != "" {
			return ""
		}
		return "there is no session: " + cmp.Or(n.LastError, n.LastDown, "none has started yet")
	},
}, {
	"bgp-family-missing",
	"Enable the family on the neighbor, or take it out of families. nrpctl show bgp lists those in use.",
	func(config bgpls.Neighbor, n bgpls.NeighborState) string {
		if n.State != bgpls.Established || config.Families&^n.Families == 0 {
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

func (b *bgpFeature) setTroubles(s *yang.State, failure string) {
	var failed *yang.Trouble
	addresses := slices.SortedFunc(maps.Keys(b.neighbors), netip.Addr.Compare)
	if failure != "" {
		addresses, failed = nil, &yang.Trouble{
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
		s.SetTrouble(kind.code, ifKnown(yang.Trouble{Message: strings.Join(reasons, "; "), Remedy: kind.remedy}, len(reasons) > 0))
	}
}
