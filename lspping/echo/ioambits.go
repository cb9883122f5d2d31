package echo

import (
	"fmt"
	"slices"
)

// TraceType is the 24-bit IOAM-Trace-Type: the data fields that a node records (RFC 9197 §4.4.1).
type TraceType uint32

// E2EType is the IOAM-E2E-Type: the fields of the edge-to-edge option (RFC 9197 §4.6).
type E2EType uint16

// The bits that the specifications have rules about. [ParseTraceBit] and [ParseE2EBit] give all.
const (
	TraceChecksumComplement TraceType = 0x010000
	// TraceFixedSize is every assigned bit but the opaque state snapshot.
	TraceFixedSize TraceType = 0xfff000

	E2ESequence64 E2EType = 0x8000
	E2ESequence32 E2EType = 0x4000
)

// A field is one bit of a bitmap, with the octets that it adds to a packet.
type field struct {
	mask uint32
	name string
	size int
}

type fields []field

var traceFields = fields{
	{0x800000, "hop-limit-node-id", 4},
	{0x400000, "interface-id", 4},
	{0x200000, "timestamp-seconds", 4},
	{0x100000, "timestamp-fraction", 4},
	{0x080000, "transit-delay", 4},
	{0x040000, "namespace-data", 4},
	{0x020000, "queue-depth", 4},
	{0x010000, "checksum-complement", 4},
	{0x008000, "hop-limit-node-id-wide", 8},
	{0x004000, "interface-id-wide", 8},
	{0x002000, "namespace-data-wide", 8},
	{0x001000, "buffer-occupancy", 4},
	{0x000002, "opaque-state-snapshot", 0},
}

var e2eFields = fields{
	{0x8000, "sequence-64", 8},
	{0x4000, "sequence-32", 4},
	{0x2000, "timestamp-seconds", 4},
	{0x1000, "timestamp-fraction", 4},
}

func (fs fields) describe(bits uint32) (names []string, size int) {
	for _, f := range fs {
		if bits&f.mask != 0 {
			names = append(names, f.name)
			size += f.size
			bits &^= f.mask
		}
	}
	if bits != 0 {
		names = append(names, fmt.Sprintf("unassigned-%#x", bits))
	}
	return names, size
}

func (fs fields) parse(name string) (uint32, error) {
	i := slices.IndexFunc(fs, func(f field) bool { return f.name == name })
	if i < 0 {
		return 0, fmt.Errorf("unknown IOAM field %q", name)
	}
	return fs[i].mask, nil
}

// Fields returns the names of the bits that are set, and the octets that they take at each node.
func (t TraceType) Fields() (names []string, size int) { return traceFields.describe(uint32(t)) }

// Fields returns the names of the bits that are set, and the octets that they take.
func (t E2EType) Fields() (names []string, size int) { return e2eFields.describe(uint32(t)) }

// ParseTraceBit returns the bit that [TraceType.Fields] gives this name.
func ParseTraceBit(name string) (TraceType, error) {
	mask, err := traceFields.parse(name)
	return TraceType(mask), err
}

// ParseE2EBit returns the bit that [E2EType.Fields] gives this name.
func ParseE2EBit(name string) (E2EType, error) {
	mask, err := e2eFields.parse(name)
	return E2EType(mask), err
}

// TimestampFormat is the TSF field of an [EdgeToEdge] object.
type TimestampFormat uint8

// The timestamp formats (RFC 9359 §5.2).
const (
	FormatPTP TimestampFormat = iota
	FormatNTP
	FormatPOSIX
)

// String gives the format's name in lower case.
func (f TimestampFormat) String() string {
	return [...]string{"ptp", "ntp", "posix", "unassigned"}[f&3]
}
