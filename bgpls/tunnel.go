package bgpls

import (
	"fmt"
	"slices"

	"github.com/nrpd/nrpd/nrp"
	"github.com/nrpd/nrpd/srpolicy"
)

const tunnelSRPolicy tlvType = 15

// Sub-TLVs of the SR Policy tunnel (RFC 9830 §2.4), then of a segment list.
const (
	subLastOfRFC9012  = 11 // these do not apply to SR Policy, and are ignored (§2.3)
	subPreference     = 12
	subBindingSID     = 13
	subExplicitNull   = 14
	subPriority       = 15
	subSRv6BindingSID = 20
	subNRP            = 123
	subSegmentList    = 128 // from here on, the length takes two bytes
	subPathName       = 129
	subPolicyName     = 130

	subSegmentA = 1
	subWeight   = 9
	subSegmentB = 13
)

// Flags of a binding SID, then of a segment.
const (
	specifiedOnly   = 0x80
	dropUponInvalid = 0x40

	verifySegment = 0x80
)

// opaqueBehavior means that a SID's behavior is not specified (RFC 9830 §2.4.4.2.4).
const opaqueBehavior = 0xffff

// The lengths that sub-TLVs may have; nil is one byte or more.
var (
	tunnelLengths = map[uint8][]int{
		subPreference: {6}, subBindingSID: {2, 6, 18}, subExplicitNull: {3}, subPriority: {2},
		subSRv6BindingSID: {18, 26}, subNRP: {6}, subSegmentList: nil, subPathName: nil, subPolicyName: nil,
	}
	listLengths = map[uint8][]int{subSegmentA: {6}, subWeight: {6}, subSegmentB: {18, 26}}
)

// DecodeTunnel decodes the value of the Tunnel Encapsulation attribute of an SR
// Policy route (RFC 9830 §2.2) into a path that lacks only its ID. After any
// error the route is to be treated as withdrawn.
func DecodeTunnel(value []byte) (srpolicy.Path, error) {
	path := srpolicy.Path{Attributes: srpolicy.Attributes{
		Preference: srpolicy.DefaultPreference,
		Priority:   srpolicy.DefaultPriority,
	}}
	tunnels := 0
	r := reader(value)
	err := r.tlvs(func(t tlvType, v reader) error {
		if t != tunnelSRPolicy {
			return malformed("tunnel attribute: its tunnel type is %d, not %d", t, tunnelSRPolicy)
		}
		tunnels++
		return readTunnel(&path, v)
	})
	if err == nil && tunnels != 1 {
		err = malformed("tunnel attribute: it has %d tunnels, not one", tunnels)
	}
	if err != nil {
		return srpolicy.Path{}, err
	}
	return path, nil
}

func readTunnel(path *srpolicy.Path, r reader) error {
	var seen [256]bool
	return r.subTLVs(func(t uint8, v reader) error {
		if t != 0 && t <= subLastOfRFC9012 {
			return nil
		}
		if err := checkSubTLV(tunnelLengths, "the tunnel", t, v); err != nil {
			return err
		}
		repeated := seen[t]
		seen[t] = true
		switch {
		case t == subSegmentList:
			list, err := readTunnelList(v[1:])
			path.Lists = append(path.Lists, list)
			return err
		case t == subNRP:
			// A repeated NRP sub-TLV is an error, because choosing the wrong one
			// would break a bandwidth guarantee.
			path.NRP = nrp.ID(be.Uint32(v[2:]))
			if repeated {
				return malformed("NRP sub-TLV: it appears twice")
			} else if !path.NRP.Valid() {
				return malformed("NRP sub-TLV: ID %d is reserved", path.NRP)
			}
		case repeated:
		case t == subPreference:
			path.Preference = be.Uint32(v[2:])
		case t == subPriority:
			path.Priority = v[0]
		case t == subPathName:
			path.Name = string(v[1:])
		case t == subPolicyName:
			path.PolicyName = string(v[1:])
		case t == subBindingSID, t == subSRv6BindingSID:
			flags := v.take(2)[0]
			path.BindingSIDOnly = path.BindingSIDOnly || flags&specifiedOnly != 0
			path.DropUponInvalid = path.DropUponInvalid || flags&dropUponInvalid != 0
			if len(v) > 0 && path.BindingSID.IsZero() {
				path.BindingSID = v.optionalSID(min(len(v), ipv6Size))
			}
		}
		return nil
	})
}

func readTunnelList(r reader) (srpolicy.SegmentList, error) {
	list := srpolicy.SegmentList{Weight: srpolicy.DefaultWeight}
	hasWeight := false
	err := r.subTLVs(func(t uint8, v reader) error {
		if err := checkSubTLV(listLengths, "a segment list", t, v); err != nil {
			return err
		}
		flags := v.take(2)[0]
		if t == subWeight {
			if !hasWeight {
				list.Weight = v.u32()
				hasWeight = true
			}
			return nil
		}
		segment := srpolicy.Segment{SID: v.sid(addrSize(t == subSegmentB)), Verify: flags&verifySegment != 0}
		if len(v) > 0 {
			if behavior := be.Uint16(v.take(4)); behavior != opaqueBehavior {
				segment.Behavior = behavior
			}
			segment.Structure = v.structure()
		}
		list.Segments = append(list.Segments, segment)
		return nil
	})
	return list, err
}

func checkSubTLV(lengths map[uint8][]int, place string, t uint8, v reader) error {
	allowed, known := lengths[t]
	if !known {
		// An unknown sub-TLV makes the route unusable (RFC 9830 §4.2.2).
		return fmt.Errorf("sub-TLV %d of %s is not supported", t, place)
	}
	if len(v) == 0 || allowed != nil && !slices.Contains(allowed, len(v)) {
		return malformed("sub-TLV %d of %s: its length is %d", t, place, len(v))
	}
	return nil
}

// subTLVs is tlvs for the framing of RFC 9012 §2.
func (r *reader) subTLVs(visit func(uint8, reader) error) error {
	for len(*r) > 0 {
		var size int
		t := r.u8()
		switch {
		case t < subSegmentList && len(*r) >= 1:
			size = int(r.u8())
		case len(*r) >= 2:
			size = int(r.u16())
		default:
			return malformed("sub-TLV %d: its header is truncated", t)
		}
		if size > len(*r) {
			return malformed("sub-TLV %d: its length is %d, with %d bytes left", t, size, len(*r))
		}
		if err := visit(t, r.take(size)); err != nil {
			return err
		}
	}
	return nil
}
