package echo

import (
	"math"
	"slices"
)

// Namespace is an IOAM Namespace-ID. Zero is the default namespace, not a wildcard.
type Namespace uint16

// Query is the IOAM Capabilities Query TLV (RFC 9359 §3.1). Its type is
// [Codec.QueryType]. Namespace 0 must come first, because a later zero is padding:
//
//	bit 0                16               32
//	    +----------------+----------------+
//	    | type           | length         |
//	    +----------------+----------------+
//	    | namespace      | namespace      |
//	    +----------------+----------------+
//	    : more namespaces, zero-padded    :
//	    +---------------------------------+
type Query struct{ Namespaces []Namespace }

func decodeQuery(r *reader) (q Query, _ error) {
	for first := true; len(r.rest) > 0; first = false {
		// Anywhere but first, a zero is padding.
		if id := Namespace(r.u16()); first || id != 0 {
			q.Namespaces = append(q.Namespaces, id)
		}
	}
	return q, nil
}

func (q *Query) encode(w *writer) {
	start := len(w.b)
	if slices.Contains(q.Namespaces, 0) {
		w.u16(0)
	}
	for _, id := range q.Namespaces {
		if id != 0 {
			w.u16(uint16(id))
		}
	}
	if (len(w.b)-start)%4 != 0 {
		w.u16(0)
	}
}

// Response is the IOAM Capabilities Response TLV (RFC 9359 §3.2). Its type is
// [Codec.ResponseType]. Each [Object] is one sub-TLV:
//
//	bit 0                16               32
//	    +----------------+----------------+
//	    | type           | length         |
//	    +----------------+----------------+ -.
//	    | sub-type       | sub-length     |  |
//	    +----------------+----------------+  | once for each object
//	    : object, with its namespace      :  |
//	    +---------------------------------+ -'
//
// The sub-types are 1 for [Tracing], 2 for [ProofOfTransit], 3 for [EdgeToEdge],
// 4 for [DirectExport] and 5 for [EndOfDomain].
type Response struct {
	Objects []Object
	Unknown []TLV
}

// Object is one capability in one namespace: a [Tracing], [ProofOfTransit], [EdgeToEdge],
// [DirectExport] or [EndOfDomain].
type Object interface {
	// In returns the namespace that the capability is enabled in.
	In() Namespace
	encode(*writer)
}

// Tracing is the Pre-allocated Tracing Capabilities Object (RFC 9359 §3.2.1).
type Tracing struct {
	Namespace  Namespace
	Type       TraceType
	IngressMTU uint16
	Interface  uint32
	Wide       bool // Interface has 32 bits, not 16
}

// ProofOfTransit is the Proof of Transit Capabilities Object (RFC 9359 §3.2.3).
type ProofOfTransit struct {
	Namespace Namespace
	Type      uint8
	Size      uint8 // SoP, two bits; 0 is a 64-bit PktID and Cumulative
}

// EdgeToEdge is the Edge-to-Edge Capabilities Object of a decapsulating node (RFC 9359 §3.2.4).
type EdgeToEdge struct {
	Namespace Namespace
	Type      E2EType
	Format    TimestampFormat
}

// DirectExport is the DEX Capabilities Object (RFC 9359 §3.2.5).
type DirectExport struct {
	Namespace Namespace
	Type      TraceType
}

// EndOfDomain marks a decapsulating node (RFC 9359 §3.2.6).
type EndOfDomain struct{ Namespace Namespace }

// In implements [Object].
func (o Tracing) In() Namespace { return o.Namespace }

// In implements [Object].
func (o ProofOfTransit) In() Namespace { return o.Namespace }

// In implements [Object].
func (o EdgeToEdge) In() Namespace { return o.Namespace }

// In implements [Object].
func (o DirectExport) In() Namespace { return o.Namespace }

// In implements [Object].
func (o EndOfDomain) In() Namespace { return o.Namespace }

const (
	subTracing = iota + 1
	subProofOfTransit
	subEdgeToEdge
	subDirectExport
	subEndOfDomain
)

func decodeResponse(r *reader) (response Response, err error) {
	err = eachTLV(r.bytes(len(r.rest)), func(t TLV) error {
		r := &reader{rest: t.Value}
		var object Object
		switch t.Type {
		case subTracing:
			word := r.u32()
			o := Tracing{Namespace(r.u16()), TraceType(word >> 8), r.u16(), r.u32(), word&1 != 0}
			if !o.Wide {
				o.Interface >>= 16
			}
			object = o
		case subProofOfTransit:
			object = ProofOfTransit{Namespace(r.u16()), r.u8(), r.u8() >> 6}
		case subEdgeToEdge:
			object = EdgeToEdge{Namespace(r.u16()), E2EType(r.u16()), TimestampFormat(r.u32() >> 30)}
		case subDirectExport:
			object = DirectExport{Type: TraceType(r.u32() >> 8), Namespace: Namespace(r.u32() >> 16)}
		case subEndOfDomain:
			object = EndOfDomain{Namespace(r.u32() >> 16)}
		default:
			response.Unknown = append(response.Unknown, t)
			return nil
		}
		response.Objects = append(response.Objects, object)
		return r.end()
	})
	return response, err
}

func (r *Response) encode(w *writer) {
	for _, object := range r.Objects {
		object.encode(w)
	}
	w.raw(r.Unknown)
}

// words writes a sub-TLV of whole 32-bit words.
func (w *writer) words(typ uint16, words ...uint32) {
	w.u32(uint32(typ)<<16 | uint32(4*len(words)))
	for _, word := range words {
		w.u32(word)
	}
}

func (o Tracing) encode(w *writer) {
	wide := uint32(1)
	id := o.Interface
	if !o.Wide {
		if id > math.MaxUint16 {
			w.fail("interface ID %d needs the wide format", id)
		}
		wide = 0
		id <<= 16
	}
	w.words(subTracing, uint32(o.Type)<<8|wide, uint32(o.Namespace)<<16|uint32(o.IngressMTU), id)
}

func (o ProofOfTransit) encode(w *writer) {
	w.words(subProofOfTransit, uint32(o.Namespace)<<16|uint32(o.Type)<<8|uint32(o.Size<<6))
}

func (o EdgeToEdge) encode(w *writer) {
	w.words(subEdgeToEdge, uint32(o.Namespace)<<16|uint32(o.Type), uint32(o.Format)<<30)
}

func (o DirectExport) encode(w *writer) {
	w.words(subDirectExport, uint32(o.Type)<<8, uint32(o.Namespace)<<16)
}

func (o EndOfDomain) encode(w *writer) { w.words(subEndOfDomain, uint32(o.Namespace)<<16) }
