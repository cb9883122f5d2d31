//go:build kernel || guest

package srv6_test

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/nrpd/nrpd/internal/test/lab"
	"github.com/nrpd/nrpd/nrp"
	"github.com/nrpd/nrpd/srv6"
)

// The tests here are the five rules of docs/end-nrp.md.

func (r *rig) awaitDropped(sid netip.Addr, n uint64) {
	r.tb.Helper()
	await(r.tb, "the SID's drops", n, func() uint64 { return r.counters(sid).DroppedPackets })
}

func (r *rig) awaitSent(link string, id nrp.ID, n uint64) {
	r.tb.Helper()
	await(r.tb, fmt.Sprintf("packets in partition %d of %s", id, link), n, func() uint64 { return r.sentIn(link, id) })
}

// expectNothingElse shows that a host has had no packet: the next is a marker.
func (r *rig) expectNothingElse(from, to *tap, address netip.Addr) {
	r.tb.Helper()
	from.send(ip6(westIP, address, 64, udp, datagram(20)))
	to.expect(ip6(westIP, address, 63, udp, datagram(20)))
}

func TestRule1PartitionOrCountedDrop(t *testing.T) {
	eachWay(t, func(t *testing.T, r *rig, w way) {
		deafen(r.north, r.south)
		s, usd := r.addSID("fc00:0:1:fe01::", 0, w.via), r.addSID("fc00:0:1:fe02::", srv6.USD, w.via)
		west, north, south := r.tap(r.west), r.tap(r.north), r.tap(r.south)
		_, sendOwn := rawSocket(t, r.router)

		in, out := through(westIP, s)
		west.send(in)
		north.expect(out)

		own, ownOut := through(source, s)
		sendOwn(own)
		north.expect(with(ownOut, 7, 64))

		west.send(ip6(westIP, usd, 64, ipv6, ip6(westIP, far6, 9, udp, datagram(20))))
		north.expect(ip6(westIP, far6, 8, udp, datagram(20)))

		r.steer(1, []string{"2001:db8:99::/64"}, []netip.Addr{s, second})
		west.send(ip6(westIP, far6, 9, udp, datagram(20)))
		expectEncapsulated(t, north.next(), []netip.Addr{s, second}, 0, ip6(westIP, far6, 8, udp, datagram(20)))
		r.awaitSent("north", gold, 4)

		// With the link down the default route must not take over.
		r.router.IP("link set north down")
		r.awaitSID(s.String(), "down", func(s srv6.SIDState) bool { return !s.Installed })
		west.send(in)
		sendOwn(own)
		west.send(ip6(westIP, far6, 9, udp, datagram(20)))
		r.awaitDropped(s, 3)
		r.expectNothingElse(west, south, ip("2001:db8:c::2"))

		// Nor may the packet leave without its partition.
		r.router.Up("north")
		r.awaitSID(s.String(), "up", installed)
		r.apply(srv6.Change{Partitions: map[srv6.PartitionKey]*srv6.Partition{{Link: "north", NRP: gold}: nil}})
		west.send(in)
		r.awaitDropped(s, 4)
		r.expectNothingElse(west, north, ip("2001:db8:b::2"))
	})
}

func TestRule2NothingElseGetsIn(t *testing.T) {
	eachWay(t, func(t *testing.T, r *rig, w way) {
		deafen(r.north, r.south)
		s := r.addSID("fc00:0:1:fe01::", 0, w.via)
		west, edge, north := r.tap(r.west), r.tap(r.edge), r.tap(r.north)

		// Outsiders: with a true SRH, and with one that hides the SID.
		in, _ := through(edgeIP, s)
		edge.send(in)
		edge.send(ip6(edgeIP, s, 64, routing, srh(udp, 1, []netip.Addr{second}), datagram(64)))
		r.awaitDropped(s, 2)

		// An interface that appears later is no way in either.
		late := r.router.Lab.Host("late")
		r.router.Lab.Link(r.router.End("late", "2001:db8:d::1/64"), late.End("eth0", "2001:db8:d::2/64"))
		if state, _ := r.SID(s.String()); state.Forwarding == srv6.Seg6Local {
			r.awaitOutput("nrp_guard", "tc", "filter", "show", "dev", "late", "ingress")
		}
		r.tap(late).send(ip6(edgeIP, s, 64, routing, srh(udp, 1, []netip.Addr{second}), datagram(64)))
		r.awaitDropped(s, 3)
		r.expectNothingElse(west, north, ip("2001:db8:b::2"))

		// A local socket that names the class, or HTB's unshaped queue.
		fd, sendOwn := rawSocket(t, r.router)
		for _, priority := range []int{0x4e52<<16 | int(gold), 0x4e52 << 16} {
			before := r.queues("north").BestEffort.OutPackets
			lab.Check(t, unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_PRIORITY, priority))
			packet := ip6(source, north6, 64, udp, datagram(20))
			sendOwn(packet)
			north.expect(packet)
			await(t, "best effort's packets", before+1, func() uint64 { return r.queues("north").BestEffort.OutPackets })
		}
		if q := r.queues("north").Partitions; q[gold].OutPackets+q[silver].OutPackets != 0 {
			t.Fatalf("packets got into a partition: %+v", q)
		}

		// A link that is deleted is outside again.
		r.apply(srv6.Change{Links: map[string]*srv6.Link{"west": nil}})
		west.send(in)
		r.awaitDropped(s, 4)
	})
}

var north6 = north.NextHop

func TestRule3ForwardingNeedsNoDaemon(t *testing.T) {
	eachWay(t, func(t *testing.T, r *rig, w way) {
		if w.zebra {
			// zebra withdraws a departed client's routes, which only the fast
			// path can do without.
			w.fastPath = true
			r.apply(srv6.Change{Settings: settingsOf(w)})
		}
		deafen(r.north)
		s := r.addSID("fc00:0:1:fe01::", 0, w.via)
		r.steer(1, []string{"2001:db8:99::/64"}, []netip.Addr{s, second})
		west, north := r.tap(r.west), r.tap(r.north)
		in, out := through(westIP, s)

		// Packets flow, one at a time, all through the stops and starts.
		stop, sent := make(chan struct{}), make(chan uint64)
		go func() {
			var n uint64
			defer func() { sent <- n }()
			for ; ; n += 2 {
				select {
				case <-stop:
					return
				default:
				}
				west.send(in)
				north.expect(out)
				west.send(ip6(westIP, far6, 9, udp, datagram(20)))
				north.next()
			}
		}()
		for range restarts() {
			r.stop()
			before := r.received("north")
			lab.Until(t, "packets with no daemon", func() bool { return r.received("north") > before+10 })
			r.start()
		}
		close(stop)
		n := <-sent
		r.awaitSent("north", gold, n)
		if got := r.counters(s); got.InPackets != n || got.DroppedPackets != 0 {
			t.Errorf("the SID's counters are %+v after %d packets", got, n)
		}

		// The MAC that the programs remember expires by itself.
		r.stop()
		r.north.IP("link set eth0 address 02:00:00:00:00:42")
		r.router.IP("neigh replace %s dev north lladdr 02:00:00:00:00:42 nud stale", w.via.NextHop)
		north = r.tap(r.north)
		lab.Until(t, "a packet to the new MAC", func() bool {
			west.send(in)
			west.send(ip6(westIP, ip("2001:db8:b::2"), 64, udp, datagram(20)))
			return north.next()[6] == routing
		})
	})
}

func restarts() int {
	if lab.Emulated() {
		return 1
	}
	return 3
}

// received counts the packets that the router has sent to a host.
func (r *rig) received(link string) (n uint64) {
	_, err := fmt.Sscan(r.router.Run("cat", "/sys/class/net/"+link+"/statistics/tx_packets"), &n)
	lab.Check(r.tb, err)
	return n
}

func (r *rig) awaitOutput(want, program string, args ...string) {
	r.tb.Helper()
	lab.Eventually(r.tb, fmt.Sprintf("%q from %s %v", want, program, args), func() error {
		out, err := r.router.Try(program, args...)
		if err == nil && !strings.Contains(out, want) {
			err = errors.New(out)
		}
		return err
	})
}

// refuse expects a refusal that says all of the words, and changes nothing.
func (r *rig) refuse(c srv6.Change, words ...string) {
	r.tb.Helper()
	before := r.kernel()
	_, err := r.Apply(c)
	for _, err := range []error{err, r.Check(c)} {
		if _, ok := errors.AsType[*srv6.RefusalError](err); !ok ||
			slices.ContainsFunc(words, func(word string) bool { return !strings.Contains(err.Error(), word) }) {
			r.tb.Fatalf("got %v, want a refusal with %q", err, words)
		}
	}
	r.expectKernel(before)
}

func sidChange(address string, via ...srv6.Adjacency) srv6.Change {
	return srv6.Change{SIDs: map[string]*srv6.SID{address: {Address: ip(address), NRP: gold, Adjacencies: via}}}
}

func TestRule4TouchesOnlyItsOwn(t *testing.T) {
	r := newNetwork(t)
	r.router.TC("qdisc add dev edge root handle 1: tbf rate 1gbit burst 1m limit 1m\nqdisc add dev west clsact\nqdisc add dev edge ingress")
	r.router.TC("filter add dev west ingress prio 20 u32 match u32 0 0 classid 1:1")
	r.router.IP(`route add fc00:0:1:aaaa::/128 via 2001:db8:c::2 proto static
		route add blackhole fc00:0:1:bbbb::/128
		route add blackhole fc00:0:1::/48
		route add 198.51.100.0/24 via 192.0.2.2
		route add 2001:db8:99::/64 via 2001:db8:c::2 metric 20
		route add 2001:db8:77::/64 via 2001:db8:c::2 proto 201`)
	pristine := r.kernel()

	r.start()
	r.expectKernel(pristine)
	r.apply(srv6.Change{
		Settings:   settingsOf(fast),
		Links:      map[string]*srv6.Link{"west": {}, "north": {}},
		Partitions: map[srv6.PartitionKey]*srv6.Partition{{Link: "north", NRP: gold}: {Bandwidth: nrp.Gbps}},
	})
	s := r.addSID("fc00:0:1:fe01::", 0, north)
	onEdge := srv6.Change{
		Links:      map[string]*srv6.Link{"edge": {}},
		Partitions: map[srv6.PartitionKey]*srv6.Partition{{Link: "edge", NRP: gold}: {Bandwidth: nrp.Gbps}},
	}
	r.refuse(onEdge, `link "edge"`, "`ingress` qdisc")
	swapQdisc := func(from, to string) {
		r.stop() // or its guard may bring a clsact in between
		r.router.TC("qdisc del dev edge %s\nqdisc add dev edge %s", from, to)
		r.start()
		r.awaitSID(s.String(), "installed", installed)
		r.awaitSettled()
	}
	swapQdisc("ingress", "clsact")
	r.refuse(onEdge, `link "edge"`, "tbf 1:")
	swapQdisc("clsact", "ingress")
	r.refuse(sidChange("fc00:0:1:aaaa::", north), "fc00:0:1:aaaa::/128 proto 4")
	r.refuse(sidChange("fc00:0:1:bbbb::", north), "fc00:0:1:bbbb::/128")
	r.refuse(sidChange("fc00:0:1::1", north), "an address of this node")
	r.refuse(policyChange(1, []string{"198.51.100.0/24"}, []netip.Addr{s, second}), "198.51.100.0/24 proto 3 metric 0")
	r.steer(1, []string{"2001:db8:99::/64"}, []netip.Addr{s, second})

	if _, err := r.open(srv6.Options{}); err == nil || !strings.Contains(err.Error(), "another nrpd") {
		t.Errorf("a second plane: got %v", err)
	}
	if err := r.router.Do(srv6.Cleanup); err == nil {
		t.Error("Cleanup ran beside a plane")
	}
	r.stop()
	lab.Check(t, r.router.Do(srv6.Cleanup))
	r.expectKernel(pristine)
}

// awaitSettled waits for the guard that an interface may have lost.
func (r *rig) awaitSettled() {
	if r.State().Seg6Local {
		r.awaitOutput("nrp_guard", "tc", "filter", "show", "dev", "edge", "ingress")
	}
}

func TestRule5StateIsReadBack(t *testing.T) {
	eachWay(t, func(t *testing.T, r *rig, w way) {
		s := r.addSID("fc00:0:1:fe01::", 0, w.via)
		broken := func(words string) {
			t.Helper()
			r.awaitSID(s.String(), words, func(s srv6.SIDState) bool { return !s.Installed && strings.Contains(s.LastError, words) })
		}
		// Every call of ours has succeeded. The kernel now says otherwise.
		r.router.TC("qdisc replace dev north root handle 1: tbf rate 1gbit burst 1m limit 1m")
		broken("tbf 1:")
		if state, _ := r.Partition(srv6.PartitionKey{Link: "north", NRP: gold}); state.Installed {
			t.Errorf("under another's qdisc, the partition's state is %+v", state)
		}
		r.router.TC("qdisc del dev north root")
		r.awaitSID(s.String(), "back", installed)

		r.router.IP("route add %s/128 via 2001:db8:c::2 metric 1", s)
		broken("is not nrpd's")
		r.router.IP("route del %s/128 via 2001:db8:c::2 metric 1", s)
		r.awaitSID(s.String(), "back", installed)
		r.awaitOutput("nrpd0", "ip", "-6", "route", "show", s.String())
	})
}
