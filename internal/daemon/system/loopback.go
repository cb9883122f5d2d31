package system

import (
	"cmp"
	"context"
	"net/netip"
	"slices"
	"time"

	"github.com/nrpd/nrpd/internal/rtnl"
)

const (
	// loopbackIndex is the same in every network namespace.
	loopbackIndex = 1
	// loopbackInterval is how often the addresses are read. Polling spares an idle
	// daemon one more open socket.
	loopbackInterval = 2 * time.Second
)

func (f *Feature) followLoopback(ctx context.Context) {
	ticker := time.NewTicker(loopbackInterval)
	defer ticker.Stop()
	for {
		if f.readLoopback() {
			f.refresh()
		}
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
	}
}

// readLoopback reports whether the loopback gives another router address than before.
// After a failure the last one stays until the next reading.
func (f *Feature) readLoopback() (changed bool) {
	inUse := f.opts.Locator()
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.source.IsValid() {
		return false
	}
	conn, err := rtnl.Dial()
	if err != nil {
		return false
	}
	defer conn.Close()
	prefixes, err := conn.Addresses(loopbackIndex)
	if err != nil {
		return false
	}
	was := f.loopback
	f.loopback = chooseAddress(prefixes, cmp.Or(f.prefix, inUse), was)
	return f.loopback != was
}

// chooseAddress prefers addresses in the locator, which no other node shares. Among equals
// it keeps the current address, and else takes the lowest global one.
func chooseAddress(prefixes []netip.Prefix, locator netip.Prefix, current netip.Addr) netip.Addr {
	var global []netip.Addr
	for _, prefix := range prefixes {
		if prefix.Addr().IsGlobalUnicast() {
			global = append(global, prefix.Addr())
		}
	}
	if slices.ContainsFunc(global, locator.Contains) {
		global = slices.DeleteFunc(global, func(addr netip.Addr) bool { return !locator.Contains(addr) })
	}
	switch {
	case len(global) == 0:
		return netip.Addr{}
	case slices.Contains(global, current):
		return current
	}
	return slices.MinFunc(global, netip.Addr.Compare)
}
