// Package srpolicy merges the SR Policies of every source, and decides by
// RFC 9256 which candidate paths are valid and which one is active. It does no
// I/O, and is meant for use outside nrpd too.
package srpolicy

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"strconv"

	"github.com/nrpd/nrpd/nrp"
)

// These defaults apply if a source gives no value (RFC 9256 §2.2, §2.7, §2.12).
const (
	DefaultPreference = 100
	DefaultPriority   = 128
	DefaultWeight     = 1
)

// Key identifies a policy at its headend (RFC 9256 §2.1).
type Key struct {
	Color    uint32
	Endpoint netip.Addr
}

// compare orders keys by color, then endpoint.
func (k Key) compare(other Key) int {
	return cmp.Or(cmp.Compare(k.Color, other.Color), k.Endpoint.Compare(other.Endpoint))
}

func (k Key) String() string { return fmt.Sprintf("color %d to %s", k.Color, k.Endpoint) }

// Origin is the protocol that made a candidate path. Between paths of equal
// preference the higher origin wins (RFC 9256 §2.3).
type Origin uint8

// The origins.
const (
	OriginPCEP   Origin = 10
	OriginBGP    Origin = 20
	OriginConfig Origin = 30
)

func (o Origin) String() string {
	switch o {
	case OriginPCEP:
		return "pcep"
	case OriginBGP:
		return "bgp"
	case OriginConfig:
		return "config"
	default:
		return strconv.Itoa(int(o))
	}
}

// Originator is the node that made a candidate path (RFC 9256 §2.4). The zero
// value stands for the headend itself, whatever its AS and address are.
type Originator struct {
	ASN     uint32
	Address netip.Addr
}

// compare orders originators as 160-bit numbers, in which an IPv4 address takes
// the lowest 32 bits.
func (o Originator) compare(other Originator) int {
	widen := func(a netip.Addr) netip.Addr {
		var wide [16]byte
		copy(wide[16-a.BitLen()/8:], a.AsSlice())
		return netip.AddrFrom16(wide)
	}
	if o == other {
		return 0
	}
	return cmp.Or(
		cmp.Compare(o.ASN, other.ASN),
		widen(o.Address).Compare(widen(other.Address)),
		o.Address.Compare(other.Address),
	)
}

// PathID identifies a candidate path within its policy (RFC 9256 §2.6).
type PathID struct {
	Origin        Origin
	Originator    Originator
	Discriminator uint32
}

// Compare puts first the path that wins a tie of preference (RFC 9256 §2.9).
func (id PathID) Compare(other PathID) int {
	return cmp.Or(
		cmp.Compare(other.Origin, id.Origin),
		id.Originator.compare(other.Originator),
		cmp.Compare(other.Discriminator, id.Discriminator),
	)
}

// SID is an SRv6 SID or an MPLS label. The zero value is no SID.
type SID struct {
	address netip.Addr
	label   uint32
	isLabel bool
}

// SRv6 returns the SID with that address.
func SRv6(address netip.Addr) SID { return SID{address: address} }

// MPLS returns the SID with that label.
func MPLS(label uint32) SID { return SID{label: label, isLabel: true} }

// Address returns the SID's address, if it is an SRv6 SID.
func (s SID) Address() (netip.Addr, bool) { return s.address, s.address.IsValid() }

// Label returns the SID's label, if it is an MPLS one.
func (s SID) Label() (uint32, bool) { return s.label, s.isLabel }

// IsZero reports whether s is no SID.
func (s SID) IsZero() bool { return s == SID{} }

// String gives the address or the label, and "unknown" for no SID.
func (s SID) String() string {
	switch {
	case s.isLabel:
		return strconv.FormatUint(uint64(s.label), 10)
	case s.address.IsValid():
		return s.address.String()
	default:
		return "unknown"
	}
}

// Structure gives the lengths, in bits, of the parts of an SRv6 SID.
type Structure struct {
	Block, Node, Function, Argument uint8
}

// Segment is one step of a segment list.
type Segment struct {
	// SID is zero where a source names the segment but gives no value.
	SID SID
	// Local names a node, or with Remote an adjacency, if the source does.
	Local, Remote netip.Addr
	// Behavior and Structure describe an SRv6 SID, and are zero if not known.
	Behavior  uint16
	Structure Structure
	// Verify makes the list invalid unless the SID resolves (RFC 9256 §5.1).
	Verify bool
}

// SegmentList is a list of segments with its weight for ECMP.
type SegmentList struct {
	// ID is zero if the source gives none.
	ID       uint32
	Weight   uint32
	Segments []Segment
}

// Equal reports whether the two lists are the same in every field.
func (l SegmentList) Equal(other SegmentList) bool {
	return l.ID == other.ID && l.Weight == other.Weight && slices.Equal(l.Segments, other.Segments)
}

// Verdict is the state of a path that another program selects and forwards on.
type Verdict uint8

// The verdicts. The zero value leaves validation and selection to the Table.
const (
	// VerdictUnknown is for a path whose owner reports no state.
	VerdictUnknown Verdict = iota + 1
	VerdictInvalid
	VerdictActive
)

// Attributes are the fields of a Path that can be compared with ==.
type Attributes struct {
	Name, PolicyName string
	Preference       uint32
	Priority         uint8
	NRP              nrp.ID
	// BindingSID is the one asked for. Only a path with a Verdict can have it
	// allocated, so BindingSIDOnly makes any other invalid (RFC 9256 §6.2.3).
	BindingSID     SID
	BindingSIDOnly bool
	// DropUponInvalid asks that the policy drop when it has no valid path.
	DropUponInvalid bool
	// Dynamic is set when the lists are computed, not given (RFC 9256 §5.2).
	Dynamic bool
	// Neighbor is the BGP neighbor that gave the path, and Stale says that its
	// session has since ended.
	Neighbor netip.Addr
	Stale    bool
	// Verdict, if set, keeps the path out of validation and selection.
	Verdict Verdict
}

// Path is a candidate path as its source gives it.
type Path struct {
	ID PathID
	Attributes
	Lists []SegmentList
}

// Equal reports whether the two paths are the same in every field.
func (p Path) Equal(other Path) bool {
	return p.ID == other.ID && p.Attributes == other.Attributes &&
		slices.EqualFunc(p.Lists, other.Lists, SegmentList.Equal)
}
