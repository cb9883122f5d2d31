package bpf

import (
	"math"
	"math/bits"
	"net/netip"
)

// List is a weighted segment list.
type List struct {
	Weight   uint32
	Segments []netip.Addr
}

// Policy is what the programs know of a policy. With no lists it drops packets.
type Policy struct {
	Color            uint32
	Endpoint, Source netip.Addr
	Lists            []List
}

// Overhead is the bytes that encapsulation in so many segments adds.
func Overhead(segments int) uint32 { return 40 + 8 + 16*uint32(segments) }

// PutPolicy replaces a policy that had the given number of lists. Meanwhile each
// packet takes a whole list, old or new.
func (d *Datapath) PutPolicy(slot Slot, p Policy, had int) error {
	value := nrpPolicy{Color: p.Color, Endpoint: p.Endpoint.As16(), EndpointVersion: version(p.Endpoint), ListCount: uint8(len(p.Lists))}
	value.Bounds = bounds(p.Lists)
	for i, list := range p.Lists {
		if err := put(d.objects.NrpLists, nrpListKey{Slot: uint32(slot), Index: uint32(i)}, headers(p.Source, list.Segments)); err != nil {
			return err
		}
	}
	if err := put(d.objects.NrpPolicies, slot, value); err != nil {
		return err
	}
	return d.deleteLists(slot, len(p.Lists), had)
}

// bounds divides the range of a hash among the lists, by weight.
func bounds(lists []List) (b [len(nrpPolicy{}.Bounds)]uint32) {
	var total, sum uint64
	for _, list := range lists {
		total += uint64(max(list.Weight, 1))
	}
	for i := range b {
		b[i] = math.MaxUint32
		if i < len(lists) {
			sum += uint64(max(lists[i].Weight, 1))
			high, low := bits.Mul64(sum, math.MaxUint32)
			share, _ := bits.Div64(high, low, total)
			b[i] = uint32(share)
		}
	}
	return b
}

// headers lays out the SRH (RFC 8754 §2), but for its Next Header.
func headers(source netip.Addr, segments []netip.Addr) nrpList {
	const routingType = 4
	last := len(segments) - 1
	list := nrpList{Source: source.As16(), First: segments[0].As16(), SrhLen: uint32(8 + 16*len(segments))}
	copy(list.Srh[1:], []byte{byte(2 * len(segments)), routingType, byte(last), byte(last)})
	for i, segment := range segments {
		*(*[16]byte)(list.Srh[8+16*(last-i):]) = segment.As16()
	}
	return list
}

func (d *Datapath) deleteLists(slot Slot, from, to int) error {
	for i := from; i < to; i++ {
		if err := remove(d.objects.NrpLists, nrpListKey{Slot: uint32(slot), Index: uint32(i)}); err != nil {
			return err
		}
	}
	return nil
}

// DeletePolicy removes a policy that has at most the given number of lists.
func (d *Datapath) DeletePolicy(slot Slot, had int) error {
	if err := d.deleteLists(slot, 0, had); err != nil {
		return err
	}
	return remove(d.objects.NrpPolicies, slot)
}

// Policies reads the key of each policy.
func (d *Datapath) Policies(visit func(slot Slot, color uint32, endpoint netip.Addr)) error {
	return each(d.objects.NrpPolicies, func(slot Slot, p nrpPolicy) {
		endpoint := netip.AddrFrom16(p.Endpoint)
		if p.EndpointVersion == 4 {
			endpoint = endpoint.Unmap()
		}
		visit(slot, p.Color, endpoint)
	})
}

func version(addr netip.Addr) uint8 {
	if addr.Is4() {
		return 4
	}
	return 6
}

// The version is matched along with the address.
const versionBits = 32

func prefixKey(p netip.Prefix) nrpPrefix {
	key := nrpPrefix{Bits: uint32(versionBits + p.Bits()), Version: uint32(version(p.Addr()))}
	copy(key.Address[:], p.Addr().AsSlice())
	return key
}

// Steer sends a prefix into the policy in a slot.
func (d *Datapath) Steer(p netip.Prefix, slot Slot) error {
	return put(d.objects.NrpSteered, prefixKey(p), slot)
}

// Unsteer undoes Steer.
func (d *Datapath) Unsteer(p netip.Prefix) error { return remove(d.objects.NrpSteered, prefixKey(p)) }

// Steered reads all steered prefixes.
func (d *Datapath) Steered(visit func(netip.Prefix, Slot)) error {
	return each(d.objects.NrpSteered, func(key nrpPrefix, slot Slot) {
		addr := netip.AddrFrom16(key.Address)
		if key.Version == 4 {
			addr = netip.AddrFrom4([4]byte(key.Address[:]))
		}
		visit(netip.PrefixFrom(addr, int(key.Bits-versionBits)), slot)
	})
}
