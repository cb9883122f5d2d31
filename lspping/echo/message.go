// Package echo encodes and decodes MPLS echo requests and replies: RFC 8029 as
// updated by RFC 9041 and RFC 9570, the FECs of RFC 6425 and RFC 8287, and the
// IOAM capability TLVs of draft-ietf-mpls-lsp-ping-ioam-conf-state.
// It does no I/O, and is meant for use outside nrpd too.
package echo

import "time"

// Port is the UDP port that requests go to and replies come from.
const Port = 3503

// HeaderLen is the size of the fixed part of a message.
const HeaderLen = 32

// Message is a request or a reply. A nil field is a TLV that is absent.
type Message struct {
	Flags     Flags
	Type      MessageType
	ReplyMode ReplyMode
	Code      ReturnCode
	Subcode   uint8
	Handle    uint32
	Sequence  uint32
	Sent      Timestamp
	Received  Timestamp

	FECs       []FEC // the first belongs to the top label
	Mappings   []Mapping
	Arrival    *Arrival
	Enterprise *uint32
	ReplyTOS   *uint8
	Responder  *ResponderID
	Jitter     *time.Duration // whole milliseconds
	Query      *Query
	Response   *Response
	Errored    []TLV
	Unknown    []TLV
	Pad        *Pad
}

// Flags are the global flags of a message.
type Flags uint16

// The global flags (RFC 8029 §3).
const (
	ValidateFEC     Flags = 0x0001
	OnlyOnExpiry    Flags = 0x0002
	ValidateReverse Flags = 0x0004
)

// MessageType tells a request from a reply.
type MessageType uint8

// The message types.
const (
	Request MessageType = 1
	Reply   MessageType = 2
)

// ReplyMode is how the sender wants to be answered.
type ReplyMode uint8

// The reply modes. RFC 9570 withdrew ReplyRouterAlert, but older routers still ask for it.
const (
	ReplyNone           ReplyMode = 1
	ReplyUDP            ReplyMode = 2
	ReplyRouterAlert    ReplyMode = 3
	ReplyControlChannel ReplyMode = 4
)

// Timestamp is a time in NTP's 64-bit format.
type Timestamp uint64

// NewTimestamp converts t. The seconds wrap in 2036, as NTP's do.
func NewTimestamp(t time.Time) Timestamp {
	const from1900To1970 = 2_208_988_800
	fraction := uint64(t.Nanosecond()) << 32 / uint64(time.Second)
	return Timestamp(uint64(t.Unix()+from1900To1970)<<32 | fraction)
}

// Pad is the Pad TLV (RFC 8029 §3.5).
type Pad struct {
	Copy   bool // Copy asks the responder to copy the TLV into the reply.
	Filler []byte
}
