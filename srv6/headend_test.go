//go:build kernel

package srv6_test

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"

	"github.com/nrpd/nrpd/internal/test/lab"
	"github.com/nrpd/nrpd/internal/test/lab/traffic"
	"github.com/nrpd/nrpd/srv6"
)

func TestHeadendEncapsulates(t *testing.T) {
	r := newRig(t, fast)
	deafen(r.north, r.south, r.edge)
	s := r.addSID("fc00:0:1:fe01::", 0, north)
	edge, north, south := r.tap(r.edge), r.tap(r.north), r.tap(r.south)
	long := []netip.Addr{s}
	for len(long) < srv6.MaxSegments {
		long = append(long, ip(fmt.Sprintf("fc00:0:4::%x", len(long))))
	}
	for _, c := range []struct {
		path []netip.Addr
		at   *tap
		left int
	}{
		{[]netip.Addr{s, second, third}, north, 1},
		{long, north, srv6.MaxSegments - 2},
		{[]netip.Addr{second, third}, south, 1},
		{[]netip.Addr{second}, south, 0},
	} {
		r.steer(1, bothFamilies, c.path)
		edge.send(with(ip6(edgeIP, far6, 9, udp, datagram(50)), 0, 0x6b, 0x91))
		expectEncapsulated(t, c.at.next(), c.path, c.left, with(ip6(edgeIP, far6, 8, udp, datagram(50)), 0, 0x6b, 0x91))
		edge.send(ip4(edge4, far4, 0xb9, 9, datagram(50)))
		expectEncapsulated(t, c.at.next(), c.path, c.left, ip4(edge4, far4, 0xb9, 8, datagram(50)))
	}
	r.awaitSent("north", gold, 4)
	r.awaitSent("south", gold, 0)
	await(t, "the policy's counters", srv6.Counters{InPackets: 8, InOctets: 4*90 + 4*70}, func() srv6.Counters { return r.policyCounters(1) })

	// A longer prefix wins, whoever's it is.
	r.steer(2, []string{"2001:db8:99::/112"}, []netip.Addr{s, third})
	edge.send(ip6(edgeIP, far6, 9, udp, datagram(50)))
	expectEncapsulated(t, north.next(), []netip.Addr{s, third}, 0, ip6(edgeIP, far6, 8, udp, datagram(50)))
	r.router.IP("route add %s/128 via 2001:db8:b::2", far6)
	edge.send(ip6(edgeIP, far6, 9, udp, datagram(50)))
	north.expect(ip6(edgeIP, far6, 8, udp, datagram(50)))
}

func TestHeadendDropsOrFallsBack(t *testing.T) {
	r := newRig(t, fast)
	deafen(r.south)
	edge, south := r.tap(r.edge), r.tap(r.south)
	r.steer(1, bothFamilies)
	edge.send(ip6(edgeIP, far6, 9, udp, datagram(50)))
	await(t, "the policy's drops", 1, func() uint64 { return r.policyCounters(1).DroppedPackets })

	r.apply(srv6.Change{Policies: map[srv6.PolicyKey]*srv6.Policy{policyKey(1): nil}})
	edge.send(ip6(edgeIP, far6, 7, udp, datagram(50)))
	south.expect(ip6(edgeIP, far6, 6, udp, datagram(50)))

	// A first SID inside the steered prefix must not be encapsulated for ever.
	r.apply(policyChange(2, []string{"::/0"}, []netip.Addr{second}))
	lab.Eventually(t, "the loop in the policy's status", func() error {
		if status, _ := r.Policy(policyKey(2)); !strings.Contains(status.LastError, "lies in a steered prefix") {
			return fmt.Errorf("%+v", status)
		}
		return nil
	})
	edge.send(ip6(edgeIP, far6, 9, udp, datagram(50)))
	await(t, "the policy's drops", 1, func() uint64 { return r.policyCounters(2).DroppedPackets })
}

// spread sends one packet of each of n flows twice, and counts the flows by
// where they arrive, which must be the same both times.
func spread[K comparable](t *testing.T, n int, arrive func(flow int) K) map[K]int {
	t.Helper()
	flows := map[K]int{}
	for flow := range n {
		first := arrive(flow)
		if again := arrive(flow); again != first {
			t.Fatalf("flow %d went to %v and then to %v", flow, first, again)
		}
		flows[first]++
	}
	return flows
}

func TestHeadendWeighsLists(t *testing.T) {
	r := newRig(t, fast)
	deafen(r.north)
	s := r.addSID("fc00:0:1:fe01::", 0, north)
	edge, north := r.tap(r.edge), r.tap(r.north)
	c := policyChange(1, bothFamilies, []netip.Addr{s, second}, []netip.Addr{s, third})
	c.Policies[policyKey(1)].Lists[1].Weight = 3
	r.apply(c)
	flows := spread(t, 2000, func(flow int) netip.Addr {
		edge.send(ip4(edge4, far4, 0, 9, with(datagram(20), 0, byte(flow>>8), byte(flow))))
		return netip.AddrFrom16([16]byte(north.next()[24:]))
	})
	// Five standard deviations either way.
	if flows[second] < 400 || flows[second] > 600 || flows[second]+flows[third] != 2000 {
		t.Errorf("weights of 1 and 3 gave %v", flows)
	}
}

func TestAdjacenciesShareFlowsAndFailOver(t *testing.T) {
	eachWay(t, func(t *testing.T, r *rig, w way) {
		deafen(r.north, r.south)
		s := r.addSID("fc00:0:1:fe01::", 0, w.via, south)
		west := r.tap(r.west)
		in, _ := through(westIP, s)
		share := func() map[bool]int {
			return spread(t, 200, func(flow int) bool {
				northward, southward := r.sentIn("north", gold), r.sentIn("south", gold)
				west.send(with(in, 3, byte(flow)))
				await(t, "a packet", northward+southward+1, func() uint64 { return r.sentIn("north", gold) + r.sentIn("south", gold) })
				return r.sentIn("north", gold) > northward
			})
		}
		if flows := share(); flows[true] < 65 || flows[false] < 65 {
			t.Errorf("%d flows went north and %d south", flows[true], flows[false])
		}

		// The link stays up, and the neighbor falls silent.
		r.router.Sysctl("net.ipv6.neigh.north.retrans_time_ms=50", "net.ipv6.neigh.north.delay_first_probe_time=0")
		r.north.Run("nft", "flush chain inet t c; add chain inet t out { type filter hook output priority 0; policy drop; }")
		r.flushNeighbors("north")
		r.awaitSID(s.String(), "north dead", func(s srv6.SIDState) bool {
			return s.Installed && s.Adjacencies[0].Reason == "the neighbor does not answer"
		})
		if flows := share(); flows[true] != 0 {
			t.Errorf("%d flows went to the dead neighbor", flows[true])
		}
		r.north.Run("nft", "flush ruleset")
		r.awaitSID(s.String(), "north back", func(s srv6.SIDState) bool { return s.Adjacencies[0].Up })
	})
}

func TestHeadendAllowsForItsHeaders(t *testing.T) {
	r := newRig(t, fast)
	deafen(r.north, r.edge)
	s := r.addSID("fc00:0:1:fe01::", 0, north)
	edge, north := r.tap(r.edge), r.tap(r.north)
	path := []netip.Addr{s, second, third}
	r.steer(1, bothFamilies, path)
	for _, linkMTU := range []int{1500, 1400} {
		r.router.IP("link set north mtu %d", linkMTU)
		fits := linkMTU - 40 - 8 - 3*16
		r.awaitOutput(fmt.Sprint("mtu ", fits), "ip", "route", "show", bothFamilies[1])
		r.awaitOutput(fmt.Sprint("mtu lock ", fits), "ip", "-6", "route", "show", bothFamilies[0])

		edge.send(ip6(edgeIP, far6, 9, udp, datagram(fits-40)))
		expectEncapsulated(t, north.next(), path, 1, ip6(edgeIP, far6, 8, udp, datagram(fits-40)))
		edge.send(ip6(edgeIP, far6, 9, udp, datagram(fits-39)))
		if reply := edge.next(); reply[40] != 2 || int(network.Uint32(reply[44:])) != fits {
			t.Errorf("want Packet Too Big for %d, got %x", fits, reply[:48])
		}
		big := ip4(edge4, far4, 0, 9, datagram(fits-19))
		edge.send(big)
		if reply := edge.next(); reply[20] != 3 || reply[21] != 4 || int(network.Uint16(reply[26:])) != fits {
			t.Errorf("want Fragmentation Needed for %d, got %x", fits, reply[:28])
		}
		// Without Don't Fragment it is cut in two first.
		big = with(big, 6, 0, 0, 9, udp, 0, 0)
		network.PutUint16(big[10:], checksum(big[:20]))
		edge.send(big)
		if got := len(north.next()) + len(north.next()); got != len(big)+20+2*(linkMTU-fits) {
			t.Errorf("the fragments have %d bytes", got)
		}
	}
}

// The line is one SID with USD, so every packet is encapsulated and uncovered.
func TestOffloadedTCPFromTransitAndOwn(t *testing.T) {
	for _, offloads := range []bool{true, false} {
		t.Run(fmt.Sprint("offloads ", offloads), func(t *testing.T) {
			r := newRig(t, fast)
			r.north.IP("addr add %s/128 dev lo\naddr add %s/32 dev lo\nroute add default via 2001:db8:b::1\nroute add default via 203.0.113.1", far6, far4)
			r.edge.Offloads("eth0", offloads)
			r.router.Offloads("north", offloads)
			s := r.addSID("fc00:0:1:fe01::", srv6.USD, north)
			r.steer(1, bothFamilies, []netip.Addr{s})
			const size = 8 << 20
			for _, from := range []*lab.Node{r.edge, r.router} {
				traffic.TCP(from, r.north, far6, size)
				traffic.TCP(from, r.north, far4, size)
			}
			sid, queue := r.counters(s), r.queues("north").Partitions[gold]
			if sid.DroppedPackets != 0 || queue.OutOctets < 4*size || sid.InPackets != queue.OutPackets+queue.DroppedPackets && queue.DroppedPackets == 0 {
				t.Errorf("the SID counted %+v, and its partition %+v", sid, queue)
			}
		})
	}
}

func TestOwnPingReachesOwnSID(t *testing.T) {
	r := newRig(t, fast)
	s := r.addSID("fc00:0:1:fe01::", 0, north)
	for _, n := range []*lab.Node{r.router, r.west} {
		if out := n.Run("ping", "-c1", "-W60", s.String()); !strings.Contains(out, "from "+s.String()) {
			t.Errorf("from %s: %s", n.Name, out)
		}
	}
}

func TestICMPIsRateLimited(t *testing.T) {
	r := newRig(t, fast)
	deafen(r.west)
	settings := settingsOf(fast)
	settings.ICMPRate = 1
	r.apply(srv6.Change{Settings: settings})
	s := r.addSID("fc00:0:1:fe01::", 0, north)
	west := r.tap(r.west)
	const sent, burst = 2000, 50
	for range sent {
		west.send(ip6(westIP, s, 64, udp, datagram(20)))
	}
	r.awaitDropped(s, sent)
	// Pings are counted apart, so this one is answered, after all the errors.
	west.send(ip6(westIP, s, 64, icmp6, icmpMessage(westIP, s, 128, 0, 1, nil)))
	answered := 0
	for west.next()[40] != 129 {
		answered++
	}
	if answered < burst || answered > 2*burst {
		t.Errorf("%d errors for %d packets, want a burst of %d and one a second", answered, sent, burst)
	}
}

// flushNeighbors flushes once. `ip neigh flush` goes on until the table is empty,
// and gives up if nrpd keeps putting its entry back.
func (r *rig) flushNeighbors(link string) {
	out, err := r.router.Try("ip", "neigh", "flush", "dev", link)
	if err != nil && !strings.Contains(out+err.Error(), "Flush not complete") {
		r.tb.Fatal(err)
	}
}
