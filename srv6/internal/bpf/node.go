package bpf

import (
	"encoding/binary"
	"math/bits"
	"net/netip"
	"time"

	"github.com/nrpd/nrpd/nrp"
)

// Settings hold for all packets.
type Settings struct {
	// Cover holds every SID. Other destinations are not looked up.
	Cover netip.Prefix
	// Device is the index of nrpd0, and Segmenter that of nrpd1.
	Device, Segmenter int
	// ICMPRate is in messages a second.
	ICMPRate uint32
	FastPath bool
	// Seg6Local is set while some SID has a seg6local route.
	Seg6Local bool
}

// PutSettings replaces the settings. The write is not atomic, so while there
// are SIDs the cover may only grow about the same address.
func (d *Datapath) PutSettings(s Settings) error {
	if s == d.settings {
		return nil
	}
	value := nrpSettings{Device: uint32(s.Device), Segmenter: uint32(s.Segmenter), FastPath: flag(s.FastPath), Seg6local: flag(s.Seg6Local)}
	if s.ICMPRate > 0 {
		value.IcmpInterval = uint64(max(time.Second/time.Duration(s.ICMPRate), 1))
	}
	base := s.Cover.Addr().As16()
	mask := binary.BigEndian.AppendUint64(nil, ^uint64(0)<<(64-min(max(s.Cover.Bits(), 0), 64)))
	value.SidBase, value.SidMask = binary.NativeEndian.Uint64(base[:]), binary.NativeEndian.Uint64(mask)
	if err := put(d.objects.NrpSettings2, uint32(0), value); err != nil {
		return err
	}
	d.settings = s
	return nil
}

// PutCover changes that one setting.
func (d *Datapath) PutCover(cover netip.Prefix) error {
	s := d.settings
	s.Cover = cover
	return d.PutSettings(s)
}

// Cover reads that setting. Its prefix is not valid if there has been no SID.
func (d *Datapath) Cover() (netip.Prefix, error) {
	var s nrpSettings
	if err := d.objects.NrpSettings2.Lookup(uint32(0), &s); err != nil || s.SidBase == 0 {
		return netip.Prefix{}, err
	}
	var base [16]byte
	binary.NativeEndian.PutUint64(base[:], s.SidBase)
	return netip.PrefixFrom(netip.AddrFrom16(base), bits.OnesCount64(s.SidMask)), nil
}

func flag(set bool) uint8 {
	if set {
		return 1
	}
	return 0
}

// Interface is what is noted of an interface.
type Interface struct {
	// Link is set if packets from it may use SIDs.
	Link bool
	// OwnClsact is set if nrpd made its clsact qdisc, and so may remove it.
	OwnClsact bool
}

// PutInterface notes an interface; the zero value forgets it.
func (d *Datapath) PutInterface(index int, i Interface) error {
	if i == (Interface{}) {
		return remove(d.objects.NrpInterfaces, uint32(index))
	}
	flags := nrpInterfaceFlag(flag(i.Link))*nrpInterfaceFlagINTERFACE_LINK |
		nrpInterfaceFlag(flag(i.OwnClsact))*nrpInterfaceFlagINTERFACE_OWN_CLSACT
	return put(d.objects.NrpInterfaces, uint32(index), flags)
}

// Interfaces reads what PutInterface noted.
func (d *Datapath) Interfaces() (map[int]Interface, error) {
	all := map[int]Interface{}
	return all, each(d.objects.NrpInterfaces, func(index uint32, flags nrpInterfaceFlag) {
		all[int(index)] = Interface{
			Link:      flags&nrpInterfaceFlagINTERFACE_LINK != 0,
			OwnClsact: flags&nrpInterfaceFlagINTERFACE_OWN_CLSACT != 0,
		}
	})
}

// PutClass notes, for the next daemon, that a partition has an unusual class.
// Class zero forgets it.
func (d *Datapath) PutClass(index int, id nrp.ID, class uint16) error {
	key := nrpClassKey{Ifindex: uint32(index), Nrp: uint32(id)}
	if class == 0 {
		return remove(d.objects.NrpClasses, key)
	}
	return put(d.objects.NrpClasses, key, class)
}

// Classes reads what PutClass noted.
func (d *Datapath) Classes(visit func(index int, id nrp.ID, class uint16)) error {
	return each(d.objects.NrpClasses, func(key nrpClassKey, class uint16) { visit(int(key.Ifindex), nrp.ID(key.Nrp), class) })
}

// Uncounted is how many packets release 0.1 gave a class that HTB did not count:
// the segments of merged packets whose headers it had edited.
func (d *Datapath) Uncounted(index int, class uint16) (n uint64) {
	// Most classes have no entry.
	_ = d.objects.NrpSegments.Lookup(&nrpQueueKey{Ifindex: uint32(index), Class: uint32(class)}, &n)
	return n
}

// ClearUncounted goes with the making or the removal of a class.
func (d *Datapath) ClearUncounted(index int, class uint16) error {
	return remove(d.objects.NrpSegments, nrpQueueKey{Ifindex: uint32(index), Class: uint32(class)})
}
