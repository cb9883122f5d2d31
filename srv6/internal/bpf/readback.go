package bpf

import "net/netip"

// SegmentLists reads each segment list, first hop first, with its policy's slot.
func (d *Datapath) SegmentLists(visit func(Slot, []netip.Addr)) error {
	return each(d.objects.NrpLists, func(key nrpListKey, list nrpList) {
		var segments []netip.Addr
		for end := min(int(list.SrhLen), len(list.Srh)); end >= 8+16; end -= 16 {
			segments = append(segments, netip.AddrFrom16([16]byte(list.Srh[end-16:end])))
		}
		visit(Slot(key.Slot), segments)
	})
}
