//go:build kernel || guest

package srv6_test

import (
	"bytes"
	"fmt"
	"net/netip"
	"runtime"
	"slices"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/nrpd/nrpd/internal/test/lab"
	"github.com/nrpd/nrpd/internal/test/lab/traffic"
	"github.com/nrpd/nrpd/srv6"
)

const (
	tcp = 6
	gre = 47
)

// A train gives the i-th segment of a TCP flow, as it is with so many hops left.
type train func(i int, hops byte) []byte

// nthSegment lays out the i-th segment of a flow (RFC 9293 §3.1).
func nthSegment(from, to netip.Addr, i, size int) []byte {
	segment := network.AppendUint32([]byte{0x03, 0xe8, 0, 80}, uint32(1+i*size))
	segment = slices.Concat(segment, []byte{0, 0, 0, 1, 5 << 4, 0x10, 0x03, 0xe7, 0, 0, 0, 0}, bytes.Repeat([]byte{byte(i)}, size))
	pseudoHeader := network.AppendUint16(slices.Concat(from.AsSlice(), to.AsSlice(), []byte{0, tcp}), uint16(len(segment)))
	network.PutUint16(segment[16:], checksum(append(pseudoHeader, segment...)))
	return segment
}

// numbered lays out the i-th packet of a flow, in the family of its addresses.
func numbered(from, to netip.Addr, i int, hops, protocol byte, payload ...[]byte) []byte {
	if to.Is6() {
		return ip6(from, to, hops, protocol, payload...)
	}
	packet := with(ip4(from, to, 0, hops, slices.Concat(payload...)), 4, 0, byte(i), 0x40, 0, hops, protocol, 0, 0)
	network.PutUint16(packet[10:], checksum(packet[:20]))
	return packet
}

func tcpTrain(from, to netip.Addr, size int) train {
	return func(i int, hops byte) []byte { return numbered(from, to, i, hops, tcp, nthSegment(from, to, i, size)) }
}

func (inner train) in(from, to netip.Addr, protocol byte, header ...byte) train {
	return func(i int, hops byte) []byte { return numbered(from, to, i, hops, protocol, header, inner(i, 9)) }
}

// inVXLAN puts a train of IPv4 into VXLAN with a UDP checksum (RFC 7348 §5).
func (inner train) inVXLAN(from, to netip.Addr) train {
	return func(i int, hops byte) []byte {
		frame := slices.Concat([]byte{0x08, 0, 0, 0, 0, 0, 9, 0}, []byte{2, 0, 0, 0, 0, 1, 2, 0, 0, 0, 0, 2, 0x08, 0}, inner(i, 9))
		length := network.AppendUint16(nil, uint16(8+len(frame)))
		datagram := slices.Concat([]byte{0xc0, 0, 0x12, 0xb5}, length, []byte{0, 0}, frame)
		network.PutUint16(datagram[6:], checksum(slices.Concat(from.AsSlice(), to.AsSlice(), []byte{0, udp}, length, datagram)))
		return numbered(from, to, i, hops, udp, datagram)
	}
}

// holdForGRO has an interface wait for more segments, as a busy card does.
func (r *rig) holdForGRO(name string) {
	r.router.Run("sh", "-c", "cd /sys/class/net/"+name+"; echo 20000000 >gro_flush_timeout; echo 100 >napi_defer_hard_irqs")
}

// passMerged lets a merged packet cross to a host whole, so that its tap would show one.
func (r *rig) passMerged(host *lab.Node) {
	r.router.Offloads(host.Name, true)
	host.Run("ethtool", "-K", "eth0", "gro", "off")
}

// pinToOneCPU keeps the caller on one CPU, and returns how to undo that. A card's
// queue is served by one CPU. A veth is served by the sender's, and two CPUs would
// reorder a flow with or without nrpd.
func pinToOneCPU(tb testing.TB) (undo func()) {
	runtime.LockOSThread()
	var allowed, one unix.CPUSet
	lab.Check(tb, unix.SchedGetaffinity(0, &allowed))
	for cpu := 0; one.Count() == 0; cpu++ {
		if allowed.IsSet(cpu) {
			one.Set(cpu)
		}
	}
	lab.Check(tb, unix.SchedSetaffinity(0, &one))
	return func() {
		lab.Check(tb, unix.SchedSetaffinity(0, &allowed))
		runtime.UnlockOSThread()
	}
}

// sendMerged repeats a train until GRO has merged it, and gives the number of frames
// sent. Each frame is checked, in order.
func (r *rig) sendMerged(from *tap, frames int, in func(i int) []byte, check func(i int)) (sent uint64) {
	r.tb.Helper()
	defer pinToOneCPU(r.tb)()
	merged := traffic.WatchMerged(r.router, from.file.Name())
	lab.Until(r.tb, "GRO to merge a train", func() bool {
		for i := range frames {
			from.send(in(i))
		}
		for i := range frames {
			check(i)
		}
		sent += uint64(frames)
		return merged.Seen()
	})
	return sent
}

func TestHeadendCarriesMergedPacketsOfEveryTunnel(t *testing.T) {
	r := newRig(t, fast)
	deafen(r.north, r.south)
	r.holdForGRO("edge")
	r.passMerged(r.north)
	r.passMerged(r.south)
	r.router.IP("link set edge gro_max_size 200000")
	// GRO merges VXLAN in transit only if the router has an endpoint too.
	r.router.IP("link add vx4 up type vxlan id 4 dstport 4789 local 192.0.2.1\nlink add vx6 up type vxlan id 6 dstport 4789 local %s", source)
	s, usd := r.addSID("fc00:0:1:fe01::", 0, north), r.addSID("fc00:0:1:fe02::", srv6.USD, north)
	edge, north, south := r.tap(r.edge), r.tap(r.north), r.tap(r.south)

	tcp4, tcp6 := tcpTrain(edge4, far4, 1200), tcpTrain(edgeIP, far6, 1200)
	cases := []struct {
		name   string
		frames int
		train  train
	}{
		{"IPv4", 8, tcp4},
		{"IPv6", 8, tcp6},
		{"small segments", 40, tcpTrain(edge4, far4, 50)},
		{"all of 64 KiB", 55, tcpTrain(edge4, far4, 1190)},
		{"BIG TCP", 120, tcp6},
		{"IPv4 in IPv4", 8, tcp4.in(edge4, far4, ipv4)},
		{"IPv6 in IPv4", 8, tcp6.in(edge4, far4, ipv6)},
		{"IPv6 in IPv6", 8, tcp6.in(edgeIP, far6, ipv6)},
		{"GRE over IPv4", 55, tcp4.in(edge4, far4, gre, 0, 0, 0x08, 0x00)},
		{"GRE with a key over IPv6", 8, tcp6.in(edgeIP, far6, gre, 0x20, 0, 0x86, 0xdd, 0, 0, 0, 7)},
		{"VXLAN over IPv4", 8, tcpTrain(ip("10.0.0.1"), ip("10.0.0.2"), 1200).inVXLAN(edge4, far4)},
		{"VXLAN over IPv6", 8, tcp4.inVXLAN(edgeIP, far6)},
		{"an SRv6 VPN", 8, tcp4.in(edgeIP, far6, routing, srh(ipv4, 0, []netip.Addr{far6})...)},
	}
	var sent uint64
	for _, path := range [][]netip.Addr{{s, second}, {usd}, {second}} {
		r.steer(1, bothFamilies, path)
		for _, c := range cases {
			t.Logf("%s, along %s", c.name, path)
			sent += r.sendMerged(edge, c.frames, func(i int) []byte { return c.train(i, 9) }, func(i int) {
				switch path[0] {
				case s:
					expectEncapsulated(t, north.next(), path, 0, c.train(i, 8))
				case usd:
					north.expect(c.train(i, 7))
				default:
					expectEncapsulated(t, south.next(), path, 0, c.train(i, 8))
				}
			})
		}
		if path[0] != second {
			r.awaitSent("north", gold, sent)
		}
	}
	if got := r.policyCounters(1); got.InPackets != sent || got.DroppedPackets != 0 {
		t.Errorf("the policy counted %+v for %d frames", got, sent)
	}
}

func TestSIDsCarryMergedPacketsInOrder(t *testing.T) {
	eachWay(t, func(t *testing.T, r *rig, w way) {
		deafen(r.north)
		r.holdForGRO("west")
		r.passMerged(r.north)
		west, north := r.tap(r.west), r.tap(r.north)
		// The last segment is longer than the rest, so it follows them unmerged.
		const frames = 9
		inner := func(i int, hops byte) []byte { return tcpTrain(west4, far4, 1000+i/(frames-1))(i, hops) }
		var total uint64
		for _, flavors := range []srv6.Flavors{0, srv6.PSP, srv6.USD} {
			s := r.addSID(fmt.Sprintf("fc00:0:1:fe0%d::", flavors), flavors, w.via)
			path := []netip.Addr{s, second}
			in, out := train(inner).in(westIP, s, routing, srh(ipv4, 1, path)...), train(inner).in(westIP, second, routing, srh(ipv4, 0, path)...)
			switch flavors {
			case srv6.PSP:
				out = train(inner).in(westIP, second, ipv4)
			case srv6.USD:
				in, out = train(inner).in(westIP, s, routing, srh(ipv4, 0, path[:1])...), inner
			}
			sent := r.sendMerged(west, frames, func(i int) []byte { return in(i, 9) }, func(i int) { north.expect(out(i, 8)) })
			total += sent
			r.awaitSent("north", gold, total)
			await(t, "the SID's counters", sent, func() uint64 { return r.counters(s).InPackets })
		}
	})
}

func TestOwnUDPSegmentsEnterALine(t *testing.T) {
	r := newRig(t, fast)
	deafen(r.north)
	r.passMerged(r.north)
	r.steer(1, bothFamilies, []netip.Addr{r.addSID("fc00:0:1:fe01::", srv6.USD, north)})
	north := r.tap(r.north)
	const segments, size = 50, 1200
	for _, to := range []netip.Addr{far6, far4} {
		var payload []byte
		for i := range segments {
			payload = append(payload, bytes.Repeat([]byte{byte(i)}, size)...)
		}
		r.udpSender(to, size)(payload)
		for want := range slices.Chunk(payload, size) {
			got := north.next()
			body := got[len(got)-size-8:]
			addresses := got[len(got)-len(body)-to.BitLen()/4 : len(got)-len(body)]
			if !bytes.Equal(body[8:], want) || checksum(slices.Concat(addresses, []byte{0, udp}, body[4:6], body)) != 0 {
				t.Fatalf("segment %d for %s, or its checksum, is wrong: %x", want[0], to, got[:64])
			}
		}
	}
	r.awaitSent("north", gold, 2*segments)
}
