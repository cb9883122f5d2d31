package daemon

import (
	"context"
	"net/netip"
	"sync/atomic"

	"google.golang.org/grpc"

	"github.com/nrpd/nrpd/internal/probe"
)

// probing serves the probes of `nrpctl line verify`.
type probing struct {
	prober probe.Prober
	source atomic.Pointer[netip.Addr]
}

func newProbing(*Daemon) (feature, error) {
	p := &probing{}
	p.source.Store(&netip.Addr{})
	return p, nil
}

func (p *probing) configure(c *change) error {
	if settings := c.plane.Settings; settings != nil {
		old := p.source.Swap(new(settings.Source))
		c.onFailure(func() error {
			p.source.Store(old)
			return nil
		})
	}
	return nil
}

func (p *probing) register(registrar grpc.ServiceRegistrar) {
	probe.Register(registrar, &p.prober, func() netip.Addr { return *p.source.Load() })
}

func (p *probing) run(ctx context.Context) error {
	<-ctx.Done()
	return p.prober.Close()
}
