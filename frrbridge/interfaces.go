package frrbridge

import (
	"cmp"
	"net/netip"
	"slices"

	"github.com/nrpd/nrpd/nrp"
	"github.com/nrpd/nrpd/zapi"
)

// Interface is an interface of the default VRF, as zebra sees it.
type Interface struct {
	Name  string
	Index int
	// Up is set when it is up and has a carrier.
	Up bool
	// Speed is zero when it is unknown.
	Speed     nrp.Rate
	MTU       uint32
	Addresses []netip.Prefix
}

// RouterID returns the last IPv4 router ID that zebra had, or the zero value.
func (b *Bridge) RouterID() netip.Addr {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.routerID
}

// Interfaces returns the interfaces as zebra last told of them, by index.
func (b *Bridge) Interfaces() []Interface {
	b.mu.Lock()
	defer b.mu.Unlock()
	all := make([]Interface, 0, len(b.interfaces))
	for _, known := range b.interfaces {
		i := *known
		i.Addresses = slices.Clone(i.Addresses)
		all = append(all, i)
	}
	slices.SortFunc(all, func(x, y Interface) int { return cmp.Compare(x.Index, y.Index) })
	return all
}

// noteRouterID skips the 0.0.0.0 of a zebra that is starting, which would
// otherwise reset every BGP session that takes its ID from here.
func (b *Bridge) noteRouterID(e zapi.RouterID) {
	if e.Addr.Is4() && !e.Addr.IsUnspecified() {
		b.routerID = e.Addr
	}
}

func (b *Bridge) noteInterface(e zapi.Interface) {
	// Index 0 is an interface that exists only in FRR's configuration.
	if e.Change == zapi.InterfaceDeleted || e.Index == 0 {
		delete(b.interfaces, e.Index)
		return
	}
	i := b.interfaces[e.Index]
	if i == nil {
		i = &Interface{Index: e.Index}
		b.interfaces[e.Index] = i
	}
	i.Name, i.Up, i.MTU, i.Speed = e.Name, e.Running, e.MTU, 0
	if e.Speed != ^uint32(0) {
		i.Speed = nrp.Rate(e.Speed) * nrp.Mbps
	}
}

func (b *Bridge) noteAddress(e zapi.Address) {
	i := b.interfaces[e.Interface]
	if i == nil {
		return
	}
	at, found := slices.BinarySearchFunc(i.Addresses, e.Prefix, netip.Prefix.Compare)
	switch {
	case e.Deleted && found:
		i.Addresses = slices.Delete(i.Addresses, at, at+1)
	case !e.Deleted && !found:
		i.Addresses = slices.Insert(i.Addresses, at, e.Prefix)
	}
}
