// Package exporter is the feature that serves Prometheus metrics. It is not for
// use outside nrpd.
package exporter

import (
	"context"
	"fmt"
	"log/slog"
	"net"

	"github.com/nrpd/nrpd/internal/daemon/feature"
	"github.com/nrpd/nrpd/internal/daemon/metrics"
	"github.com/nrpd/nrpd/yang/tree"
)

// Source returns the current state, with the counters that wants selects.
type Source = func(wants func(*tree.Schema) bool) (tree.Node, error)

// Feature owns the listening socket.
type Feature struct {
	address  string
	source   Source
	log      *slog.Logger
	listener net.Listener
}

var _ feature.Feature = (*Feature)(nil)

// New returns the feature. It serves nothing if address, a HOST:PORT, is empty.
func New(address string, source Source, log *slog.Logger) *Feature {
	return &Feature{address: address, source: source, log: log}
}

// Configure opens the port at start, so that a busy port stops the daemon before
// the daemon reports that it is ready.
func (f *Feature) Configure(c *feature.Change) error {
	if !c.Restoring || f.address == "" {
		return nil
	}
	listener, err := net.Listen("tcp", f.address)
	if err != nil {
		return fmt.Errorf("metrics: %w", err)
	}
	f.listener = listener
	return nil
}

// Run implements feature.Feature.
func (f *Feature) Run(ctx context.Context) error {
	if f.listener == nil {
		return nil
	}
	return metrics.Serve(ctx, f.listener, f.source, f.log)
}
