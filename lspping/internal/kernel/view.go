package kernel

import (
	"errors"
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
)

// View keeps a [State], and reads it again only when it is asked for after the kernel announced a change.
type View struct {
	conn   *Conn
	events *netlink.Conn
	closed atomic.Bool
	done   chan struct{}
	stale  atomic.Bool

	mu    sync.Mutex
	state *State
}

// OpenView follows the current network namespace until Close.
func OpenView() (*View, error) {
	var groups uint32
	for _, group := range []int{
		unix.RTNLGRP_LINK, unix.RTNLGRP_IPV4_IFADDR, unix.RTNLGRP_IPV6_IFADDR,
		unix.RTNLGRP_MPLS_ROUTE, unix.RTNLGRP_MPLS_NETCONF,
	} {
		groups |= 1 << (group - 1)
	}
	events, err := netlink.Dial(unix.NETLINK_ROUTE, &netlink.Config{Groups: groups})
	if err != nil {
		return nil, fmt.Errorf("follow the kernel's changes: %w", err)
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
		_, _ = v.events.Receive() // an overrun means change too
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
