// Package probing is the feature that sends probes along segment lists, for
// `nrpctl line verify` and for liveness detection. It is not for use outside nrpd.
package probing

import (
	"context"
	"log/slog"
	"net/netip"
	"sync/atomic"

	"google.golang.org/grpc"

	"github.com/nrpd/nrpd/internal/daemon/feature"
	"github.com/nrpd/nrpd/internal/model/mapping"
	"github.com/nrpd/nrpd/internal/model/typed"
	"github.com/nrpd/nrpd/internal/probe"
	"github.com/nrpd/nrpd/srpolicy"
	"github.com/nrpd/nrpd/srv6"
	"github.com/nrpd/nrpd/yang/tree"
)

// maxProbedPaths limits the load of liveness detection, which sends five probes
// per second along each segment list.
const maxProbedPaths = 1024

// Policies gives access to the table of SR Policies.
type Policies interface {
	Edit(change func(*srpolicy.Table))
	// StartSilent names a path that the first selection must take for silent.
	StartSilent(mapping.ProbedPath)
}

// Plane is the part of a *srv6.Plane that this feature uses.
type Plane interface {
	Inherited() (map[srv6.PolicyKey][][]netip.Addr, error)
}

// Feature serves the probe RPC, and monitors candidate paths.
type Feature struct {
	plane    Plane
	policies Policies
	log      *slog.Logger
	prober   probe.Prober
	monitor  *probe.Monitor[mapping.ProbedPath]
	address  atomic.Pointer[netip.Addr]
}

var (
	_ feature.Feature   = (*Feature)(nil)
	_ feature.Registrar = (*Feature)(nil)
)

// New returns the feature.
func New(plane Plane, policies Policies, log *slog.Logger) *Feature {
	f := &Feature{plane: plane, policies: policies, log: log}
	f.address.Store(&netip.Addr{})
	f.monitor = probe.NewMonitor(&f.prober, f.source, policyOf, f.livenessChanged)
	return f
}

func policyOf(path mapping.ProbedPath) mapping.ProbedPath {
	return mapping.ProbedPath{Policy: path.Policy}
}

func (f *Feature) source() netip.Addr { return *f.address.Load() }

// Configure implements feature.Feature.
func (f *Feature) Configure(c *feature.Change) error {
	old := f.address.Load()
	if settings := c.Plane.Settings; settings != nil {
		f.address.Store(new(settings.Source))
	}
	f.watch(c.Before, c.After)
	if c.Restoring && f.monitor.Len() > 0 {
		f.resume(c.After)
	}
	c.OnFailure(func() error {
		f.address.Store(old)
		f.watch(c.After, c.Before)
		return nil
	})
	var errs tree.Errors
	if n := f.monitor.Len(); n > maxProbedPaths && c.MayRefuse() {
		errs.Add(typed.Path.Policies().Container(), "%d candidate paths have liveness-detection, and the limit is %d", n, maxProbedPaths)
	}
	return errs.Err()
}

// resume keeps each policy on the path that the last daemon had chosen, until a
// better one has answered its probes. The kernel tells which, whatever release that was.
func (f *Feature) resume(config tree.Node) {
	inUse, err := f.plane.Inherited()
	if err != nil {
		f.log.Warn("cannot read which paths are in use; each policy starts on its best path", "error", err)
		return
	}
	for path := range mapping.PassedOver(config, inUse) {
		f.monitor.Distrust(path)
		f.policies.StartSilent(path)
	}
}

func (f *Feature) watch(before, after tree.Node) {
	for key, lists := range mapping.LivenessChanges(before, after) {
		paths := make([]probe.Path, len(lists))
		for i, segments := range lists {
			paths[i].Segments = segments
			if endpoint := key.Policy.Endpoint; endpoint.Is6() && endpoint.IsGlobalUnicast() {
				paths[i].Destination = endpoint
			}
		}
		f.monitor.Watch(key, paths)
	}
}

func (f *Feature) livenessChanged(key mapping.ProbedPath) {
	f.policies.Edit(func(table *srpolicy.Table) {
		silent := f.monitor.Silent(key)
		table.SetSilent(key.Policy, key.ID, silent)
		f.log.Info("liveness of a candidate path changed", "policy", key.Policy, "discriminator", key.ID.Discriminator, "silent", silent)
	})
}

// Register implements feature.Registrar.
func (f *Feature) Register(registrar grpc.ServiceRegistrar) {
	probe.Register(registrar, &f.prober, f.source)
}

// Run implements feature.Feature.
func (f *Feature) Run(ctx context.Context) error {
	<-ctx.Done()
	f.monitor.Close()
	return f.prober.Close()
}
