package srv6

import (
	"fmt"
	"net/netip"

	"github.com/nrpd/nrpd/internal/admit"
	"github.com/nrpd/nrpd/internal/limits"
	"github.com/nrpd/nrpd/nrp"
)

// Limits of the data plane. The model refuses configuration beyond them.
const (
	MinRate         = limits.MinRate // of a partition or link
	MaxRate         = limits.MaxRate // of a partition
	MaxLinks        = limits.MaxLinks
	MaxPartitions   = limits.MaxPartitions // on one link
	MaxSIDs         = limits.MaxSIDs
	MaxAdjacencies  = limits.MaxAdjacencies // of one SID
	MaxPolicies     = limits.MaxPolicies
	MaxSteered      = limits.MaxSteered      // prefixes, over all policies
	MaxSegmentLists = limits.MaxSegmentLists // of one candidate path
	MaxSegments     = limits.MaxSegments     // of one segment list
)

// Settings apply to every SID and policy.
type Settings struct {
	// Locator names a locator of FRR's. Prefix stands in for it without FRR.
	Locator string
	Prefix  netip.Prefix
	// Source is the outer source address of encapsulated packets.
	Source netip.Addr
	// ViaZebra has zebra write the SIDs' routes, in place of netlink.
	ViaZebra bool
	// FastPath lets the ingress program forward ordinary packets itself.
	FastPath bool
	// ICMPRate limits the ICMP messages that the programs send, per second.
	ICMPRate uint32
}

// Link is an interface of the SR domain. SIDs are accepted only from these.
type Link struct {
	// Capacity is zero to use the interface's speed.
	Capacity nrp.Rate
	// Overhead is the bytes counted on top of each Ethernet frame.
	Overhead uint16
}

// ControlRate is the part of a link's capacity that is kept for routing
// protocols, BFD and neighbor discovery, and that partitions cannot reserve.
func ControlRate(capacity nrp.Rate) nrp.Rate {
	return admit.ControlRate(capacity)
}

// PartitionKey names one NRP's share of one link.
type PartitionKey struct {
	Link string
	NRP  nrp.ID
}

// Partition is a guaranteed rate with a queue of its own.
type Partition struct {
	Bandwidth nrp.Rate
	// MaxBandwidth is the ceiling, or zero to make Bandwidth the ceiling.
	MaxBandwidth nrp.Rate
	// QueueLimit is in bytes, or zero to size the queue from the rate.
	QueueLimit uint32
}

// Flavors is a set of the flavors of RFC 8986 §4.16. Its value is also the
// offset of the SID's endpoint behavior from that of plain End.NRP.
type Flavors uint8

// The flavors.
const (
	PSP Flavors = 1 << iota
	USP
	USD
)

// Adjacency is a neighbor on a link.
type Adjacency struct {
	Interface string
	NextHop   netip.Addr
}

// SID is an End.NRP SID.
type SID struct {
	// Address is the zero value to have one allocated from the locator.
	Address     netip.Addr
	NRP         nrp.ID
	Flavors     Flavors
	Adjacencies []Adjacency
	// Former, if it is free, is allocated in preference to a new address. It
	// lets a rollback bring a SID back as it was.
	Former netip.Addr
	// Routers gives a global address of the router behind some of the adjacencies.
	// [Plane.Redirect] can move those that have a link-local next hop.
	Routers map[Adjacency]netip.Addr
}

// PolicyKey identifies an SR Policy at its headend (RFC 9256 §2.1).
type PolicyKey struct {
	Color    uint32
	Endpoint netip.Addr
}

// SegmentList is one weighted path of a policy.
type SegmentList struct {
	Weight   uint32
	Segments []netip.Addr
}

// Policy is what the headend does with steered packets. With no lists they are
// dropped and counted, unless Bypass is set.
type Policy struct {
	Steer []netip.Prefix
	// Lists are the valid segment lists of the active candidate path.
	Lists []SegmentList
	// Bypass, for a policy with no lists, leaves its packets to the routing table.
	// Unlike deleting it, that keeps them out of a policy with a shorter prefix.
	Bypass bool
}

// Change holds the entries that differ from what the plane was last told.
// A nil entry is a deletion; nil Settings are left as they are.
type Change struct {
	Settings   *Settings
	Links      map[string]*Link
	Partitions map[PartitionKey]*Partition
	SIDs       map[string]*SID
	Policies   map[PolicyKey]*Policy
	// Rollback marks a return to what was accepted before. As at a restart,
	// nothing is refused, and what is wrong shows in the entries' state. A SID's Former
	// address then takes the place of the one that it has.
	Rollback bool
}

// Kind is the type of an entry.
type Kind uint8

// The kinds, and the field of Entry that names each.
const (
	KindSettings  Kind = iota
	KindLink           // Name
	KindPartition      // Name, which is the link's, and NRP
	KindSID            // Name
	KindPolicy         // Policy
)

// Entry points at one piece of configuration.
type Entry struct {
	Kind   Kind
	Name   string
	NRP    nrp.ID
	Policy PolicyKey
}

// String names the entry as a message would.
func (e Entry) String() string {
	switch e.Kind {
	case KindLink:
		return fmt.Sprintf("link %q", e.Name)
	case KindPartition:
		return fmt.Sprintf("partition %d of link %q", e.NRP, e.Name)
	case KindSID:
		return fmt.Sprintf("SID %q", e.Name)
	case KindPolicy:
		return fmt.Sprintf("policy of color %d to %s", e.Policy.Color, e.Policy.Endpoint)
	default:
		return "SRv6 settings"
	}
}

// RefusalError says that an entry is wrong for this router as it stands. Any
// other error from Apply comes from the kernel or the disk.
type RefusalError struct {
	Entry Entry
	Err   error
}

func (e *RefusalError) Error() string { return e.Entry.String() + ": " + e.Err.Error() }
func (e *RefusalError) Unwrap() error { return e.Err }
