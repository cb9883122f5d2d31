package daemon

import (
	"github.com/nrpd/nrpd/internal/daemon/forwarding"
	"github.com/nrpd/nrpd/internal/daemon/neighbors"
	"github.com/nrpd/nrpd/internal/daemon/policies"
	"github.com/nrpd/nrpd/internal/daemon/probing"
	"github.com/nrpd/nrpd/srv6"
)

// plane is a *srv6.Plane, except in tests that need a kernel that fails.
type plane interface {
	forwarding.Plane
	neighbors.Plane
	policies.Plane
	probing.Plane

	CheckKeeps(srv6.Change) error
	Prune() error
	Close() error
}

func openPlane(d *Daemon) (plane, error) {
	return srv6.Open(srv6.Options{
		FRR: d.frr, Allocations: d.store.Allocations(), Ledger: d.ledger,
		Log: d.log, Changed: d.planeChanged, Rerouted: d.routesChanged,
	})
}
