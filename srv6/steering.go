package srv6

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/nrpd/nrpd/internal/rtnl"
	"github.com/nrpd/nrpd/srv6/internal/bpf"
)

// heldPrefix is what the kernel has for a steered prefix.
type heldPrefix struct {
	slot  bpf.Slot
	route heldRoute
	// covered is nil until it has been read, and when it is to be read again.
	covered *covered
}

// No router forwards to these by its unicast routes.
var unroutable = map[netip.Prefix]string{
	netip.MustParsePrefix("224.0.0.0/4"):        "multicast",
	netip.MustParsePrefix("ff00::/8"):           "multicast",
	netip.MustParsePrefix("255.255.255.255/32"): "broadcast",
	netip.MustParsePrefix("127.0.0.0/8"):        "loopback",
	netip.MustParsePrefix("::1/128"):            "loopback",
	netip.MustParsePrefix("fe80::/10"):          "link-local",
	netip.MustParsePrefix("::ffff:0:0/96"):      "IPv4-mapped",
}

// steerable says why a prefix would carry nothing.
func steerable(prefix netip.Prefix) error {
	for block, kind := range unroutable {
		if prefix.Bits() >= block.Bits() && block.Contains(prefix.Addr()) {
			return fmt.Errorf("%s is a %s prefix, and a policy carries only routed unicast", prefix, kind)
		}
	}
	return nil
}

// duePrefixes takes the prefixes that are due, in an order that never lets the
// packets of one into the policy of a shorter one: those that go, those that are
// bypassed from the shortest, and the rest from the longest.
func (p *Plane) duePrefixes() []netip.Prefix {
	if p.covers.resteered {
		p.covers.resteered = false
		p.due.prefixes.merge(p.covers.bypassed)
	}
	var gone, bypassed, steered []netip.Prefix
	for prefix := range p.due.prefixes.take() {
		switch pol := p.steering[prefix]; {
		case pol == nil:
			gone = append(gone, prefix)
		case pol.Bypass:
			bypassed = append(bypassed, prefix)
		default:
			steered = append(steered, prefix)
		}
	}
	slices.SortFunc(bypassed, func(a, b netip.Prefix) int { return cmp.Compare(a.Bits(), b.Bits()) })
	slices.SortFunc(steered, func(a, b netip.Prefix) int { return cmp.Compare(b.Bits(), a.Bits()) })
	return slices.Concat(gone, bypassed, steered)
}

func (p *Plane) syncPrefix(prefix netip.Prefix, pol *policy) error {
	delete(p.covers.bypassed, prefix)
	if pol == nil {
		return p.withdrawPrefix(prefix)
	}
	if err := steerable(prefix); err != nil {
		return cmp.Or(p.withdrawPrefix(prefix), err)
	}
	if pol.Bypass {
		p.covers.bypassed.add(prefix)
		if p.stillAdopted(pol) {
			return nil
		}
		if !p.steeredAround(prefix).IsValid() {
			return p.withdrawPrefix(prefix)
		}
	}
	held, err := p.mapPrefix(prefix, pol)
	if err != nil {
		return err
	}
	if held.covered == nil {
		if held.covered, err = p.readCovered(prefix); err != nil {
			return p.faulted(pol.key.entry(), err)
		}
	}
	if pol.Bypass {
		return p.faulted(pol.key.entry(), p.bypass(prefix, held))
	}
	if err := held.covered.conflict(prefix); err != nil {
		p.covers.bypassed.add(prefix)
		return cmp.Or(p.faulted(pol.key.entry(), p.bypass(prefix, held)), err)
	}
	was := held.route.seen
	err = p.routePrefix(prefix, held, pol.mtu)
	if prefix.Addr().Is6() && (errors.Is(err, unix.EEXIST) || err == nil && held.route.seen != was) {
		err = cmp.Or(p.checkNotSkipped(prefix, held), err)
	}
	return p.unlessForeign(pol.key.entry(), err)
}

// checkNotSkipped fails if a source-specific route makes the kernel skip ours.
func (p *Plane) checkNotSkipped(prefix netip.Prefix, held *heldPrefix) error {
	skipped, err := p.round.routes.Skipped(prefix)
	if !skipped {
		return err
	}
	held.route = heldRoute{}
	return &foreignRouteError{route: rtnl.Route{Prefix: prefix}, bySource: true}
}

// mapPrefix points a prefix at its policy in the programs' map, and fails if
// another owner's route would win. The entry stays even then, so that the packets
// do not enter the policy of a shorter prefix at the moment when that route goes.
func (p *Plane) mapPrefix(prefix netip.Prefix, pol *policy) (*heldPrefix, error) {
	target := p.heldPolicies[pol.key]
	if target == nil {
		return nil, cmp.Or(p.withdrawPrefix(prefix), pol.err)
	}
	held := p.heldPrefixes[prefix]
	if held == nil || held.slot != target.slot {
		if err := p.programs.Steer(prefix, target.slot); err != nil {
			// It must not go on pointing at a slot that may be given to another.
			return nil, cmp.Or(p.withdrawPrefix(prefix), p.faulted(pol.key.entry(), err))
		}
		held = cmp.Or(held, &heldPrefix{})
		held.slot, p.heldPrefixes[prefix] = target.slot, held
	}
	return held, p.unlessForeign(pol.key.entry(), p.checkRoute(&held.route, prefix, false))
}

// routePrefix writes the route that steers a prefix. But for the path and the room
// that the headers take, it gives packets what the covered route did.
func (p *Plane) routePrefix(prefix netip.Prefix, held *heldPrefix, mtu uint32) error {
	route := p.deviceRoute(prefix)
	route.Attributes = held.covered.Attributes
	route.Source = held.covered.source
	if mtu != 0 {
		route.MTU = clampMTU(min(mtu, cmp.Or(route.MTU, mtu)), prefix)
		// IPv6 forwarding heeds only a locked MTU. IPv4 heeds any, and would stop
		// setting Don't Fragment under a lock.
		if prefix.Addr().Is6() {
			route.Locks |= rtnl.MTULock
		}
	}
	err := p.putRoute(&held.route, route)
	if err != nil && route.Source.IsValid() {
		// The address may have just gone, or be tentative. Steering must not wait.
		p.covers.stale.add(prefix)
		route.Source = netip.Addr{}
		err = cmp.Or(p.checkRoute(&held.route, prefix, false), p.putRoute(&held.route, route))
	}
	return err
}

// clampMTU keeps to what RFC 791, RFC 8200 and the kernel allow.
func clampMTU(mtu uint32, prefix netip.Prefix) uint32 {
	const leastIPv4, leastIPv6, most = 68, 1280, 65520
	if prefix.Addr().Is4() {
		return min(max(mtu, leastIPv4), most)
	}
	return min(max(mtu, leastIPv6), most)
}

// steeredAround gives the longest prefix that holds this one and leads to nrpd0.
func (p *Plane) steeredAround(prefix netip.Prefix) netip.Prefix {
	for bits := prefix.Bits() - 1; bits >= 0; bits-- {
		around := netip.PrefixFrom(prefix.Addr(), bits).Masked()
		if pol := p.steering[around]; pol != nil && !pol.Bypass {
			return around
		}
	}
	return netip.Prefix{}
}

// bypass has a prefix follow its covered route. Where the route of a shorter
// steered prefix hides that one, it takes a copy. With nothing to copy, the packets
// reach their own policy, which drops them.
func (p *Plane) bypass(prefix netip.Prefix, held *heldPrefix) error {
	c := held.covered
	if !c.Unicast() || c.Prefix.Bits() > p.steeredAround(prefix).Bits() {
		if !held.route.seen.Ours() {
			return nil
		}
		err := p.deleteRoute(&held.route, prefix)
		held.route.current = err == nil
		return err
	}
	if c.copied.Ours() && c.copied == held.route.seen {
		return nil
	}
	p.round.routes.Altered(prefix)
	p.resolver.routeChanged(prefix)
	route, err := p.conn.PutCopy(prefix, c.Match, held.route.seen.Ours())
	if err != nil {
		// The covered route has changed meanwhile, and an event will say so.
		p.log.Debug("a route could not be copied", "prefix", prefix, "error", err)
		p.covers.stale.add(prefix)
		return p.deleteRoute(&held.route, prefix)
	}
	held.route.seen, c.copied = route, route
	return nil
}

func (p *Plane) withdrawPrefix(prefix netip.Prefix) error {
	held := p.heldPrefixes[prefix]
	if held == nil {
		return nil
	}
	// The same change may have made that route a SID's.
	if !prefix.IsSingleIP() || p.heldSIDs[prefix.Addr()] == nil {
		if err := p.deleteRoute(&held.route, prefix); err != nil {
			return p.faulted(prefix, err)
		}
	}
	if err := p.programs.Unsteer(prefix); err != nil {
		return p.faulted(prefix, err)
	}
	delete(p.heldPrefixes, prefix)
	return nil
}
