package bpf

import (
	"encoding/binary"
	"fmt"
	"net/netip"
)

// The last bit of C's union action, which says that a shortcut is open.
const shortcutOpen = 1 << 63

// shortcutPlace folds an address as take_shortcut does.
func shortcutPlace(addr netip.Addr) (place uint32) {
	b := addr.As16()
	for i := 0; i < len(b); i += 2 {
		place ^= uint32(binary.BigEndian.Uint16(b[i:]))
	}
	return place
}

// aroundShortcut closes a SID's shortcut while change makes it sid, which is nil
// for none, and then opens one if it can. So a crash at any point leaves none
// that disagrees with the SID.
//
// The kernel writes to an array in place, while programs read it. So each write
// either changes the open bit alone, or is to an entry that stays closed.
func (d *Datapath) aroundShortcut(addr netip.Addr, sid *nrpSid, change func() error) error {
	m, place := d.objects.NrpShortcuts, shortcutPlace(addr)
	var entry nrpShortcut
	if err := m.Lookup(place, &entry); err != nil {
		return fmt.Errorf("reading the eBPF map %s: %w", m, err)
	}
	if entry.Action&shortcutOpen != 0 {
		if entry.Address != addr.As16() {
			return change()
		}
		entry.Action &^= shortcutOpen
		if err := put(m, place, entry); err != nil {
			return err
		}
	}
	if err := change(); err != nil || sid == nil || sid.HopCount != 1 {
		return err
	}
	hop := sid.Hops[0]
	entry.Address = addr.As16()
	entry.Action = uint64(hop.Adjacency) | uint64(hop.Class)<<16 | uint64(sid.Slot)<<32 | uint64(sid.Flags)<<56
	if err := put(m, place, entry); err != nil {
		return err
	}
	entry.Action |= shortcutOpen
	return put(m, place, entry)
}
