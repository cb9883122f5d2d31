package neighbors

import (
	"encoding/binary"
	"net/netip"
	"slices"

	"golang.org/x/net/icmp"
	"golang.org/x/net/ipv6"
	"golang.org/x/sys/unix"
)

type mac = [6]byte

// token pairs an echo reply with its request. It is random, so that only a node
// that got the request can answer it.
type token [16]byte

// These are from RFC 4861, sections 4.3, 4.4 and 4.6.1.
const (
	// onLinkHopLimit shows that no router has forwarded a message.
	onLinkHopLimit  = 255
	targetOffset    = 8
	optionsOffset   = 24
	optionUnit      = 8
	optionSourceMAC = 1
	optionTargetMAC = 2
	flagRouter      = 0x80
)

const echoHeaderSize = 8

var allRouters = netip.IPv6LinkLocalAllRouters()

// A message is a neighbor solicitation, a neighbor advertisement or an echo reply.
type message struct {
	kind     ipv6.ICMPType
	index    int
	from, to netip.Addr
	// target, mac and router belong to an advertisement.
	target netip.Addr
	mac    mac
	router bool
	// token belongs to an echo reply.
	token token
}

// parse reads an ICMPv6 message, and reports false for one that is of no use.
func parse(b []byte, hopLimit int) (m message, ok bool) {
	if len(b) < optionsOffset || b[1] != 0 {
		return m, false
	}
	m.kind = ipv6.ICMPType(b[0])
	switch m.kind {
	case ipv6.ICMPTypeEchoReply:
		m.token = token(b[echoHeaderSize:])
		return m, true
	case ipv6.ICMPTypeNeighborSolicitation:
		return m, hopLimit == onLinkHopLimit
	case ipv6.ICMPTypeNeighborAdvertisement:
		m.router = b[4]&flagRouter != 0
		m.target = netip.AddrFrom16([16]byte(b[targetOffset:]))
		m.mac, ok = targetMAC(b[optionsOffset:])
		return m, ok && hopLimit == onLinkHopLimit
	}
	return m, false
}

func targetMAC(options []byte) (mac, bool) {
	for len(options) >= optionUnit {
		size := int(options[1]) * optionUnit
		if size == 0 || size > len(options) {
			break
		}
		if options[0] == optionTargetMAC && size == optionUnit {
			found := mac(options[2:])
			isGroup := found[0]&1 != 0
			return found, !isGroup && found != mac{}
		}
		options = options[size:]
	}
	return mac{}, false
}

// solicitation returns a neighbor solicitation without its checksum, and the group to
// send it to. Unlike a unicast one, it reaches a new card, and the answer has the MAC.
func solicitation(target netip.Addr, own mac) (body []byte, group netip.Addr) {
	t := target.As16()
	header := [targetOffset]byte{byte(ipv6.ICMPTypeNeighborSolicitation)}
	body = slices.Concat(header[:], t[:], []byte{optionSourceMAC, 1}, own[:])
	return body, netip.AddrFrom16([16]byte{0xff, 2, 11: 1, 0xff, t[13], t[14], t[15]})
}

// echoRequest leaves the checksum to the kernel if pseudoHeader is nil.
func echoRequest(t token, pseudoHeader []byte) []byte {
	request := icmp.Message{Type: ipv6.ICMPTypeEchoRequest, Body: &icmp.Echo{Data: t[:]}}
	body, _ := request.Marshal(pseudoHeader) // It fails only for an unknown type.
	return body
}

// challengePacket returns a whole echo request that no router can forward. So only
// the owner of the destination can answer it.
func challengePacket(from, to netip.Addr, t token) []byte {
	const hopLimit = 1
	body := echoRequest(t, icmp.IPv6PseudoHeader(from.AsSlice(), to.AsSlice()))
	header := binary.BigEndian.AppendUint16([]byte{ipv6.Version << 4, 0, 0, 0}, uint16(len(body)))
	return slices.Concat(header, []byte{unix.IPPROTO_ICMPV6, hopLimit}, from.AsSlice(), to.AsSlice(), body)
}
