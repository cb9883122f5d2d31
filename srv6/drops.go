package srv6

import (
	"errors"
	"slices"
	"time"

	"github.com/nrpd/nrpd/srv6/internal/bpf"
)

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
	drops := Drops{map[DropReason]uint64{}, map[string]map[DropReason]uint64{}, map[PolicyKey]map[DropReason]uint64{}}
	if p.programs == nil {
		return drops, p.usable()
	}
	bySlot := map[bpf.Slot]map[DropReason]uint64{}
	slotsErr := p.programs.SlotDrops(func(slot bpf.Slot, reason bpf.Reason, packets uint64) {
		if bySlot[slot] == nil {
			bySlot[slot] = map[DropReason]uint64{}
		}
		bySlot[slot][DropReason(reason.String())] = packets
	})
	// The totals are read last, so that they are never less than their parts.
	totals, err := p.programs.NodeDrops()
	for reason, packets := range totals {
		drops.Node[DropReason(bpf.Reason(reason).String())] = packets
	}
	if len(bySlot) > 0 {
		p.attribute(bySlot, &drops)
	}
	return drops, errors.Join(slotsErr, err)
}

func (p *Plane) attribute(bySlot map[bpf.Slot]map[DropReason]uint64, drops *Drops) {
	for addr, held := range p.heldSIDs {
		if s := p.sidAt[addr]; s != nil && bySlot[held.Slot] != nil {
			drops.SIDs[s.name] = bySlot[held.Slot]
		}
	}
	for key, held := range p.heldPolicies {
		if bySlot[held.slot] != nil {
			drops.Policies[key] = bySlot[held.slot]
		}
	}
}

// resolvingTicks is longer than the kernel holds a packet for a neighbor's answer.
const resolvingTicks = 5

// kernelDrops follows the packets that the kernel drops on the programs' behalf.
type kernelDrops struct {
	// backlog is the last reading of the interfaces' drops, made on device.
	backlog uint64
	device  int
	// resolving holds the last readings of the packets in the neighbor table, and
	// unresolved how many of them are accounted for.
	resolving  []int64
	unresolved int64
	// overflowed is when the backlog was last found to have been full.
	overflowed time.Time
}

// overflowWarning is how long a full backlog is reported.
const overflowWarning = 10 * time.Minute

func (k *kernelDrops) warnings() []string {
	if k.overflowed.IsZero() || time.Since(k.overflowed) > overflowWarning {
		return nil
	}
	return []string{"frames of merged packets were dropped in the last ten minutes, as a CPU's backlog was full: " +
		"raise the sysctl net.core.netdev_max_backlog, to at least 16384"}
}

// countKernelDrops adds what the kernel has dropped since the last tick.
func (p *Plane) countKernelDrops() {
	if p.programs == nil || p.segmenter == 0 {
		return
	}
	if err := errors.Join(p.countBacklogDrops(), p.countUnresolved()); err != nil {
		p.log.Debug("the kernel's drops were not counted", "error", err)
	}
}

func (p *Plane) countBacklogDrops() error {
	own, ownErr := p.conn.Drops(p.device)
	peer, peerErr := p.conn.Drops(p.segmenter)
	if err := errors.Join(ownErr, peerErr); err != nil {
		return err
	}
	// A frame that finds the backlog full counts at both ends of the pair.
	k, now := &p.kernelDrops, max(own.Received, peer.Sent)
	before, same := k.backlog, k.device == p.device
	k.backlog, k.device = now, p.device
	if !same || now <= before {
		return nil
	}
	k.overflowed = time.Now()
	return p.programs.AddDrops(bpf.BacklogFull, now-before)
}

// countUnresolved takes packets for dropped once they have stayed in the neighbor
// table for longer than they could be waiting.
func (p *Plane) countUnresolved() error {
	now, err := p.programs.Resolving()
	if err != nil {
		return err
	}
	k := &p.kernelDrops
	// A packet that an earlier filter accepts is not seen to come out.
	for _, l := range p.links {
		if l.port != nil && len(l.port.filterWarnings()) > 0 {
			k.resolving = nil
		}
	}
	if len(k.resolving) == 0 {
		k.unresolved = now
	}
	k.resolving = append(k.resolving[max(len(k.resolving)-resolvingTicks+1, 0):], now)
	lost := slices.Min(k.resolving) - k.unresolved
	k.unresolved += lost
	if lost <= 0 {
		return nil
	}
	return p.programs.AddDrops(bpf.NeighborUnresolved, uint64(lost))
}
