package bgpls

import (
	"errors"
	"net/netip"

	"github.com/nrpd/nrpd/srpolicy"
)

// Protocol-IDs.
const (
	protocolDirect         = 4
	protocolSegmentRouting = 9
)

// Flags of the candidate path descriptor (RFC 9857 §4).
const (
	endpointIPv6   uint8 = 0x80
	originatorIPv6 uint8 = 0x40
)

// originScale turns the Protocol-Origin that a headend sends (RFC 9857 §8.4)
// into the one of RFC 9256, which a PCE sends.
const originScale = 10

// Node describes a router. A zero field is left out.
type Node struct {
	ASN uint32
	// IGPRouterID holds the octets of an OSPF router ID or an IS-IS system ID.
	IGPRouterID string
	BGPRouterID netip.Addr
	// IPv4 and IPv6 are its TE router IDs.
	IPv4, IPv6 netip.Addr
}

func (n Node) write(w *writer) {
	address := func(t tlvType, a netip.Addr, size int) {
		if a.IsValid() {
			w.tlv(t, func() { w.sized(a, size) })
		}
	}
	w.tlv(tlvLocalNode, func() {
		if n.ASN != 0 {
			w.tlv(tlvASN, func() { w.u32(n.ASN) })
		}
		if n.IGPRouterID != "" {
			w.tlv(tlvIGPRouterID, func() { w.text(n.IGPRouterID) })
		}
		address(tlvBGPRouterID, n.BGPRouterID, ipv4Size)
		address(tlvIPv4RouterID, n.IPv4, ipv4Size)
		address(tlvIPv6RouterID, n.IPv6, ipv6Size)
	})
}

func (n *Node) read(r reader) error {
	var last tlvType
	return r.tlvs(func(t tlvType, v reader) error {
		// The TLVs must be in ascending order, and must not repeat (RFC 9552 §5.2.1.4).
		if t <= last && last != 0 {
			return malformed("node descriptor: TLV %d follows TLV %d", t, last)
		}
		last = t
		switch {
		case t == tlvASN && len(v) == 4:
			n.ASN = v.u32()
		case t == tlvIGPRouterID:
			n.IGPRouterID = string(v)
		case t == tlvBGPRouterID && len(v) == ipv4Size:
			n.BGPRouterID = v.addr(ipv4Size)
		case t == tlvIPv4RouterID && len(v) == ipv4Size:
			n.IPv4 = v.addr(ipv4Size)
		case t == tlvIPv6RouterID && len(v) == ipv6Size:
			n.IPv6 = v.addr(ipv6Size)
		case t == tlvASN, t == tlvBGPRouterID, t == tlvIPv4RouterID, t == tlvIPv6RouterID:
			return wrongLength(t, v)
		}
		return nil
	})
}

// nlriHead is what every NLRI starts with.
type nlriHead struct {
	protocol   uint8
	identifier uint64
	node       Node
}

func (h nlriHead) append(b []byte, kind tlvType, descriptors func(*writer)) []byte {
	w := writer(b)
	w.tlv(kind, func() {
		w.u8(h.protocol)
		w.u64(h.identifier)
		h.node.write(&w)
		descriptors(&w)
	})
	return w
}

// readNLRI checks the framing of one NLRI, which must have a node and exactly
// one TLV of the required type, and passes on the TLVs other than the node's.
func readNLRI(r reader, kind, required tlvType, visit func(tlvType, reader) error) (head nlriHead, err error) {
	const fixed = tlvHeader + 1 + 8
	if len(r) < fixed {
		return head, malformed("NLRI: it has only %d bytes", len(r))
	}
	if t := tlvType(r.u16()); t != kind {
		return head, malformed("NLRI: its type is %d, not %d", t, kind)
	}
	if size := int(r.u16()); size != len(r) {
		return head, malformed("NLRI: its length is %d, with %d bytes left", size, len(r))
	}
	head.protocol = r.u8()
	head.identifier = r.u64()
	var last tlvType
	found := 0
	err = r.tlvs(func(t tlvType, v reader) error {
		mandatory := t == tlvLocalNode || t == required
		if t < last || t == last && mandatory {
			return malformed("NLRI: TLV %d follows TLV %d", t, last)
		}
		last = t
		if mandatory {
			found++
		}
		if t == tlvLocalNode {
			return head.node.read(v)
		}
		return visit(t, v)
	})
	if err == nil && found != 2 {
		err = malformed("NLRI: it lacks TLV %d or %d", tlvLocalNode, required)
	}
	return head, err
}

// PathNLRI is the SR Policy Candidate Path NLRI, type 5 (RFC 9857 §3).
type PathNLRI struct {
	// Identifier is the BGP-LS instance.
	Identifier uint64
	Headend    Node
	Policy     srpolicy.Key
	// ID has RFC 9256's origin, whether a headend or a PCE sent the NLRI.
	ID srpolicy.PathID
}

// AppendBinary appends the NLRI, from its type on, as a headend sends it.
func (n PathNLRI) AppendBinary(b []byte) ([]byte, error) {
	endpoint := n.Policy.Endpoint
	originator := n.ID.Originator
	if !endpoint.IsValid() || !originator.Address.IsValid() {
		return nil, errors.New("a candidate path needs an endpoint and an originator address")
	}
	origin := n.ID.Origin
	if origin == srpolicy.OriginPCEP || origin == srpolicy.OriginBGP || origin == srpolicy.OriginConfig {
		origin /= originScale
	}
	return nlriHead{protocolSegmentRouting, n.Identifier, n.Headend}.append(b, nlriPath, func(w *writer) {
		w.tlv(tlvPathDescriptor, func() {
			w.u8(uint8(origin), flag(endpoint.Is6(), endpointIPv6)|flag(originator.Address.Is6(), originatorIPv6), 0, 0)
			w.addr(endpoint)
			w.u32(n.Policy.Color)
			w.u32(originator.ASN)
			w.addr(originator.Address)
			w.u32(n.ID.Discriminator)
		})
	}), nil
}

// UnmarshalBinary decodes exactly one NLRI, from its type on.
func (n *PathNLRI) UnmarshalBinary(b []byte) error {
	var got PathNLRI
	head, err := readNLRI(b, nlriPath, tlvPathDescriptor, func(t tlvType, v reader) error {
		if t != tlvPathDescriptor {
			return nil
		}
		if len(v) < 2 {
			return wrongLength(t, v)
		}
		endpoint, originator := addrSize(v[1]&endpointIPv6 != 0), addrSize(v[1]&originatorIPv6 != 0)
		if len(v) != 16+endpoint+originator {
			return wrongLength(t, v)
		}
		got.ID.Origin = srpolicy.Origin(v.take(4)[0])
		if got.ID.Origin <= srpolicy.OriginConfig/originScale {
			got.ID.Origin *= originScale
		}
		got.Policy = srpolicy.Key{Endpoint: v.addr(endpoint), Color: v.u32()}
		got.ID.Originator = srpolicy.Originator{ASN: v.u32(), Address: v.addr(originator)}
		got.ID.Discriminator = v.u32()
		return nil
	})
	if err != nil {
		return err
	}
	got.Identifier = head.identifier
	got.Headend = head.node
	*n = got
	return nil
}

// SIDNLRI is the SRv6 SID NLRI, type 6 (RFC 9514 §6).
type SIDNLRI struct {
	// Protocol is the Protocol-ID: 4 for a SID that the node made itself.
	Protocol   uint8
	Identifier uint64
	Node       Node
	// Topology is the multi-topology ID. Zero is left out.
	Topology uint16
	SID      netip.Addr
}

// AppendBinary appends the NLRI, from its type on.
func (n SIDNLRI) AppendBinary(b []byte) ([]byte, error) {
	if !n.SID.Is6() {
		return nil, errors.New("an SRv6 SID must be an IPv6 address")
	}
	return nlriHead{n.Protocol, n.Identifier, n.Node}.append(b, nlriSID, func(w *writer) {
		if n.Topology != 0 {
			w.tlv(tlvTopology, func() { w.u16(n.Topology) })
		}
		w.tlv(tlvSID, func() { w.addr(n.SID) })
	}), nil
}

// UnmarshalBinary decodes exactly one NLRI, from its type on.
func (n *SIDNLRI) UnmarshalBinary(b []byte) error {
	const topologyMask = 0x0fff
	var got SIDNLRI
	head, err := readNLRI(b, nlriSID, tlvSID, func(t tlvType, v reader) error {
		switch {
		case t == tlvTopology && len(v) == 2:
			got.Topology = v.u16() & topologyMask
		case t == tlvSID && len(v) == ipv6Size:
			got.SID = v.addr(ipv6Size)
		case t == tlvTopology, t == tlvSID:
			return wrongLength(t, v)
		}
		return nil
	})
	if err != nil {
		return err
	}
	got.Protocol = head.protocol
	got.Identifier = head.identifier
	got.Node = head.node
	*n = got
	return nil
}
