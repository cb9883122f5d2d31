// Package admit is the admission check: it decides whether guarantees fit on a
// link. The model and the data plane both use it. It is not for use outside nrpd.
package admit

import (
	"fmt"

	"github.com/nrpd/nrpd/nrp"
)

// ControlRate is the part of a link's capacity that is kept for control traffic.
func ControlRate(capacity nrp.Rate) nrp.Rate {
	return min(max(capacity/100, 16*nrp.Kbps), 100*nrp.Mbps, capacity)
}

// Reservable is the part of a link's capacity that partitions can reserve.
func Reservable(capacity nrp.Rate) nrp.Rate { return capacity - ControlRate(capacity) }

// Guarantee is the bandwidth of one partition.
type Guarantee struct {
	NRP       nrp.ID
	Bandwidth nrp.Rate
}

// Link is a link as a change would leave it.
type Link struct {
	// Capacity is zero if it is not known. Everything is then admitted.
	Capacity nrp.Rate
	// Kept is the sum of the guarantees that stay the same or are lowered.
	Kept nrp.Rate
	// Raised are the guarantees that are new or higher, in the order to admit them.
	Raised []Guarantee
	// KeptMayExceed lets a link that has become too slow take changes that ask for no more.
	KeptMayExceed bool
}

// Refusal says what does not fit.
type Refusal struct {
	// NRP names the partition, or is zero if the capacity itself is too low.
	NRP     nrp.ID
	Message string
}

// Check returns the first thing that does not fit, or nil.
func (l Link) Check() *Refusal {
	if l.Capacity == 0 {
		return nil
	}
	control, room := ControlRate(l.Capacity), Reservable(l.Capacity)
	reserved := l.Kept
	if reserved > room && !l.KeptMayExceed {
		for _, g := range l.Raised {
			reserved += g.Bandwidth
		}
		return &Refusal{Message: fmt.Sprintf(
			"%s is too little: partitions reserve %s, and %s is kept for routing protocols, which leaves room for %s",
			l.Capacity, reserved, control, room)}
	}
	for _, g := range l.Raised {
		left := room - min(room, reserved)
		if g.Bandwidth > left {
			return &Refusal{g.NRP, fmt.Sprintf(
				"%s does not fit: only %s is left of the link's %s (other partitions reserve %s, and %s is kept for routing protocols)",
				g.Bandwidth, left, l.Capacity, reserved, control)}
		}
		reserved += g.Bandwidth
	}
	return nil
}
