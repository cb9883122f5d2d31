// Package icmp answers the packets that the eBPF programs pass up: pings to a
// SID, and packets that need an ICMP error. It also reads and relays the errors from
// inside a policy's path. It is not for use outside nrpd.
package icmp

import (
	"encoding/binary"
	"net/netip"

	"github.com/nrpd/nrpd/srv6/internal/bpf"
)

// ICMPv6 types (RFC 4443).
const (
	unreachable      = 1
	packetTooBig     = 2
	timeExceeded     = 3
	parameterProblem = 4
	echoRequest      = 128
	echoReply        = 129
	redirect         = 137
)

// IP protocol numbers.
const (
	hopByHop     = 0
	icmpv4       = 1
	ipv4InIP     = 4
	ipv6InIP     = 41
	routing      = 43
	fragment     = 44
	icmpv6       = 58
	noNextHeader = 59
	destination  = 60
)

const (
	ipv4Header = 20
	ipv6Header = 40
	// The most that an error quotes: RFC 1812 §4.3.2.3, RFC 4443 §2.4 c.
	ipv4Quote = 576 - ipv4Header - 8
	ipv6Quote = 1280 - ipv6Header - 8
)

var network = binary.BigEndian

// answer returns the message for a packet and whom to send it to, or nil if it
// gets none. An ICMPv6 checksum is left to the kernel.
func answer(p bpf.Punt) ([]byte, netip.Addr) {
	b := p.Packet
	if len(b) >= ipv4Header && b[0]>>4 == 4 {
		return ipv4Error(p), netip.AddrFrom4([4]byte(b[12:]))
	}
	if len(b) < ipv6Header || b[0]>>4 != 6 {
		return nil, netip.Addr{}
	}
	source, target := netip.AddrFrom16([16]byte(b[8:])), netip.AddrFrom16([16]byte(b[24:]))
	b = b[:min(len(b), ipv6Header+int(network.Uint16(b[4:])))]
	switch {
	case !source.IsGlobalUnicast() || source.Is4In6():
		return nil, source
	case p.Type == echoRequest:
		return echo(b, int(p.Parameter)), source
	case isIPv6Error(b), target.IsMulticast() && p.Type != packetTooBig: // RFC 4443 §2.4 e
		return nil, source
	}
	message := network.AppendUint32([]byte{p.Type, p.Code, 0, 0}, p.Parameter)
	return append(message, b[:min(len(b), ipv6Quote)]...), source
}

func echo(packet []byte, at int) []byte {
	if at < ipv6Header || at+8 > len(packet) {
		return nil
	}
	request := packet[at:]
	pseudoHeader := sum(packet[8:ipv6Header]) + uint32(len(request)) + icmpv6
	if fold(pseudoHeader+sum(request)) != 0 {
		return nil
	}
	return append([]byte{echoReply, 0, 0, 0}, request[4:]...)
}

// isIPv6Error reports whether a packet is an ICMPv6 error or a redirect.
func isIPv6Error(packet []byte) bool {
	next, rest := packet[6], packet[ipv6Header:]
	for len(rest) >= 8 {
		size := 8 * (int(rest[1]) + 1)
		switch next {
		case hopByHop, routing, destination:
		case fragment:
			size = 8
			if network.Uint16(rest[2:])>>3 != 0 {
				return false
			}
		default:
			return next == icmpv6 && (rest[0] < echoRequest || rest[0] == redirect)
		}
		next, rest = rest[0], rest[min(size, len(rest)):]
	}
	return false
}

// ipv4Error answers a packet that was inside a tunnel (RFC 1812 §4.3.2.7).
func ipv4Error(p bpf.Punt) []byte {
	const dontFragment, fragmentOffset = 0x4000, 0x1fff
	b := p.Packet
	header, flags := 4*int(b[0]&15), network.Uint16(b[6:])
	source, target := netip.AddrFrom4([4]byte(b[12:])), netip.AddrFrom4([4]byte(b[16:]))
	if !source.IsGlobalUnicast() || !target.IsGlobalUnicast() || flags&fragmentOffset != 0 ||
		b[9] == icmpv4 && (header >= len(b) || isIPv4Error(b[header])) {
		return nil
	}
	var message []byte
	switch {
	case p.Type == unreachable: // RFC 2473 §8.3
		message = []byte{3, 1, 0, 0, 0, 0, 0, 0}
	case p.Type == timeExceeded:
		message = []byte{11, 0, 0, 0, 0, 0, 0, 0}
	case p.Type == packetTooBig && flags&dontFragment != 0: // RFC 1191 §4
		message = network.AppendUint16([]byte{3, 4, 0, 0, 0, 0}, uint16(p.Parameter))
	default:
		return nil
	}
	message = append(message, b[:min(len(b), ipv4Quote)]...)
	network.PutUint16(message[2:], fold(sum(message)))
	return message
}

func isIPv4Error(kind uint8) bool {
	return kind == 3 || kind == 4 || kind == 5 || kind == 11 || kind == 12
}

// sum and fold make the Internet checksum (RFC 1071).
func sum(b []byte) (total uint32) {
	for i, octet := range b {
		total += uint32(octet) << (8 * (1 - i%2))
	}
	return total
}

func fold(total uint32) uint16 {
	total = total&0xffff + total>>16
	return ^uint16(total + total>>16)
}
