package frrbridge

import (
	"net/netip"

	"github.com/nrpd/nrpd/zapi"
)

// RouterID returns the last IPv4 router ID that zebra had, or the zero value.
func (b *Bridge) RouterID() netip.Addr {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.routerID
}

// handleRouterID skips the 0.0.0.0 of a zebra that is starting, which would
// otherwise reset every BGP session that takes its ID from here.
func (b *Bridge) handleRouterID(e zapi.RouterID) {
	if e.Addr.Is4() && !e.Addr.IsUnspecified() {
		b.routerID = e.Addr
	}
}
