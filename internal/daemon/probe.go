package daemon

import (
	"context"
	"net/netip"
	"sync/atomic"

	"google.golang.org/grpc"

	"github.com/nrpd/nrpd/internal/model/mapping"
	"github.com/nrpd/nrpd/internal/probe"
	"github.com/nrpd/nrpd/srpolicy"
	"github.com/nrpd/nrpd/yang"
	"github.com/nrpd/nrpd/yang/tree"
)

// maxProbedPaths bounds liveness detection, at five probes a second for each list.
const maxProbedPaths = 1024

// probing sends probes down segment lists: for `nrpctl line verify`, and for
// candidate paths with liveness detection.
type probing struct {
	d       *Daemon
	prober  probe.Prober
	monitor *probe.Monitor[mapping.ProbedPath]
	address atomic.Pointer[netip.Addr]
}

func newProbing(d *Daemon) (feature, error) {
	p := &probing{d: d}
	p.address.Store(&netip.Addr{})
	p.monitor = probe.NewMonitor(&p.prober, p.source, policyOf, p.silenceChanged)
	return p, nil
}

func policyOf(path mapping.ProbedPath) mapping.ProbedPath {
	return mapping.ProbedPath{Policy: path.Policy}
}

func (p *probing) source() netip.Addr { return *p.address.Load() }

func (p *probing) configure(c *change) error {
	old := p.address.Load()
	if settings := c.plane.Settings; settings != nil {
		p.address.Store(new(settings.Source))
	}
	p.watch(c.before, c.after)
	c.onFailure(func() error {
		p.address.Store(old)
		p.watch(c.after, c.before)
		return nil
	})
	var errs tree.Errors
	if n := p.monitor.Len(); n > maxProbedPaths && c.mayRefuse() {
		errs.Add(yang.Schema().Path("policies"), "%d candidate paths have liveness-detection, and the limit is %d", n, maxProbedPaths)
	}
	return errs.Err()
}

func (p *probing) watch(before, after tree.Node) {
	for key, lists := range mapping.LivenessChanges(before, after) {
		paths := make([]probe.Path, len(lists))
		for i, segments := range lists {
			paths[i].Segments = segments
			if endpoint := key.Policy.Endpoint; endpoint.Is6() && endpoint.IsGlobalUnicast() {
				paths[i].Destination = endpoint
			}
		}
		p.monitor.Watch(key, paths)
	}
}

func (p *probing) silenceChanged(key mapping.ProbedPath) {
	p.d.policies.edit(func(table *srpolicy.Table) {
		silent := p.monitor.Silent(key)
		table.SetSilent(key.Policy, key.ID, silent)
		p.d.log.Info("liveness of a candidate path changed", "policy", key.Policy, "discriminator", key.ID.Discriminator, "silent", silent)
	})
}

func (p *probing) register(registrar grpc.ServiceRegistrar) {
	probe.Register(registrar, &p.prober, p.source)
}

func (p *probing) run(ctx context.Context) error {
	<-ctx.Done()
	p.monitor.Close()
	return p.prober.Close()
}
