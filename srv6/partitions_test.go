//go:build kernel

package srv6_test

import (
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/nrpd/nrpd/internal/test/lab"
	"github.com/nrpd/nrpd/internal/test/lab/traffic"
	"github.com/nrpd/nrpd/nrp"
	"github.com/nrpd/nrpd/srv6"
)

type partitions = map[srv6.PartitionKey]*srv6.Partition

func onNorth(id nrp.ID) srv6.PartitionKey { return srv6.PartitionKey{Link: "north", NRP: id} }

func TestRatesFromLeastToMost(t *testing.T) {
	r := newRig(t, fast)
	// The kernel warns of a quantum that it had to choose, in its log.
	warnings := func() int { return strings.Count(r.router.Run("dmesg"), "HTB:") }
	before := warnings()
	r.apply(srv6.Change{
		Links: map[string]*srv6.Link{"north": {Capacity: 800 * nrp.Gbps}},
		Partitions: partitions{
			onNorth(1):          {Bandwidth: 64 * nrp.Kbps},
			onNorth(2):          {Bandwidth: 400 * nrp.Gbps},
			onNorth(3):          {Bandwidth: nrp.Gbps, MaxBandwidth: 40 * nrp.Gbps, QueueLimit: 500000},
			onNorth(0x4800 + 1): {Bandwidth: nrp.Mbps}, // whose usual class is NRP 1's
		},
	})
	want := r.kernel()
	for _, words := range [][]string{
		{"class htb 4e52:1 ", "rate 64Kbit ceil 64Kbit", "quantum 1518"},
		{"class htb 4e52:2 ", "rate 400Gbit ceil 400Gbit", "quantum 65536"},
		{"class htb 4e52:3 ", "rate 1Gbit ceil 40Gbit"},
		{"class htb 4e52:4 ", "rate 1Mbit"},
		{"qdisc bfifo 3: dev north", "limit 500000b"},
	} {
		if !slices.ContainsFunc(want, func(line string) bool {
			return !slices.ContainsFunc(words, func(word string) bool { return !strings.Contains(line, word) })
		}) {
			t.Errorf("no line has %q:\n%s", words, strings.Join(want, "\n"))
		}
	}
	if after := warnings(); after > before {
		t.Errorf("the kernel logged %d warnings of HTB", after-before)
	}

	// The displaced partition keeps its class when its usual one comes free.
	r.apply(srv6.Change{Partitions: partitions{onNorth(1): nil}})
	want = r.kernel()
	r.restart()
	r.expectKernel(want)
}

func TestRefusals(t *testing.T) {
	r := newRig(t, fast)
	s := r.addSID("fc00:0:1:fe01::", 0, north)
	r.steer(1, bothFamilies, []netip.Addr{s, second})
	r.refuse(srv6.Change{Partitions: partitions{onNorth(9): {Bandwidth: 7 * nrp.Gbps}}}, `partition 9 of link "north"`, "6.9G is left")
	r.refuse(srv6.Change{Partitions: partitions{{Link: "west", NRP: 9}: {Bandwidth: 10 * nrp.Gbps}}}, "9.9G is left") // a veth's speed
	r.refuse(srv6.Change{Links: map[string]*srv6.Link{"north": {Capacity: 3 * nrp.Gbps}}}, "reserve 3G", "room for 2.97G")
	r.refuse(srv6.Change{Partitions: partitions{onNorth(0): {Bandwidth: nrp.Gbps}}}, "reserved")
	r.refuse(srv6.Change{Partitions: partitions{{Link: "edge", NRP: 9}: {Bandwidth: nrp.Gbps}}}, "not among the links")
	r.refuse(sidChange("fc00:0:2:fe01::", north), "outside the locator")
	r.refuse(sidChange("fc00:0:1:fe02::"), "0 adjacencies")
	r.refuse(srv6.Change{SIDs: map[string]*srv6.SID{"twin": sidChange(s.String(), north).SIDs[s.String()]}}, `is the address of SID "fc00:0:1:fe01::"`)
	r.refuse(srv6.Change{Settings: &srv6.Settings{Prefix: prefix("fc00:0:2::/48")}}, "outside the locator")
	r.refuse(srv6.Change{Settings: &srv6.Settings{ViaZebra: true}}, "without FRR")
	r.refuse(policyChange(2, bothFamilies[:1]), "already steered into the policy of color 1")
	r.refuse(policyChange(2, []string{s.String() + "/128"}), "is the address of SID")

	// All that is left can be had, and can be moved in one change.
	r.apply(srv6.Change{Partitions: partitions{onNorth(9): {Bandwidth: 6900 * nrp.Mbps}}})
	r.apply(srv6.Change{Partitions: partitions{onNorth(9): nil, onNorth(5): {Bandwidth: 6900 * nrp.Mbps}}})
	if state, _ := r.Link("north"); state.Available != 0 || state.Reserved != 9900*nrp.Mbps {
		t.Errorf("the link's state is %+v", state)
	}
}

// So many routes are read from a listing, and not looked up one by one.
func TestLargeChangesSeeTheSameRoutes(t *testing.T) {
	r := newRig(t, fast)
	many := func(last string) srv6.Change {
		c := sidChange(last, north)
		for i := range 300 {
			maps.Copy(c.SIDs, sidChange(fmt.Sprintf("fc00:0:1:%d::", 1000+i), north).SIDs)
		}
		return c
	}
	r.router.IP("route add fc00:0:1:aaaa::/128 via 2001:db8:c::2 proto static\nroute add blackhole fc00:0:1:bbbb::/128")
	r.refuse(many("fc00:0:1:aaaa::"), "fc00:0:1:aaaa::/128 proto 4")
	r.refuse(many("fc00:0:1:bbbb::"), "fc00:0:1:bbbb::/128")
	r.refuse(many("fc00:0:1::1"), "an address of this node")

	r.apply(many("fc00:0:1:cccc::"))
	r.awaitSID("fc00:0:1:cccc::", "installed", installed)
	before := r.kernel()
	r.restart()
	r.expectKernel(before)
	r.router.IP("route flush dev nrpd0\nlink set nrpd0 down")
	lab.Eventually(t, "the routes to return", func() error { return r.kernelDiffers(before) })
}

func TestAFaultMidwayIsRolledBack(t *testing.T) {
	r := newRig(t, fast)
	r.addSID("fc00:0:1:fe01::", 0, north)
	// Another kind of filter at our priority makes the kernel refuse ours.
	if r.awaitSettled(); !r.State().Seg6Local { // or else the guard has brought one
		r.router.TC("qdisc add dev edge clsact")
	}
	for priority := 1; priority <= 10; priority++ {
		r.router.TC("filter add dev edge egress prio %d u32 match u32 0 0 classid 1:1", priority)
	}
	before := r.kernel()
	c := srv6.Change{
		Links:      map[string]*srv6.Link{"edge": {}},
		Partitions: partitions{{Link: "edge", NRP: gold}: {Bandwidth: nrp.Gbps}, onNorth(9): {Bandwidth: nrp.Gbps}, onNorth(gold): {Bandwidth: nrp.Mbps}},
		SIDs:       map[string]*srv6.SID{"new": {NRP: gold, Adjacencies: []srv6.Adjacency{south}}},
	}
	expectFailure := func(words string) {
		t.Helper()
		if _, err := r.Apply(c); err == nil || !strings.Contains(err.Error(), words) {
			t.Fatalf("got %v, want an error with %q", err, words)
		}
		r.expectKernel(before)
		if kept, _ := r.allocated.Load(); len(kept) != 0 {
			t.Errorf("%v stays allocated", kept)
		}
	}
	expectFailure("attaching a filter")

	c.Links, c.Partitions = nil, partitions{onNorth(9): {Bandwidth: nrp.Gbps}}
	r.allocated.fail = errors.New("the disk is full")
	expectFailure("the disk is full")

	r.allocated.fail = nil
	undo, err := r.Apply(c)
	lab.Check(t, err)
	lab.Check(t, undo())
	r.expectKernel(before)
}

func TestSIDStaysWhenItsExplicitAddressIsRemoved(t *testing.T) {
	r := newRig(t, fast)
	s := r.addSID("fc00:0:1:fe01::", 0, north)
	r.apply(srv6.Change{SIDs: map[string]*srv6.SID{s.String(): {NRP: gold, Adjacencies: []srv6.Adjacency{north}}}})
	r.restart()
	if state, _ := r.SID(s.String()); state.Address != s {
		t.Errorf("it has moved to %s", state.Address)
	}
}

func TestAllocatedSIDsAreKept(t *testing.T) {
	r := newRig(t, fast)
	r.router.IP("route add fc00:0:1:fffe::/128 via 2001:db8:c::2")
	auto := &srv6.SID{NRP: gold, Adjacencies: []srv6.Adjacency{north}}
	r.apply(srv6.Change{SIDs: map[string]*srv6.SID{"b": auto, "c": auto}})
	r.apply(srv6.Change{SIDs: map[string]*srv6.SID{"a": auto}})
	expect := func() {
		t.Helper()
		for name, want := range map[string]string{"b": "fc00:0:1:ffff::", "c": "fc00:0:1:fffd::", "a": "fc00:0:1:fffc::"} {
			if s, _ := r.SID(name); s.Address != ip(want) {
				t.Errorf("SID %s has the address %s, want %s", name, s.Address, want)
			}
		}
	}
	expect()
	r.restart()
	expect()
	undo, err := r.Apply(srv6.Change{SIDs: map[string]*srv6.SID{"c": nil}})
	lab.Check(t, err)
	lab.Check(t, undo())
	expect()
	r.refuse(sidChange("fc00:0:1:ffff::", north), `is the address of SID "b"`)

	small := settingsOf(fast)
	small.Prefix = prefix("fc00:0:7::/126")
	r.apply(srv6.Change{Settings: small})
	r.refuseApply(srv6.Change{SIDs: map[string]*srv6.SID{"d": auto}}, "all 3 functions")
}

func (r *rig) refuseApply(c srv6.Change, words string) {
	r.tb.Helper()
	if _, err := r.Apply(c); err == nil || !strings.Contains(err.Error(), words) {
		r.tb.Errorf("got %v, want an error with %q", err, words)
	}
}

// floodedRig has a slow link to north, which best effort is flooding.
func floodedRig(t *testing.T) *rig {
	r := newRig(t, fast)
	r.north.IP("addr add %s/128 dev lo\nroute add default via 2001:db8:b::1", far6)
	r.apply(srv6.Change{
		Links:      map[string]*srv6.Link{"north": {Capacity: 4 * nrp.Mbps, Overhead: 24}},
		Partitions: partitions{onNorth(gold): {Bandwidth: 2 * nrp.Mbps}, onNorth(silver): {Bandwidth: nrp.Mbps}},
	})
	traffic.Start(traffic.Flow{From: r.edge, To: r.north, Destination: north6, Rate: 16e6})
	lab.Until(t, "best effort to overflow", func() bool { return r.queues("north").BestEffort.DroppedPackets > 0 })
	return r
}

func TestChangingOnePartitionDisturbsNoOther(t *testing.T) {
	r := floodedRig(t)
	s := r.addSID("fc00:0:1:fe01::", srv6.USD, north)
	r.steer(1, bothFamilies, []netip.Addr{s})
	line := traffic.Start(traffic.Flow{From: r.west, To: r.north, Destination: far6, Rate: 1e6, Size: 200})
	for i := range nrp.Rate(30) {
		r.apply(srv6.Change{Partitions: partitions{
			onNorth(silver): {Bandwidth: 100*nrp.Kbps + i*nrp.Kbps, QueueLimit: uint32(10000 + i)},
			onNorth(9):      []*srv6.Partition{nil, {Bandwidth: nrp.Mbps}}[i%2],
			onNorth(gold):   {Bandwidth: 2*nrp.Mbps + i*nrp.Kbps},
		}})
		line.Flowing()
	}
	if result := line.Stop(); result.Lost() != 0 || r.sentIn("north", gold) != result.Sent {
		t.Errorf("the line had %+v, and its partition %+v", result, r.queues("north").Partitions[gold])
	}
}

func TestControlTrafficPassesAFlood(t *testing.T) {
	r := floodedRig(t)
	west, north := r.tap(r.west), r.tap(r.north)
	_, sendOwn := rawSocket(t, r.router)
	toPort := func(port uint16) []byte { return with(datagram(24), 2, byte(port>>8), byte(port)) }
	const ospf = 89
	cs6 := func(packet []byte) []byte { return with(packet, 0, 0x6c, 0) }
	mac := r.router.Interface("north")
	link := lab.In(r.router, func() (int, error) { return unix.Socket(unix.AF_PACKET, unix.SOCK_DGRAM, 0) })
	defer unix.Close(link)
	sendFrame := func(protocol uint16) func([]byte) {
		return func(b []byte) {
			lab.Check(t, unix.Sendto(link, b, 0, &unix.SockaddrLinklayer{Ifindex: mac.Index, Protocol: htons(protocol), Halen: 6, Addr: [8]byte{9, 0, 0x2b, 0, 0, 5}}))
		}
	}
	for _, c := range []struct {
		name   string
		send   func([]byte)
		packet []byte
	}{
		{"OSPF", sendOwn, ip6(source, north6, 1, ospf, datagram(24))},
		{"BFD", sendOwn, ip6(source, north6, 255, udp, toPort(3784))},
		{"BGP", sendOwn, ip6(source, north6, 1, unix.IPPROTO_TCP, toPort(179))},
		{"neighbor discovery", sendOwn, ip6(source, north6, 255, icmp6, icmpMessage(source, north6, 135, 0, 0, north6.AsSlice()))},
		{"IS-IS", sendFrame(unix.ETH_P_802_2), []byte{0xfe, 0xfe, 3, 0x83}},
		{"ARP", sendFrame(unix.ETH_P_ARP), make([]byte, 28)},
		{"another router's BFD", west.send, cs6(ip6(westIP, north6, 255, udp, toPort(4784)))},
	} {
		const n = 20
		before := r.queues("north").Control
		for range n {
			c.send(c.packet)
		}
		lab.Eventually(t, c.name+" in the control class", func() error {
			if now := r.queues("north").Control; now.OutPackets < before.OutPackets+n || now.DroppedPackets != 0 {
				return fmt.Errorf("%+v, then %+v", before, now)
			}
			return nil
		})
	}

	// From outside the domain the same marks count for nothing.
	edge, before := r.tap(r.edge), r.queues("north").Control.OutPackets
	for range 200 {
		edge.send(cs6(ip6(edgeIP, north6, 255, udp, toPort(4784))))
	}
	sendOwn(ip6(source, north6, 1, ospf, datagram(99)))
	for len(north.next()) != 40+99 {
		continue
	}
	if after := r.queues("north").Control.OutPackets; after > before+100 {
		t.Errorf("%d packets got into the control class", after-before)
	}
}
