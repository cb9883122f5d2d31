package bgpls

import (
	"math"
	"net/netip"

	"github.com/nrpd/nrpd/srpolicy"
)

// ListFlags are the state of a segment list (RFC 9857 §5.7).
type ListFlags uint16

// The flags of a segment list. Without ListVerified or ListResolved, that check
// has failed.
const (
	ListSRv6 ListFlags = 0x8000 >> iota
	ListExplicit
	ListComputed
	ListVerified
	ListResolved
	ListComputationFailed
	ListInAlgorithm
	ListInTopology
	ListRemovedByMonitoring
)

// SegmentList is a segment list with its state.
type SegmentList struct {
	Flags      ListFlags
	Topology   uint16
	Algorithm  uint8
	Weight, ID uint32
	Segments   []Segment
	Metrics    []Metric
	// Bandwidth is in bytes per second, and zero if not given.
	Bandwidth float32
}

// Metric is a metric of a segment list, with the fields of RFC 9857 §5.7.2.
type Metric struct {
	Type, Flags          uint8
	Margin, Bound, Value uint32
}

// SegmentFlags are the state of a segment (RFC 9857 §5.7.1).
type SegmentFlags uint16

// The flags of a segment.
const (
	SegmentHasSID SegmentFlags = 0x8000 >> iota
	SegmentExplicit
	SegmentVerified
	SegmentResolved
	SegmentHasAlgorithm
)

// SegmentType is one of RFC 9256 §4, as BGP-LS numbers them.
type SegmentType uint8

// The types. B, I, J and K have SRv6 SIDs, and the rest labels.
const (
	SegmentA SegmentType = iota + 1
	SegmentB
	SegmentC
	SegmentD
	SegmentE
	SegmentF
	SegmentG
	SegmentH
	SegmentI
	SegmentJ
	SegmentK
)

// Segment is a segment with its state. Its type says which of the fields that
// describe a node or an adjacency are used. For an unknown type, only Type and
// Flags are set.
type Segment struct {
	Type              SegmentType
	Flags             SegmentFlags
	SID               srpolicy.SID
	Algorithm         uint8
	Local, Remote     netip.Addr
	LocalID, RemoteID uint32
	Behavior          uint16
	Structure         srpolicy.Structure
}

// layout gives the sizes of a segment's fields, in their order on the wire
// (RFC 9857 §5.7.1.1). An interface ID follows each address, or none.
type layout struct{ sid, algorithm, local, remote, id int }

var layouts = map[SegmentType]layout{
	SegmentA: {sid: labelSize, algorithm: 1},
	SegmentB: {sid: ipv6Size, algorithm: 1},
	SegmentC: {sid: labelSize, algorithm: 1, local: ipv4Size},
	SegmentD: {sid: labelSize, algorithm: 1, local: ipv6Size},
	SegmentE: {sid: labelSize, local: ipv4Size, id: 4},
	SegmentF: {sid: labelSize, local: ipv4Size, remote: ipv4Size},
	SegmentG: {sid: labelSize, local: ipv6Size, remote: ipv6Size, id: 4},
	SegmentH: {sid: labelSize, local: ipv6Size, remote: ipv6Size},
	SegmentI: {sid: ipv6Size, algorithm: 1, local: ipv6Size},
	SegmentJ: {sid: ipv6Size, local: ipv6Size, remote: ipv6Size, id: 4},
	SegmentK: {sid: ipv6Size, local: ipv6Size, remote: ipv6Size},
}

func (l layout) size() int {
	size := l.sid + l.algorithm + l.local + l.id
	if l.remote != 0 {
		size += l.remote + l.id
	}
	return size
}

func (l *SegmentList) write(w *writer) {
	w.tlv(tlvSegmentList, func() {
		w.u16(uint16(l.Flags))
		w.u16(0)
		w.u16(l.Topology)
		w.u8(l.Algorithm, 0)
		w.u32(l.Weight)
		for i := range l.Segments {
			w.tlv(tlvSegment, func() { l.Segments[i].write(w) })
		}
		for _, m := range l.Metrics {
			w.tlv(tlvListMetric, func() {
				w.u8(m.Type, m.Flags, 0, 0)
				w.u32(m.Margin)
				w.u32(m.Bound)
				w.u32(m.Value)
			})
		}
		if l.Bandwidth != 0 {
			w.tlv(tlvListBandwidth, func() { w.u32(math.Float32bits(l.Bandwidth)) })
		}
		if l.ID != 0 {
			w.tlv(tlvListID, func() { w.u32(l.ID) })
		}
	})
}

func (l *SegmentList) read(r reader) error {
	if len(r) < 12 {
		return wrongLength(tlvSegmentList, r)
	}
	l.Flags = ListFlags(be.Uint16(r.take(4)))
	l.Topology = r.u16()
	l.Algorithm = r.take(2)[0]
	l.Weight = r.u32()
	return r.tlvs(func(t tlvType, v reader) error {
		switch {
		case t == tlvSegment:
			l.Segments = append(l.Segments, Segment{})
			return l.Segments[len(l.Segments)-1].read(v)
		case t == tlvListMetric && len(v) == 16:
			l.Metrics = append(l.Metrics, Metric{v.u8(), v.take(3)[0], v.u32(), v.u32(), v.u32()})
		case t == tlvListBandwidth && len(v) == 4 && l.Bandwidth == 0:
			if rate := math.Float32frombits(v.u32()); rate > 0 { // This also rejects NaN.
				l.Bandwidth = rate
			}
		case t == tlvListID && len(v) == 4 && l.ID == 0:
			l.ID = v.u32()
		}
		return nil
	})
}

func (s *Segment) write(w *writer) {
	w.u8(uint8(s.Type), 0)
	w.u16(uint16(s.Flags))
	l, known := layouts[s.Type]
	if !known {
		return
	}
	w.sid(s.SID, l.sid)
	if l.algorithm != 0 {
		w.u8(s.Algorithm)
	}
	end := func(address netip.Addr, size int, id uint32) {
		w.sized(address, size)
		if size != 0 && l.id != 0 {
			w.u32(id)
		}
	}
	end(s.Local, l.local, s.LocalID)
	end(s.Remote, l.remote, s.RemoteID)
	writeSIDDetails(w, s.Behavior, s.Structure)
}

func (s *Segment) read(r reader) error {
	if len(r) < 4 || len(r) < 4+layouts[SegmentType(r[0])].size() {
		return wrongLength(tlvSegment, r)
	}
	s.Type = SegmentType(r.take(2)[0])
	s.Flags = SegmentFlags(r.u16())
	l, known := layouts[s.Type]
	if !known {
		return nil
	}
	if sid := r.sid(l.sid); s.Flags&SegmentHasSID != 0 {
		s.SID = sid
	}
	if l.algorithm != 0 {
		s.Algorithm = r.u8()
	}
	end := func(size int) (address netip.Addr, id uint32) {
		address = r.addr(size)
		if size != 0 && l.id != 0 {
			id = r.u32()
		}
		return address, id
	}
	s.Local, s.LocalID = end(l.local)
	s.Remote, s.RemoteID = end(l.remote)
	return readSIDDetails(r, &s.Behavior, &s.Structure)
}
