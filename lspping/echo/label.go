package echo

import (
	"fmt"
	"strconv"
)

// Label is a 20-bit MPLS label.
type Label uint32

// The labels with a fixed meaning (RFC 3032 §2.1), and the largest.
const (
	ExplicitNull4 Label = 0
	RouterAlert   Label = 1
	ExplicitNull6 Label = 2
	ImplicitNull  Label = 3
	MaxLabel      Label = 1<<20 - 1
)

// PopsEverywhere reports whether every router pops the label and looks at what is under it.
func (l Label) PopsEverywhere() bool { return l < ImplicitNull }

// String gives the number, or a name for the null labels.
func (l Label) String() string {
	switch l {
	case ExplicitNull4, ExplicitNull6:
		return "explicit-null"
	case ImplicitNull:
		return "implicit-null"
	default:
		return strconv.Itoa(int(l))
	}
}

// StackEntry is a label as a packet carries it.
type StackEntry struct {
	Label        Label
	TrafficClass uint8
	TTL          uint8
}

// DecodeStackEntry reads the four octets at the start of b.
func DecodeStackEntry(b []byte) (e StackEntry, bottom bool) {
	word := be.Uint32(b)
	return StackEntry{Label(word >> 12), uint8(word>>9) & 7, uint8(word)}, word&0x100 != 0
}

// Append appends the entry's four octets to b.
func (e StackEntry) Append(b []byte, bottom bool) []byte {
	word := uint32(e.Label)<<12 | uint32(e.TrafficClass&7)<<9 | uint32(e.TTL)
	if bottom {
		word |= 0x100
	}
	return be.AppendUint32(b, word)
}

// Protocol is the protocol that gave out a label.
type Protocol uint8

// The protocols of a downstream label (RFC 8029 §3.4.1.2, RFC 8287 §6).
const (
	ProtocolUnknown Protocol = iota
	ProtocolStatic
	ProtocolBGP
	ProtocolLDP
	ProtocolRSVP
	ProtocolOSPF
	ProtocolISIS
	ProtocolOSPFv3
)

// String gives the protocol's name in lower case.
func (p Protocol) String() string {
	names := [...]string{"unknown", "static", "bgp", "ldp", "rsvp", "ospf", "isis", "ospf3"}
	if int(p) < len(names) {
		return names[p]
	}
	return fmt.Sprintf("protocol %d", uint8(p))
}
