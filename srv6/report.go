package srv6

import (
	"fmt"
	"reflect"
	"slices"

	"github.com/nrpd/nrpd/nrp"
	"github.com/nrpd/nrpd/srv6/internal/bpf"
	"github.com/nrpd/nrpd/srv6/internal/htb"
)

// news is what has yet to be told or shown.
type news struct {
	entries          set[Entry]
	rerouted         bool
	repairs, resyncs uint64
}

func (p *Plane) announce(e Entry) {
	if p.options.Changed != nil {
		p.news.entries.add(e)
	}
}

func (p *Plane) announceAll() {
	for name, l := range p.links {
		p.announce(Entry{Kind: KindLink, Name: name})
		for id := range l.partitions {
			p.announce(PartitionKey{name, id}.entry())
		}
	}
	for _, s := range p.sids {
		p.announce(s.entry())
	}
	for key := range p.policies {
		p.announce(key.entry())
	}
}

func (p *Plane) settleState() {
	state := State{
		Seg6Local: p.seg6local, Locator: p.locator.Prefix, LocatorError: message(p.locator.err),
		FunctionBits: p.locator.FunctionBits, FirstFunction: p.locator.FirstFunction, LastFunction: p.locator.LastFunction,
		Warnings: p.warnings(), Repairs: p.news.repairs, Resyncs: p.news.resyncs,
	}
	if !reflect.DeepEqual(state, p.state) {
		p.state = state
		p.announce(Entry{Kind: KindSettings})
	}
}

func (p *Plane) warnings() []string {
	warnings := slices.Concat(p.ignored, p.hostWarnings, p.kernelDrops.warnings(), p.shadowing.warnings())
	if !p.forwarding.ipv6 && len(p.sids)+len(p.steering) > 0 {
		warnings = append(warnings, "IPv6 forwarding is off: set the sysctl net.ipv6.conf.all.forwarding=1")
	}
	if !p.forwarding.ipv4 && p.tally.ipv4Prefixes > 0 {
		warnings = append(warnings, "IPv4 forwarding is off, so only this node's own IPv4 traffic is steered: set the sysctl net.ipv4.ip_forward=1")
	}
	for name, l := range p.links {
		warnings = append(warnings, l.warnings()...)
		if l.port != nil {
			warnings = append(warnings, l.port.filterWarnings()...)
		}
		if c := l.state.Capacity; c != 0 && l.reserved > reservable(c) {
			warnings = append(warnings, fmt.Sprintf(
				"link %q now has room for %s, and its partitions reserve %s: restore its speed, or lower their bandwidth", name, reservable(c), l.reserved))
		}
	}
	for index := range p.unguarded {
		if port := p.ports[index]; port != nil && port.guardErr != nil {
			warnings = append(warnings, fmt.Sprintf("packets from %s, which is not a link, can reach seg6local SIDs: %v", port, port.guardErr))
		} else {
			delete(p.unguarded, index)
		}
	}
	slices.Sort(warnings)
	return warnings
}

// State returns what holds for the plane as a whole. Here and in the states of
// entries, the caller must not change the slices.
func (p *Plane) State() State {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.state
}

// onBase gives an entry's status, unless what all entries rest on is missing.
func (p *Plane) onBase(s Status) Status {
	if p.baseErr != nil {
		return statusOf(p.baseErr)
	}
	return s
}

// Link returns a link's state, and whether there is such a link.
func (p *Plane) Link(name string) (state LinkState, ok bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	l := p.links[name]
	if l != nil {
		state, state.Status = l.state, p.onBase(l.state.Status)
	}
	return state, l != nil
}

// Partition returns a partition's state, and whether there is such a partition.
func (p *Plane) Partition(key PartitionKey) (state PartitionState, ok bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if l := p.links[key.Link]; l != nil && l.partitions[key.NRP] != nil {
		state, ok = l.partitions[key.NRP].state, true
		state.Status = p.onBase(state.Status)
	}
	return state, ok
}

// SID returns a SID's state, and whether there is such a SID.
func (p *Plane) SID(name string) (state SIDState, ok bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	s := p.sids[name]
	if s != nil {
		state, state.Status = s.state, p.onBase(s.state.Status)
	}
	return state, s != nil
}

// Policy returns a policy's status, and whether there is such a policy.
func (p *Plane) Policy(key PolicyKey) (status Status, ok bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	pol := p.policies[key]
	if pol != nil {
		status = p.onBase(pol.status)
	}
	return status, pol != nil
}

func (p *Plane) readSlots() ([]bpf.Counters, error) {
	if p.closed {
		return nil, errClosed
	}
	if p.programs == nil {
		return nil, nil
	}
	return p.programs.Counters(p.slots.used)
}

func countersOf(c bpf.Counters) Counters { return Counters{c.Packets, c.Octets, c.Dropped} }

// SIDCounters reads the counters of all SIDs that are in the kernel, by name.
func (p *Plane) SIDCounters() (map[string]Counters, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	slots, err := p.readSlots()
	if err != nil {
		return nil, err
	}
	all := make(map[string]Counters, len(p.heldSIDs))
	for addr, held := range p.heldSIDs {
		if s := p.sidAt[addr]; s != nil {
			all[s.name] = countersOf(slots[held.Slot])
		}
	}
	return all, nil
}

// PolicyCounters reads the counters of all policies that are in the kernel.
func (p *Plane) PolicyCounters() (map[PolicyKey]Counters, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	all := make(map[PolicyKey]Counters, len(p.heldPolicies))
	if len(p.heldPolicies) == 0 {
		return all, nil
	}
	slots, err := p.readSlots()
	if err != nil {
		return nil, err
	}
	for key, held := range p.heldPolicies {
		all[key] = countersOf(slots[held.slot])
	}
	return all, nil
}

// LinkCounters reads the counters of all of a link's queues. A link without
// installed partitions has none.
func (p *Plane) LinkCounters(name string) (LinkCounters, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	l := p.links[name]
	if l == nil || l.port == nil || p.closed {
		return LinkCounters{}, p.usable()
	}
	classes, err := l.port.tree.Counters()
	if err != nil {
		return LinkCounters{}, fmt.Errorf("reading the queues of link %q: %w", name, err)
	}
	sum := func(ids ...htb.Class) (q QueueCounters) {
		for _, id := range ids {
			c, ok := classes[id]
			if ok && p.programs != nil {
				c.Packets += p.programs.Uncounted(l.port.Index, uint16(id))
			}
			q = QueueCounters{q.OutPackets + c.Packets, q.OutOctets + c.Bytes, q.DroppedPackets + c.Drops, q.BacklogPackets + c.BacklogPackets, q.BacklogOctets + c.BacklogBytes}
		}
		return q
	}
	counters := LinkCounters{
		Control: sum(htb.ControlClasses()...), BestEffort: sum(htb.BestEffort),
		Partitions: make(map[nrp.ID]QueueCounters, len(l.partitions)),
	}
	for id, part := range l.partitions {
		if part.state.Installed {
			counters.Partitions[id] = sum(part.class)
		}
	}
	return counters, nil
}
