package srv6

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"reflect"
	"slices"

	"github.com/nrpd/nrpd/srv6/internal/bpf"
)

type policy struct {
	Policy
	key PolicyKey
	// mtu is the longest packet that fits once encapsulated, or zero.
	mtu uint32
	// err concerns the policy as a whole, and unsteered each prefix.
	err       error
	unsteered map[netip.Prefix]error
	status    Status
}

type heldPolicy struct {
	slot bpf.Slot
	// written is nil if the maps' contents are not known.
	written *bpf.Policy
}

var errNoSource = errors.New("no source address is configured for encapsulation")

func (k PolicyKey) entry() Entry { return Entry{Kind: KindPolicy, Policy: k} }

func (h *heldPolicy) lists() int {
	if h.written == nil {
		return MaxSegmentLists
	}
	return len(h.written.Lists)
}

// setPolicy records a policy and returns what it was. Only the prefixes that
// come or go are due, so that a change of path does not cost for each prefix.
func (p *Plane) setPolicy(key PolicyKey, want *Policy) (was *Policy) {
	pol := p.policies[key]
	if pol == nil {
		pol = &policy{key: key, unsteered: map[netip.Prefix]error{}}
	} else {
		was = new(pol.Policy)
	}
	var next Policy
	if delete(p.policies, key); want != nil {
		p.policies[key] = pol
		next = Policy{Steer: slices.Clone(want.Steer), Lists: slices.Clone(want.Lists), Bypass: want.Bypass}
	}
	for _, list := range pol.Lists {
		p.policiesVia.remove(list.Segments[0], key)
	}
	for i, list := range next.Lists {
		next.Lists[i].Segments = slices.Clone(list.Segments)
		p.policiesVia.add(list.Segments[0], key)
	}
	p.tally.lists += len(next.Lists) - len(pol.Lists)
	if !slices.Equal(pol.Steer, next.Steer) {
		p.resteer(pol, next.Steer)
		p.covers.sorted, p.covers.resteered = nil, true
	}
	if pol.Bypass != next.Bypass {
		p.covers.resteered = true
		for _, prefix := range next.Steer {
			p.due.prefixes.add(prefix)
		}
	}
	pol.Policy = next
	p.due.policies.add(key)
	return was
}

func (p *Plane) resteer(pol *policy, prefixes []netip.Prefix) {
	var staying set[netip.Prefix]
	for _, prefix := range prefixes {
		if staying.add(prefix); p.steering[prefix] == pol {
			continue
		}
		if p.steering[prefix] == nil && prefix.Addr().Is4() {
			p.tally.ipv4Prefixes++
		}
		p.steering[prefix] = pol
		p.resolver.routeChanged(prefix)
		p.due.prefixes.add(prefix)
	}
	for _, prefix := range pol.Steer {
		if staying.has(prefix) {
			continue
		}
		// The same change may already have given it to another policy.
		if delete(pol.unsteered, prefix); p.steering[prefix] != pol {
			continue
		}
		if prefix.Addr().Is4() {
			p.tally.ipv4Prefixes--
		}
		delete(p.steering, prefix)
		p.resolver.routeChanged(prefix)
		p.due.prefixes.add(prefix)
	}
}

// syncPolicies writes policies before the prefixes that lead to them, and
// empties or removes them after.
func (p *Plane) syncPolicies() {
	keys := p.due.policies.take()
	for key := range keys {
		if pol := p.policies[key]; pol != nil && (!pol.Bypass || p.heldPolicies[key] == nil) {
			p.syncPolicy(pol)
		}
	}
	for _, prefix := range p.duePrefixes() {
		pol := p.steering[prefix]
		err := p.syncPrefix(prefix, pol)
		if _, foreign := errors.AsType[*foreignRouteError](err); foreign {
			p.covers.blocked.add(prefix)
		} else if err != nil {
			p.later.prefixes.add(prefix)
		}
		if pol == nil {
			continue
		}
		keys.add(pol.key)
		if err != nil {
			pol.unsteered[prefix] = err
		} else {
			delete(pol.unsteered, prefix)
		}
	}
	for key := range keys {
		if pol := p.policies[key]; pol != nil {
			if pol.Bypass && !p.stillAdopted(pol) {
				p.syncPolicy(pol)
			}
			p.settlePolicy(pol)
		} else if err := p.faulted(key.entry(), p.withdrawPolicy(key)); err != nil {
			p.later.policies.add(key)
		}
	}
}

// stillAdopted reports whether a policy goes on as an earlier plane left it. Until
// Prune, having no path may only mean that its source has yet to speak.
func (p *Plane) stillAdopted(pol *policy) bool {
	held := p.heldPolicies[pol.key]
	return pol.Bypass && !p.pruned && held != nil && held.written == nil
}

func (p *Plane) syncPolicy(pol *policy) {
	want := bpf.Policy{Color: pol.key.Color, Endpoint: pol.key.Endpoint, Source: p.settings.Source}
	var mtu uint32
	pol.err = nil
	for _, list := range pol.Lists {
		if !want.Source.IsValid() {
			pol.err = errNoSource
			break
		}
		want.Lists = append(want.Lists, bpf.List(list))
		path := p.pathTo(list.Segments[0])
		if path.steered {
			pol.err = fmt.Errorf("its packets are dropped, as the first SID %w", path.err)
		}
		if room := path.mtu - min(path.mtu-1, bpf.Overhead(len(list.Segments))); path.mtu != 0 {
			mtu = min(cmp.Or(mtu, room), room)
		}
	}
	if err := p.faulted(pol.key.entry(), p.writePolicy(pol.key, &want)); err != nil {
		pol.err = err
		p.later.policies.add(pol.key)
	}
	// A policy that has lost its path keeps its routes as they are.
	if mtu != 0 && mtu != pol.mtu {
		pol.mtu = mtu
		for _, prefix := range pol.Steer {
			p.due.prefixes.add(prefix)
		}
	}
}

func (p *Plane) writePolicy(key PolicyKey, want *bpf.Policy) error {
	held := p.heldPolicies[key]
	if held == nil {
		slot, err := p.counterSlot()
		if err != nil {
			return err
		}
		held = &heldPolicy{slot: slot, written: &bpf.Policy{}}
		p.heldPolicies[key] = held
	} else if reflect.DeepEqual(held.written, want) {
		return nil
	}
	err := p.programs.PutPolicy(held.slot, *want, held.lists())
	if held.written = want; err != nil {
		held.written = nil
	}
	return err
}

func (p *Plane) withdrawPolicy(key PolicyKey) error {
	held := p.heldPolicies[key]
	if held == nil {
		return nil
	}
	if err := p.programs.DeletePolicy(held.slot, held.lists()); err != nil {
		return err
	}
	p.slots.put(held.slot)
	delete(p.heldPolicies, key)
	return nil
}

func (p *Plane) settlePolicy(pol *policy) {
	err := pol.err
	if err == nil && len(pol.unsteered) > 0 {
		err = pol.unsteered[slices.MinFunc(slices.Collect(maps.Keys(pol.unsteered)), netip.Prefix.Compare)]
	}
	if status := statusOf(err); status != pol.status {
		pol.status = status
		p.announce(pol.key.entry())
	}
}
