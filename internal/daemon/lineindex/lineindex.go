// Package lineindex is the feature that answers questions about all the node's
// lines, and remembers those that are gone. It is not for use outside nrpd.
package lineindex

import (
	"context"
	"log/slog"

	"google.golang.org/grpc"

	"github.com/nrpd/nrpd/internal/daemon/feature"
	"github.com/nrpd/nrpd/internal/model/lines/index"
	"github.com/nrpd/nrpd/yang/tree"
)

// Snapshots gives the tree that clients read.
type Snapshots interface {
	Snapshot() (root tree.Node, changed <-chan struct{})
}

// Feature serves the line index.
type Feature struct {
	index  *index.Index
	config feature.ConfigSource
	log    *slog.Logger
}

var (
	_ feature.Feature           = (*Feature)(nil)
	_ feature.ReadOnlyRegistrar = (*Feature)(nil)
)

// New returns the feature.
func New(state Snapshots, config feature.ConfigSource, store index.Store, log *slog.Logger) (*Feature, error) {
	snapshot := func() tree.Node {
		root, _ := state.Snapshot()
		return root
	}
	x, err := index.New(index.Options{Snapshot: snapshot, Store: store, Routes: new(kernelRoutes).reach, Log: log})
	if err != nil {
		return nil, err
	}
	return &Feature{index: x, config: config, log: log}, nil
}

// Index returns the index that the feature serves.
func (f *Feature) Index() *index.Index { return f.index }

// Configure implements feature.Feature. It has nothing to undo.
func (f *Feature) Configure(c *feature.Change) error {
	if err := f.index.Observe(c.Before, c.After); err != nil {
		f.log.Warn("cannot store the memory of past lines; the next commit tries again", "error", err)
	}
	return nil
}

// RegisterReadOnly implements feature.ReadOnlyRegistrar.
func (f *Feature) RegisterReadOnly(registrar grpc.ServiceRegistrar) {
	index.Register(registrar, f.index)
}

// Run implements feature.Feature. It has the index read the restored configuration,
// so that the first commit does not wait for that.
func (f *Feature) Run(ctx context.Context) error {
	if _, ok := f.config.Committed(ctx); !ok {
		return nil
	}
	if _, err := f.index.Summary(ctx, ""); err != nil {
		return err
	}
	<-ctx.Done()
	return nil
}
