package daemon

import (
	"context"
	"errors"
	"slices"

	"google.golang.org/grpc"

	"github.com/nrpd/nrpd/internal/model/mapping"
	"github.com/nrpd/nrpd/srv6"
	"github.com/nrpd/nrpd/yang"
	"github.com/nrpd/nrpd/yang/tree"
)

// features make the parts of the daemon, in the order in which they are
// configured. They are called once the store, the plane and FRR's bridge exist.
var features = []func(*Daemon) (feature, error){
	newSystem,
	// These two can refuse only by trying, which must come before forwarding changes.
	newLSPPing,
	newProbing,
	newForwarding,
	newExporter,
	newBGP, // before policies, whose first selection needs the stored routes
	newPolicies,
	newPathd,
}

// A feature makes the world match its part of the configuration, and publishes
// what is true. It may also have any of the methods of the interfaces below.
type feature interface {
	// configure is called for every commit, one at a time, and first of all,
	// before run, with the stored configuration. If it fails, it must itself
	// have changed nothing that it has not passed to c.onFailure.
	configure(c *change) error
	// run works until ctx ends. An error stops the daemon.
	run(ctx context.Context) error
}

type (
	// A checker refuses a change before anything is written.
	checker interface{ check(c *change) error }
	// A sampler adds counters to a snapshot. wants tells which are asked for.
	sampler interface {
		sample(s *mapping.State, wants func(*tree.Schema) bool) error
	}
	// A registrar serves a gRPC service beside gNMI.
	registrar interface{ register(grpc.ServiceRegistrar) }
	// A planeWatcher hears of entries whose state in the plane has changed.
	planeWatcher interface{ planeChanged([]srv6.Entry) }
	// A routeWatcher hears that the plane may now resolve SIDs differently.
	routeWatcher interface{ rerouted() }
	// An identityWatcher hears that Daemon.routerID has changed. That may be
	// during a commit, before the feature is configured.
	identityWatcher interface{ identityChanged() }
)

// those returns the features that are a T.
func those[T any](d *Daemon) (found []T) {
	for _, f := range d.features {
		if t, ok := f.(T); ok {
			found = append(found, t)
		}
	}
	return found
}

// change is a step from one root of configuration, secrets included, to another.
// A feature refuses it with tree.Errors or a *srv6.RefusalError.
type change struct {
	before, after tree.Node
	// restoring is set at start, when before is empty. What is wrong must then
	// show in state: an error stops the daemon.
	restoring bool

	plane srv6.Change
	undo  []func() error
}

func newChange(before, after tree.Node) *change {
	return &change{before: before, after: after, plane: mapping.PlaneChange(before, after)}
}

// mayRefuse is false for a configuration that was accepted before: the stored
// one at start, or a rollback. What is wrong with that must show in state.
func (c *change) mayRefuse() bool { return !c.restoring && !c.plane.Rollback }

// touches reports whether the change is the first, or differs in any of the
// named top-level containers.
func (c *change) touches(names ...string) bool {
	return c.restoring || slices.ContainsFunc(names, func(name string) bool {
		return !tree.Equal(c.before.Child(name), c.after.Child(name))
	})
}

// onFailure has undo called if the commit fails later on.
func (c *change) onFailure(undo func() error) { c.undo = append(c.undo, undo) }

func (c *change) rollBack() (err error) {
	for _, undo := range slices.Backward(c.undo) {
		err = errors.Join(err, undo())
	}
	return err
}

// wanted reports whether a sample is to have the node at a path such as "srv6/sids".
func wanted(wants func(*tree.Schema) bool, names string) bool {
	path := yang.Schema().Path(names)
	return wants(path[len(path)-1].Schema)
}
