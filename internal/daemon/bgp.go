package daemon

import (
	"cmp"
	"context"
	"net/netip"
	"sync"

	"github.com/nrpd/nrpd/bgpls"
	"github.com/nrpd/nrpd/internal/model/mapping"
	"github.com/nrpd/nrpd/internal/wake"
	"github.com/nrpd/nrpd/srpolicy"
	"github.com/nrpd/nrpd/srv6"
	"github.com/nrpd/nrpd/yang/tree"
)

// bgpFeature runs the BGP speaker. It acts on a change only once that is
// committed, because a session that has been closed cannot be taken back.
type bgpFeature struct {
	d       *Daemon
	speaker *bgpls.Speaker
	wake    wake.Signal
	sids    *sidReports

	// The rest belongs to run.
	config    mapping.BGP
	routes    routeStore
	paths     map[bgpls.RouteKey]srpolicy.PathID
	neighbors map[netip.Addr]bgpls.NeighborState
}

func newBGP(d *Daemon) (feature, error) {
	speaker := bgpls.NewSpeaker(d.log)
	return &bgpFeature{
		d: d, speaker: speaker, wake: wake.New(), sids: newSIDReports(d.plane, speaker),
		routes: newRouteStore(d.store.Bucket("bgp-routes")), paths: map[bgpls.RouteKey]srpolicy.PathID{},
	}, nil
}

func (b *bgpFeature) configure(c *change) error {
	if c.touches("bgp", "srv6") {
		b.wake.Raise()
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

func (b *bgpFeature) identityChanged()                  { b.wake.Raise() }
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
	config := mapping.ConfiguredBGP(root)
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
	b.d.publish(func(s *mapping.State) {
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
