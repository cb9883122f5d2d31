package probe

import (
	"encoding/binary"
	"net/netip"
	"slices"

	"golang.org/x/net/icmp"
	"golang.org/x/net/ipv6"
	"golang.org/x/sys/unix"
)

const (
	echoHeaderSize = 8
	echoSize       = echoHeaderSize + len(token{})
)

// Overhead is the bytes that an IPv6 header and an SRH with so many segments take.
func Overhead(segments int) int { return ipv6.HeaderLen + 8 + 16*segments }

// echoRequest builds a whole packet, with an SRH (RFC 8754 §2).
func echoRequest(path Path, t token) []byte {
	last := len(path.Segments) - 1
	target := path.Segments[last]
	if path.Destination.IsValid() {
		target = path.Destination
	}
	data, room := t[:], path.Length-Overhead(len(path.Segments))-echoSize
	if !path.Destination.IsValid() {
		data = append(data, make([]byte, max(room, 0))...)
	}
	message := icmp.Message{Type: ipv6.ICMPTypeEchoRequest, Body: &icmp.Echo{ID: int(path.ID), Data: data}}
	// Marshal fails only for an unknown type.
	payload, _ := message.Marshal(icmp.IPv6PseudoHeader(path.Source.AsSlice(), target.AsSlice()))
	next := byte(unix.IPPROTO_ICMPV6)
	if path.Destination.IsValid() {
		payload = ipv6Packet(path.Source, target, next, payload)
		// Padding after the inner packet crosses every link, and the destination
		// discards it. So the reply needs no large MTU on its way back.
		payload = append(payload, make([]byte, max(room-ipv6.HeaderLen, 0))...)
		next = unix.IPPROTO_IPV6
	}
	const segmentRouting = 4
	srh := []byte{next, byte(2 * len(path.Segments)), segmentRouting, byte(last), byte(last), 0, 0, 0}
	for _, segment := range slices.Backward(path.Segments) {
		srh = append(srh, segment.AsSlice()...)
	}
	return ipv6Packet(path.Source, path.Segments[0], unix.IPPROTO_ROUTING, append(srh, payload...))
}

func ipv6Packet(source, destination netip.Addr, next byte, payload []byte) []byte {
	const hopLimit = 255
	header := append(binary.BigEndian.AppendUint16([]byte{0x60, 0, 0, 0}, uint16(len(payload))), next, hopLimit)
	return slices.Concat(header, source.AsSlice(), destination.AsSlice(), payload)
}
