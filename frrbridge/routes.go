package frrbridge

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/nrpd/nrpd/zapi"
)

// NextHop is a next hop of a [Route].
type NextHop = zapi.NextHop

// Route is a route for zebra to install, at distance 150.
type Route struct {
	Prefix   netip.Prefix
	NextHops []NextHop
}

var (
	errNoRoute   = errors.New("no such route was given to zebra")
	errFailed    = errors.New("zebra could not install the route: a next hop is unusable or the kernel refused it (see zebra's log)")
	errOutranked = errors.New("zebra prefers another route to the same prefix")
)

type route struct {
	nextHops []NextHop
	// invalid says why the route can never be sent. err is zebra's answer.
	invalid, err error
	// sentIn is the number of the last session in which the prefix was sent, or 0.
	sentIn uint64
}

// SetRoute adds or replaces a route. An unchanged one is sent again, which
// restores a route that left the kernel without zebra noticing.
func (b *Bridge) SetRoute(r Route) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if old := b.routes[r.Prefix]; old == nil || !slices.Equal(old.nextHops, r.NextHops) {
		b.routes[r.Prefix] = &route{
			nextHops: slices.Clone(r.NextHops), invalid: zapi.AddRoute(r).Check(), err: ErrPending,
			sentIn: cmp.Or(old, &route{}).sentIn,
		}
	}
	b.queueRoute(r.Prefix)
}

// DeleteRoute removes a route, if there is one.
func (b *Bridge) DeleteRoute(prefix netip.Prefix) {
	b.mu.Lock()
	defer b.mu.Unlock()
	r := b.routes[prefix]
	if r == nil {
		return
	}
	delete(b.routes, prefix)
	b.queueRoute(prefix)
	if b.session == nil && r.sentIn != 0 {
		b.pendingDeletes[prefix] = struct{}{}
	}
}

// keepPendingDeletes keeps, for the next session, the deletions that this one never sent.
func (b *Bridge) keepPendingDeletes(s *session) {
	for _, prefix := range s.routeBacklog.order {
		if b.routes[prefix] == nil {
			b.pendingDeletes[prefix] = struct{}{}
		}
	}
}

// RouteError returns nil if zebra says that it has installed the route.
// Otherwise it gives the reason, which may be [ErrUnavailable] or [ErrPending].
func (b *Bridge) RouteError(prefix netip.Prefix) error {
	b.mu.Lock()
	defer b.mu.Unlock()
	switch r := b.routes[prefix]; {
	case r == nil:
		return errNoRoute
	case r.invalid != nil:
		return r.invalid
	case b.session == nil:
		return ErrUnavailable
	default:
		return r.err
	}
}

func (b *Bridge) queueRoute(prefix netip.Prefix) {
	if s := b.session; s != nil && prefix.IsValid() && prefix == prefix.Masked() {
		s.routeBacklog.add(prefix)
		s.send.Raise()
	}
}

func (b *Bridge) routeRequests(s *session, requests []zapi.Request) []zapi.Request {
	limit := s.client.Capabilities().MaxNextHops
	for _, prefix := range s.routeBacklog.take() {
		r := b.routes[prefix]
		switch {
		case r == nil || r.invalid != nil:
		case len(r.nextHops) > limit:
			r.err = fmt.Errorf("the route has %d next hops, and zebra's ECMP limit is %d", len(r.nextHops), limit)
			b.notify()
		default:
			requests = append(requests, zapi.AddRoute{Prefix: prefix, NextHops: r.nextHops})
			if r.sentIn != b.status.Sessions {
				requests = append(requests, zapi.DeleteLeftover{Prefix: prefix})
			}
			r.sentIn = b.status.Sessions
			continue
		}
		// A route that cannot be sent must not leave the previous route installed.
		requests = append(requests, zapi.DeleteRoute{Prefix: prefix}, zapi.DeleteLeftover{Prefix: prefix})
	}
	return requests
}

// handleRouteNote reports whether the route's state changed.
func (b *Bridge) handleRouteNote(s *session, e zapi.RouteNote) bool {
	s.lastRouteNote = time.Now()
	r := b.routes[e.Prefix]
	if r == nil || len(r.nextHops) > s.client.Capabilities().MaxNextHops {
		return false
	}
	before := r.err
	switch e.Result {
	case zapi.RouteInstalled:
		r.err = nil
	case zapi.RouteFailed:
		r.err = errFailed
	case zapi.RouteOutranked:
		r.err = errOutranked
	case zapi.RouteRemoved, zapi.RouteRemovalFailed:
		// This is about an earlier route to the prefix.
	}
	return !errors.Is(r.err, before)
}

// resendRoutesVia sends an interface's routes again. The kernel deletes them when
// the link goes down, but zebra still shows them as installed.
func (b *Bridge) resendRoutesVia(index int) {
	for prefix, r := range b.routes {
		if slices.ContainsFunc(r.nextHops, func(hop NextHop) bool { return hop.Interface == index }) {
			b.queueRoute(prefix)
		}
	}
}

// retryRoutes sends the failed and unanswered routes again, unless zebra is still
// processing earlier ones.
func (b *Bridge) retryRoutes(s *session) {
	if time.Since(s.lastRouteNote) < b.timing.retry/2 {
		return
	}
	for prefix, r := range b.routes {
		if r.invalid == nil && (errors.Is(r.err, ErrPending) || errors.Is(r.err, errFailed)) {
			b.queueRoute(prefix)
		}
	}
}
