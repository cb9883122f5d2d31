package echo

import (
	"errors"
	"fmt"
	"math"
	"net/netip"
	"slices"
)

// Interface names one end of a link (RFC 8029 §3.4, §3.7). The zero Interface is the
// Non IP address type of RFC 6426.
type Interface struct {
	Router netip.Addr // the router's ID, or its address on the link
	Addr   netip.Addr // its address on the link; zero if the link is unnumbered
	Index  uint32     // of an unnumbered link
}

// AllRouters is the Interface that asks for mappings but for no check of the interface or labels.
func AllRouters(ipv6 bool) Interface {
	if ipv6 {
		return Interface{Router: netip.IPv6LinkLocalAllRouters()}
	}
	return Interface{Router: netip.AddrFrom4([4]byte{224, 0, 0, 2})}
}

// UnknownNeighbor is the Interface that asks for a check of the labels only.
func UnknownNeighbor(ipv6 bool) Interface {
	if ipv6 {
		return Interface{Router: netip.IPv6Loopback()}
	}
	return Interface{Router: netip.AddrFrom4([4]byte{127, 0, 0, 1})}
}

// Address types.
const (
	numbered4 = iota + 1
	unnumbered4
	numbered6
	unnumbered6
	nonIP
)

func decodeInterface(r *reader, addressType uint8) (Interface, error) {
	switch addressType {
	case numbered4:
		return Interface{Router: r.addr(4), Addr: r.addr(4)}, nil
	case unnumbered4:
		return Interface{Router: r.addr(4), Index: r.u32()}, nil
	case numbered6:
		return Interface{Router: r.addr(16), Addr: r.addr(16)}, nil
	case unnumbered6:
		return Interface{Router: r.addr(16), Index: r.u32()}, nil
	case nonIP:
		r.bytes(8)
		return Interface{}, nil
	}
	return Interface{}, fmt.Errorf("address type %d", addressType)
}

func (i Interface) addressType() uint8 {
	switch {
	case !i.Router.IsValid():
		return nonIP
	case i.Addr.IsValid():
		return byFamily[uint8](i.Router, numbered4, numbered6)
	}
	return byFamily[uint8](i.Router, unnumbered4, unnumbered6)
}

func (i Interface) encode(w *writer) {
	if !i.Router.IsValid() {
		w.u32(0)
	}
	w.bytes(i.Router.AsSlice()...)
	if i.Addr.IsValid() {
		w.addr(i.Addr, addrSize(i.Router))
	} else {
		w.u32(i.Index)
	}
}

// Arrival is the Interface and Label Stack TLV: how a request reached the responder (RFC 8029 §3.7).
type Arrival struct {
	Interface
	Labels []StackEntry
}

func decodeArrival(r *reader) (a Arrival, err error) {
	a.Interface, err = decodeInterface(r, r.bytes(4)[0])
	for len(r.rest) > 0 {
		entry, _ := DecodeStackEntry(r.bytes(4))
		a.Labels = append(a.Labels, entry)
	}
	return a, err
}

func (a *Arrival) encode(w *writer) {
	w.bytes(a.addressType(), 0, 0, 0)
	a.Interface.encode(w)
	for i, entry := range a.Labels {
		w.entry(entry, i == len(a.Labels)-1)
	}
}

// Mapping is where a router sends a packet next: the Downstream Detailed Mapping TLV
// (RFC 8029 §3.4), or the Downstream Mapping TLV that it replaced (§A.2).
type Mapping struct {
	Legacy bool // the older TLV, which has no Code, Subcode, Changes or Unknown
	MTU    uint16
	Flags  MappingFlags
	Interface
	Code      ReturnCode
	Subcode   uint8
	Labels    []MappedLabel // top first, implicit null included
	Multipath *Multipath
	Changes   []FECChange
	Unknown   []TLV
}

// MappingFlags are the DS flags.
type MappingFlags uint8

// The DS flags.
const (
	TreatAsNonIP MappingFlags = 0x01
	WantArrival  MappingFlags = 0x02
)

// MappedLabel is one label of a [Mapping].
type MappedLabel struct {
	Label        Label
	TrafficClass uint8
	Protocol     Protocol
}

// FECChange tells the sender to push a FEC on its Target FEC Stack, or to pop one (RFC 8029 §3.4.1.3).
type FECChange struct {
	Push bool
	Peer netip.Addr // may be zero
	FEC  FEC        // may be nil in a pop
}

const (
	subMultipath = 1
	subLabels    = 2
	subFECChange = 3

	opPush = 1
	opPop  = 2
)

func decodeMapping(t TLV) (m Mapping, err error) {
	r := &reader{rest: t.Value}
	m.MTU = r.u16()
	addressType := r.u8()
	m.Flags = MappingFlags(r.u8())
	m.Interface, err = decodeInterface(r, addressType)
	if err != nil {
		return m, err
	}
	if t.Type == tlvLegacyMapping {
		m.Legacy = true
		kind := MultipathKind(r.bytes(2)[0])
		if info := r.bytes(int(r.u16())); kind != MultipathNone || len(info) > 0 {
			m.Multipath = &Multipath{kind, info}
		}
		m.decodeLabels(r)
		return m, r.end()
	}
	m.Code = ReturnCode(r.u8())
	m.Subcode = r.u8()
	subTLVs := r.bytes(int(r.u16()))
	if err := r.end(); err != nil {
		return m, err
	}
	err = eachTLV(subTLVs, m.decodeSubTLV)
	return m, err
}

func (m *Mapping) decodeSubTLV(t TLV) error {
	r := &reader{rest: t.Value}
	switch t.Type {
	case subMultipath:
		return decodeOnce(&m.Multipath, t, func(r *reader) (Multipath, error) {
			kind := r.u8()
			length := r.u16()
			r.u8() // reserved
			return Multipath{MultipathKind(kind), r.bytes(int(length))}, nil
		})
	case subLabels:
		if m.Labels != nil {
			return errRepeated
		}
		m.decodeLabels(r)
		return r.end()
	case subFECChange:
		change, err := decodeFECChange(r)
		m.Changes = append(m.Changes, change)
		return err
	}
	m.Unknown = append(m.Unknown, t)
	return nil
}

func (m *Mapping) decodeLabels(r *reader) {
	for len(r.rest) > 0 {
		entry, _ := DecodeStackEntry(r.bytes(4))
		m.Labels = append(m.Labels, MappedLabel{entry.Label, entry.TrafficClass, Protocol(entry.TTL)})
	}
}

// peerSizes gives the length of a FEC change's peer address by its address type.
var peerSizes = []int{0, 4, 16}

func decodeFECChange(r *reader) (FECChange, error) {
	head := r.bytes(4)
	op := head[0]
	addressType := int(head[1])
	length := int(head[2])
	if (op != opPush && op != opPop) || addressType >= len(peerSizes) {
		return FECChange{}, fmt.Errorf("operation %d with address type %d", op, addressType)
	}
	change := FECChange{Push: op == opPush, Peer: r.addr(peerSizes[addressType])}
	fec := r.bytes(length)
	r.bytes(min(len(r.rest), -length&3)) // the length may leave out the FEC's padding
	err := eachTLV(fec, func(t TLV) (err error) {
		if change.FEC != nil {
			return errors.New("more than one FEC")
		}
		change.FEC, err = decodeFEC(t)
		return err
	})
	return change, errors.Join(r.end(), err)
}

func (m *Mapping) encode(w *writer) {
	typ := uint16(tlvMapping)
	tail := m.encodeDetail
	if m.Legacy {
		typ = tlvLegacyMapping
		tail = m.encodeLegacy
	}
	w.tlv(typ, func() {
		w.u16(m.MTU)
		w.bytes(m.addressType(), byte(m.Flags))
		m.Interface.encode(w)
		tail(w)
	})
}

func (m *Mapping) encodeLegacy(w *writer) {
	var multipath Multipath
	if m.Multipath != nil {
		multipath = *m.Multipath
	}
	w.bytes(byte(multipath.Kind), 0)
	w.u16(uint16(len(multipath.Info)))
	w.bytes(multipath.Info...)
	m.encodeLabels(w)
}

func (m *Mapping) encodeDetail(w *writer) {
	w.bytes(byte(m.Code), m.Subcode, 0, 0)
	start := len(w.b)
	if len(m.Labels) > 0 {
		w.tlv(subLabels, func() { m.encodeLabels(w) })
	}
	if m.Multipath != nil {
		w.tlv(subMultipath, func() {
			w.bytes(byte(m.Multipath.Kind))
			w.u16(uint16(len(m.Multipath.Info)))
			w.bytes(0)
			w.bytes(m.Multipath.Info...)
		})
	}
	for _, change := range m.Changes {
		w.tlv(subFECChange, func() { change.encode(w) })
	}
	w.raw(m.Unknown)
	w.setLength(start-2, start)
}

func (m *Mapping) encodeLabels(w *writer) {
	for i, l := range m.Labels {
		w.entry(StackEntry{l.Label, l.TrafficClass, uint8(l.Protocol)}, i == len(m.Labels)-1)
	}
}

func (c FECChange) encode(w *writer) {
	op := byte(opPop)
	if c.Push {
		op = opPush
	}
	lengthAt := len(w.b) + 2
	w.bytes(op, byte(slices.Index(peerSizes, addrSize(c.Peer))), 0, 0)
	w.bytes(c.Peer.AsSlice()...)
	if c.FEC == nil {
		return
	}
	start := len(w.b)
	c.FEC.encode(w)
	if len(w.b)-start > math.MaxUint8 {
		w.fail("FEC %v is too long for a FEC change", c.FEC)
	}
	w.b[lengthAt] = byte(len(w.b) - start)
}
