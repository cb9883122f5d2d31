// Package frrbridge is FRR as the rest of nrpd sees it.
//
// Setters record what is wanted and never wait for FRR. The bridge tells zebra
// when it can, and again whenever zebra has forgotten: after a restart, a link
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
	// ErrUnavailable says that FRR cannot be asked just now. It says nothing of
	// what FRR is configured with, so keep to what was last known.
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
	// Sessions counts those established. It grows when zebra restarts.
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
	// abandoned were deleted while zebra was away, and may still be in the kernel.
	abandoned   map[netip.Prefix]struct{}
	locatorName string
	sids        map[netip.Addr]struct{}
}

// timing is apart so that tests can shorten it.
type timing struct {
	reconnect    time.Duration // between attempts to connect
	request      time.Duration // for the greeting, and for a vty command
	poll         time.Duration // between readings of the locator
	retry        time.Duration // before asking again what was refused or ignored
	configurable time.Duration // that a new zebra gets to load its configuration
}

// New returns a bridge, which does nothing until [Bridge.Run].
func New(o Options) *Bridge {
	return &Bridge{
		dir:     cmp.Or(o.Dir, "/run/frr"),
		release: o.Release,
		log:     cmp.Or(o.Log, slog.Default()),
		timing: timing{
			reconnect: 250 * time.Millisecond, request: 15 * time.Second, poll: 2 * time.Second,
			retry: 30 * time.Second, configurable: time.Minute,
		},
		status:      Status{LastError: "not connected yet"},
		subscribers: map[wake.Signal]struct{}{},
		routes:      map[netip.Prefix]*route{},
		abandoned:   map[netip.Prefix]struct{}{},
		sids:        map[netip.Addr]struct{}{},
	}
}

// Status describes the session with zebra.
func (b *Bridge) Status() Status {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.status
}

// Subscribe has changed called, on a goroutine of its own and with no lock
// held, after anything that the bridge reports may have changed. Changes in
// quick succession make one call. A call may still be running when cancel returns.
func (b *Bridge) Subscribe(changed func()) (cancel func()) {
	// The pause bounds the cost of a subscriber that rereads everything.
	const pause = 20 * time.Millisecond
	news, done := wake.New(), make(chan struct{})
	b.mu.Lock()
	b.subscribers[news] = struct{}{}
	b.mu.Unlock()
	go func() {
		for {
			select {
			case <-done:
				return
			case <-news:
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
		delete(b.subscribers, news)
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
