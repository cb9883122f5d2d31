// Package frrbridge is nrpd's client of FRR: it talks to zebra over ZAPI, and reads
// other daemons over vty. It is meant for use outside nrpd too.
//
// Setters record the desired state and never wait for FRR. The bridge sends it to
// zebra when it can, and again whenever zebra has lost it: after a restart, a link
// flap or a change of locator. All methods are safe for concurrent use.
package frrbridge

import (
	"cmp"
	"errors"
	"log/slog"
	"net/netip"
	"sync"
	"time"

	"github.com/nrpd/nrpd/internal/wake"
)

var (
	// ErrUnavailable says that FRR cannot be queried now. It says nothing about
	// FRR's configuration, so the caller should keep the last known state.
	ErrUnavailable = errors.New("FRR is unavailable")
	// ErrNoLocator says that zebra has no locator of that name.
	ErrNoLocator = errors.New("FRR has no such locator")
	// ErrPending says that zebra has not answered yet.
	ErrPending = errors.New("waiting for zebra's answer")
)

// Options configure a [Bridge].
type Options struct {
	// Dir holds FRR's sockets. The default is /run/frr.
	Dir string
	// Release, such as 10.3, overrides the one that zebra reports.
	Release string
	// Log defaults to [slog.Default].
	Log *slog.Logger
}

// Status describes the session with zebra.
type Status struct {
	Connected bool
	// Release is what zebra last reported, or the override.
	Release string
	// MPLS reports whether zebra has found MPLS in the kernel.
	MPLS bool
	// LastError says why there is no session.
	LastError string
	// Sessions counts the established sessions. It grows when zebra restarts.
	Sessions uint64
	// Unsupported reports that the last zebra to answer was of a release whose
	// ZAPI is unknown. Locators can be read, but no route or SID can be sent.
	Unsupported bool
}

// Bridge keeps a session with one router's FRR.
type Bridge struct {
	dir, release string
	log          *slog.Logger
	timing       timing

	mu          sync.Mutex
	status      Status
	session     *session // nil while there is none
	vtyOnly     *vtyOnly // nil unless a zebra of an unsupported release answers
	subscribers map[wake.Signal]struct{}
	routerID    netip.Addr
	routes      map[netip.Prefix]*route
	// pendingDeletes holds routes that were deleted while zebra was down, and may still be in the kernel.
	pendingDeletes map[netip.Prefix]struct{}
	locatorName    string
	sids           map[netip.Addr]struct{}
}

// timing is a separate type so that tests can shorten it.
type timing struct {
	reconnect    time.Duration // between attempts to connect
	request      time.Duration // for the handshake, and for a vty command
	poll         time.Duration // between readings of the locator
	retry        time.Duration // before a refused or ignored request is repeated
	startupGrace time.Duration // for a new zebra to load its configuration
}

// New returns a bridge, which does nothing until [Bridge.Run].
func New(o Options) *Bridge {
	return &Bridge{
		dir:     cmp.Or(o.Dir, "/run/frr"),
		release: o.Release,
		log:     cmp.Or(o.Log, slog.Default()),
		timing: timing{
			reconnect: 250 * time.Millisecond, request: 15 * time.Second, poll: 2 * time.Second,
			retry: 30 * time.Second, startupGrace: time.Minute,
		},
		status:         Status{LastError: "not connected yet"},
		subscribers:    map[wake.Signal]struct{}{},
		routes:         map[netip.Prefix]*route{},
		pendingDeletes: map[netip.Prefix]struct{}{},
		sids:           map[netip.Addr]struct{}{},
	}
}

// Status describes the session with zebra.
func (b *Bridge) Status() Status {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.status
}

// Subscribe calls changed, on its own goroutine and with no lock
// held, after anything that the bridge reports may have changed. Changes in
// quick succession make one call. A call may still be running when cancel returns.
func (b *Bridge) Subscribe(changed func()) (cancel func()) {
	// The pause bounds the cost of a subscriber that rereads everything.
	const pause = 20 * time.Millisecond
	events := wake.New()
	done := make(chan struct{})
	b.mu.Lock()
	b.subscribers[events] = struct{}{}
	b.mu.Unlock()
	go func() {
		for {
			select {
			case <-done:
				return
			case <-events:
			}
			start := time.Now()
			changed()
			select {
			case <-done:
				return
			case <-time.After(max(pause, min(time.Since(start), time.Second))):
			}
		}
	}()
	return sync.OnceFunc(func() {
		b.mu.Lock()
		delete(b.subscribers, events)
		b.mu.Unlock()
		close(done)
	})
}

// notify wakes the subscribers. The caller holds the lock.
func (b *Bridge) notify() {
	for wake := range b.subscribers {
		wake.Raise()
	}
}
