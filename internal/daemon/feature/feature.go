// Package feature defines what the commit loop expects of a feature, and what it
// offers to one. It is not for use outside nrpd.
package feature

import (
	"context"

	"google.golang.org/grpc"

	"github.com/nrpd/nrpd/internal/model/mapping"
	"github.com/nrpd/nrpd/srv6"
	"github.com/nrpd/nrpd/yang/tree"
)

// A Feature applies its part of the configuration, and publishes its state. It
// may also implement any of the optional interfaces below.
type Feature interface {
	// Configure is called for every commit, one at a time. The first call comes
	// before Run, and has the stored configuration. Configure must pass an undo
	// function to c.OnFailure for everything that it changes.
	Configure(c *Change) error
	// Run works until ctx ends. An error stops the daemon.
	Run(ctx context.Context) error
}

// A Checker can refuse a change before anything is written.
type Checker interface{ Check(c *Change) error }

// A Sampler adds the counters that a client wants to a snapshot.
type Sampler interface {
	Sample(s *mapping.State, wants Wants) error
}

// A Registrar serves a gRPC service beside gNMI.
type Registrar interface{ Register(grpc.ServiceRegistrar) }

// A ReadOnlyRegistrar serves a gRPC service that read-only users may call too.
type ReadOnlyRegistrar interface{ RegisterReadOnly(grpc.ServiceRegistrar) }

// A PlaneWatcher is notified of entries whose state in the data plane has changed.
type PlaneWatcher interface{ PlaneChanged([]srv6.Entry) }

// A RouteWatcher is notified when the data plane may resolve SIDs differently.
type RouteWatcher interface{ RoutesChanged() }

// A RouterIDWatcher is notified when the router ID changes. That can happen
// during a commit, before the watcher's own Configure is called.
type RouterIDWatcher interface{ RouterIDChanged() }

// ConfigSource gives the configuration to features that act only after a commit.
type ConfigSource interface {
	// Committed waits until no commit is running, and returns the configuration
	// in force. ok is false if ctx ends first.
	Committed(ctx context.Context) (config tree.Node, ok bool)
}
