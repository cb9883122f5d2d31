package bgpls

import (
	"fmt"
	"math"

	"github.com/nrpd/nrpd/nrp"
	"github.com/nrpd/nrpd/srpolicy"
)

// PathFlags are the state of a candidate path (RFC 9857 §5.3).
type PathFlags uint16

// The flags of a path.
const (
	PathShutDown PathFlags = 0x8000 >> iota
	PathActive
	PathBackup
	PathEvaluated
	PathValid
	PathOnDemand
	PathDelegated
	PathFromController
	PathDropUponInvalid
	PathTransit
	PathDropping
)

// BindingSID is a path's binding SID (RFC 9857 §5.1, §5.2).
type BindingSID struct {
	// SID is the one in use and Specified the one asked for. Either may be zero.
	SID, Specified srpolicy.SID
	// Allocated means that SID is in the forwarding plane. Unavailable means that
	// Specified cannot be allocated. LocalBlock means that the label is from the SRLB.
	Allocated, Unavailable, LocalBlock bool
	Behavior                           uint16
	Structure                          srpolicy.Structure
}

// The flags of TLV 1201, then of TLV 1212.
const (
	bindingIsSRv6      uint16 = 0x8000
	bindingAllocated   uint16 = 0x4000
	bindingUnavailable uint16 = 0x2000
	bindingLocalBlock  uint16 = 0x1000

	srv6BindingAllocated   uint16 = 0x8000
	srv6BindingUnavailable uint16 = 0x4000
)

// PathAttribute is the BGP-LS attribute of a PathNLRI (RFC 9857 §5).
//
// The NRP is in the NRP TLV of draft-ietf-idr-bgp-ls-sr-policy-nrp. Its flags and
// reserved field are sent as zero, and ignored on receipt:
//
//	bit 0                16               32
//	    +----------------+----------------+
//	    | type = 1220    | length = 8     |
//	    +----------------+----------------+
//	    | flags          | reserved       |
//	    +----------------+----------------+
//	    | NRP ID                          |
//	    +---------------------------------+
type PathAttribute struct {
	Flags      PathFlags
	Priority   uint8
	Preference uint32
	// The names are as received, and need not be printable or UTF-8.
	Name, PolicyName string
	BindingSID       BindingSID
	Lists            []SegmentList
	// NRP is zero for none. A reserved ID is never sent, and is decoded as none.
	NRP nrp.ID
}

// AppendBinary appends the attribute's TLVs, in ascending order of type.
func (a *PathAttribute) AppendBinary(b []byte) ([]byte, error) {
	w := writer(b)
	binding := a.BindingSID
	_, inUse := binding.SID.Label()
	_, specified := binding.Specified.Label()
	mpls := inUse || specified
	if mpls {
		w.tlv(tlvBindingSID, func() {
			flags := flag(binding.Allocated, bindingAllocated) | flag(binding.Unavailable, bindingUnavailable)
			binding.write(&w, flags|flag(binding.LocalBlock, bindingLocalBlock), labelSize)
		})
	}
	w.tlv(tlvPathState, func() {
		w.u8(a.Priority, 0)
		w.u16(uint16(a.Flags))
		w.u32(a.Preference)
	})
	if a.Name != "" {
		w.tlv(tlvPathName, func() { w.text(a.Name) })
	}
	for i := range a.Lists {
		a.Lists[i].write(&w)
	}
	if !mpls && !binding.isZero() {
		w.tlv(tlvSRv6BindingSID, func() {
			flags := flag(binding.Allocated, srv6BindingAllocated) | flag(binding.Unavailable, srv6BindingUnavailable)
			binding.write(&w, flags, ipv6Size)
			writeSIDDetails(&w, binding.Behavior, binding.Structure)
		})
	}
	if a.PolicyName != "" {
		w.tlv(tlvPolicyName, func() { w.text(a.PolicyName) })
	}
	if a.NRP.Valid() {
		w.tlv(tlvNRP, func() {
			w.u32(0) // flags, and reserved
			w.u32(uint32(a.NRP))
		})
	}
	if size := len(w) - len(b); size > math.MaxUint16 {
		return nil, fmt.Errorf("%w: its attribute takes %d bytes", ErrTooBig, size)
	}
	return w, nil
}

// UnmarshalBinary decodes the TLVs of an attribute, in any order. It skips unknown
// TLVs. If a TLV that may appear only once is repeated, the first well-formed one
// counts. It fails if the lengths are inconsistent or a segment list is malformed.
func (a *PathAttribute) UnmarshalBinary(b []byte) error {
	var got PathAttribute
	var seen struct{ state, name, policyName, nrp bool }
	r := reader(b)
	err := r.tlvs(func(t tlvType, v reader) error {
		switch {
		case t == tlvPathState && len(v) == 8 && !seen.state:
			seen.state = true
			got.Priority = v.take(2)[0]
			got.Flags = PathFlags(v.u16())
			got.Preference = v.u32()
			if got.Flags&PathEvaluated == 0 {
				got.Flags &^= PathValid // RFC 9857 §5.3
			}
		case t == tlvPathName && !seen.name:
			seen.name = true
			got.Name = string(v)
		case t == tlvPolicyName && !seen.policyName:
			seen.policyName = true
			got.PolicyName = string(v)
		case t == tlvNRP && len(v) == 8 && !seen.nrp:
			seen.nrp = true
			if id := nrp.ID(be.Uint32(v[4:])); id.Valid() {
				got.NRP = id
			}
		case (t == tlvBindingSID || t == tlvSRv6BindingSID) && got.BindingSID.isZero():
			return got.BindingSID.read(t, v)
		case t == tlvSegmentList:
			got.Lists = append(got.Lists, SegmentList{})
			return got.Lists[len(got.Lists)-1].read(v)
		}
		return nil
	})
	if err == nil {
		*a = got
	}
	return err
}

func (s *BindingSID) isZero() bool { return s.SID.IsZero() && s.Specified.IsZero() }

func (s *BindingSID) write(w *writer, flags uint16, size int) {
	w.u16(flags)
	w.u16(0)
	w.sid(s.SID, size)
	w.sid(s.Specified, size)
}

// read leaves s unchanged unless the TLV has a valid length and holds a SID.
func (s *BindingSID) read(t tlvType, v reader) error {
	if len(v) < 4 {
		return nil
	}
	flags := be.Uint16(v.take(4))
	size := addrSize(t == tlvSRv6BindingSID || flags&bindingIsSRv6 != 0)
	if len(v) < 2*size || t == tlvBindingSID && len(v) > 2*size {
		return nil
	}
	got := BindingSID{SID: v.optionalSID(size), Specified: v.optionalSID(size)}
	if got.isZero() {
		return nil
	}
	if t == tlvBindingSID {
		got.Allocated = flags&bindingAllocated != 0
		got.Unavailable = flags&bindingUnavailable != 0
		got.LocalBlock = size == labelSize && flags&bindingLocalBlock != 0
	} else {
		got.Allocated = flags&srv6BindingAllocated != 0
		got.Unavailable = flags&srv6BindingUnavailable != 0
	}
	*s = got
	return readSIDDetails(v, &s.Behavior, &s.Structure)
}

// writeSIDDetails writes what is known of an SRv6 SID (RFC 9514 §7.1, §8).
func writeSIDDetails(w *writer, behavior uint16, structure srpolicy.Structure) {
	if behavior != 0 {
		w.tlv(tlvBehavior, func() {
			w.u16(behavior)
			w.u8(0, 0) // flags, and algorithm
		})
	}
	if structure != (srpolicy.Structure{}) {
		w.tlv(tlvStructure, func() { w.u8(structure.Block, structure.Node, structure.Function, structure.Argument) })
	}
}

func readSIDDetails(r reader, behavior *uint16, structure *srpolicy.Structure) error {
	return r.tlvs(func(t tlvType, v reader) error {
		switch {
		case t == tlvBehavior && len(v) == 4 && *behavior == 0:
			*behavior = v.u16()
		case t == tlvStructure && len(v) == 4 && *structure == srpolicy.Structure{}:
			*structure = v.structure()
		}
		return nil
	})
}
