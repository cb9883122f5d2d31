package bpf

import "net/netip"

// AdjacencyID is the index of an adjacency.
type AdjacencyID uint16

// Adjacency is a neighbor that SIDs send to.
type Adjacency struct {
	Interface int
	NextHop   netip.Addr
	MTU       uint32
}

// TakeAdjacencyID gives out an ID, or reports false if there is none left.
func (d *Datapath) TakeAdjacencyID() (AdjacencyID, bool) { return d.adjacencyIDs.take() }

// AdoptAdjacencyID marks an ID that an earlier daemon gave out as taken.
func (d *Datapath) AdoptAdjacencyID(id AdjacencyID) { d.adjacencyIDs.adopt(id) }

// FreeAdjacencyID lets an ID be given out again.
func (d *Datapath) FreeAdjacencyID(id AdjacencyID) { d.adjacencyIDs.put(id) }

// PutAdjacency writes an adjacency, and has the programs learn its MACs anew.
// They write to it too, so it is not read back.
func (d *Datapath) PutAdjacency(id AdjacencyID, a Adjacency) error {
	return d.objects.NrpAdjacencies.Put(uint32(id), &nrpAdjacency{Ifindex: uint32(a.Interface), Mtu: a.MTU, NextHop: a.NextHop.As16()})
}

// Adjacency reads an adjacency.
func (d *Datapath) Adjacency(id AdjacencyID) (Adjacency, error) {
	var a nrpAdjacency
	err := d.objects.NrpAdjacencies.Lookup(uint32(id), &a)
	return Adjacency{Interface: int(a.Ifindex), NextHop: netip.AddrFrom16(a.NextHop), MTU: a.Mtu}, err
}

// QueueTag names a partition's queue on a link. Only the link's scheduler knows
// what it means.
type QueueTag uint16

// Hop is an adjacency with the queue of a partition on its link.
type Hop struct {
	Adjacency AdjacencyID
	Queue     QueueTag
}

// SID is what the programs know of a SID. With no hops it drops packets.
type SID struct {
	Slot          Slot
	PSP, USP, USD bool
	// Seg6Local is set if its route does the editing.
	Seg6Local bool
	Hops      [len(nrpSid{}.Hops)]Hop
	HopCount  int
}

func (s *SID) flags() map[nrpSidFlag]*bool {
	return map[nrpSidFlag]*bool{
		nrpSidFlagSID_PSP: &s.PSP, nrpSidFlagSID_USP: &s.USP, nrpSidFlagSID_USD: &s.USD,
		nrpSidFlagSID_SEG6LOCAL: &s.Seg6Local,
	}
}

// PutSID adds a SID, or replaces it atomically.
func (d *Datapath) PutSID(addr netip.Addr, s SID) error {
	value := nrpSid{Slot: uint32(s.Slot), HopCount: uint8(s.HopCount)}
	for bit, set := range s.flags() {
		value.Flags |= flag(*set) * uint8(bit)
	}
	for i, hop := range s.Hops {
		value.Hops[i].Adjacency, value.Hops[i].Class = uint16(hop.Adjacency), uint16(hop.Queue)
	}
	return d.aroundShortcut(addr, &value, func() error { return put(d.objects.NrpSids, addr.As16(), value) })
}

// DeleteSID removes a SID.
func (d *Datapath) DeleteSID(addr netip.Addr) error {
	return d.aroundShortcut(addr, nil, func() error { return remove(d.objects.NrpSids, addr.As16()) })
}

// SIDs reads all SIDs.
func (d *Datapath) SIDs(visit func(netip.Addr, SID)) error {
	return each(d.objects.NrpSids, func(addr [16]byte, value nrpSid) {
		s := SID{Slot: Slot(value.Slot), HopCount: min(int(value.HopCount), len(value.Hops))}
		for bit, set := range s.flags() {
			*set = value.Flags&uint8(bit) != 0
		}
		for i, hop := range value.Hops {
			s.Hops[i] = Hop{AdjacencyID(hop.Adjacency), QueueTag(hop.Class)}
		}
		visit(netip.AddrFrom16(addr), s)
	})
}
