// Package bgp is the feature that runs the BGP speaker. It advertises SIDs in
// BGP-LS, and learns SR Policies from a controller. It is not for use outside nrpd.
package bgp

import (
	"cmp"
	"context"
	"log/slog"
	"net/netip"
	"sync"

	"github.com/nrpd/nrpd/bgpls"
	"github.com/nrpd/nrpd/internal/daemon/feature"
	"github.com/nrpd/nrpd/internal/daemon/health"
	"github.com/nrpd/nrpd/internal/daemon/store"
	"github.com/nrpd/nrpd/internal/model/mapping"
	"github.com/nrpd/nrpd/internal/model/typed"
	"github.com/nrpd/nrpd/internal/wake"
	"github.com/nrpd/nrpd/srpolicy"
	"github.com/nrpd/nrpd/srv6"
	"github.com/nrpd/nrpd/yang/tree"
)

// Plane is the part of a *srv6.Plane that this feature uses.
type Plane interface {
	SID(name string) (srv6.SIDState, bool)
}

// Policies gives access to the table of SR Policies.
type Policies interface {
	Edit(change func(*srpolicy.Table))
	// ReportTo advertises every candidate path through a speaker. With nil it withdraws them.
	ReportTo(*bgpls.Speaker)
}

// Options are the feature's dependencies.
type Options struct {
	State    feature.Publisher
	Config   feature.ConfigSource
	Plane    Plane
	Policies Policies
	// Routes keeps the learned routes across a restart.
	Routes   store.Bucket
	RouterID func() netip.Addr
	Log      *slog.Logger
}

// Feature applies /bgp. It acts on a change only after the commit has succeeded,
// because closing a session cannot be undone.
type Feature struct {
	opts    Options
	speaker *bgpls.Speaker
	wake    wake.Signal
	sids    *sidReports

	// After start, only Run uses these fields.
	config    mapping.BGP
	routes    routeStore
	paths     map[bgpls.RouteKey]srpolicy.PathID
	neighbors map[netip.Addr]bgpls.NeighborState
}

var (
	_ feature.Feature         = (*Feature)(nil)
	_ feature.PlaneWatcher    = (*Feature)(nil)
	_ feature.RouterIDWatcher = (*Feature)(nil)
)

// New returns the feature.
func New(opts Options) *Feature {
	speaker := bgpls.NewSpeaker(opts.Log)
	return &Feature{
		opts: opts, speaker: speaker, wake: wake.New(), sids: newSIDReports(opts.Plane, speaker),
		routes: newRouteStore(opts.Routes), paths: map[bgpls.RouteKey]srpolicy.PathID{},
	}
}

// Configure implements feature.Feature.
func (f *Feature) Configure(c *feature.Change) error {
	if c.Touches(typed.Path.BGP().Tree(), typed.Path.SRv6().Tree()) {
		f.wake.Raise()
	}
	if !c.Restoring {
		return nil
	}
	f.apply(c.After)
	saved, err := f.routes.load()
	if err != nil {
		f.opts.Log.Error("cannot read all of the stored BGP routes", "error", err)
	}
	for key, route := range saved {
		f.speaker.Restore(key, route)
	}
	f.handleUpdate()
	return nil
}

// RouterIDChanged implements feature.RouterIDWatcher.
func (f *Feature) RouterIDChanged() { f.wake.Raise() }

// PlaneChanged implements feature.PlaneWatcher.
func (f *Feature) PlaneChanged(entries []srv6.Entry) { f.sids.planeChanged(entries) }

// Run implements feature.Feature.
func (f *Feature) Run(ctx context.Context) error {
	var speaking sync.WaitGroup
	defer speaking.Wait()
	speaking.Go(func() { f.speaker.Run(ctx) })
	for ctx.Err() == nil {
		select {
		case <-ctx.Done():
		case <-f.wake:
			if config, ok := f.opts.Config.Committed(ctx); ok {
				f.apply(config)
			}
		case <-f.speaker.Changed():
			f.handleUpdate()
		}
	}
	return nil
}

func (f *Feature) apply(root tree.Node) {
	config := mapping.ConfiguredBGP(root)
	// While zebra restarts there is no router ID. Keeping the last one keeps the sessions up.
	config.RouterID = cmp.Or(f.opts.RouterID(), f.config.RouterID)
	f.config = config
	// The reports come first, so that a new session starts with all of them.
	if len(config.Neighbors) > 0 {
		f.opts.Policies.ReportTo(f.speaker)
		f.sids.configure(root, config.EndNRP)
	} else {
		f.opts.Policies.ReportTo(nil)
		f.sids.configure(root.Schema().Empty(), config.EndNRP)
	}
	f.speaker.Configure(config.Config)
}

func (f *Feature) handleUpdate() {
	update := f.speaker.Take()
	if len(update.Routes) > 0 {
		// The routes are stored before they are used, so that a restart never restores an older path.
		feature.PublishTrouble(f.opts.State, health.BGPRoutesNotStored, notStoredTrouble(f.routes.save(update.Routes)))
		f.opts.Policies.Edit(func(table *srpolicy.Table) { f.learn(table, update.Routes) })
	}
	f.opts.State.Publish(func(s *mapping.State) {
		s.SetBGP(update.Failure)
		for address := range f.neighbors {
			if _, kept := update.Neighbors[address]; !kept {
				s.SetNeighbor(address, nil)
			}
		}
		for address, state := range update.Neighbors {
			if old, known := f.neighbors[address]; !known || old != state {
				s.SetNeighbor(address, &state)
			}
		}
		for key, report := range update.Reports {
			s.SetReport(key, report)
		}
		f.neighbors = update.Neighbors
		f.setTroubles(s, update.Failure)
	})
}

func (f *Feature) learn(table *srpolicy.Table, routes map[bgpls.RouteKey]*bgpls.Route) {
	for key, route := range routes {
		// The same NLRI can arrive with a new originator, which gives its path a new ID.
		if id, known := f.paths[key]; known {
			table.Remove(key.Policy, id)
			delete(f.paths, key)
		}
		if route != nil {
			table.Put(key.Policy, route.Path)
			f.paths[key] = route.ID
		}
	}
}
