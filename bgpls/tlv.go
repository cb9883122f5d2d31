package bgpls

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"

	"github.com/nrpd/nrpd/srpolicy"
)

// ErrMalformed is wrapped by every decoding error that the input causes.
var ErrMalformed = errors.New("malformed")

func malformed(format string, args ...any) error {
	return fmt.Errorf("%w %s", ErrMalformed, fmt.Sprintf(format, args...))
}

var be = binary.BigEndian

// tlvType is from IANA's "BGP-LS NLRI and Attribute TLVs". NLRIs have the same
// framing, so their types are here too.
type tlvType uint16

const (
	nlriPath tlvType = 5
	nlriSID  tlvType = 6

	tlvLocalNode      tlvType = 256
	tlvTopology       tlvType = 263
	tlvASN            tlvType = 512
	tlvIGPRouterID    tlvType = 515
	tlvBGPRouterID    tlvType = 516
	tlvSID            tlvType = 518
	tlvPathDescriptor tlvType = 554
	tlvIPv4RouterID   tlvType = 1028
	tlvIPv6RouterID   tlvType = 1029
	tlvBindingSID     tlvType = 1201
	tlvPathState      tlvType = 1202
	tlvPathName       tlvType = 1203
	tlvSegmentList    tlvType = 1205
	tlvSegment        tlvType = 1206
	tlvListMetric     tlvType = 1207
	tlvSRv6BindingSID tlvType = 1212
	tlvPolicyName     tlvType = 1213
	tlvListBandwidth  tlvType = 1216
	tlvListID         tlvType = 1217
	tlvNRP            tlvType = 1220
	tlvBehavior       tlvType = 1250
	tlvStructure      tlvType = 1252
)

const (
	tlvHeader = 4
	ipv4Size  = 4
	ipv6Size  = 16
	labelSize = 4
	// A label is the top 20 bits of its field.
	labelShift = 12
)

// writer builds nested TLVs. The caller checks that the whole length fits in 16 bits,
// which then holds for every nested length too.
type writer []byte

func (w *writer) u8(v ...uint8)     { *w = append(*w, v...) }
func (w *writer) u16(v uint16)      { *w = be.AppendUint16(*w, v) }
func (w *writer) u32(v uint32)      { *w = be.AppendUint32(*w, v) }
func (w *writer) u64(v uint64)      { *w = be.AppendUint64(*w, v) }
func (w *writer) text(v string)     { *w = append(*w, v...) }
func (w *writer) addr(a netip.Addr) { w.sized(a, a.BitLen()/8) }

// sized writes an address in a field of that size. The field is zero if there is no address.
func (w *writer) sized(a netip.Addr, size int) {
	wide := a.As16()
	w.u8(wide[ipv6Size-size:]...)
}

func (w *writer) sid(sid srpolicy.SID, size int) {
	if size == labelSize {
		label, _ := sid.Label()
		w.u32(label << labelShift)
		return
	}
	address, _ := sid.Address()
	w.sized(address, ipv6Size)
}

func (w *writer) tlv(t tlvType, value func()) {
	w.u16(uint16(t))
	w.u16(0)
	start := len(*w)
	value()
	be.PutUint16((*w)[start-2:], uint16(len(*w)-start))
}

// reader takes fields from a value whose length has been checked.
type reader []byte

func (r *reader) take(n int) []byte {
	field := (*r)[:n]
	*r = (*r)[n:]
	return field
}

func (r *reader) u8() uint8   { return r.take(1)[0] }
func (r *reader) u16() uint16 { return be.Uint16(r.take(2)) }
func (r *reader) u32() uint32 { return be.Uint32(r.take(4)) }
func (r *reader) u64() uint64 { return be.Uint64(r.take(8)) }

func (r *reader) addr(size int) netip.Addr {
	address, _ := netip.AddrFromSlice(r.take(size))
	return address
}

func (r *reader) sid(size int) srpolicy.SID {
	if size == labelSize {
		return srpolicy.MPLS(r.u32() >> labelShift)
	}
	return srpolicy.SRv6(r.addr(ipv6Size))
}

// optionalSID reads a field in which zero means none.
func (r *reader) optionalSID(size int) srpolicy.SID {
	if sid := r.sid(size); sid != srpolicy.MPLS(0) && sid != srpolicy.SRv6(netip.IPv6Unspecified()) {
		return sid
	}
	return srpolicy.SID{}
}

func (r *reader) structure() srpolicy.Structure {
	return srpolicy.Structure{Block: r.u8(), Node: r.u8(), Function: r.u8(), Argument: r.u8()}
}

// tlvs visits the TLVs that make up the rest of r, until one fails.
func (r *reader) tlvs(visit func(tlvType, reader) error) error {
	for len(*r) > 0 {
		if len(*r) < tlvHeader {
			return malformed("TLV: its header has only %d bytes", len(*r))
		}
		t := tlvType(r.u16())
		size := int(r.u16())
		if size > len(*r) {
			return malformed("TLV %d: its length is %d, with %d bytes left", t, size, len(*r))
		}
		if err := visit(t, r.take(size)); err != nil {
			return err
		}
	}
	return nil
}

func wrongLength(t tlvType, value reader) error {
	return malformed("TLV %d: its length is %d", t, len(value))
}

// flag returns mask if on, and otherwise no bits.
func flag[F ~uint8 | ~uint16](on bool, mask F) F {
	if on {
		return mask
	}
	return 0
}

func addrSize(ipv6 bool) int {
	if ipv6 {
		return ipv6Size
	}
	return ipv4Size
}
