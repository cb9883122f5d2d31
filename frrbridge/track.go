package frrbridge

import (
	"net/netip"

	"github.com/nrpd/nrpd/zapi"
)

// Resolution is how zebra reaches an address. With no next hops it does not.
type Resolution = zapi.Resolution

// Track starts following the route to an address. Calls nest: it is followed
// until each has had its [Bridge.Untrack].
func (b *Bridge) Track(addr netip.Addr) { b.track(addr, +1) }

// Untrack undoes one [Bridge.Track].
func (b *Bridge) Untrack(addr netip.Addr) { b.track(addr, -1) }

// Tracked returns how zebra reaches a tracked address. It reports false while
// zebra is away or has not answered. The caller must not change the next hops.
func (b *Bridge) Tracked(addr netip.Addr) (Resolution, bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.session == nil {
		return Resolution{}, false
	}
	resolution, ok := b.session.resolutions[addr.WithZone("")]
	return resolution, ok
}

func (b *Bridge) track(addr netip.Addr, step int) {
	addr = addr.WithZone("")
	b.mu.Lock()
	defer b.mu.Unlock()
	before := b.tracked[addr]
	after := before + step
	if !addr.IsValid() || after < 0 {
		return
	}
	if b.tracked[addr] = after; after == 0 {
		delete(b.tracked, addr)
	}
	if s := b.session; s != nil && (before == 0 || after == 0) {
		delete(s.resolutions, addr)
		s.trackBacklog.add(addr)
		s.send.raise()
	}
}

func (b *Bridge) trackRequests(s *session, requests []zapi.Request) []zapi.Request {
	for _, addr := range s.trackBacklog.take() {
		if b.tracked[addr] > 0 {
			requests = append(requests, zapi.Track{Addr: addr})
		} else {
			requests = append(requests, zapi.Untrack{Addr: addr})
		}
	}
	return requests
}
