package echo

import (
	"fmt"
	"net/netip"
)

// FEC is one entry of a Target FEC Stack. Every FEC can be compared with == and be a map's key.
// String gives the form that [ParseFECs] reads.
type FEC interface {
	fmt.Stringer
	encode(*writer)
}

// Sub-TLV types of the Target FEC Stack. Where there are two families, IPv6 is the next number.
const (
	fecLDP       = 1
	fecRSVP      = 3
	fecBGP       = 12
	fecGeneric   = 14
	fecNil       = 16
	fecRSVPTree  = 17
	fecP2MP      = 19
	fecMP2MP     = 20
	fecPrefixSID = 34
	fecAdjacency = 36
)

// PrefixFEC is an LDP, BGP or generic prefix (RFC 8029 §3.2.1, §3.2.13, §3.2.15).
type PrefixFEC struct {
	Protocol Protocol // ProtocolLDP, ProtocolBGP, or ProtocolUnknown for a generic prefix
	Prefix   netip.Prefix
}

// RSVPSession is what the FECs of RSVP-TE have in common. Its addresses are of one family.
type RSVPSession struct {
	Tunnel   uint16
	Extended netip.Addr
	Sender   netip.Addr
	LSP      uint16
}

// RSVPFEC is an RSVP-TE LSP (RFC 8029 §3.2.3).
type RSVPFEC struct {
	Endpoint netip.Addr
	RSVPSession
}

// RSVPTreeFEC is a point-to-multipoint RSVP-TE LSP (RFC 6425 §3.1.1).
type RSVPTreeFEC struct {
	ID uint32
	RSVPSession
}

// MLDPFEC is a multipoint LDP LSP (RFC 6425 §3.1.2).
type MLDPFEC struct {
	MP2MP  bool
	Root   netip.Addr
	Opaque string // octets, not text
}

// NilFEC stands for a label that has no FEC, or whose FEC is hidden (RFC 8029 §3.2.17).
type NilFEC struct{ Label Label }

// IGP is the protocol that advertises a segment (RFC 8287 §5).
type IGP uint8

// The IGPs.
const (
	AnyIGP IGP = iota
	OSPF
	ISIS
	OSPFv3
)

// PrefixSIDFEC is an IGP prefix segment (RFC 8287 §5.1, §5.2).
type PrefixSIDFEC struct {
	IGP    IGP
	Prefix netip.Prefix
}

// AdjacencyKind says how an adjacency's interfaces are identified.
type AdjacencyKind uint8

// The kinds of adjacency (RFC 8287 §5.3, RFC 8690 §4.3).
const (
	Unnumbered AdjacencyKind = 0
	Parallel   AdjacencyKind = 1
	Adjacency4 AdjacencyKind = 4
	Adjacency6 AdjacencyKind = 6
)

// NodeID is an IS-IS system ID, or a router ID in its first four octets.
type NodeID [6]byte

// AdjacencyFEC is an IGP adjacency segment (RFC 8287 §5.3).
type AdjacencyFEC struct {
	Kind AdjacencyKind
	IGP  IGP
	// Local and Remote hold the 32-bit link IDs of an unnumbered adjacency as IPv4 addresses.
	Local, Remote netip.Addr
	From, To      NodeID // the advertising and the receiving node
}

// UnknownFEC is a FEC of a type that this package does not decode.
type UnknownFEC struct {
	Type  uint16
	Value string // octets, not text
}

// Multipoint reports whether fec is a tree, so that one request can get many replies.
func Multipoint(fec FEC) bool {
	switch fec.(type) {
	case RSVPTreeFEC, MLDPFEC:
		return true
	default:
		return false
	}
}

// PrefixOf returns the prefix of a [PrefixFEC] or [PrefixSIDFEC], and the zero prefix of any other.
func PrefixOf(fec FEC) netip.Prefix {
	switch f := fec.(type) {
	case PrefixFEC:
		return f.Prefix
	case PrefixSIDFEC:
		return f.Prefix
	default:
		return netip.Prefix{}
	}
}

func decodeFEC(t TLV) (FEC, error) {
	r := &reader{rest: t.Value}
	size := func(v4Type uint16) int { return 4 + 12*int(t.Type-v4Type) }
	var fec FEC
	var err error
	prefix := func(v4Type uint16) netip.Prefix {
		addr := r.addr(size(v4Type))
		bits := int(r.u8())
		var p netip.Prefix
		p, err = addr.Prefix(bits)
		return p
	}
	switch t.Type {
	case fecLDP, fecLDP + 1:
		fec = PrefixFEC{ProtocolLDP, prefix(fecLDP)}
	case fecBGP, fecBGP + 1:
		fec = PrefixFEC{ProtocolBGP, prefix(fecBGP)}
	case fecGeneric, fecGeneric + 1:
		fec = PrefixFEC{ProtocolUnknown, prefix(fecGeneric)}
	case fecPrefixSID, fecPrefixSID + 1:
		fec = PrefixSIDFEC{Prefix: prefix(fecPrefixSID), IGP: knownIGP(r.bytes(3)[0])}
	case fecRSVP, fecRSVP + 1:
		fec = RSVPFEC{r.addr(size(fecRSVP)), decodeSession(r, size(fecRSVP))}
	case fecRSVPTree, fecRSVPTree + 1:
		fec = RSVPTreeFEC{r.u32(), decodeSession(r, size(fecRSVPTree))}
	case fecNil:
		fec = NilFEC{Label(r.u32() >> 12)}
	case fecP2MP, fecMP2MP:
		fec, err = decodeMLDP(r, t.Type == fecMP2MP)
	case fecAdjacency:
		fec, err = decodeAdjacency(r)
	default:
		return UnknownFEC{t.Type, string(t.Value)}, nil
	}
	if err != nil {
		return nil, err
	}
	return fec, r.end()
}

// knownIGP treats an unknown protocol as AnyIGP (RFC 8287 §7.4).
func knownIGP(b byte) IGP {
	if IGP(b) > OSPFv3 {
		return AnyIGP
	}
	return IGP(b)
}

func (w *writer) prefix(v4Type uint16, p netip.Prefix, tail ...byte) {
	w.tlv(byFamily(p.Addr(), v4Type, v4Type+1), func() {
		w.addr(p.Masked().Addr(), addrSize(p.Addr()))
		w.bytes(byte(p.Bits()))
		w.bytes(tail...)
	})
}

func (f PrefixFEC) encode(w *writer) {
	switch f.Protocol {
	case ProtocolLDP:
		w.prefix(fecLDP, f.Prefix)
	case ProtocolBGP:
		w.prefix(fecBGP, f.Prefix)
	case ProtocolUnknown:
		w.prefix(fecGeneric, f.Prefix)
	default:
		w.fail("%v has no prefix FEC", f.Protocol)
	}
}

func (f PrefixSIDFEC) encode(w *writer) { w.prefix(fecPrefixSID, f.Prefix, byte(f.IGP), 0, 0) }

func decodeSession(r *reader, size int) RSVPSession {
	return RSVPSession{r.afterReserved(), r.addr(size), r.addr(size), r.afterReserved()}
}

func (s RSVPSession) write(w *writer) {
	w.u32(uint32(s.Tunnel))
	w.addr(s.Extended, addrSize(s.Sender))
	w.addr(s.Sender, addrSize(s.Sender))
	w.u32(uint32(s.LSP))
}

func (f RSVPFEC) encode(w *writer) {
	w.tlv(byFamily[uint16](f.Sender, fecRSVP, fecRSVP+1), func() {
		w.addr(f.Endpoint, addrSize(f.Sender))
		f.write(w)
	})
}

func (f RSVPTreeFEC) encode(w *writer) {
	w.tlv(byFamily[uint16](f.Sender, fecRSVPTree, fecRSVPTree+1), func() {
		w.u32(f.ID)
		f.write(w)
	})
}

func decodeMLDP(r *reader, mp2mp bool) (FEC, error) {
	family := r.u16()
	size := int(r.u8())
	if (family != 1 || size != 4) && (family != 2 || size != 16) {
		return nil, fmt.Errorf("root of family %d and length %d", family, size)
	}
	return MLDPFEC{mp2mp, r.addr(size), string(r.bytes(int(r.u16())))}, nil
}

func (f MLDPFEC) encode(w *writer) {
	typ := uint16(fecP2MP)
	if f.MP2MP {
		typ = fecMP2MP
	}
	w.tlv(typ, func() {
		w.bytes(0, byFamily[byte](f.Root, 1, 2), byte(addrSize(f.Root)))
		w.addr(f.Root, addrSize(f.Root))
		w.u16(uint16(len(f.Opaque)))
		w.bytes([]byte(f.Opaque)...)
	})
}

func (f NilFEC) encode(w *writer) {
	w.tlv(fecNil, func() { w.entry(StackEntry{Label: f.Label}, false) })
}

// sizes returns the lengths of an interface ID and of a node ID.
func (f AdjacencyFEC) sizes() (iface, node int) {
	iface = 4
	node = 4
	if f.Kind == Adjacency6 {
		iface = 16
	}
	if f.IGP == ISIS {
		node = 6
	}
	return iface, node
}

func decodeAdjacency(r *reader) (FEC, error) {
	head := r.bytes(4)
	f := AdjacencyFEC{Kind: AdjacencyKind(head[0]), IGP: knownIGP(head[1])}
	switch f.Kind {
	case Unnumbered, Parallel, Adjacency4, Adjacency6:
	default:
		return nil, fmt.Errorf("adjacency type %d", f.Kind)
	}
	iface, node := f.sizes()
	f.Local = r.addr(iface)
	f.Remote = r.addr(iface)
	copy(f.From[:], r.bytes(node))
	copy(f.To[:], r.bytes(node))
	return f, nil
}

func (f AdjacencyFEC) encode(w *writer) {
	iface, node := f.sizes()
	w.tlv(fecAdjacency, func() {
		w.bytes(byte(f.Kind), byte(f.IGP), 0, 0)
		w.addr(f.Local, iface)
		w.addr(f.Remote, iface)
		w.bytes(f.From[:node]...)
		w.bytes(f.To[:node]...)
	})
}

func (f UnknownFEC) encode(w *writer) { w.raw([]TLV{{f.Type, []byte(f.Value)}}) }
