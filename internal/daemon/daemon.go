// Package daemon is nrpd's wiring and commit loop. It commits configuration to the
// store and to the features, and serves their state over gNMI. Each feature is a
// package below this one, and imports neither this package nor another feature.
// It is not for use outside nrpd.
package daemon

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"

	"golang.org/x/sync/errgroup"

	"github.com/nrpd/nrpd/frrbridge"
	"github.com/nrpd/nrpd/gnmi"
	"github.com/nrpd/nrpd/internal/daemon/feature"
	"github.com/nrpd/nrpd/internal/daemon/health"
	"github.com/nrpd/nrpd/internal/daemon/statecache"
	"github.com/nrpd/nrpd/internal/daemon/store"
	"github.com/nrpd/nrpd/internal/daemon/system"
	"github.com/nrpd/nrpd/internal/model"
	"github.com/nrpd/nrpd/internal/model/lines/ownership"
	"github.com/nrpd/nrpd/internal/model/mapping"
	"github.com/nrpd/nrpd/internal/wake"
	"github.com/nrpd/nrpd/srv6"
	"github.com/nrpd/nrpd/yang"
	"github.com/nrpd/nrpd/yang/tree"
)

// Options are the daemon's flags.
type Options struct {
	ConfigFile, StateDir, RunDir string
	// FRRDir is empty to run without FRR. FRRRelease overrides what zebra reports.
	FRRDir, FRRRelease string
	GNMI               gnmi.TCP
	// MetricsListen is the HOST:PORT for Prometheus, or empty.
	MetricsListen string
	Log           *slog.Logger
}

// Daemon is one nrpd.
type Daemon struct {
	opts     Options
	log      *slog.Logger
	store    *store.Store
	ledger   *store.Ledger
	plane    plane
	frr      *frrbridge.Bridge // nil without FRR
	server   *gnmi.Server
	features []feature.Feature
	system   *system.Feature
	state    *statecache.Cache
	// pastLines knows the lines that the node has had.
	pastLines ownership.Past
	// inherits is set if an earlier daemon has left its forwarding in the kernel.
	inherits bool
	// rearm tells watchDeadline that the pending commit has changed.
	rearm wake.Signal

	// commitLock guards the fields below it. It is a channel so that a context can
	// cancel the wait.
	commitLock chan struct{}
	config     tree.Node
	checker    model.Checker
	// conflict is the file that is not in force because both it and the store have changed.
	conflict *store.File
	// fileWaits is set if the file is to be read again when no commit is pending.
	fileWaits bool
	// fileTrouble is the file's current trouble, or the zero value.
	fileTrouble health.Code
}

var (
	_ gnmi.Backend         = (*Daemon)(nil)
	_ gnmi.EntrySampler    = (*Daemon)(nil)
	_ feature.ConfigSource = (*Daemon)(nil)
	_ feature.Publisher    = (*statecache.Cache)(nil)
)

// Open opens the store and the data plane of the current network namespace. It
// changes no forwarding.
func Open(opts Options) (*Daemon, error) {
	d, err := open(opts, openPlane)
	if err == nil {
		d.inherits = srv6.Present()
	}
	return d, err
}

func open(opts Options, openPlane func(*Daemon) (plane, error)) (_ *Daemon, err error) {
	d := &Daemon{
		opts: opts, log: cmp.Or(opts.Log, slog.Default()),
		state: statecache.New(), commitLock: make(chan struct{}, 1), rearm: wake.New(),
	}
	if err := os.MkdirAll(opts.RunDir, 0o755); err != nil {
		return nil, err
	}
	d.server, err = gnmi.New(gnmi.Options{
		Model:   gnmi.Model{Name: yang.Schema().Module, Organization: yang.Organization, Version: yang.Revision},
		Backend: d, Socket: filepath.Join(opts.RunDir, "gnmi.sock"), TCP: opts.GNMI, Log: d.log,
	})
	if err != nil {
		return nil, err
	}
	if opts.FRRDir != "" {
		d.frr = frrbridge.New(frrbridge.Options{Dir: opts.FRRDir, Release: opts.FRRRelease, Log: d.log})
	}
	if d.store, d.config, err = store.Open(opts.StateDir, yang.Schema()); err != nil {
		return nil, err
	}
	d.ledger = store.NewLedger(opts.StateDir, yang.Schema())
	if d.plane, err = openPlane(d); err != nil {
		return nil, errors.Join(err, d.ledger.Close(), d.store.Close())
	}
	if err := d.buildFeatures(); err != nil {
		return nil, errors.Join(err, d.Close())
	}
	return d, nil
}

// Close releases the plane and the store. Forwarding stays in place.
func (d *Daemon) Close() error {
	return errors.Join(d.plane.Close(), d.ledger.Close(), d.store.Close())
}

// Run applies the configuration, opens gNMI, calls ready, and works until
// ctx ends.
func (d *Daemon) Run(ctx context.Context, ready func()) error {
	g, ctx := errgroup.WithContext(ctx)
	if d.frr != nil {
		g.Go(func() error { return d.frr.Run(ctx) })
	}
	g.Go(func() error {
		if err := d.start(ctx, g); err != nil {
			return err
		}
		if err := d.server.Listen(); err != nil {
			return err
		}
		ready()
		return d.server.Serve(ctx)
	})
	return g.Wait()
}

func (d *Daemon) start(ctx context.Context, g *errgroup.Group) error {
	if err := d.lock(ctx); err != nil {
		return err
	}
	defer d.unlock()
	if d.store.Status().Revision == 0 && d.inherits {
		if err := d.seedFromFile(); err != nil {
			return err
		}
	}
	c := feature.NewChange(yang.Schema().Empty(), d.config)
	c.Restoring = true
	if err := d.configure(c); err != nil {
		return fmt.Errorf("restore the stored configuration: %w", err)
	}
	for _, f := range d.features {
		g.Go(func() error { return f.Run(ctx) })
	}
	d.resumePending()
	d.publishHistory(nil)
	d.rollBackIfDue()
	g.Go(func() error { return d.watchDeadline(ctx) })
	// With nothing stored, a bad file is fatal: the daemon would look healthy and do nothing.
	if err := d.syncFile(); errors.Is(err, errBadFile) && d.store.Status().Revision == 0 {
		return err
	}
	if err := d.plane.Prune(); err != nil {
		d.log.Error("cannot remove stale entries from the kernel", "error", err)
	}
	return nil
}

// Ping blocks while the commit loop or the data plane is stuck.
func (d *Daemon) Ping(ctx context.Context) error {
	if err := d.lock(ctx); err != nil {
		return err
	}
	defer d.unlock()
	d.plane.State()
	return nil
}

// lock takes the commit lock. Clients see no change until unlock.
func (d *Daemon) lock(ctx context.Context) error {
	select {
	case d.commitLock <- struct{}{}:
		d.state.Pause()
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (d *Daemon) unlock() {
	d.state.Resume(d.config)
	<-d.commitLock
}

// Committed implements feature.ConfigSource.
func (d *Daemon) Committed(ctx context.Context) (config tree.Node, ok bool) {
	if d.lock(ctx) != nil {
		return config, false
	}
	defer d.unlock()
	return d.config, true
}

// Snapshot implements gnmi.Backend.
func (d *Daemon) Snapshot() (root tree.Node, changed <-chan struct{}) { return d.state.Snapshot() }

// Sample implements gnmi.Backend.
func (d *Daemon) Sample(wants func(*tree.Schema) bool) (tree.Node, error) {
	return d.SampleEntries(wants, func(*tree.Schema) [][]tree.Value { return nil })
}

// SampleEntries implements gnmi.EntrySampler.
func (d *Daemon) SampleEntries(wants func(*tree.Schema) bool, entries func(*tree.Schema) [][]tree.Value) (tree.Node, error) {
	root, _ := d.Snapshot()
	state := mapping.NewState(root)
	for _, s := range implementing[feature.Sampler](d.features) {
		if err := s.Sample(state, feature.Wants{Node: wants, Entries: entries}); err != nil {
			return tree.Node{}, err
		}
	}
	return state.Tree(), nil
}
