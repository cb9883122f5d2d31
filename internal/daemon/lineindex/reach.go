package lineindex

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"sync"

	"github.com/nrpd/nrpd/internal/model/lines/index"
	"github.com/nrpd/nrpd/internal/rtnl"
)

// kernelRoutes answers from the routing table. It takes one question at a time,
// because an answer may need a copy of the whole table.
type kernelRoutes struct{ mu sync.Mutex }

func (k *kernelRoutes) reach(prefixes []netip.Prefix) (all []index.Reach, err error) {
	k.mu.Lock()
	defer k.mu.Unlock()
	conn, err := rtnl.Dial()
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, conn.Close()) }()
	r, err := readRouter(conn)
	if err != nil {
		return nil, err
	}
	for _, prefix := range prefixes {
		reach, err := r.reach(prefix)
		if err != nil {
			return nil, fmt.Errorf("read the route to %s: %w", prefix, err)
		}
		all = append(all, reach)
	}
	return all, nil
}

// router is one reading of the node's interfaces and addresses.
type router struct {
	table *rtnl.Table
	links map[int]rtnl.Link
	// routable are the interfaces that other owners' routes may lead to.
	routable []int
	// subnets has the widest first. It leaves out link-local and loopback addresses, and those in a VRF.
	subnets []rtnl.InterfaceAddress
}

func readRouter(conn *rtnl.Conn) (*router, error) {
	links, err := conn.Links()
	if err != nil {
		return nil, fmt.Errorf("list the interfaces: %w", err)
	}
	addresses, err := conn.AllAddresses()
	if err != nil {
		return nil, fmt.Errorf("list the addresses: %w", err)
	}
	r := &router{table: conn.Table(), links: map[int]rtnl.Link{}}
	for _, l := range links {
		r.links[l.Index] = l
		// Steering routes lead to nrpd0, and IPv6 puts its blackhole routes on the loopback.
		if l.Name != "nrpd0" && !l.Member && (l.Enabled || l.Loopback) {
			r.routable = append(r.routable, l.Index)
		}
	}
	r.subnets = slices.DeleteFunc(addresses, func(a rtnl.InterfaceAddress) bool {
		l := r.links[a.Interface]
		return !a.Prefix.Addr().IsGlobalUnicast() || l.Kind == "vrf" || r.links[l.Master].Kind == "vrf"
	})
	slices.SortStableFunc(r.subnets, func(a, b rtnl.InterfaceAddress) int {
		return cmp.Or(cmp.Compare(a.Prefix.Bits(), b.Prefix.Bits()), a.Prefix.Addr().Compare(b.Prefix.Addr()))
	})
	return r, nil
}

func (r *router) reach(prefix netip.Prefix) (reach index.Reach, err error) {
	if i := slices.IndexFunc(r.subnets, func(own rtnl.InterfaceAddress) bool { return own.Prefix.Overlaps(prefix) }); i >= 0 {
		reach.Connected = r.subnets[i].Prefix.Masked()
		reach.ConnectedInterface = r.links[r.subnets[i].Interface].Name
	}
	first, last := rtnl.Hosts(prefix)
	reach.Interface, err = r.exit(first)
	if err != nil || reach.Interface == "" {
		return reach, err
	}
	lastExit, err := r.exit(last)
	reach.Routed = lastExit != ""
	return reach, err
}

// exit names the interface of the first usable next hop to an address. It is empty if there is none.
func (r *router) exit(addr netip.Addr) (string, error) {
	route, err := r.table.Foreign(addr, r.routable)
	for _, hop := range route.NextHops {
		if l := r.links[hop.Interface]; l.Up && !hop.Down() {
			return l.Name, err
		}
	}
	return "", err
}
