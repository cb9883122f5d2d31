package bpf

import (
	"errors"
	"fmt"

	"github.com/cilium/ebpf"
)

// Slot is the index of a SID's or policy's counters.
type Slot uint32

// Counters count packets from their IP header on.
type Counters struct {
	Packets, Octets, Dropped uint64
}

// TakeSlot gives out a slot with its counters at zero.
func (d *Datapath) TakeSlot() (Slot, error) {
	slot, ok := d.slots.take()
	if !ok {
		return 0, errors.New("there is no room for more counters")
	}
	if err := d.clearCounters(slot); err != nil {
		d.slots.put(slot)
		return 0, err
	}
	return slot, nil
}

// AdoptSlot marks a slot that an earlier daemon gave out as taken.
func (d *Datapath) AdoptSlot(slot Slot) { d.slots.adopt(slot) }

// FreeSlot lets a slot be given out again.
func (d *Datapath) FreeSlot(slot Slot) { d.slots.put(slot) }

func (d *Datapath) clearCounters(slot Slot) error {
	var last nrpCounters
	if err := d.objects.NrpCounters.Lookup(uint32(slot), &last); err != nil {
		return err
	}
	for reason := Reason(0); reason < Reasons && last.Dropped != 0; reason++ {
		if err := remove(d.objects.NrpDrops, nrpDropKey{Slot: uint32(slot), Reason: uint32(reason)}); err != nil {
			return err
		}
	}
	return d.objects.NrpCounters.Put(uint32(slot), &nrpCounters{})
}

// Counters reads the counters of all slots in use. The index is the slot.
func (d *Datapath) Counters() ([]Counters, error) {
	return first[Counters](d.objects.NrpCounters, d.slots.end)
}

// CountersOf reads the counters of one slot, and its drops for each reason that it has had.
func (d *Datapath) CountersOf(slot Slot, visit func(Reason, uint64)) (Counters, error) {
	var c Counters
	if err := d.objects.NrpCounters.Lookup(uint32(slot), &c); err != nil {
		return c, err
	}
	for reason := Reason(0); reason < Reasons && c.Dropped != 0; reason++ {
		var packets uint64
		switch err := d.objects.NrpDrops.Lookup(nrpDropKey{Slot: uint32(slot), Reason: uint32(reason)}, &packets); {
		case err == nil:
			visit(reason, packets)
		case !errors.Is(err, ebpf.ErrKeyNotExist):
			return c, err
		}
	}
	return c, nil
}

// Reason says why a packet was dropped.
type Reason uint32

// The reasons that the daemon counts, and how many there are in all.
const (
	BacklogFull        = Reason(nrpReasonREASON_BACKLOG_FULL)
	NeighborUnresolved = Reason(nrpReasonREASON_NEIGHBOR_UNRESOLVED)
	Reasons            = Reason(nrpReasonREASON_COUNT)
)

var reasonNames = [Reasons]string{
	nrpReasonREASON_NOT_FROM_LINK:       "not-from-a-link",
	nrpReasonREASON_MALFORMED:           "malformed",
	nrpReasonREASON_INVALID_ADDRESS:     "invalid-address",
	nrpReasonREASON_HOP_LIMIT:           "hop-limit-exceeded",
	nrpReasonREASON_TOO_BIG:             "too-big",
	nrpReasonREASON_ROUTING_HEADER:      "invalid-routing-header",
	nrpReasonREASON_UPPER_LAYER:         "upper-layer-refused",
	nrpReasonREASON_NO_ADJACENCY:        "no-adjacency",
	nrpReasonREASON_CONGESTION:          "congestion-without-ecn",
	nrpReasonREASON_UNANSWERED_ECHO:     "echo-not-answered",
	nrpReasonREASON_EDIT_FAILED:         "edit-failed",
	nrpReasonREASON_POLICY_DOWN:         "policy-down",
	nrpReasonREASON_STEERING_LOOP:       "steering-loop",
	nrpReasonREASON_NO_ROUTE:            "no-route",
	nrpReasonREASON_UNCLAIMED:           "no-sid-or-policy",
	nrpReasonREASON_WRONG_LINK:          "wrong-link",
	nrpReasonREASON_NOT_SEGMENTED:       "not-segmented",
	nrpReasonREASON_BACKLOG_FULL:        "backlog-full",
	nrpReasonREASON_NEIGHBOR_UNRESOLVED: "neighbor-unresolved",
}

// String gives the reason's name in the model.
func (r Reason) String() string { return reasonNames[r] }

// NodeDrops reads the drops of the whole node. The index is the reason.
func (d *Datapath) NodeDrops() ([]uint64, error) {
	return first[uint64](d.objects.NrpReasons, int(Reasons))
}

// AddDrops counts packets that the kernel has dropped, under a reason to which
// the programs never add.
func (d *Datapath) AddDrops(reason Reason, packets uint64) error {
	var total uint64
	if err := d.objects.NrpReasons.Lookup(uint32(reason), &total); err != nil {
		return err
	}
	return d.objects.NrpReasons.Put(uint32(reason), total+packets)
}

// SlotDrops reads the drops of each slot, for each reason that it has had.
func (d *Datapath) SlotDrops(visit func(Slot, Reason, uint64)) error {
	const batch = 1024
	keys, packets := make([]nrpDropKey, batch), make([]uint64, batch)
	var cursor ebpf.MapBatchCursor
	for {
		n, err := d.objects.NrpDrops.BatchLookup(&cursor, keys, packets, nil)
		for i, key := range keys[:n] {
			if reason := Reason(key.Reason); reason < Reasons {
				visit(Slot(key.Slot), reason, packets[i])
			}
		}
		if errors.Is(err, ebpf.ErrKeyNotExist) {
			return nil
		}
		if err != nil {
			return fmt.Errorf("reading the eBPF map %s: %w", d.objects.NrpDrops, err)
		}
	}
}

// Resolving is how many packets have gone into the neighbor table and not come
// out. Those that stay were dropped there.
func (d *Datapath) Resolving() (int64, error) {
	var r nrpResolving
	err := d.objects.NrpResolving.Lookup(uint32(0), &r)
	return int64(r.Entered - r.Left), err
}
