package daemon

import (
	"context"
	"fmt"
	"net"

	"github.com/nrpd/nrpd/internal/daemon/metrics"
)

// exporter serves Prometheus, if a flag asks for that.
type exporter struct {
	d        *Daemon
	listener net.Listener
}

func newExporter(d *Daemon) (feature, error) { return &exporter{d: d}, nil }

// configure opens the port at start, so that a busy one stops the daemon before it says it is ready.
func (e *exporter) configure(c *change) (err error) {
	if !c.restoring || e.d.opts.MetricsListen == "" {
		return nil
	}
	if e.listener, err = net.Listen("tcp", e.d.opts.MetricsListen); err != nil {
		return fmt.Errorf("metrics: %w", err)
	}
	return nil
}

func (e *exporter) run(ctx context.Context) error {
	if e.listener == nil {
		return nil
	}
	return metrics.Serve(ctx, e.listener, e.d.Sample, e.d.log)
}
