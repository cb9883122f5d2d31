// Package system is the feature that holds the node's name, router ID and router
// address, and reports on the session with FRR. It is not for use outside nrpd.
package system

import (
	"cmp"
	"context"
	"net/netip"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"github.com/nrpd/nrpd/frrbridge"
	"github.com/nrpd/nrpd/internal/daemon/feature"
	"github.com/nrpd/nrpd/internal/daemon/health"
	"github.com/nrpd/nrpd/internal/model/mapping"
	"github.com/nrpd/nrpd/internal/model/typed"
	"github.com/nrpd/nrpd/internal/version"
	"github.com/nrpd/nrpd/yang/tree"
)

// FRR is the part of a *frrbridge.Bridge that this feature uses.
type FRR interface {
	Subscribe(changed func()) (cancel func())
	RouterID() netip.Addr
	Status() frrbridge.Status
}

// Options are the feature's dependencies.
type Options struct {
	State feature.Publisher
	// FRR is nil if nrpd runs without FRR.
	FRR FRR
	// FRRDir and ConfigFile are only shown to the operator.
	FRRDir, ConfigFile string
	// RouterIDChanged is called, with no lock of this feature held, when RouterID has a new result.
	RouterIDChanged func()
	// Locator returns the prefix of the node's SIDs, or the zero value.
	Locator func() netip.Prefix
}

// Feature publishes /system.
type Feature struct {
	opts     Options
	hostname string

	mu         sync.Mutex // This lock is taken inside Publish, never around it.
	configured mapping.Identity
	// source is the SRv6 source address, and loopback the address that stands in for it.
	source, loopback netip.Addr
	// prefix is the locator, if the configuration gives it.
	prefix  netip.Prefix
	current mapping.System
}

var _ feature.Feature = (*Feature)(nil)

// New returns the feature.
func New(opts Options) (*Feature, error) {
	var name unix.Utsname
	if err := unix.Uname(&name); err != nil {
		return nil, err
	}
	return &Feature{opts: opts, hostname: unix.ByteSliceToString(name.Nodename[:]), current: mapping.System{
		Version: version.String(), Kernel: unix.ByteSliceToString(name.Release[:]),
		ConfigFile: opts.ConfigFile, Started: time.Now(),
	}}, nil
}

// RouterID returns the configured router ID, or else zebra's, or else the zero value.
func (f *Feature) RouterID() netip.Addr {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.current.RouterID
}

// Configure implements feature.Feature.
func (f *Feature) Configure(c *feature.Change) error {
	if c.Touches(typed.Path.System().Tree(), typed.Path.SRv6().Config().Tree()) {
		f.configure(c.After)
		c.OnFailure(func() error {
			f.configure(c.Before)
			return nil
		})
	}
	return nil
}

func (f *Feature) configure(config tree.Node) {
	f.mu.Lock()
	f.configured = mapping.ConfiguredIdentity(config)
	f.source = typed.Of(config).SRv6().Config().SourceAddress().Get()
	f.prefix = typed.Of(config).SRv6().Config().Prefix().Get()
	f.mu.Unlock()
	f.readLoopback()
	f.refresh()
}

// Run implements feature.Feature.
func (f *Feature) Run(ctx context.Context) error {
	if f.opts.FRR != nil {
		defer f.opts.FRR.Subscribe(f.refresh)()
		f.refresh()
	}
	f.followLoopback(ctx)
	return nil
}

func (f *Feature) refresh() {
	var changed bool
	f.opts.State.Publish(func(s *mapping.State) {
		var fromZebra netip.Addr
		if f.opts.FRR != nil {
			fromZebra = f.opts.FRR.RouterID()
			f.publishFRR(s)
		}
		f.mu.Lock()
		defer f.mu.Unlock()
		identity := mapping.Identity{Name: cmp.Or(f.configured.Name, f.hostname), RouterID: cmp.Or(f.configured.RouterID, fromZebra)}
		changed = identity.RouterID != f.current.RouterID
		f.current.Identity = identity
		f.current.RouterAddress = cmp.Or(f.source, f.loopback)
		s.SetSystem(f.current)
	})
	if changed {
		f.opts.RouterIDChanged()
	}
}

func (f *Feature) publishFRR(s *mapping.State) {
	status := f.opts.FRR.Status()
	s.SetFRR(status)
	var t *health.Trouble
	if !status.Connected {
		t = &health.Trouble{
			Message: "there is no session with zebra: " + cmp.Or(status.LastError, "connecting"),
			Remedy:  "Start FRR, or check that its sockets are in " + f.opts.FRRDir + ". To run without FRR, use --frr-dir none.",
		}
	}
	if status.Unsupported {
		t.Remedy = "SIDs keep working: nrpd reads the locator over vty and installs routes over netlink. It cannot reserve SIDs with zebra. " +
			"Upgrade nrpd. Or, if this FRR has the same ZAPI as a supported release, name that release with --frr-release."
	}
	feature.SetTrouble(s, health.FRRUnreachable, t)
}

// SetRevision records the configuration's revision. It is for use inside Publish.
func (f *Feature) SetRevision(s *mapping.State, revision uint64) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.current.Revision = revision
	s.SetSystem(f.current)
}
