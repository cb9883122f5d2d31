package daemon

import (
	"cmp"
	"context"
	"net/netip"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"github.com/nrpd/nrpd/internal/model/mapping"
	"github.com/nrpd/nrpd/internal/version"
)

// system is the feature that keeps the node's identity and reports on FRR.
type system struct {
	d        *Daemon
	hostname string

	mu         sync.Mutex // taken inside publish
	configured mapping.Identity
	state      mapping.System
}

func newSystem(d *Daemon) (feature, error) {
	var name unix.Utsname
	if err := unix.Uname(&name); err != nil {
		return nil, err
	}
	d.system = &system{d: d, hostname: unix.ByteSliceToString(name.Nodename[:]), state: mapping.System{
		Version: version.String(), Kernel: unix.ByteSliceToString(name.Release[:]),
		ConfigFile: d.opts.ConfigFile, Started: time.Now(),
	}}
	return d.system, nil
}

// routerID returns the configured router ID, or else zebra's, or the zero value.
func (d *Daemon) routerID() netip.Addr {
	d.system.mu.Lock()
	defer d.system.mu.Unlock()
	return d.system.state.RouterID
}

func (y *system) configure(c *change) error {
	if c.touches("system") {
		y.setIdentity(mapping.ConfiguredIdentity(c.after))
		c.onFailure(func() error {
			y.setIdentity(mapping.ConfiguredIdentity(c.before))
			return nil
		})
	}
	return nil
}

func (y *system) setIdentity(identity mapping.Identity) {
	y.mu.Lock()
	y.configured = identity
	y.mu.Unlock()
	y.refresh()
}

func (y *system) run(ctx context.Context) error {
	if y.d.frr != nil {
		defer y.d.frr.Subscribe(y.refresh)()
		y.refresh()
	}
	<-ctx.Done()
	return nil
}

func (y *system) refresh() {
	var moved bool
	y.d.publish(func(s *mapping.State) {
		var ofZebra netip.Addr
		if y.d.frr != nil {
			ofZebra = y.d.frr.RouterID()
			y.publishFRR(s)
		}
		y.mu.Lock()
		defer y.mu.Unlock()
		identity := mapping.Identity{Name: cmp.Or(y.configured.Name, y.hostname), RouterID: cmp.Or(y.configured.RouterID, ofZebra)}
		moved, y.state.Identity = identity.RouterID != y.state.RouterID, identity
		s.SetSystem(y.state)
	})
	if moved {
		for _, w := range those[identityWatcher](y.d) {
			w.identityChanged()
		}
	}
}

func (y *system) publishFRR(s *mapping.State) {
	status := y.d.frr.Status()
	s.SetFRR(status)
	var t *mapping.Trouble
	if !status.Connected {
		t = &mapping.Trouble{
			Warning: true,
			Message: "there is no session with zebra: " + cmp.Or(status.LastError, "connecting"),
			Remedy:  "Start FRR, or check that its sockets are in " + y.d.opts.FRRDir + ". To run without it, use --frr-dir none.",
		}
	}
	if status.Unsupported {
		t.Remedy = "SIDs keep working: nrpd reads the locator by vty and writes routes by netlink, but cannot reserve SIDs with zebra. " +
			"Upgrade nrpd; or, if this FRR speaks the ZAPI of a release that nrpd knows, name that release with --frr-release."
	}
	s.SetTrouble("frr-unreachable", t)
}

func (y *system) setRevision(s *mapping.State, revision uint64) {
	y.mu.Lock()
	defer y.mu.Unlock()
	y.state.Revision = revision
	s.SetSystem(y.state)
}
