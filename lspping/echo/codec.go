package echo

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"time"
)

const version = 1

// TLV types (IANA).
const (
	tlvFECStack      = 1
	tlvLegacyMapping = 2
	tlvPad           = 3
	tlvEnterprise    = 5
	tlvArrival       = 7
	tlvErrored       = 9
	tlvReplyTOS      = 10
	tlvResponder     = 11
	tlvJitter        = 12
	tlvMapping       = 20
)

const (
	padDrop = 1
	padCopy = 2
)

// ErrMalformed is wrapped by every error of [Codec.Decode].
var ErrMalformed = errors.New("malformed echo message")

var errRepeated = errors.New("appears twice")

// Codec encodes and decodes messages. Its fields are the numbers that IANA has not assigned yet,
// on which all nodes must agree. The zero Codec knows nothing of IOAM.
type Codec struct {
	QueryType    uint16
	ResponseType uint16
	NoNamespace  ReturnCode // No Matched Namespace-ID
}

// DefaultCodec takes its numbers from the experimental ranges (RFC 9041 §3.1.1, §6.1.4).
func DefaultCodec() Codec {
	return Codec{QueryType: 31740, ResponseType: 31741, NoNamespace: 248}
}

// Validate reports a number that already means something else.
func (c Codec) Validate() error {
	taken := []uint16{
		0, tlvFECStack, tlvLegacyMapping, tlvPad, tlvEnterprise, tlvArrival,
		tlvErrored, tlvReplyTOS, tlvResponder, tlvJitter, tlvMapping,
	}
	for _, typ := range []uint16{c.QueryType, c.ResponseType} {
		if slices.Contains(taken, typ) {
			return fmt.Errorf("TLV type %d is already in use", typ)
		}
		taken = append(taken, typ)
	}
	if words, ok := codeWords[c.NoNamespace]; ok {
		return fmt.Errorf("return code %d already means %q", uint8(c.NoNamespace), words)
	}
	return nil
}

// Decode reads a UDP payload. The result refers to b. If the error lies beyond the first
// [HeaderLen] octets or in the version, the result still has the header's fields, for the reply.
func (c Codec) Decode(b []byte) (Message, error) {
	if len(b) < HeaderLen {
		return Message{}, fmt.Errorf("%w: %d octets, but the header takes %d", ErrMalformed, len(b), HeaderLen)
	}
	header := Message{
		Flags: Flags(be.Uint16(b[2:])), Type: MessageType(b[4]), ReplyMode: ReplyMode(b[5]),
		Code: ReturnCode(b[6]), Subcode: b[7], Handle: be.Uint32(b[8:]), Sequence: be.Uint32(b[12:]),
		Sent: Timestamp(be.Uint64(b[16:])), Received: Timestamp(be.Uint64(b[24:])),
	}
	if v := be.Uint16(b); v != version {
		return header, fmt.Errorf("%w: version %d", ErrMalformed, v)
	}
	m := header
	if err := eachTLV(b[HeaderLen:], func(t TLV) error { return c.decodeTLV(&m, t) }); err != nil {
		return header, fmt.Errorf("%w: TLV %w", ErrMalformed, err)
	}
	return m, nil
}

func (c Codec) decodeTLV(m *Message, t TLV) error {
	switch t.Type {
	case tlvFECStack:
		if m.FECs != nil {
			return errRepeated
		}
		return eachTLV(t.Value, func(sub TLV) error {
			fec, err := decodeFEC(sub)
			m.FECs = append(m.FECs, fec)
			return err
		})
	case tlvMapping, tlvLegacyMapping:
		mapping, err := decodeMapping(t)
		m.Mappings = append(m.Mappings, mapping)
		return err
	case tlvErrored:
		return eachTLV(t.Value, func(sub TLV) error {
			m.Errored = append(m.Errored, sub)
			return nil
		})
	case tlvPad:
		return decodeOnce(&m.Pad, t, func(r *reader) (Pad, error) {
			return Pad{Copy: r.u8() == padCopy, Filler: r.bytes(len(r.rest))}, nil
		})
	case tlvEnterprise:
		return decodeOnce(&m.Enterprise, t, func(r *reader) (uint32, error) { return r.u32(), nil })
	case tlvReplyTOS:
		return decodeOnce(&m.ReplyTOS, t, func(r *reader) (uint8, error) { return r.bytes(4)[0], nil })
	case tlvJitter:
		return decodeOnce(&m.Jitter, t, func(r *reader) (time.Duration, error) {
			return time.Duration(r.u32()) * time.Millisecond, nil
		})
	case tlvArrival:
		return decodeOnce(&m.Arrival, t, decodeArrival)
	case tlvResponder:
		return decodeResponderID(m, t)
	}
	switch {
	case t.Type != 0 && t.Type == c.QueryType:
		return decodeOnce(&m.Query, t, decodeQuery)
	case t.Type != 0 && t.Type == c.ResponseType:
		return decodeOnce(&m.Response, t, decodeResponse)
	}
	m.Unknown = append(m.Unknown, t)
	return nil
}

// decodeOnce fills the field of a TLV that a message may hold only one of.
func decodeOnce[T any](field **T, t TLV, decode func(*reader) (T, error)) error {
	if *field != nil {
		return errRepeated
	}
	r := reader{rest: t.Value}
	value, err := decode(&r)
	if err != nil {
		return err
	}
	*field = &value
	return r.end()
}

// Append appends the encoding of m to b.
func (c Codec) Append(b []byte, m *Message) ([]byte, error) {
	w := &writer{b: b}
	w.u16(version)
	w.u16(uint16(m.Flags))
	w.bytes(byte(m.Type), byte(m.ReplyMode), byte(m.Code), m.Subcode)
	w.u32(m.Handle)
	w.u32(m.Sequence)
	w.b = be.AppendUint64(w.b, uint64(m.Sent))
	w.b = be.AppendUint64(w.b, uint64(m.Received))

	if len(m.FECs) > 0 {
		w.tlv(tlvFECStack, func() {
			for _, fec := range m.FECs {
				fec.encode(w)
			}
		})
	}
	for i := range m.Mappings {
		m.Mappings[i].encode(w)
	}
	m.encodeSmallTLVs(w)
	if (m.Query != nil || m.Response != nil) && c == (Codec{}) {
		w.fail("the codec has no types for the IOAM TLVs")
	}
	if m.Query != nil {
		w.tlv(c.QueryType, func() { m.Query.encode(w) })
	}
	if m.Response != nil {
		w.tlv(c.ResponseType, func() { m.Response.encode(w) })
	}
	if len(m.Errored) > 0 {
		w.tlv(tlvErrored, func() { w.raw(m.Errored) })
	}
	w.raw(m.Unknown)
	if m.Pad != nil {
		w.tlv(tlvPad, func() { m.Pad.encode(w) })
	}
	if w.err != nil {
		return b, fmt.Errorf("encode echo message: %w", w.err)
	}
	return w.b, nil
}

func (m *Message) encodeSmallTLVs(w *writer) {
	if m.Arrival != nil {
		w.tlv(tlvArrival, func() { m.Arrival.encode(w) })
	}
	if m.Enterprise != nil {
		w.tlv(tlvEnterprise, func() { w.u32(*m.Enterprise) })
	}
	if m.ReplyTOS != nil {
		w.tlv(tlvReplyTOS, func() { w.bytes(*m.ReplyTOS, 0, 0, 0) })
	}
	if m.Responder != nil {
		w.tlv(tlvResponder, func() { m.Responder.encode(w) })
	}
	if m.Jitter != nil {
		ms := m.Jitter.Milliseconds()
		if ms < 0 || ms > math.MaxUint32 {
			w.fail("jitter %v is out of range", *m.Jitter)
		}
		w.tlv(tlvJitter, func() { w.u32(uint32(ms)) })
	}
}

func (p *Pad) encode(w *writer) {
	if p.Copy {
		w.bytes(padCopy)
	} else {
		w.bytes(padDrop)
	}
	w.bytes(p.Filler...)
}

// NotUnderstood returns what belongs in the Errored TLVs of a reply to m (RFC 8029 §4.4, step 1).
// An unknown sub-TLV comes inside its parent: a FEC with no other FEC, a mapping whole.
func (m *Message) NotUnderstood() []TLV {
	var errored []TLV
	var fecs writer
	for _, fec := range m.FECs {
		if unknown, ok := fec.(UnknownFEC); ok && (TLV{Type: unknown.Type}).mandatory() {
			unknown.encode(&fecs)
		}
	}
	if fecs.b != nil {
		errored = append(errored, TLV{tlvFECStack, fecs.b})
	}
	for i := range m.Mappings {
		if slices.ContainsFunc(m.Mappings[i].Unknown, TLV.mandatory) {
			var w writer
			m.Mappings[i].encode(&w)
			errored = append(errored, TLV{tlvMapping, w.b[4:]})
		}
	}
	for _, t := range m.Unknown {
		if t.mandatory() {
			errored = append(errored, t)
		}
	}
	return errored
}
