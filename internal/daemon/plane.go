package daemon

import (
	"context"
	"net/netip"

	"github.com/nrpd/nrpd/srv6"
)

// plane is a *srv6.Plane, except in tests that need a kernel that fails.
type plane interface {
	CheckKeeps(srv6.Change) error
	Restore(srv6.Change) error
	Prune() error
	Check(srv6.Change) error
	Apply(srv6.Change) (undo func() error, err error)
	Run(context.Context) error
	Close() error

	State() srv6.State
	Link(name string) (srv6.LinkState, bool)
	Partition(srv6.PartitionKey) (srv6.PartitionState, bool)
	SID(name string) (srv6.SIDState, bool)
	Policy(srv6.PolicyKey) (srv6.Status, bool)
	Resolve(firstSID netip.Addr) srv6.Resolution

	SIDCounters() (map[string]srv6.Counters, error)
	PolicyCounters() (map[srv6.PolicyKey]srv6.Counters, error)
	Drops() (srv6.Drops, error)
	LinkCounters(name string) (srv6.LinkCounters, error)
}

func openPlane(d *Daemon) (plane, error) {
	return srv6.Open(srv6.Options{
		FRR: d.frr, Allocations: d.store.Allocations(), Ledger: d.ledger,
		Log: d.log, Changed: d.planeChanged, Rerouted: d.rerouted,
	})
}
