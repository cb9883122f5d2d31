package icmp

import (
	"net/netip"

	"github.com/nrpd/nrpd/srv6/internal/bpf"
)

const (
	// minMTU is the smallest MTU of an IPv6 link (RFC 8200 §5).
	minMTU = 1280
	// headendHopLimit is the most that a steered packet has. nrpd's probes start with 255.
	headendHopLimit = 64
	segmentRouting  = 4
)

// PathError is an ICMPv6 error about a packet with an SRH (RFC 8754 §5.4).
type PathError struct {
	// Source, Segments and Size are those of the quoted packet. The first segment comes first.
	Source   netip.Addr
	Segments []netip.Addr
	Size     uint32
	// MTU is zero unless the error is Packet Too Big.
	MTU uint32
	// Destination is that of the inner packet. If it is not valid, the quoted
	// packet is an MTU probe, and has a Token.
	Destination netip.Addr
	Token       Token

	hopLimit uint8
	inner    []byte
}

// parsePathError reads an ICMPv6 message, and keeps a part of it. It reports false
// for any but an error about what a headend sends.
func parsePathError(message []byte) (e PathError, ok bool) {
	const errorHeader = 8
	if len(message) < errorHeader+ipv6Header || message[0] < unreachable || message[0] > parameterProblem {
		return PathError{}, false
	}
	outer := message[errorHeader:]
	if outer[0]>>4 != 6 || outer[6] != routing {
		return PathError{}, false
	}
	e.Source = netip.AddrFrom16([16]byte(outer[8:]))
	e.Size = ipv6Header + uint32(network.Uint16(outer[4:]))
	e.hopLimit = outer[7]
	if message[0] == packetTooBig {
		e.MTU = network.Uint32(message[4:])
		// RFC 8201 §4 discards an MTU that no link can have.
		if e.MTU < minMTU || e.MTU >= e.Size {
			return PathError{}, false
		}
	}
	srh := outer[ipv6Header:min(len(outer), int(e.Size))]
	e.Segments = parseSegments(srh, netip.AddrFrom16([16]byte(outer[24:])))
	if e.Segments == nil || !e.readPayload(srh[0], srh[8+16*len(e.Segments):]) {
		return PathError{}, false
	}
	return e, true
}

// parseSegments reads a full SRH with no TLVs, whose active segment is the packet's destination.
func parseSegments(srh []byte, destination netip.Addr) []netip.Addr {
	if len(srh) < 8 || srh[2] != segmentRouting {
		return nil
	}
	left, count := int(srh[3]), int(srh[4])+1
	if int(srh[1]) != 2*count || left >= count || len(srh) < 8+16*count {
		return nil
	}
	segments := make([]netip.Addr, count)
	for i := range segments {
		segments[count-1-i] = netip.AddrFrom16([16]byte(srh[8+16*i:]))
	}
	if segments[count-1-left] != destination {
		return nil
	}
	return segments
}

func (e *PathError) readPayload(protocol uint8, b []byte) bool {
	switch {
	case protocol == noNextHeader && len(b) >= len(e.Token):
		e.Token = Token(b)
		return true
	case protocol == ipv4InIP && len(b) >= ipv4Header && b[0]>>4 == 4:
		e.Destination = netip.AddrFrom4([4]byte(b[16:]))
	case protocol == ipv6InIP && len(b) >= ipv6Header && b[0]>>4 == 6:
		e.Destination = netip.AddrFrom16([16]byte(b[24:]))
	default:
		return false
	}
	e.inner = b
	return true
}

// relayed returns the error for the inner packet's sender and its address, or nil
// if it gets none (RFC 2473 §8).
func (e *PathError) relayed() ([]byte, netip.Addr) {
	const addressUnreachable = 3
	if e.inner == nil || e.hopLimit > headendHopLimit {
		return nil, netip.Addr{}
	}
	p := bpf.Punt{Type: unreachable, Code: addressUnreachable, Packet: e.inner}
	if e.MTU != 0 {
		overhead := bpf.Overhead(len(e.Segments))
		mtu := e.MTU - min(e.MTU, overhead)
		if !e.Destination.Is4() {
			mtu = max(mtu, minMTU)
		}
		// An IPv6 sender cannot be asked for less than 1280 bytes (RFC 2473 §7.1).
		if e.Size-overhead <= mtu {
			return nil, netip.Addr{}
		}
		p = bpf.Punt{Type: packetTooBig, Parameter: mtu, Packet: e.inner}
	}
	message, to := answer(p)
	// This node's own packets learn the MTU from their route.
	if to == e.Source {
		return nil, netip.Addr{}
	}
	return message, to
}
