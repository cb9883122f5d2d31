// Package srv6 keeps partitions, End.NRP SIDs and SR Policy steering in the Linux
// kernel, and reports their state. Programs outside nrpd may use it.
//
// A [Plane] holds what is wanted and what the kernel was last seen to hold. A
// change of either marks the entries concerned, and one pass reconciles just those.
// Applying, adopting and repairing are that same pass.
package srv6

import (
	"cmp"
	"errors"
	"log/slog"
	"net/netip"
	"sync"

	"github.com/nrpd/nrpd/frrbridge"
	"github.com/nrpd/nrpd/internal/wake"
	"github.com/nrpd/nrpd/srv6/internal/netdev"
)

// Allocations keeps the addresses of allocated SIDs, by name, across restarts.
type Allocations interface {
	Load() (map[string]netip.Addr, error)
	// Save writes the given entries durably. The zero address deletes one.
	Save(map[string]netip.Addr) error
}

// Records is a durable map of bytes. Their format is private to the plane.
type Records interface {
	Load() (map[string][]byte, error)
	// Save writes the given entries, all or none. An empty value deletes one.
	Save(map[string][]byte) error
}

// Options configure a [Plane]. All may be left out.
type Options struct {
	FRR         *frrbridge.Bridge
	Allocations Allocations
	// Ledger keeps the history of the SIDs' addresses. Store it apart from
	// Allocations, so that it can make up for their loss.
	Ledger Records
	Log    *slog.Logger
	// Changed is called with the entries whose state has changed. Rerouted is called
	// when Resolve may answer differently. Run calls both with no lock held.
	Changed  func([]Entry)
	Rerouted func()
}

// Plane is the data plane of one network namespace. Its methods are safe for
// concurrent use.
type Plane struct {
	options Options
	sockets *sockets
	// workPending and eventsPending wake the goroutines of Run.
	workPending, eventsPending wake.Signal

	// frrMu is held while FRR is asked for the locator, and mu for all that follows here.
	frrMu, mu sync.Mutex

	parts    *parts
	store    *addressStore
	report   report
	settings Settings
	// zebra is the state of the session as last seen.
	zebra frrbridge.Status

	// adopted is set once the kernel has been read, restored by Restore and closed by Close.
	adopted, restored, closed bool
	// mustResync is set while a full reading of the kernel has yet to succeed.
	mustResync bool
	// lastErr is the kernel error that was last logged.
	lastErr string
}

var errClosed = errors.New("the data plane is closed")

// Open takes charge of the calling thread's network namespace, and changes
// nothing in it. It fails if another plane is in charge.
func Open(o Options) (*Plane, error) {
	o.Log = cmp.Or(o.Log, slog.Default())
	sockets, err := openSockets(o.Log)
	if err != nil {
		return nil, err
	}
	store, err := loadAddressStore(o)
	if err != nil {
		return nil, errors.Join(err, sockets.close())
	}
	p := &Plane{options: o, sockets: sockets, store: store, workPending: wake.New(), eventsPending: wake.New()}
	seg6local := sockets.conn.HasSeg6Local()
	p.parts = newParts(o, sockets, store.allocator, seg6local)
	p.parts.relay.handle = p.handlePathError
	p.report = report{notify: o.Changed != nil, state: State{Seg6Local: seg6local}, links: map[string]LinkState{}}
	return p, nil
}

// Close releases the namespace. The kernel goes on forwarding.
func (p *Plane) Close() error {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.closed = true
	return errors.Join(p.parts.relay.close(), p.parts.loader.unload(), p.sockets.close())
}

// Cleanup removes all that a plane has put into the calling thread's network
// namespace. It fails while one is open there.
func Cleanup() error {
	p, err := Open(Options{})
	if err != nil {
		return err
	}
	err = p.Restore(Change{})
	if err == nil {
		err = p.Prune()
	}
	return errors.Join(err, p.Close())
}

// Present reports whether a plane, running or not, has put anything into the
// current network namespace.
func Present() bool { return netdev.PairExists() }

// usable says why the plane cannot take a change.
func (p *Plane) usable() error {
	switch {
	case p.closed:
		return errClosed
	case !p.restored:
		return errors.New("the data plane has not been restored")
	}
	return nil
}

// reconcile runs a pass, and publishes its outcome. It returns the first kernel error.
func (p *Plane) reconcile() error {
	changes, err := p.parts.reconcile(p.settings)
	p.report.update(p.parts, changes)
	if p.parts.fib.Resolver.Outdated() {
		p.workPending.Raise()
	}
	if p.report.hasEvents() {
		p.eventsPending.Raise()
	}
	return err
}

// reconcileAndLog is for passes whose errors have no caller to go to. The entries
// show them in their state, and are tried again at each tick.
func (p *Plane) reconcileAndLog() {
	err := cmp.Or(p.store.allocator.Save(), p.reconcile())
	message := ""
	if err != nil {
		message = err.Error()
	}
	if message != "" && message != p.lastErr {
		p.options.Log.Error("the data plane is not as configured", "error", err)
	}
	p.lastErr = message
	p.saveLedger()
}

func (p *Plane) saveLedger() { p.store.saveLedger(p.parts.endpoint.HasAddress) }
