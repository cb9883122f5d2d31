package srv6

import (
	"maps"
	"net"
	"reflect"
	"slices"

	"github.com/nrpd/nrpd/internal/admit"
	"github.com/nrpd/nrpd/internal/set"
	"github.com/nrpd/nrpd/srv6/internal/pass"
	"github.com/nrpd/nrpd/srv6/internal/sched"
)

// report holds the state that spans several parts, and the changes that have yet
// to be passed to the callbacks.
type report struct {
	state State
	links map[string]LinkState
	// ignored tells of the entries that Restore could not take, and hostWarnings
	// are those of the last audit.
	ignored, hostWarnings []string
	resyncs               uint64

	// notify is set if anybody listens for changed entries.
	notify   bool
	changed  set.Set[Entry]
	rerouted bool
	// stale waits for TakeRerouted.
	stale staleSIDs
}

func (r *report) hasEvents() bool { return len(r.changed) > 0 || r.rerouted }

func (r *report) takeEvents() (changed set.Set[Entry], rerouted bool) {
	rerouted = r.rerouted
	r.rerouted = false
	return r.changed.Take(), rerouted
}

func (r *report) add(e Entry) {
	if r.notify {
		r.changed.Add(e)
	}
}

// update takes in the outcome of a pass.
func (r *report) update(p *parts, c changes) {
	r.rerouted = r.rerouted || c.all || len(c.rerouted) > 0 || c.endpoint.Rerouted
	r.stale.add(slices.Values(c.rerouted))
	r.stale.add(maps.Keys(c.endpoint.Addresses))
	if c.all {
		r.stale.addAll()
		r.addAll(p)
	}
	for name := range c.sched.Links {
		r.updateLink(p, name)
	}
	for key := range c.sched.Partitions {
		r.add(schedEntry(key))
	}
	for name := range c.endpoint.Names {
		r.add(sidEntry(name))
	}
	for _, key := range c.policies {
		r.add(policyEntry(key))
	}
	l := p.endpoint.Locator()
	state := State{
		Seg6Local: r.state.Seg6Local, Locator: l.Prefix, LocatorError: pass.Message(l.Err),
		FunctionBits: l.FunctionBits, FirstFunction: l.FirstFunction, LastFunction: l.LastFunction,
		Warnings: r.warnings(p), Repairs: p.pass.Repairs(), Resyncs: r.resyncs,
	}
	if !reflect.DeepEqual(state, r.state) {
		r.state = state
		r.add(Entry{Kind: KindSettings})
	}
}

func (r *report) addAll(p *parts) {
	for name := range p.sched.Names() {
		r.add(schedEntry(sched.Key{Link: name}))
		for id := range p.sched.NRPs(name) {
			r.add(schedEntry(sched.Key{Link: name, NRP: id}))
		}
	}
	for name := range p.endpoint.Names() {
		r.add(sidEntry(name))
	}
	for key := range p.headend.Keys() {
		r.add(policyEntry(key))
	}
}

func (r *report) updateLink(p *parts, name string) {
	l, exists := p.sched.Link(name)
	if !exists {
		delete(r.links, name)
		return
	}
	room := admit.Reservable(l.Capacity)
	state := LinkState{Status: statusOf(l.Err), Capacity: l.Capacity, Reserved: l.Reserved, Available: room - min(room, l.Reserved)}
	if iface := l.Interface; iface.Index != 0 {
		state.Up = iface.Up
		state.MTU = iface.MTU
		state.MAC = net.HardwareAddr(iface.MAC[:])
		state.Addresses = p.netdev.Addresses(iface.Index)
	}
	if !reflect.DeepEqual(state, r.links[name]) {
		r.links[name] = state
		r.add(schedEntry(sched.Key{Link: name}))
	}
}

func (r *report) warnings(p *parts) []string {
	warnings := slices.Concat(r.ignored, r.hostWarnings, p.relay.warnings(),
		p.netdev.FilterWarnings(), p.netdev.GuardWarnings(), p.kernelDrops.Warnings(), p.sched.Warnings(), p.fib.SIDs.Warnings())
	prefixes, ipv4 := p.headend.PrefixCount()
	if !p.forwardsIPv6 && p.endpoint.Len()+prefixes > 0 {
		warnings = append(warnings, "IPv6 forwarding is off: set the sysctl net.ipv6.conf.all.forwarding=1")
	}
	if !p.forwardsIPv4 && ipv4 > 0 {
		warnings = append(warnings, "IPv4 forwarding is off, so only this node's own IPv4 traffic is steered: set the sysctl net.ipv4.ip_forward=1")
	}
	slices.Sort(warnings)
	return warnings
}
