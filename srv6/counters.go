package srv6

import (
	"errors"
	"iter"

	"github.com/nrpd/nrpd/nrp"
	"github.com/nrpd/nrpd/srv6/internal/bpf"
	"github.com/nrpd/nrpd/srv6/internal/headend"
	"github.com/nrpd/nrpd/srv6/internal/sched"
)

// SIDCounters reads the counters of all SIDs that are in the kernel, by name.
func (p *Plane) SIDCounters() (map[string]Counters, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.closed {
		return nil, errClosed
	}
	return readCounters(p.parts.programs, p.parts.endpoint.Slots(), p.parts.endpoint.Len())
}

// PolicyCounters reads the counters of all policies that are in the kernel.
func (p *Plane) PolicyCounters() (map[PolicyKey]Counters, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	return readCounters(p.parts.programs, p.parts.policySlots, p.parts.headend.Len())
}

func (p *parts) policySlots(yield func(PolicyKey, bpf.Slot) bool) {
	for key, slot := range p.headend.Slots() {
		if !yield(PolicyKey(key), slot) {
			return
		}
	}
}

// readCounters reads the map only if some entry has a slot in it.
func readCounters[K comparable](programs *bpf.Datapath, slots iter.Seq2[K, bpf.Slot], sizeHint int) (map[K]Counters, error) {
	byKey := make(map[K]Counters, sizeHint)
	var all []bpf.Counters
	for key, slot := range slots {
		if !programs.Loaded() {
			return nil, errClosed
		}
		if all == nil {
			read, err := programs.Counters()
			if err != nil {
				return nil, err
			}
			all = read
		}
		byKey[key] = Counters{all[slot].Packets, all[slot].Octets, all[slot].Dropped}
	}
	return byKey, nil
}

// Traffic is all that is counted of one SID or policy.
type Traffic struct {
	Counters
	// Drops has only the reasons for which it has dropped packets.
	Drops map[DropReason]uint64
}

// SIDTraffic reads the counters of one SID. The result is nil if the SID is not in the kernel.
func (p *Plane) SIDTraffic(name string) (*Traffic, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.readTraffic(p.parts.endpoint.Slot(name))
}

// PolicyTraffic reads the counters of one policy. The result is nil if the policy is not in the kernel.
func (p *Plane) PolicyTraffic(key PolicyKey) (*Traffic, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.readTraffic(p.parts.headend.Slot(headend.Key(key)))
}

func (p *Plane) readTraffic(slot bpf.Slot, installed bool) (*Traffic, error) {
	if !installed {
		return nil, nil
	}
	if !p.parts.programs.Loaded() {
		return nil, errClosed
	}
	drops := map[DropReason]uint64{}
	c, err := p.parts.programs.CountersOf(slot, func(reason bpf.Reason, packets uint64) { drops[DropReason(reason.String())] = packets })
	if err != nil {
		return nil, err
	}
	return &Traffic{Counters{c.Packets, c.Octets, c.Dropped}, drops}, nil
}

// LinkCounters reads the counters of all of a link's queues. A link without
// installed partitions has none.
func (p *Plane) LinkCounters(name string) (LinkCounters, error) {
	return p.linkCounters(name, sched.Selection{All: true})
}

// LinkCountersOf is like [Plane.LinkCounters], but of the partitions it reads only the given ones.
func (p *Plane) LinkCountersOf(name string, partitions []nrp.ID) (LinkCounters, error) {
	return p.linkCounters(name, sched.Selection{NRPs: partitions})
}

func (p *Plane) linkCounters(name string, partitions sched.Selection) (LinkCounters, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if err := p.usable(); err != nil {
		return LinkCounters{}, err
	}
	c, err := p.parts.sched.Counters(name, partitions)
	if err != nil {
		return LinkCounters{}, err
	}
	counters := LinkCounters{
		Control: QueueCounters(c.Control), BestEffort: QueueCounters(c.BestEffort),
		Partitions: make(map[nrp.ID]QueueCounters, len(c.Partitions)),
	}
	for id, queue := range c.Partitions {
		counters.Partitions[id] = QueueCounters(queue)
	}
	return counters, nil
}

// DropReason says why packets were dropped, such as "hop-limit-exceeded". Later
// releases may add reasons.
type DropReason string

// Drops counts dropped packets by reason. A queue's drops are in its own counters.
type Drops struct {
	// Node has every reason, and includes the drops of SIDs and policies.
	Node map[DropReason]uint64
	// SIDs and Policies have only what has dropped packets.
	SIDs     map[string]map[DropReason]uint64
	Policies map[PolicyKey]map[DropReason]uint64
}

// Drops reads the counters of dropped packets.
func (p *Plane) Drops() (Drops, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	programs := p.parts.programs
	if !programs.Loaded() {
		return Drops{map[DropReason]uint64{}, map[string]map[DropReason]uint64{}, map[PolicyKey]map[DropReason]uint64{}}, p.usable()
	}
	bySlot := map[bpf.Slot]map[DropReason]uint64{}
	slotsErr := programs.SlotDrops(func(slot bpf.Slot, reason bpf.Reason, packets uint64) {
		if bySlot[slot] == nil {
			bySlot[slot] = map[DropReason]uint64{}
		}
		bySlot[slot][DropReason(reason.String())] = packets
	})
	drops := Drops{Node: map[DropReason]uint64{}, SIDs: dropsOf(p.parts.endpoint.Slots(), bySlot), Policies: dropsOf(p.parts.policySlots, bySlot)}
	// The totals are read last, so that they are never less than their parts.
	totals, err := programs.NodeDrops()
	for reason, packets := range totals {
		drops.Node[DropReason(bpf.Reason(reason).String())] = packets
	}
	return drops, errors.Join(slotsErr, err)
}

func dropsOf[K comparable](slots iter.Seq2[K, bpf.Slot], bySlot map[bpf.Slot]map[DropReason]uint64) map[K]map[DropReason]uint64 {
	byKey := map[K]map[DropReason]uint64{}
	if len(bySlot) == 0 {
		return byKey
	}
	for key, slot := range slots {
		if reasons := bySlot[slot]; reasons != nil {
			byKey[key] = reasons
		}
	}
	return byKey
}
