package headend

import (
	"net/netip"

	"github.com/nrpd/nrpd/srv6/internal/bpf"
)

// Running reads from the kernel the segment lists that each policy sends its packets along.
func (t *Table) Running() (map[Key][][]netip.Addr, error) {
	keys := map[bpf.Slot]Key{}
	for key, slot := range t.Slots() {
		keys[slot] = key
	}
	running := map[Key][][]netip.Addr{}
	return running, t.programs.SegmentLists(func(slot bpf.Slot, segments []netip.Addr) {
		if key, ok := keys[slot]; ok {
			running[key] = append(running[key], segments)
		}
	})
}
