//go:build kernel || guest

package srv6_test

import (
	"bytes"
	"fmt"
	"net/netip"
	"slices"
	"testing"

	"github.com/nrpd/nrpd/srv6"
)

// packetCase is a packet for a SID and what RFC 8986 says becomes of it: it is
// sent on, or answered, or neither.
type packetCase struct {
	name     string
	in, out  []byte
	reply    []byte // an ICMP message, from its type on
	replyTo4 bool
	reason   srv6.DropReason
}

// The link to north has this MTU, and that from west a larger one.
const mtu = 1500

var (
	far6, far4 = ip("2001:db8:99::9"), ip("198.51.100.9")
	west4      = ip("192.0.2.2")
)

// packetCases lists the cases for a SID s with flavors f.
func packetCases(s netip.Addr, f srv6.Flavors) []packetCase {
	return slices.Concat(segmentCases(s, f), errorCases(s, f), upperLayerCases(s, f), decapsulationCases(s, f))
}

func forwarded(name string, in, out []byte) packetCase {
	return packetCase{name: name, in: in, out: out}
}

func refused(name string, s netip.Addr, in []byte, kind, code byte, parameter uint32, quote []byte) packetCase {
	reasons := map[[2]byte]srv6.DropReason{{2, 0}: "too-big", {3, 0}: "hop-limit-exceeded", {4, 0}: "invalid-routing-header", {4, 4}: "upper-layer-refused"}
	reply := icmpMessage(s, westIP, kind, code, parameter, quote[:min(len(quote), 1232)])
	return packetCase{name: name, in: in, reply: reply, reason: reasons[[2]byte{kind, code}]}
}

// §4.1 S12 to S15, §4.16.1 and §4.16.2.
func segmentCases(s netip.Addr, f srv6.Flavors) []packetCase {
	data := datagram(100)
	two, three := []netip.Addr{s, second}, []netip.Addr{s, second, third}
	long := []netip.Addr{earlier, s, second}
	for len(long) < 64 {
		long = append(long, ip(fmt.Sprintf("fc00:0:4::%x", len(long))))
	}
	tlvs := []byte{124, 2, 0xab, 0xcd, 4, 2, 0, 0} // experimental, then PadN
	// last is what the SRH becomes at the penultimate segment, and its number.
	last := func(path []netip.Addr, tlvs ...byte) ([]byte, byte) {
		if f&srv6.PSP != 0 {
			return nil, udp
		}
		return srh(udp, 0, path, tlvs...), routing
	}
	plain, next := last(two)
	reduced, _ := last(two[1:])
	withTLVs, _ := last(two, tlvs...)
	spent := srh(routing, 0, []netip.Addr{earlier, s})
	stillSpent := spent
	if f&srv6.USP != 0 {
		stillSpent = nil
	}
	return []packetCase{
		forwarded("middle segment", ip6(westIP, s, 64, routing, srh(udp, 2, three), data), ip6(westIP, second, 63, routing, srh(udp, 1, three), data)),
		forwarded("penultimate segment", ip6(westIP, s, 64, routing, srh(udp, 1, two), data), ip6(westIP, second, 63, next, plain, data)),
		forwarded("hop limit 2", ip6(westIP, s, 2, routing, srh(udp, 2, three), data), ip6(westIP, second, 1, routing, srh(udp, 1, three), data)),
		forwarded("reduced SRH", ip6(westIP, s, 64, routing, srh(udp, 2, three[1:]), data), ip6(westIP, second, 63, routing, srh(udp, 1, three[1:]), data)),
		forwarded("reduced SRH, penultimate", ip6(westIP, s, 64, routing, srh(udp, 1, two[1:]), data), ip6(westIP, second, 63, next, reduced, data)),
		forwarded("TLVs", ip6(westIP, s, 64, routing, srh(udp, 1, two, tlvs...), data), ip6(westIP, second, 63, next, withTLVs, data)),
		forwarded("64 segments", ip6(westIP, s, 64, routing, srh(udp, 62, long), data), ip6(westIP, second, 63, routing, srh(udp, 61, long), data)),
		forwarded("options before the SRH",
			ip6(westIP, s, 64, hopByHop, options(destOpts, 1), options(routing, 2), srh(udp, 1, two), data),
			ip6(westIP, second, 63, hopByHop, options(destOpts, 1), options(next, 2), plain, data)),
		forwarded("an SRH after a spent one",
			ip6(westIP, s, 64, routing, spent, srh(udp, 2, three), data),
			ip6(westIP, second, 63, routing, stillSpent, srh(udp, 1, three), data)),
		forwarded("as long as the MTU",
			ip6(westIP, s, 64, routing, srh(udp, 1, two), datagram(mtu-40-len(plain))),
			ip6(westIP, second, 63, next, plain, datagram(mtu-40-len(plain)))),
	}
}

// §4.1 S05 to S11, RFC 8200 and RFC 4443 §2.4.
func errorCases(s netip.Addr, f srv6.Flavors) []packetCase {
	two := []netip.Addr{s, second}
	good := ip6(westIP, s, 64, routing, srh(udp, 1, two), datagram(100))
	behindOptions := ip6(westIP, s, 64, hopByHop, options(routing, 1), srh(udp, 3, two), datagram(100))
	fits := uint32(mtu)
	if f&srv6.PSP != 0 {
		fits += 40
	}
	big := ip6(westIP, s, 64, routing, srh(udp, 1, two), datagram(int(fits)+1-80))
	self := func(name string, in []byte, kind, code byte, parameter uint32) packetCase {
		return refused(name, s, in, kind, code, parameter, in)
	}
	return []packetCase{
		self("hop limit 1", with(good, 7, 1), 3, 0, 0),
		self("hop limit 0", with(good, 7, 0), 3, 0, 0),
		self("Segments Left too high", with(good, 43, 3), 4, 0, 43),
		self("Last Entry too high", with(good, 44, 2), 4, 0, 43),
		self("the pointer counts options", behindOptions, 4, 0, 59),
		self("another routing type", with(good, 42, 3), 4, 0, 42),
		self("a byte over the MTU", big, 2, 0, fits),
		{name: "an error about an error", reason: "hop-limit-exceeded", in: ip6(westIP, s, 1, routing, srh(icmp6, 1, two), icmpMessage(westIP, second, 1, 0, 0, good))},
		{name: "an SRH longer than the packet", reason: "malformed", in: with(good, 41, 200)},
		{name: "shorter than its Payload Length", reason: "malformed", in: good[:len(good)-1]},
		{name: "cut within the SRH", reason: "malformed", in: with(good[:44], 4, 0, 4)},
		{name: "a multicast source", reason: "invalid-address", in: with(good, 8, 0xff, 0x02)},
		{name: "a link-local source", reason: "invalid-address", in: with(good, 8, 0xfe, 0x80)},
		{name: "a multicast segment", reason: "invalid-address", in: with(good, 48, 0xff, 0x02)},
	}
}

// §4.1.1, and §4.16.2 as an error's quote shows it.
func upperLayerCases(s netip.Addr, f srv6.Flavors) []packetCase {
	path := []netip.Addr{earlier, s}
	ping := func(size int) (request, reply []byte) {
		return icmpMessage(westIP, s, 128, 0, 0x12340001, datagram(size)), icmpMessage(s, westIP, 129, 0, 0x12340001, datagram(size))
	}
	request, reply := ping(57)
	jumboRequest, jumboReply := ping(8000)
	bare, behind := ip6(westIP, s, 64, udp, datagram(100)), ip6(westIP, s, 64, routing, srh(udp, 0, path), datagram(100))
	atLast := refused("UDP at the last segment", s, behind, 4, 4, 80, behind)
	if f&srv6.USP != 0 {
		atLast = refused(atLast.name, s, behind, 4, 4, 40, bare)
	}
	return []packetCase{
		{name: "ping", in: ip6(westIP, s, 64, icmp6, request), reply: reply},
		{name: "ping with hop limit 1", in: ip6(westIP, s, 1, icmp6, request), reply: reply},
		{name: "ping at the last segment", in: ip6(westIP, s, 64, routing, srh(icmp6, 0, path), request), reply: reply},
		{name: "jumbo ping", in: ip6(westIP, s, 64, icmp6, jumboRequest), reply: jumboReply},
		{name: "an echo reply", reason: "upper-layer-refused", in: ip6(westIP, s, 64, icmp6, reply)},
		{name: "a fragment", reason: "upper-layer-refused", in: ip6(westIP, s, 64, fragment, []byte{udp, 0, 0, 1, 0, 0, 0, 1}, datagram(64))},
		refused("UDP", s, bare, 4, 4, 40, bare),
		atLast,
	}
}

// §4.16.3, with RFC 6040 §4.2 for ECN.
func decapsulationCases(s netip.Addr, f srv6.Flavors) []packetCase {
	path := []netip.Addr{earlier, s}
	inner6 := func(hopLimit byte, size int) []byte { return ip6(westIP, far6, hopLimit, udp, datagram(size-40)) }
	inner4 := func(tos, ttl byte, size int) []byte { return ip4(west4, far4, tos, ttl, datagram(size-20)) }
	wrap := func(protocol byte, inner []byte) []byte {
		return ip6(earlier, s, 64, routing, srh(protocol, 0, path), inner)
	}
	if f&srv6.USD == 0 {
		in := ip6(westIP, s, 64, ipv6, inner6(9, 100))
		return []packetCase{refused("no decapsulation without USD", s, in, 4, 4, 40, in)}
	}
	congested := func(packet []byte) []byte { return with(packet, 1, 0x31) }
	error4 := func(name string, reason srv6.DropReason, inner []byte, header ...byte) packetCase {
		message := slices.Concat(header, inner[:min(len(inner), 548)])
		network.PutUint16(message[2:], checksum(message))
		return packetCase{name: name, in: wrap(ipv4, inner), reply: message, replyTo4: true, reason: reason}
	}
	return []packetCase{
		forwarded("inner IPv6", wrap(ipv6, inner6(9, 100)), inner6(8, 100)),
		forwarded("inner IPv4", wrap(ipv4, inner4(0, 9, 100)), inner4(0, 8, 100)),
		forwarded("inner IPv6, no SRH", ip6(earlier, s, 64, ipv6, inner6(9, 100)), inner6(8, 100)),
		forwarded("the shortest IPv4, no SRH", ip6(earlier, s, 64, ipv4, inner4(0, 9, 28)), inner4(0, 8, 28)),
		forwarded("options around the SRH", ip6(earlier, s, 64, hopByHop, options(routing, 1), srh(destOpts, 0, path), options(ipv4, 2), inner4(0, 9, 100)), inner4(0, 8, 100)),
		forwarded("outer hop limit 1", with(wrap(ipv6, inner6(9, 100)), 7, 1), inner6(8, 100)),
		forwarded("inner as long as the MTU", wrap(ipv6, inner6(9, mtu)), inner6(8, mtu)),
		forwarded("congestion, IPv6", congested(wrap(ipv6, with(inner6(9, 100), 1, 0x21))), congested(inner6(8, 100))),
		forwarded("congestion, IPv4", congested(wrap(ipv4, inner4(0xb9, 9, 100))), inner4(0xbb, 8, 100)),
		{name: "congestion that the inner packet cannot carry", reason: "congestion-without-ecn", in: congested(wrap(ipv4, inner4(0, 9, 100)))},
		{name: "inner version wrong", reason: "malformed", in: wrap(ipv4, inner6(9, 100))},
		{name: "inner header cut", reason: "malformed", in: wrap(ipv6, inner6(9, 100)[:39])},
		refused("inner hop limit 1", s, wrap(ipv6, inner6(1, 100)), 3, 0, 0, inner6(1, 100)),
		refused("inner IPv6 too big", s, wrap(ipv6, inner6(9, mtu+1)), 2, 0, mtu, inner6(9, mtu+1)),
		error4("inner TTL 1", "hop-limit-exceeded", inner4(0, 1, 100), 11, 0, 0, 0, 0, 0, 0, 0),
		error4("inner IPv4 too big", "too-big", inner4(0, 9, mtu+1), 3, 4, 0, 0, 0, 0, mtu>>8, mtu&0xff),
	}
}

// TestPacketCases runs the one table on every way, with every set of flavors.
// Anything that should not have been sent turns up in place of a later packet.
func TestPacketCases(t *testing.T) {
	eachWay(t, func(t *testing.T, r *rig, w way) {
		r.router.IP("link set west mtu 9000")
		r.west.IP("link set eth0 mtu 9000")
		deafen(r.west, r.north, r.south)
		west, north := r.tap(r.west), r.tap(r.north)
		for f := range srv6.PSP | srv6.USP | srv6.USD + 1 {
			s := r.addSID(fmt.Sprintf("fc00:0:1:fe0%d::", f), f, w.via)
			want := srv6.EBPF
			if r.State().Seg6Local && f == 0 && w.via != northLocal {
				want = srv6.Seg6Local
			}
			if state, _ := r.SID(s.String()); state.Forwarding != want {
				t.Fatalf("flavors %d: forwarding is %d, want %d", f, state.Forwarding, want)
			}
			cases := packetCases(s, f)
			for _, c := range append(cases, cases[0], upperLayerCases(s, f)[0]) {
				if !t.Run(fmt.Sprintf("flavors %d/%s", f, c.name), func(t *testing.T) {
					west.tb, north.tb = t, t
					c.run(t, r, s, west, north)
				}) {
					return
				}
			}
		}
	})
}

func (c packetCase) run(t *testing.T, r *rig, s netip.Addr, west, north *tap) {
	want, queued := r.counters(s), r.sentIn("north", gold)
	dropped := func() uint64 { return r.drops().SIDs[s.String()][c.reason] }
	before := dropped()
	want.InPackets++
	want.InOctets += uint64(len(c.in))
	west.send(c.in)
	switch {
	case c.out != nil:
		north.expect(c.out)
		queued++
	case c.replyTo4:
		if got := west.next(); got[9] != 1 || !bytes.Equal(got[20:], c.reply) {
			t.Fatalf("the reply is\n%x\nwant the message\n%x", got, c.reply)
		}
	case c.reply != nil:
		// The checksum covers the addresses.
		if got := west.next(); got[6] != icmp6 || !bytes.Equal(got[40:], c.reply) {
			t.Fatalf("the reply is\n%x\nwant the message\n%x", got, c.reply)
		}
	}
	if c.out == nil && (c.reply == nil || c.reply[0] != 129) {
		want.DroppedPackets++
		await(t, "the drops for "+string(c.reason), before+1, dropped)
	}
	await(t, "the SID's counters", want, func() srv6.Counters { return r.counters(s) })
	await(t, "the partition's packets", queued, func() uint64 { return r.sentIn("north", gold) })
}
