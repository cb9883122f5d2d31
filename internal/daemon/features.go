package daemon

import (
	"net/netip"

	"github.com/nrpd/nrpd/internal/daemon/bgp"
	"github.com/nrpd/nrpd/internal/daemon/exporter"
	"github.com/nrpd/nrpd/internal/daemon/feature"
	"github.com/nrpd/nrpd/internal/daemon/forwarding"
	"github.com/nrpd/nrpd/internal/daemon/lineguard"
	"github.com/nrpd/nrpd/internal/daemon/lineindex"
	"github.com/nrpd/nrpd/internal/daemon/linkcosts"
	"github.com/nrpd/nrpd/internal/daemon/lspping"
	"github.com/nrpd/nrpd/internal/daemon/neighbors"
	"github.com/nrpd/nrpd/internal/daemon/passage"
	"github.com/nrpd/nrpd/internal/daemon/pathd"
	"github.com/nrpd/nrpd/internal/daemon/policies"
	"github.com/nrpd/nrpd/internal/daemon/probing"
	"github.com/nrpd/nrpd/internal/daemon/system"
	"github.com/nrpd/nrpd/srv6"
)

// frr is everything that the features need from FRR.
type frr interface {
	system.FRR
	linkcosts.FRR
	lspping.FRR
	pathd.FRR
}

// buildFeatures connects the features to each other, and to the store, the data
// plane and FRR, which must already exist.
func (d *Daemon) buildFeatures() (err error) {
	var bridge frr // A nil *frrbridge.Bridge would make an interface that is not nil.
	if d.frr != nil {
		bridge = d.frr
	}
	d.system, err = system.New(system.Options{
		State: d.state, FRR: bridge, FRRDir: d.opts.FRRDir, ConfigFile: d.opts.ConfigFile,
		RouterIDChanged: d.routerIDChanged,
		Locator:         func() netip.Prefix { return d.plane.State().Locator },
	})
	if err != nil {
		return err
	}
	lineIndex, err := lineindex.New(d.state, d, d.store.Bucket("line-index"), d.log)
	if err != nil {
		return err
	}
	d.pastLines = lineIndex.Index()
	srPolicies := policies.New(d.plane, d.state)

	// Every commit configures the features in this order.
	d.features = []feature.Feature{
		d.system,
		// These two find out only by trying whether they must refuse a change, so
		// they come before forwarding changes.
		lspping.New(d.state, bridge, d.system.RouterID, d.log),
		probing.New(d.plane, srPolicies, d.log),
		forwarding.New(d.plane, d.state),
		linkcosts.New(d.state, bridge, d.log),
		neighbors.New(d.plane, d.state, d.store.Bucket("neighbor-cards"), d.log),
		exporter.New(d.opts.MetricsListen, d.Sample, d.log),
		// BGP comes before the policies, whose first selection needs the stored routes.
		bgp.New(bgp.Options{
			State: d.state, Config: d, Plane: d.plane, Policies: srPolicies,
			Routes: d.store.Bucket("bgp-routes"), RouterID: d.system.RouterID, Log: d.log,
		}),
		srPolicies,
		pathd.New(d.state, d, bridge, srPolicies),
		passage.New(d.state),
		lineguard.New(d.plane, d.state),
		// The index comes last, so that it writes nothing for a change that is refused.
		lineIndex,
	}
	for _, r := range implementing[feature.Registrar](d.features) {
		r.Register(d.server)
	}
	for _, r := range implementing[feature.ReadOnlyRegistrar](d.features) {
		r.RegisterReadOnly(d.server.ReadOnly())
	}
	return nil
}

// implementing returns the features that have the optional interface T.
func implementing[T any](features []feature.Feature) (found []T) {
	for _, f := range features {
		if t, ok := f.(T); ok {
			found = append(found, t)
		}
	}
	return found
}

func (d *Daemon) planeChanged(entries []srv6.Entry) {
	for _, w := range implementing[feature.PlaneWatcher](d.features) {
		w.PlaneChanged(entries)
	}
}

func (d *Daemon) routesChanged() {
	for _, w := range implementing[feature.RouteWatcher](d.features) {
		w.RoutesChanged()
	}
}

func (d *Daemon) routerIDChanged() {
	for _, w := range implementing[feature.RouterIDWatcher](d.features) {
		w.RouterIDChanged()
	}
}
