// Package daemon is nrpd: it commits configuration to the store and to the
// features, and gathers their state for gNMI.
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
	"github.com/nrpd/nrpd/internal/daemon/store"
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
	features []feature
	system   *system
	policies *policies
	*board
	// inherits is set if an earlier daemon has left its forwarding in the kernel.
	inherits bool

	// turn holds a token while a commit runs, and guards all below it.
	turn   chan struct{}
	config tree.Node
	// conflict is the file that is not in force because both sides have changed.
	conflict *store.File
	// fileTrouble is the code of the trouble that the file has, if any.
	fileTrouble string
	// rearm tells watchDeadline that the pending commit has changed.
	rearm wake.Signal
}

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
		turn: make(chan struct{}, 1), rearm: wake.New(),
	}
	d.board = newBoard()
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
	for _, build := range features {
		f, err := build(d)
		if err != nil {
			return nil, errors.Join(err, d.Close())
		}
		d.features = append(d.features, f)
	}
	for _, r := range those[registrar](d) {
		r.register(d.server)
	}
	return d, nil
}

// Close releases the plane and the store. Forwarding stays in place.
func (d *Daemon) Close() error {
	return errors.Join(d.plane.Close(), d.ledger.Close(), d.store.Close())
}

// Run puts the configuration in force, opens gNMI, calls ready, and works until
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
	if err := d.acquire(ctx); err != nil {
		return err
	}
	defer d.release()
	if d.store.Status().Revision == 0 && d.inherits {
		if err := d.seedFromFile(); err != nil {
			return err
		}
	}
	c := newChange(yang.Schema().Empty(), d.config)
	c.restoring = true
	if err := d.configure(c); err != nil {
		return fmt.Errorf("restore the stored configuration: %w", err)
	}
	for _, f := range d.features {
		g.Go(func() error { return f.run(ctx) })
	}
	d.resumePending()
	d.publishHistory(nil)
	d.rollBackIfDue()
	g.Go(func() error { return d.watchDeadline(ctx) })
	// With nothing stored, a bad file would leave a daemon that only seems to work.
	if err := d.syncFile(); errors.Is(err, errBadFile) && d.store.Status().Revision == 0 {
		return err
	}
	if err := d.plane.Prune(); err != nil {
		d.log.Error("cannot remove leftovers from the kernel", "error", err)
	}
	return nil
}

// Ping returns once the commit loop and the data plane have shown that they are
// not stuck.
func (d *Daemon) Ping(ctx context.Context) error {
	if err := d.acquire(ctx); err != nil {
		return err
	}
	defer d.release()
	d.plane.State()
	return nil
}

// acquire waits for the turn to commit. Clients see no change until release.
func (d *Daemon) acquire(ctx context.Context) error {
	select {
	case d.turn <- struct{}{}:
		d.hold()
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (d *Daemon) release() {
	d.show(d.config)
	<-d.turn
}

func (d *Daemon) planeChanged(entries []srv6.Entry) {
	for _, w := range those[planeWatcher](d) {
		w.planeChanged(entries)
	}
}

func (d *Daemon) rerouted() {
	for _, w := range those[routeWatcher](d) {
		w.rerouted()
	}
}

// Sample implements gnmi.Backend.
func (d *Daemon) Sample(wants func(*tree.Schema) bool) (tree.Node, error) {
	root, _ := d.Snapshot()
	state := mapping.NewState(root)
	for _, s := range those[sampler](d) {
		if err := s.sample(state, wants); err != nil {
			return tree.Node{}, err
		}
	}
	return state.Tree(), nil
}
