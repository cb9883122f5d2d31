// Package lspping is the feature that runs the MPLS ping responder, and serves the
// RPC that sends pings. It is not for use outside nrpd.
package lspping

import (
	"context"
	"log/slog"
	"net/netip"
	"sync"
	"time"

	"google.golang.org/grpc"

	"github.com/nrpd/nrpd/internal/daemon/feature"
	"github.com/nrpd/nrpd/internal/daemon/health"
	"github.com/nrpd/nrpd/internal/lsprpc"
	"github.com/nrpd/nrpd/internal/model"
	"github.com/nrpd/nrpd/internal/model/mapping"
	"github.com/nrpd/nrpd/internal/model/typed"
	"github.com/nrpd/nrpd/lspping/echo"
	"github.com/nrpd/nrpd/lspping/prober"
	"github.com/nrpd/nrpd/lspping/responder"
	"github.com/nrpd/nrpd/yang/tree"
)

// responderRetry is the time between attempts to start a responder that has failed.
const responderRetry = 5 * time.Second

// FRR is where the responder and the prober look up labels.
type FRR interface {
	responder.FRR
	prober.FRR
}

// Feature applies /lsp-ping.
type Feature struct {
	state     feature.Publisher
	responder *responder.Responder
	prober    prober.Prober

	mu     sync.Mutex
	config responder.Config
	failed bool
}

var (
	_ feature.Feature   = (*Feature)(nil)
	_ feature.Registrar = (*Feature)(nil)
	_ feature.Sampler   = (*Feature)(nil)
)

// New returns the feature. frr is nil if nrpd runs without FRR.
func New(state feature.Publisher, frr FRR, routerID func() netip.Addr, log *slog.Logger) *Feature {
	return &Feature{
		state:     state,
		responder: responder.New(responder.Options{FRR: frr, Log: log}),
		prober:    prober.Prober{FRR: frr, RouterID: routerID},
	}
}

// Register implements feature.Registrar.
func (f *Feature) Register(r grpc.ServiceRegistrar) {
	lsprpc.Register(r, &f.prober, func() echo.Codec {
		f.mu.Lock()
		defer f.mu.Unlock()
		return f.config.IOAM.Codec
	})
}

// Configure implements feature.Feature.
func (f *Feature) Configure(c *feature.Change) error {
	if !c.Touches(typed.Path.LSPPing().Tree()) {
		return nil
	}
	c.OnFailure(func() error {
		_ = f.apply(model.ConfiguredLSPPing(c.Before)) // A failure is reported as a trouble.
		return nil
	})
	if err := f.apply(model.ConfiguredLSPPing(c.After)); err != nil && c.MayRefuse() {
		return tree.Errors{{Path: typed.Path.LSPPing().Config().Enabled().Tree(), Cause: err.Error()}}
	}
	return nil
}

func (f *Feature) apply(config responder.Config) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.config = config
	return f.start()
}

// start applies f.config. The caller holds f.mu.
func (f *Feature) start() error {
	var trouble *health.Trouble
	err := f.responder.Configure(f.config)
	f.failed = err != nil
	if f.failed {
		trouble = &health.Trouble{
			Message: err.Error(),
			Remedy:  "The responder needs CAP_NET_RAW and UDP port 3503. It starts automatically when it has both.",
		}
	}
	feature.PublishTrouble(f.state, health.LSPPingDown, trouble)
	return err
}

// Run implements feature.Feature.
func (f *Feature) Run(ctx context.Context) error {
	for {
		select {
		case <-ctx.Done():
			return f.responder.Close()
		case <-time.After(responderRetry):
		}
		f.mu.Lock()
		if f.failed {
			_ = f.start() // A failure is reported as a trouble.
		}
		f.mu.Unlock()
	}
}

// Sample implements feature.Sampler.
func (f *Feature) Sample(s *mapping.State, wants feature.Wants) error {
	if wants.Has(typed.Path.LSPPing().State().Counters().Tree()) {
		s.SampleLSPPing(f.responder.Counters())
	}
	return nil
}
