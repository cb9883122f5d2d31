package kernel

import (
	"errors"
	"sync"
	"sync/atomic"

	"github.com/nrpd/nrpd/internal/rtnl"
)

// View caches a [State]. After the kernel announces a change, the next call of [View.State] reads it again.
type View struct {
	conn   *Conn
	events *rtnl.Watcher
	closed atomic.Bool
	done   chan struct{}
	stale  atomic.Bool

	// mu also guards conn, which takes one request at a time.
	mu    sync.Mutex
	state *State
}

// OpenView follows the current network namespace until Close.
func OpenView() (*View, error) {
	events, err := rtnl.WatchMPLS()
	if err != nil {
		return nil, err
	}
	conn, err := Dial()
	if err != nil {
		return nil, errors.Join(err, events.Close())
	}
	v := &View{conn: conn, events: events, done: make(chan struct{})}
	go v.follow()
	return v, nil
}

func (v *View) follow() {
	defer close(v.done)
	for !v.closed.Load() {
		_ = v.events.Wait() // An overrun also means that something changed.
		v.stale.Store(true)
	}
}

// State returns the present state.
func (v *View) State() (state *State, err error) {
	v.mu.Lock()
	defer v.mu.Unlock()
	if v.stale.Swap(false) || v.state == nil {
		v.state, err = v.conn.Read()
	}
	return v.state, err
}

// Close stops following the kernel.
func (v *View) Close() error {
	v.closed.Store(true)
	err := errors.Join(v.events.Close(), v.conn.Close())
	<-v.done
	return err
}
