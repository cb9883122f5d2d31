package rtnl

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"time"

	"github.com/mdlayher/netlink"
	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"
)

// EventKind says what has changed.
type EventKind uint8

// The kinds, and the fields of Event that go with each.
const (
	Irrelevant      EventKind = iota
	Lost                      // events were dropped: anything may have changed
	LinkChanged               // Interface
	AddressChanged            // Interface, Prefix
	TCChanged                 // Interface
	NeighborChanged           // Interface, Prefix
	RouteChanged              // Prefix, and the first next hop's Interface
	RoutingChanged            // rules, or settings such as forwarding
	NextHopChanged            // a next-hop object
)

// Event is a hint that something is worth reading again.
type Event struct {
	Kind      EventKind
	Interface int
	Prefix    netip.Prefix
}

// Watcher receives netlink notifications.
type Watcher struct {
	c *netlink.Conn
}

// watchBuffer holds some thousands of events.
const watchBuffer = 4 << 20

// Watch opens a watcher in the calling thread's namespace, which filters out the
// changes that are made through c.
func (c *Conn) Watch() (*Watcher, error) {
	w, err := netlink.Dial(unix.NETLINK_ROUTE, &netlink.Config{MessageBufferSize: readBuffer})
	if err != nil {
		return nil, fmt.Errorf("opening netlink: %w", err)
	}
	// The filter reads the sender's port as if it were big-endian.
	const portOffset = 12
	filter, err := bpf.Assemble([]bpf.Instruction{
		bpf.LoadAbsolute{Off: portOffset, Size: 4},
		bpf.JumpIf{Cond: bpf.JumpEqual, Val: binary.BigEndian.Uint32(words(c.c.PID())), SkipFalse: 1},
		bpf.RetConstant{Val: 0},
		bpf.RetConstant{Val: readBuffer},
	})
	err = errors.Join(err, w.SetBPF(filter), w.SetReadBuffer(watchBuffer))
	if err != nil {
		return nil, errors.Join(fmt.Errorf("subscribing to netlink events: %w", err), w.Close())
	}
	return subscribe(w,
		unix.RTNLGRP_LINK, unix.RTNLGRP_NEIGH, unix.RTNLGRP_TC, unix.RTNLGRP_IPV4_IFADDR, unix.RTNLGRP_IPV6_IFADDR,
		unix.RTNLGRP_IPV4_ROUTE, unix.RTNLGRP_IPV6_ROUTE, unix.RTNLGRP_IPV4_RULE, unix.RTNLGRP_IPV6_RULE, unix.RTNLGRP_NEXTHOP,
		unix.RTNLGRP_IPV4_NETCONF, unix.RTNLGRP_IPV6_NETCONF,
	)
}

// WatchMPLS opens a watcher for interfaces, addresses, the label table and the MPLS
// settings, in the calling thread's namespace. Use it with [Watcher.Wait].
func WatchMPLS() (*Watcher, error) {
	w, err := netlink.Dial(unix.NETLINK_ROUTE, nil)
	if err != nil {
		return nil, fmt.Errorf("opening netlink: %w", err)
	}
	return subscribe(w, unix.RTNLGRP_LINK, unix.RTNLGRP_IPV4_IFADDR, unix.RTNLGRP_IPV6_IFADDR,
		unix.RTNLGRP_MPLS_ROUTE, unix.RTNLGRP_MPLS_NETCONF)
}

// subscribe joins the groups, or closes w if it cannot.
func subscribe(w *netlink.Conn, groups ...uint32) (*Watcher, error) {
	for _, group := range groups {
		if err := w.JoinGroup(group); err != nil {
			return nil, errors.Join(fmt.Errorf("subscribing to netlink events: %w", err), w.Close())
		}
	}
	return &Watcher{w}, nil
}

// Wait waits for events, and discards them without decoding.
func (w *Watcher) Wait() error {
	_, err := w.c.Receive()
	return err
}

// Next waits for events.
func (w *Watcher) Next() ([]Event, error) {
	messages, err := w.c.Receive()
	if errors.Is(err, unix.ENOBUFS) {
		return []Event{{Kind: Lost}}, nil
	}
	events := make([]Event, 0, len(messages))
	for _, m := range messages {
		if e := decodeEvent(m); e.Kind != Irrelevant {
			events = append(events, e)
		}
	}
	return events, err
}

// Interrupt makes Next fail from now on.
func (w *Watcher) Interrupt() { _ = w.c.SetReadDeadline(time.Unix(0, 1)) }

// Close closes the watcher.
func (w *Watcher) Close() error { return w.c.Close() }

func decodeEvent(m netlink.Message) Event {
	const smallestIndexed = unix.SizeofIfAddrmsg
	switch m.Header.Type {
	case unix.RTM_NEWRULE, unix.RTM_DELRULE, unix.RTM_NEWNETCONF:
		return Event{Kind: RoutingChanged}
	case unix.RTM_NEWNEXTHOP, unix.RTM_DELNEXTHOP:
		return Event{Kind: NextHopChanged}
	case unix.RTM_NEWADDR, unix.RTM_DELADDR:
		if prefix, err := decodeAddress(m.Data); err == nil {
			return Event{Kind: AddressChanged, Interface: indexOf(m.Data), Prefix: prefix}
		}
	case unix.RTM_NEWROUTE, unix.RTM_DELROUTE:
		if r, err := decodeRoute(m.Data); err == nil {
			return Event{Kind: RouteChanged, Prefix: r.Prefix, Interface: r.Interface}
		}
	case unix.RTM_NEWNEIGH, unix.RTM_DELNEIGH:
		if len(m.Data) > 0 && m.Data[0] != unix.AF_INET6 {
			return Event{}
		}
		if n, err := decodeNeighbor(m.Data); err == nil {
			return Event{Kind: NeighborChanged, Interface: n.Interface, Prefix: netip.PrefixFrom(n.Address, 128)}
		}
	case unix.RTM_NEWLINK, unix.RTM_DELLINK:
		if len(m.Data) >= smallestIndexed {
			return Event{Kind: LinkChanged, Interface: indexOf(m.Data)}
		}
	case unix.RTM_NEWQDISC, unix.RTM_DELQDISC, unix.RTM_NEWTCLASS, unix.RTM_DELTCLASS,
		unix.RTM_NEWTFILTER, unix.RTM_DELTFILTER, unix.RTM_DELCHAIN:
		if len(m.Data) >= smallestIndexed {
			return Event{Kind: TCChanged, Interface: indexOf(m.Data)}
		}
	default:
		return Event{}
	}
	// A message that cannot be decoded could describe any change.
	return Event{Kind: Lost}
}
