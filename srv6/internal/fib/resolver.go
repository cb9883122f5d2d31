package fib

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/nrpd/nrpd/internal/limits"
	"github.com/nrpd/nrpd/internal/rtnl"
)

const (
	// maxResolved is more first SIDs than the policies can have.
	maxResolved = 4 * limits.MaxActiveLists
	// defaultBits is the longest prefix that stands for the whole Internet: 2000::/3.
	defaultBits = 3
)

// Path is the first hop towards a SID.
type Path struct {
	// MTU is the smallest among its links, or zero if there is none.
	MTU uint32
	// Err says why packets cannot be sent. Loops is set if the cause is that the
	// SID lies in a steered prefix.
	Err   error
	Loops bool
}

func (p *Path) narrow(mtu uint32) { p.MTU = min(cmp.Or(p.MTU, mtu), mtu) }

// Resolver finds the way to first SIDs that are not nrpd's. It caches the answers,
// and so can tell which of the kernel's events matter.
type Resolver struct {
	routes     *routes
	interfaces Interfaces
	// wanted is today's configuration, and used is the one that the paths were found with.
	wanted, used resolverConfig

	paths map[netip.Addr]Path
	// sorted holds the keys of paths, or is nil.
	sorted []netip.Addr
	// wasLink has the interfaces that the paths lead to, and whether each was a link.
	wasLink map[int]bool
	// outdated is set when a path may have changed.
	outdated bool
}

type resolverConfig struct {
	locator  netip.Prefix
	source   netip.Addr
	hasLinks bool
}

// Outdated reports whether Reconcile has work to do.
func (r *Resolver) Outdated() bool { return r.outdated }

func (r *Resolver) routeChanged(prefix netip.Prefix) {
	if r.outdated || !prefix.Addr().Is6() {
		return
	}
	if r.sorted == nil {
		r.sorted = slices.SortedFunc(maps.Keys(r.paths), netip.Addr.Compare)
	}
	i, _ := slices.BinarySearchFunc(r.sorted, prefix.Addr(), netip.Addr.Compare)
	r.outdated = i < len(r.sorted) && prefix.Contains(r.sorted[i])
}

// InterfaceChanged handles any event about an interface.
func (r *Resolver) InterfaceChanged(index int) {
	_, used := r.wasLink[index]
	r.outdated = r.outdated || used
}

// Reconcile forgets the paths if they are outdated, and returns their SIDs.
func (r *Resolver) Reconcile() (forgotten []netip.Addr) {
	r.wanted.hasLinks = r.interfaces.HasLinks()
	outdated := r.outdated || r.used != r.wanted
	for index, wasLink := range r.wasLink {
		outdated = outdated || wasLink != r.interfaces.IsLink(index)
	}
	if !outdated {
		return nil
	}
	forgotten = slices.Collect(maps.Keys(r.paths))
	*r = Resolver{routes: r.routes, interfaces: r.interfaces, wanted: r.wanted, used: r.wanted}
	return forgotten
}

// PathTo returns the way to a first SID.
func (r *Resolver) PathTo(addr netip.Addr) Path {
	if known, ok := r.paths[addr]; ok {
		return known
	}
	if r.paths == nil {
		r.paths = map[netip.Addr]Path{}
		r.wasLink = map[int]bool{}
	}
	// The headend's packets are routed as if they had come in on nrpd0.
	route, err := r.routes.pass.Routes().Route(rtnl.Packet{To: addr, From: r.wanted.source, In: r.routes.device})
	for _, hop := range route.NextHops {
		r.wasLink[hop.Interface] = r.interfaces.IsLink(hop.Interface)
	}
	path := r.evaluate(addr, route)
	if err != nil {
		path = Path{Err: fmt.Errorf("looking up the route to %s: %w", addr, err)}
	}
	r.paths[addr] = path
	r.sorted = nil
	r.outdated = r.outdated || len(r.paths) > maxResolved
	return path
}

// evaluate says whether a route leads to a first SID.
func (r *Resolver) evaluate(addr netip.Addr, route rtnl.Match) Path {
	// The kernel itself serves the SIDs of FRR's daemons.
	local := len(route.NextHops) > 0 && route.NextHops[0].EncapType == unix.LWTUNNEL_ENCAP_SEG6_LOCAL
	steered := r.steeredAt(addr, route)
	switch {
	case route.Type == unix.RTN_LOCAL:
		return Path{Err: errors.New(route.String())}
	case r.wanted.locator.Contains(addr) && !local:
		return Path{Err: fmt.Errorf("%s is in this node's prefix %s, and is none of its SIDs", addr, r.wanted.locator)}
	case steered.IsValid():
		return Path{Loops: true, Err: fmt.Errorf("%s lies in a steered prefix, %s", addr, steered)}
	case !route.Unicast():
		return Path{Err: fmt.Errorf("there is no route to %s", addr)}
	}
	var path Path
	for _, hop := range route.NextHops {
		iface, exists := r.interfaces.ByIndex(hop.Interface)
		if !exists || hop.Down() || !iface.Up {
			continue
		}
		isLink := r.interfaces.IsLink(hop.Interface)
		// A router with no links has not said which of its ports is for management.
		if route.Prefix.Bits() <= defaultBits && r.interfaces.HasLinks() && !isLink {
			return Path{Err: fmt.Errorf("only the default route leads to %s, and its interface %q is not a link", addr, iface.Name)}
		}
		path.narrow(iface.MTU)
		path.narrow(cmp.Or(route.MTU, path.MTU))
		// The route of a local SID may name any interface, and its packets may leave by any link.
		if local && !isLink {
			path.narrow(cmp.Or(r.interfaces.SmallestLinkMTU(), path.MTU))
		}
	}
	if path.MTU == 0 {
		path.Err = fmt.Errorf("the link of the route to %s is down", addr)
	}
	path.MTU -= min(path.MTU, encapOverhead(route))
	return path
}

// steeredAt gives the steered prefix that takes an address from its route, if any.
// It goes by the configuration: our route is removed while the path is invalid, and
// its absence must not make the path valid again.
func (r *Resolver) steeredAt(addr netip.Addr, route rtnl.Match) netip.Prefix {
	for bits := addr.BitLen(); bits >= max(route.Prefix.Bits(), 0); bits-- {
		if prefix := netip.PrefixFrom(addr, bits).Masked(); r.routes.steered.Has(prefix) {
			return prefix
		}
	}
	return netip.Prefix{}
}

// encapOverhead is the most that a route's own encapsulation adds to a packet.
func encapOverhead(route rtnl.Match) (most uint32) {
	for _, hop := range route.NextHops {
		most = max(most, hop.Overhead())
	}
	return most
}
