//go:build kernel

package srv6_test

import (
	"bytes"
	"fmt"
	"net/netip"
	"slices"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/nrpd/nrpd/internal/test/lab"
	"github.com/nrpd/nrpd/internal/test/lab/traffic"
	"github.com/nrpd/nrpd/nrp"
	"github.com/nrpd/nrpd/srv6"
)

// wireTime is how long Ethernet of the given rate takes for so many IP packets.
func wireTime(rate nrp.Rate, packets, size int) time.Duration {
	return time.Duration(packets*(max(14+size, 60)+24)*8) * time.Second / time.Duration(rate)
}

// The link must take at least the wire's time, which a busy machine only lengthens.
func TestShortFramesDoNotOverrunCapacity(t *testing.T) {
	const capacity, packets = nrp.Mbps, 600
	r := slowRig(t, capacity)
	send := r.udpSender(ip("203.0.113.2"), 0)
	start := time.Now()
	for range packets {
		send(nil)
	}
	var sent uint64
	lab.Until(t, "the queue to drain", func() bool {
		q := r.queues("north").BestEffort
		sent = q.OutPackets
		return q.OutPackets+q.DroppedPackets >= packets
	})
	burst := wireTime(capacity, 3, 1500)
	if took, least := time.Since(start), wireTime(capacity, int(sent), 28)-burst; took < least {
		t.Errorf("%d empty datagrams left in %s, and take %s on the wire", sent, took, least)
	}
}

// A veth passes merged packets on whole, so segments at its far end were queued,
// charged and sent one by one.
func TestMergedPacketsAreQueuedAsFrames(t *testing.T) {
	r := slowRig(t, nrp.Gbps)
	r.router.Offloads("north", true)
	r.north.Run("ethtool", "-K", "eth0", "gro", "off")
	far := r.tap(r.north)
	for _, mtu := range []uint32{1500, 9216, 32000} {
		r.north.IP("link set eth0 mtu %d", mtu)
		r.router.IP("link set north mtu %d", mtu)
		await(t, "the link's MTU", mtu, func() uint32 { state, _ := r.Link("north"); return state.MTU })
		for to, headers := range map[netip.Addr]int{north.NextHop: 48, ip("203.0.113.2"): 28} {
			for _, c := range []struct{ segments, size int }{{2, 1}, {20, 1}, {2, 700}, {2, 760}, {40, 1400}, {1, 1452}} {
				t.Logf("MTU %d, to %s: %+v", mtu, to, c)
				payload := datagram(max(c.segments*c.size, 8))[:c.segments*c.size]
				r.udpSender(to, c.size)(payload)
				for want := range slices.Chunk(payload, c.size) {
					if got := far.next(); !bytes.Equal(got[headers:], want) || network.Uint16(got[headers-6:]) != 9 {
						t.Fatalf("got\n%x\nwant a datagram for port 9 with\n%x", got, want)
					}
				}
			}
		}
	}
}

func TestForwardedTCPSurvivesSegmentation(t *testing.T) {
	r := newRig(t, fast)
	r.north.IP("route add default via 2001:db8:b::1\nroute add default via 203.0.113.1")
	// With small segments and a large MTU, most merged packets are shorter than a frame.
	r.north.IP("link set eth0 mtu 9000")
	r.router.IP("link set north mtu 9000")
	r.edge.IP("route add %s via 2001:db8:e::1 mtu 1280\nroute add 203.0.113.2 via 192.0.2.129 mtu 200", north.NextHop)
	traffic.TCP(r.edge, r.north, north.NextHop, 1<<20)
	traffic.TCP(r.edge, r.north, ip("203.0.113.2"), 1<<20)
	if q := r.queues("north").BestEffort; q.OutPackets < 1<<20/160 || q.DroppedPackets != 0 {
		t.Errorf("best effort has %+v", q)
	}
}

func TestDropsOfSegmentsAreCounted(t *testing.T) {
	slowRig(t, 4*nrp.Mbps).expectDropsCounted()
}

// HTB lets each partition send one frame at once. The link's rate paces the rest.
func TestSlowPartitionsBurstAtTheLinksRate(t *testing.T) {
	const capacity, lines, frames, size = 5 * nrp.Mbps, 60, 3, 1500
	r := slowRig(t, capacity)
	c := srv6.Change{Partitions: partitions{}, SIDs: map[string]*srv6.SID{}}
	for id := nrp.ID(100); id < 100+lines; id++ {
		address := fmt.Sprintf("fc00:0:1:%d::", id)
		c.Partitions[onNorth(id)] = &srv6.Partition{Bandwidth: srv6.MinRate}
		c.SIDs[address] = &srv6.SID{Address: ip(address), NRP: id, Adjacencies: []srv6.Adjacency{north}}
	}
	r.apply(c)
	for name := range c.SIDs {
		r.awaitSID(name, "installed", installed)
	}
	west, far := r.tap(r.west), r.tap(r.north)
	start := time.Now()
	for _, s := range c.SIDs {
		for range frames {
			west.send(ip6(westIP, s.Address, 64, routing, srh(udp, 1, []netip.Addr{s.Address, second}), datagram(size-80)))
		}
	}
	for range lines * frames {
		far.next()
	}
	// At the link's rate the bursts outlast the time that a line's own rate needs
	// for a frame. After that each line may send another at once.
	least := wireTime(srv6.MinRate, 1, size) / 2
	if took := time.Since(start); took < least {
		t.Errorf("the bursts left in %s, and take %s on the wire", took, wireTime(capacity, lines*frames, size))
	}
}

// The classes of control traffic, as the manual numbers them.
const (
	hellos, transitHellos, bestEffort = "4e01", "4e02", "4e03"
	sessions, transitSessions         = "4e04", "4e05"
	resolution, replies               = "4e06", "4e07"
)

func tcpSegment(from, to uint16, flags byte) []byte {
	return with(ports(make([]byte, 20), from, to), 12, 5<<4, flags)
}

func TestClassesOfControlTraffic(t *testing.T) {
	const ospf, tcp, fin, syn, rst, ack = 89, unix.IPPROTO_TCP, 1, 2, 4, 16
	r := slowRig(t, nrp.Gbps)
	to := north.NextHop
	link := lab.In(r.router, func() (int, error) { return unix.Socket(unix.AF_PACKET, unix.SOCK_DGRAM, 0) })
	defer unix.Close(link)
	index := r.router.Interface("north").Index
	const unicast, group = 2, 1
	frame := func(protocol uint16, mac byte, b []byte) func() {
		return func() {
			lab.Check(t, unix.Sendto(link, b, 0, &unix.SockaddrLinklayer{Ifindex: index, Protocol: htons(protocol), Halen: 6, Addr: [8]byte{mac}}))
		}
	}
	own := func(next byte, b []byte) func() {
		return frame(unix.ETH_P_IPV6, unicast, ip6(source, to, 255, next, b))
	}
	isis := func(pdu byte) func() {
		return frame(unix.ETH_P_802_2, group, []byte{0xfe, 0xfe, 3, 0x83, 27, 1, 0, pdu, 1, 0, 0, 0})
	}
	west, edge := r.tap(r.west), r.tap(r.edge)
	transit := func(next byte, b []byte) func() {
		return func() { west.send(with(ip6(westIP, to, 255, next, b), 0, 0x6c, 0)) } // CS6
	}
	solicitation := ip6(source, to, 255, icmp6, icmpMessage(source, to, 135, 0, 0, to.AsSlice()))
	// The router answers this SYN with a reset, which it sends out of north.
	spoofed, segment := ip("2001:db8:e::1"), tcpSegment(179, 9, syn)
	network.PutUint16(segment[16:], checksum(slices.Concat(to.AsSlice(), spoofed.AsSlice(), []byte{0, 20, 0, tcp}, segment)))
	for _, c := range []struct {
		name, class string
		send        func()
	}{
		{"BFD", hellos, frame(unix.ETH_P_IPV6, unicast, bfd(to))},
		{"BFD echo", hellos, own(udp, ports(datagram(32), 3785, 3785))},
		{"LDP hello", hellos, own(udp, ports(datagram(32), 646, 646))},
		{"OSPF hello", hellos, own(ospf, []byte{3, 1, 0, 4})},
		{"IS-IS hello", hellos, isis(17)},
		{"a neighbor's probe", hellos, frame(unix.ETH_P_IPV6, unicast, solicitation)},
		{"ARP reply", hellos, frame(unix.ETH_P_ARP, unicast, make([]byte, 28))},
		{"OSPF update", sessions, own(ospf, []byte{3, 4, 0, 4})},
		{"IS-IS LSP", sessions, isis(20)},
		{"BGP's SYN", sessions, own(tcp, tcpSegment(40000, 179, syn))},
		{"BGP's data", sessions, own(tcp, tcpSegment(179, 40000, ack))},
		{"multicast solicitation", resolution, frame(unix.ETH_P_IPV6, group, solicitation)},
		{"ARP request", resolution, frame(unix.ETH_P_ARP, group, make([]byte, 28))},
		{"a customer's SYN from port 179", replies, func() { edge.send(ip6(to, spoofed, 64, tcp, segment)) }},
		{"SYN-ACK", replies, own(tcp, tcpSegment(179, 40000, syn|ack))},
		{"FIN", replies, own(tcp, tcpSegment(179, 40000, fin|ack))},
		{"SSH to port 179", replies, own(tcp, tcpSegment(22, 179, ack))},
		{"NTP to BFD's port", replies, own(udp, ports(datagram(32), 123, 3784))},
		{"another router's BFD", transitHellos, transit(udp, ports(datagram(32), 49152, 4784))},
		{"another router's BGP", transitSessions, transit(tcp, tcpSegment(179, 40000, ack))},
		{"another router's reset", replies, transit(tcp, tcpSegment(40000, 179, rst))},
		{"HTTP", bestEffort, own(tcp, tcpSegment(40000, 80, ack))},
		{"a later fragment", bestEffort, frame(unix.ETH_P_IP, unicast, with(ip4(ip("203.0.113.1"), ip("203.0.113.2"), 0, 64, ports(datagram(32), 49152, 3784)), 6, 0, 9))},
	} {
		// So many that the kernel's own neighbor discovery cannot pass for them.
		const n = 30
		before := r.offered(c.class)
		for range n {
			c.send()
		}
		lab.Until(t, c.name+" in class "+c.class, func() bool { return r.offered(c.class) >= before+n })
	}
}

// Bulk control traffic that takes ten seconds to drain must not hold BFD up.
func TestBFDOvertakesBulkControlTraffic(t *testing.T) {
	r := slowRig(t, 150*nrp.Kbps)
	far := r.tap(r.north)
	fd, send := rawSocket(t, r.router)
	lab.Check(t, unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_SNDBUFFORCE, 16<<20))
	const bulk = 80
	for range bulk {
		send(ip6(source, north.NextHop, 64, unix.IPPROTO_TCP, tcpSegment(179, 40000, 16), make([]byte, 1400)))
	}
	send(bfd(north.NextHop))
	ahead := 0
	for far.next()[6] != udp {
		ahead++
	}
	if ahead > bulk/2 {
		t.Errorf("BFD waited for %d of BGP's %d segments", ahead, bulk)
	}
}

// releasedQueues turns north's queues into those that release 0.1 made.
const releasedQueues = `class del dev north classid 4e52:4e04
	class del dev north classid 4e52:4e05
	class del dev north classid 4e52:4e06
	class del dev north classid 4e52:4e07
	qdisc del dev north parent 4e52:4e03
	qdisc add dev north parent 4e52:4e03 handle 4e03: bfifo limit 125000
	class change dev north classid 4e52:4e00 htb rate 4mbit overhead 24 burst 3084 cburst 3084 quantum 65536
	class change dev north classid 4e52:4e01 htb rate 30kbit ceil 4mbit overhead 24 burst 3084 cburst 3084 quantum 1518 prio 0
	class change dev north classid 4e52:4e02 htb rate 10kbit ceil 4mbit overhead 24 burst 3084 cburst 3084 quantum 1518 prio 7
	class change dev north classid 4e52:4e03 htb rate 960kbit ceil 4mbit overhead 24 burst 3084 cburst 3084 quantum 1518 prio 7
	class change dev north classid 4e52:7 htb rate 2mbit overhead 24 burst 3084 cburst 3084 quantum 1518 prio 1
	class change dev north classid 4e52:8 htb rate 1mbit overhead 24 burst 3084 cburst 3084 quantum 1518 prio 1`

func TestReleasedQueuesAreTakenOver(t *testing.T) {
	r := floodedRig(t)
	s := r.addSID("fc00:0:1:fe01::", srv6.USD, north)
	r.steer(1, bothFamilies, []netip.Addr{s})
	want := r.kernel()
	line := traffic.Start(traffic.Flow{From: r.west, To: r.north, Destination: far6, Rate: 5e5, Size: 200})
	for range 3 {
		r.stop()
		r.router.TC(releasedQueues)
		line.Flowing()
		before := r.offered(bestEffort)
		r.start()
		r.expectKernel(want)
		lab.Until(t, "best effort to go on, in the same class", func() bool { return r.offered(bestEffort) > before })
	}
	if result := line.Stop(); result.Lost() != 0 || r.sentIn("north", gold) != result.Sent {
		t.Errorf("the line had %+v, and its partition %+v", result, r.queues("north").Partitions[gold])
	}
}
