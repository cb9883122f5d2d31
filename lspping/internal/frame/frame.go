// Package frame wraps an echo request in UDP, IP and labels, and unwraps it (RFC 8029 §4.3).
// It is not for use outside nrpd.
package frame

import (
	"encoding/binary"
	"errors"
	"net/netip"

	"golang.org/x/sys/unix"

	"github.com/nrpd/nrpd/lspping/echo"
)

// MaxLabels is the deepest label stack that is sent or answered.
const MaxLabels = 16

const (
	ipv4Len = 20
	ipv6Len = 40
	udpLen  = 8
)

var be = binary.BigEndian

var (
	errTruncated = errors.New("truncated packet")
	errChecksum  = errors.New("wrong checksum")
	errNotEcho   = errors.New("not a whole UDP datagram for the echo port at a loopback address")
)

// Packet is what follows the link-layer header of an echo request.
type Packet struct {
	Labels      []echo.StackEntry
	Source      netip.AddrPort
	Destination netip.Addr
	Payload     []byte
}

// Overhead is the size of the IP and UDP headers.
func Overhead(ipv6 bool) int {
	if ipv6 {
		return ipv6Len + udpLen
	}
	return ipv4Len + udpLen
}

// EtherType returns the protocol number that the packet is sent under.
func (p *Packet) EtherType() uint16 {
	switch {
	case len(p.Labels) > 0:
		return unix.ETH_P_MPLS_UC
	case p.Destination.Is4():
		return unix.ETH_P_IP
	}
	return unix.ETH_P_IPV6
}

// Encode returns the packet with an IP TTL of 1 and, as RFC 9570 requires, no Router Alert.
func (p *Packet) Encode(tos uint8) []byte {
	var b []byte
	for i, entry := range p.Labels {
		b = entry.Append(b, i == len(p.Labels)-1)
	}
	length := udpLen + len(p.Payload)
	addrs := append(p.Source.Addr().AsSlice(), p.Destination.AsSlice()...)
	if p.Destination.Is4() {
		ip := be.AppendUint16([]byte{0x45, tos}, uint16(ipv4Len+length))
		ip = append(append(ip, 0, 0, 0x40, 0, 1, unix.IPPROTO_UDP, 0, 0), addrs...)
		be.PutUint16(ip[10:], ^sum(0, ip))
		b = append(b, ip...)
	} else {
		b = be.AppendUint32(b, 6<<28|uint32(tos)<<20)
		b = be.AppendUint16(b, uint16(length))
		b = append(append(b, unix.IPPROTO_UDP, 1), addrs...)
	}
	udp := len(b)
	b = be.AppendUint32(b, uint32(p.Source.Port())<<16|echo.Port)
	b = be.AppendUint32(b, uint32(length)<<16)
	b = append(b, p.Payload...)
	checksum := ^sum(pseudoSum(addrs, length), b[udp:])
	if checksum == 0 {
		checksum = 0xffff
	}
	be.PutUint16(b[udp+6:], checksum)
	return b
}

// Decode fills p from b, reusing the space of p.Labels. The payload refers to b.
func (p *Packet) Decode(b []byte, labeled bool) error {
	p.Labels = p.Labels[:0]
	for bottom := !labeled; !bottom; b = b[4:] {
		if len(b) < 4 || len(p.Labels) == MaxLabels {
			return errTruncated
		}
		var entry echo.StackEntry
		entry, bottom = echo.DecodeStackEntry(b)
		p.Labels = append(p.Labels, entry)
	}
	unwrap := unwrapIPv4
	if len(b) > 0 && b[0]>>4 == 6 {
		unwrap = unwrapIPv6
	}
	addrs, udp, err := unwrap(b)
	if err != nil {
		return err
	}
	if len(udp) < udpLen || int(be.Uint16(udp[4:])) != len(udp) {
		return errTruncated
	}
	source, _ := netip.AddrFromSlice(addrs[:len(addrs)/2])
	p.Destination, _ = netip.AddrFromSlice(addrs[len(addrs)/2:])
	p.Source = netip.AddrPortFrom(source, be.Uint16(udp))
	p.Payload = udp[udpLen:]
	if be.Uint16(udp[2:]) != echo.Port || !p.Destination.IsLoopback() {
		return errNotEcho
	}
	// On a virtual link, a checksum left to the hardware still holds just the pseudo-header's sum.
	checksum := be.Uint16(udp[6:])
	pseudo := pseudoSum(addrs, len(udp))
	if (checksum != 0 || source.Is6()) && checksum != pseudo && sum(pseudo, udp) != 0xffff {
		return errChecksum
	}
	return nil
}

func unwrapIPv4(b []byte) (addrs, udp []byte, err error) {
	if len(b) < ipv4Len {
		return nil, nil, errTruncated
	}
	header, total := int(b[0]&15)*4, int(be.Uint16(b[2:]))
	switch {
	case b[0]>>4 != 4 || b[9] != unix.IPPROTO_UDP || be.Uint16(b[6:])&0x3fff != 0:
		return nil, nil, errNotEcho
	case header < ipv4Len || total < header || total > len(b):
		return nil, nil, errTruncated
	case sum(0, b[:header]) != 0xffff:
		return nil, nil, errChecksum
	}
	return b[12:ipv4Len], b[header:total], nil
}

func unwrapIPv6(b []byte) (addrs, udp []byte, err error) {
	if len(b) < ipv6Len || ipv6Len+int(be.Uint16(b[4:])) > len(b) {
		return nil, nil, errTruncated
	}
	next, rest := b[6], b[ipv6Len:ipv6Len+int(be.Uint16(b[4:]))]
	if next == unix.IPPROTO_HOPOPTS { // the Router Alert of senders older than RFC 9570
		if len(rest) < 2 || 8+8*int(rest[1]) > len(rest) {
			return nil, nil, errTruncated
		}
		next = rest[0]
		rest = rest[8+8*int(rest[1]):]
	}
	if next != unix.IPPROTO_UDP {
		return nil, nil, errNotEcho
	}
	return b[8:ipv6Len], rest, nil
}

func pseudoSum(addrs []byte, udpLength int) uint16 {
	return sum(sum(unix.IPPROTO_UDP, addrs), []byte{byte(udpLength >> 8), byte(udpLength)})
}

// sum adds b to a ones' complement sum (RFC 1071).
func sum(initial uint16, b []byte) uint16 {
	total := uint64(initial)
	for ; len(b) >= 2; b = b[2:] {
		total += uint64(be.Uint16(b))
	}
	if len(b) == 1 {
		total += uint64(b[0]) << 8
	}
	for total > 0xffff {
		total = total>>16 + total&0xffff
	}
	return uint16(total)
}
