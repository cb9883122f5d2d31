package daemon

import "github.com/nrpd/nrpd/srv6"

func openPlane(d *Daemon) (plane, error) {
	return srv6.Open(srv6.Options{FRR: d.frr, Allocations: d.store.Allocations(), Log: d.log, Changed: d.planeChanged, Rerouted: d.rerouted})
}
