package endpoint

import (
	"errors"
	"net/netip"

	"github.com/nrpd/nrpd/srv6/internal/bpf"
)

// kernelSIDs is what the programs' map holds, by address.
type kernelSIDs struct {
	programs *bpf.Datapath
	routes   Routes
	entries  map[netip.Addr]*bpf.SID
	// cover holds every SID. The programs look up no other destination.
	cover netip.Prefix
}

func (k *kernelSIDs) widenCover(addr netip.Addr) {
	if len(k.entries) == 0 || !k.cover.IsValid() {
		k.cover = netip.PrefixFrom(addr, 64)
	}
	for !k.cover.Contains(addr) {
		k.cover = netip.PrefixFrom(k.cover.Addr(), k.cover.Bits()-1)
	}
}

// put writes a SID's map entry. It fails if another owner has a route to the address.
func (k *kernelSIDs) put(addr netip.Addr, want bpf.SID) error {
	if err := k.routes.Claim(addr); err != nil {
		return err
	}
	isNew := k.entries[addr] == nil
	if isNew {
		if err := k.add(addr); err != nil {
			return errors.Join(err, k.routes.Delete(addr))
		}
	}
	entry := k.entries[addr]
	want.Slot = entry.Slot
	if !isNew && *entry == want {
		return nil
	}
	if err := k.programs.PutSID(addr, want); err != nil {
		return err
	}
	*entry = want
	return nil
}

// add gives a new SID its slot.
func (k *kernelSIDs) add(addr netip.Addr) error {
	k.widenCover(addr)
	if err := k.programs.PutCover(k.cover); err != nil {
		return err
	}
	slot, err := k.programs.TakeSlot()
	if err != nil {
		return err
	}
	k.entries[addr] = &bpf.SID{Slot: slot}
	return nil
}

// remove deletes the route first. A seg6local route without the map entry would
// forward as best effort.
func (k *kernelSIDs) remove(addr netip.Addr) error {
	entry := k.entries[addr]
	if entry == nil {
		return nil
	}
	if err := k.routes.Delete(addr); err != nil {
		return err
	}
	if err := k.programs.DeleteSID(addr); err != nil {
		return err
	}
	k.programs.FreeSlot(entry.Slot)
	delete(k.entries, addr)
	return nil
}

func (k *kernelSIDs) adopt() error {
	cover, err := k.programs.Cover()
	k.cover = cover
	return errors.Join(err, k.programs.SIDs(func(addr netip.Addr, entry bpf.SID) {
		k.entries[addr] = &entry
		k.widenCover(addr)
		k.programs.AdoptSlot(entry.Slot)
	}))
}
