package srv6

import (
	"net"
	"net/netip"

	"github.com/nrpd/nrpd/nrp"
)

// Status tells whether an entry is in the kernel, as read back from it.
type Status struct {
	Installed bool
	// LastError says why it is not, and is empty when it is.
	LastError string
}

// State is what holds for the plane as a whole.
type State struct {
	// Seg6Local reports whether this kernel has seg6local routes.
	Seg6Local bool
	// Locator is the prefix in use. LocatorError says why there is none.
	Locator      netip.Prefix
	LocatorError string
	// SIDs are allocated from these functions, which follow the prefix.
	FunctionBits                uint8
	FirstFunction, LastFunction uint32
	// Warnings are host settings that stop forwarding, each with its remedy.
	Warnings []string
	// Repairs counts things that were found missing or altered and put back, and
	// changes of a link, a neighbor or the locator that were followed.
	Repairs uint64
	// Resyncs counts full re-reads of the kernel after lost netlink events.
	Resyncs uint64
}

// LinkState is the state of a link.
type LinkState struct {
	Status
	Up  bool
	MTU uint32
	MAC net.HardwareAddr
	// Addresses are the interface's IPv6 addresses, link-local ones included.
	Addresses []netip.Prefix
	// Available is what new partitions can still reserve of Capacity.
	Capacity, Reserved, Available nrp.Rate
}

// PartitionState is the state of a partition.
type PartitionState struct {
	Status
	// QueueLimit is the size in force, in bytes.
	QueueLimit uint32
}

// Forwarding is a SID's forwarding mode, for packets that do not take the fast path.
type Forwarding uint8

// The forwarding modes.
const (
	NotForwarding Forwarding = iota
	Seg6Local                // the kernel's End.X
	EBPF                     // our program, at egress
)

// AdjacencyState tells whether an adjacency is in its SID's set.
type AdjacencyState struct {
	Adjacency
	Up bool
	// Reason says why it is not up.
	Reason string
	// ActiveNextHop is NextHop, unless [Plane.Redirect] has replaced that.
	ActiveNextHop netip.Addr
}

// SIDState is the state of a SID. It is installed while an adjacency is up.
type SIDState struct {
	Status
	// Address is the zero value while it waits for a locator.
	Address     netip.Addr
	Forwarding  Forwarding
	Adjacencies []AdjacencyState
}

// Resolution says where a segment list's first SID leads (RFC 9256 §5.1).
type Resolution struct {
	// NRP is set when the SID is one of this node's.
	NRP nrp.ID
	// Err says why packets cannot be sent to the SID.
	Err error
}

// Counters count the packets that reached a SID or were steered into a policy.
type Counters struct {
	InPackets, InOctets, DroppedPackets uint64
}

// QueueCounters are those of one queue. The backlog is a gauge.
type QueueCounters struct {
	OutPackets, OutOctets, DroppedPackets uint64
	BacklogPackets, BacklogOctets         uint32
}

// LinkCounters are those of all of a link's queues.
type LinkCounters struct {
	Control, BestEffort QueueCounters
	Partitions          map[nrp.ID]QueueCounters
}
