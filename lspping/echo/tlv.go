package echo

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"net/netip"
)

var be = binary.BigEndian

// TLV is a TLV or sub-TLV that is not decoded.
type TLV struct {
	Type  uint16
	Value []byte
}

// mandatory reports whether a receiver that does not know the type must say so (RFC 9041 §3.1).
func (t TLV) mandatory() bool { return t.Type < 0x8000 }

// eachTLV calls visit for each TLV in b. The last may lack its padding, as some routers send it.
func eachTLV(b []byte, visit func(TLV) error) error {
	for len(b) > 0 {
		if len(b) < 4 {
			return fmt.Errorf("%d octets left over, too few for a TLV", len(b))
		}
		typ := be.Uint16(b)
		end := 4 + int(be.Uint16(b[2:]))
		if end > len(b) {
			return fmt.Errorf("type %d: length %d, but only %d octets follow", typ, end-4, len(b)-4)
		}
		if err := visit(TLV{typ, b[4:end:end]}); err != nil {
			return fmt.Errorf("type %d: %w", typ, err)
		}
		b = b[min((end+3)&^3, len(b)):]
	}
	return nil
}

// A reader takes fields from a value. Past the end it yields zeros and remembers that it did.
type reader struct {
	rest  []byte
	short bool
}

func (r *reader) bytes(n int) []byte {
	if n > len(r.rest) {
		r.rest = nil
		r.short = true
		return make([]byte, n)
	}
	b := r.rest[:n:n]
	r.rest = r.rest[n:]
	return b
}

func (r *reader) u8() uint8   { return r.bytes(1)[0] }
func (r *reader) u16() uint16 { return be.Uint16(r.bytes(2)) }
func (r *reader) u32() uint32 { return be.Uint32(r.bytes(4)) }

// afterReserved skips two reserved octets and reads the two that follow.
func (r *reader) afterReserved() uint16 { return uint16(r.u32()) }

func (r *reader) addr(size int) netip.Addr {
	addr, _ := netip.AddrFromSlice(r.bytes(size))
	return addr
}

// end reports whether the fields filled the value exactly.
func (r *reader) end() error {
	switch {
	case r.short:
		return errors.New("too short")
	case len(r.rest) > 0:
		return fmt.Errorf("%d octets too long", len(r.rest))
	}
	return nil
}

// A writer appends fields to a message, and remembers the first that could not be encoded.
type writer struct {
	b   []byte
	err error
}

func (w *writer) fail(format string, args ...any) {
	if w.err == nil {
		w.err = fmt.Errorf(format, args...)
	}
}

func (w *writer) bytes(b ...byte) { w.b = append(w.b, b...) }
func (w *writer) u16(v uint16)    { w.b = be.AppendUint16(w.b, v) }
func (w *writer) u32(v uint32)    { w.b = be.AppendUint32(w.b, v) }

// addr writes an address that has to be size octets long.
func (w *writer) addr(a netip.Addr, size int) {
	if !a.IsValid() || addrSize(a) != size {
		w.fail("address %v is not %d octets long", a, size)
	}
	w.bytes(a.AsSlice()...)
}

func (w *writer) entry(e StackEntry, bottom bool) {
	if e.Label > MaxLabel {
		w.fail("label %d is above %d", e.Label, MaxLabel)
	}
	w.b = e.Append(w.b, bottom)
}

// setLength stores at offset at the number of octets written since offset from.
func (w *writer) setLength(at, from int) {
	n := len(w.b) - from
	if n > math.MaxUint16 {
		w.fail("%d octets do not fit a 16-bit length", n)
	}
	be.PutUint16(w.b[at:], uint16(n))
}

// tlv frames and pads whatever value writes.
func (w *writer) tlv(typ uint16, value func()) {
	w.u32(uint32(typ) << 16)
	start := len(w.b)
	value()
	w.setLength(start-2, start)
	w.bytes(make([]byte, -(len(w.b)-start)&3)...)
}

func (w *writer) raw(tlvs []TLV) {
	for _, t := range tlvs {
		w.tlv(t.Type, func() { w.bytes(t.Value...) })
	}
}

func addrSize(a netip.Addr) int { return a.BitLen() / 8 }

// byFamily picks the code point that goes with the family of a.
func byFamily[T any](a netip.Addr, v4, v6 T) T {
	if a.Is4() {
		return v4
	}
	return v6
}
