//go:build kernel

package srv6_test

import (
	"bytes"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/nrpd/nrpd/srv6"
)

// relayRig is a headend whose neighbor, north, plays the rest of the path.
type relayRig struct {
	*rig
	path         []netip.Addr
	sender, core *tap
}

// relayOverhead is what the path's three segments add.
const relayOverhead = 40 + 8 + 3*16

func newRelayRig(t *testing.T) *relayRig {
	r := newRig(t, fast)
	deafen(r.north, r.edge)
	path := []netip.Addr{r.addSID("fc00:0:1:fe01::", 0, north), second, third}
	r.steer(1, bothFamilies, path)
	return &relayRig{r, path, r.tap(r.edge), r.tap(r.north)}
}

// errorAbout is the error that the second SID sends to the headend.
func errorAbout(packet []byte, kind byte, parameter uint32) []byte {
	return ip6(second, source, 64, icmp6, icmpMessage(second, source, kind, 0, parameter, packet[:min(len(packet), 1232)]))
}

// carry sends a customer's packet, and returns it as it is in the path.
func (r *relayRig) carry(packet []byte) []byte {
	r.sender.send(packet)
	return r.core.next()
}

func (r *relayRig) expectICMP(kind, code byte, parameter uint32, sent []byte) {
	r.tb.Helper()
	header, quoted := 40, 1232-relayOverhead
	if sent[0]>>4 == 4 {
		header, quoted = 20, 548
	}
	inner := sent[:min(len(sent), quoted)]
	got := r.sender.next()[header:]
	// The headend has changed the hop limit, which is in the first 12 bytes.
	if got[0] != kind || got[1] != code || network.Uint32(got[4:]) != parameter || !bytes.Equal(got[8+12:], inner[12:]) {
		r.tb.Fatalf("want type %d, code %d and %d, got %x", kind, code, parameter, got)
	}
}

func (r *relayRig) nextProbe(size int) []byte {
	r.tb.Helper()
	probe := r.core.next()
	if len(probe) != size || !bytes.HasPrefix(probe[40:], srh(59, 1, r.path)) {
		r.tb.Fatalf("want a probe of %d bytes, got %x", size, probe)
	}
	return probe
}

func (r *relayRig) awaitMTU(outer int) {
	r.tb.Helper()
	inner := outer - relayOverhead
	await(r.tb, "the policy's MTU", uint32(inner), func() uint32 { return r.PolicyMTU(policyKey(1)) })
	r.awaitOutput(fmt.Sprint("mtu ", inner), "ip", "route", "show", bothFamilies[1])
	r.awaitOutput(fmt.Sprint("mtu lock ", max(inner, 1280)), "ip", "-6", "route", "show", bothFamilies[0])
}

// narrow has the path refuse an IPv4 packet, and then the probe.
func (r *relayRig) narrow(mtu int) {
	r.tb.Helper()
	packet := ip4(edge4, far4, 0, 9, datagram(mtu-relayOverhead-19))
	r.core.send(errorAbout(r.carry(packet), 2, uint32(mtu)))
	r.expectICMP(3, 4, uint32(mtu-relayOverhead), packet)
	r.core.send(errorAbout(r.nextProbe(mtu+1), 2, uint32(mtu)))
	r.awaitMTU(mtu)
}

func TestHeadendRelaysErrors(t *testing.T) {
	r := newRelayRig(t)
	packet6, packet4 := ip6(edgeIP, far6, 9, udp, datagram(1360)), ip4(edge4, far4, 0, 9, datagram(1380))
	for _, kind := range []byte{1, 3, 4} {
		r.core.send(errorAbout(r.carry(packet6), kind, 0))
		r.expectICMP(1, 3, 0, packet6)
		r.core.send(errorAbout(r.carry(packet4), kind, 0))
		r.expectICMP(3, 1, 0, packet4)
	}
	r.core.send(errorAbout(r.carry(packet6), 2, 1450))
	r.expectICMP(2, 0, 1450-relayOverhead, packet6)
}

func TestHeadendIgnoresErrorsThatAreNotItsOwn(t *testing.T) {
	r := newRelayRig(t)
	packet := ip6(edgeIP, far6, 9, udp, datagram(1360))
	outer := r.carry(packet)
	r.sender.send(errorAbout(outer, 2, 1400)) // The edge is no link.
	for _, wrong := range [][]byte{
		errorAbout(outer, 2, 1279),
		errorAbout(outer, 2, 1496),
		errorAbout(with(outer, 23, 0x77), 2, 1400),               // another source
		errorAbout(with(outer, 48+15, 0x77), 2, 1400),            // another last segment
		errorAbout(with(outer, relayOverhead+24, 0x30), 2, 1400), // not steered
		errorAbout(with(outer, 40, 59), 2, 1400),                 // a probe that was never sent
		errorAbout(with(outer, 7, 254), 3, 0),                    // a liveness probe
		errorAbout(r.carry(ip6(edgeIP, far6, 9, icmp6, icmpMessage(edgeIP, far6, 1, 0, 0, packet[:100]))), 3, 0),
	} {
		r.core.send(wrong)
	}
	// An answer to any of those would turn up in place of these two.
	r.core.send(errorAbout(outer, 2, 1450))
	r.expectICMP(2, 0, 1450-relayOverhead, packet)
	r.nextProbe(1451)

	// Nothing has confirmed that error, so the MTU stays.
	r.core.send(errorAbout(outer, 3, 0))
	r.expectICMP(1, 3, 0, packet)
	r.AgeMTUs(0)
	r.awaitMTU(1500)
}

func TestHeadendLimitsRelayedErrors(t *testing.T) {
	r := newRelayRig(t)
	settings := settingsOf(fast)
	settings.ICMPRate = 1
	r.apply(srv6.Change{Settings: settings})
	packet := ip6(edgeIP, far6, 9, udp, datagram(1360))
	outer := r.carry(packet)
	const burst = 50
	for range burst {
		r.core.send(errorAbout(outer, 3, 0))
		r.expectICMP(1, 3, 0, packet)
	}
	for range burst {
		r.core.send(errorAbout(outer[:200], 3, 0))
	}
	// The probe shows that all those were read, and the reply to the ping comes after any error.
	r.core.send(errorAbout(outer, 2, 1450))
	r.nextProbe(1451)
	router := ip("2001:db8:e::1")
	r.sender.send(ip6(edgeIP, router, 64, icmp6, icmpMessage(edgeIP, router, 128, 0, 1, nil)))
	more := 0
	for r.sender.next()[40] != 129 {
		more++
	}
	if more > burst/2 {
		t.Errorf("%d errors followed the burst, want one a second", more)
	}
}

func TestHeadendLearnsThePathMTU(t *testing.T) {
	r := newRelayRig(t)
	r.narrow(1450)

	// Near the end of its life, a probe renews the MTU. With no answer, it expires.
	r.AgeMTUs(10*time.Minute - 2*time.Second)
	r.core.send(errorAbout(r.nextProbe(1451), 2, 1440))
	r.awaitMTU(1440)
	r.AgeMTUs(10 * time.Minute)
	r.awaitMTU(1500)

	// It belongs to the list, and not to the policy.
	r.narrow(1450)
	other := slices.Concat(r.path[:2], []netip.Addr{earlier})
	r.steer(1, bothFamilies, other, r.path)
	r.awaitMTU(1450)
	r.steer(1, bothFamilies, other)
	r.awaitMTU(1500)
	r.steer(1, bothFamilies, r.path)
	r.awaitMTU(1500)

	// IPv6 stays at 1280. The kernel needs no daemon to tell senders, or to fragment.
	r.narrow(1300)
	r.stop()
	r.sender.send(ip6(edgeIP, far6, 9, udp, datagram(1241)))
	if reply := r.sender.next(); reply[40] != 2 || network.Uint32(reply[44:]) != 1280 {
		t.Errorf("want Packet Too Big for 1280, got %x", reply[:48])
	}
	big := with(ip4(edge4, far4, 0, 9, datagram(1380)), 6, 0, 0, 9, udp, 0, 0)
	network.PutUint16(big[10:], checksum(big[:20]))
	if first, second := r.carry(big), r.core.next(); len(first) > 1300 || len(first)+len(second) != len(big)+20+2*relayOverhead {
		t.Errorf("the fragments have %d and %d bytes", len(first), len(second))
	}
}

func TestOnlyAHeadendListensForErrors(t *testing.T) {
	r := newRig(t, fast)
	sockets := func() int { return strings.Count(r.router.Run("cat", "/proc/net/raw6"), "\n") }
	before := sockets()
	r.steer(1, bothFamilies, []netip.Addr{second})
	await(t, "the sockets with a policy", before+2, sockets)
	r.apply(srv6.Change{Policies: map[srv6.PolicyKey]*srv6.Policy{policyKey(1): nil}})
	await(t, "the sockets with none", before, sockets)
}
