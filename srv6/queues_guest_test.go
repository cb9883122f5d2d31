//go:build guest

package srv6_test

import (
	"fmt"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/nrpd/nrpd/internal/test/lab"
	"github.com/nrpd/nrpd/nrp"
	"github.com/nrpd/nrpd/srv6"
)

func TestGuestBestEffortIsFair(t *testing.T) {
	r := slowRig(t, nrp.Mbps)
	r.awaitOutput("qdisc fq_codel 5003: parent 4f03:1", "tc", "qdisc", "show", "dev", "north")
	r.expectDropsCounted()

	// One flow fills the queue, and another's packet does not wait for it.
	far := r.tap(r.north)
	bulk, sparse := r.udpSender(north.NextHop, 1400), r.udpSender(ip("203.0.113.2"), 0)
	for range 3 {
		bulk(make([]byte, 40*1400))
	}
	sparse(nil)
	for far.next()[0]>>4 != 4 {
		continue
	}
	if got := far.next(); len(got) != 48+1400 {
		t.Errorf("after the sparse flow's packet came %x", got)
	}

	// What the kernel rounds is not taken for a change.
	sound := r.kernel()
	r.restart()
	r.expectKernel(sound)
	r.router.TC("qdisc change dev north parent 4f03:1 fq_codel limit 1 target 1s")
	lab.Eventually(t, "fq_codel as before", func() error { return r.kernelDiffers(sound) })
}

// The egress-qos-map shows the priority that the VLAN hands to its port.
func TestGuestPriorityUnderAVLAN(t *testing.T) {
	r := newRig(t, fast)
	const vlan = `link add link %s name vlan type vlan id 5 egress-qos-map 0:1 6:4 7:5
		link set vlan up
		addr add 2001:db8:b5::%d/64 dev vlan nodad`
	r.router.IP(vlan, "north", 1)
	r.north.IP(vlan, "eth0", 2)
	r.apply(srv6.Change{
		Links: map[string]*srv6.Link{"vlan": {Capacity: nrp.Gbps, Overhead: 24}, "north": nil},
		Partitions: map[srv6.PartitionKey]*srv6.Partition{
			{Link: "vlan", NRP: 1}:     {Bandwidth: nrp.Mbps},
			{Link: "north", NRP: gold}: nil, {Link: "north", NRP: silver}: nil,
		},
	})
	far, s := ip("2001:db8:b5::2"), ip("fc00:0:1:fe01::")
	r.apply(srv6.Change{SIDs: map[string]*srv6.SID{"s": {Address: s, NRP: 1, Adjacencies: []srv6.Adjacency{{Interface: "vlan", NextHop: far}}}}})
	r.awaitSID("s", "installed", installed)
	r.awaitOutput("overhead 28", "tc", "class", "show", "dev", "vlan", "classid", "4e52:1")
	// Another owner's filter that accepts every packet must make no difference.
	r.router.TC("filter add dev vlan egress prio 50 u32 match u32 0 0 classid 1:1")
	deafen(r.north)
	r.north.Run("nft", `add table netdev t; add chain netdev t c { type filter hook ingress device eth0 priority 0; }
		add rule netdev t c vlan pcp 4 ip6 nexthdr 43 counter comment "line"
		add rule netdev t c vlan pcp 5 udp dport 3784 counter comment "control"
		add rule netdev t c vlan pcp 1 udp dport 12345 counter comment "other"`)
	west := r.tap(r.west)
	fd, send := rawSocket(t, r.router)
	// A socket that names the class as the egress program does gets best effort.
	lab.Check(t, unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_PRIORITY, 0x4e530001))
	in, _ := through(westIP, s)
	round := func(n int) {
		t.Helper()
		west.send(in)
		send(bfd(far))
		send(ip6(source, far, 64, udp, datagram(20)))
		lab.Eventually(t, "a packet of each kind with its PCP", func() error {
			if rules := r.north.Run("nft", "list", "table", "netdev", "t"); strings.Count(rules, fmt.Sprintf("packets %d ", n)) != 3 {
				return fmt.Errorf("got %s", rules)
			}
			return nil
		})
		await(t, "packets in the partition", uint64(n), func() uint64 { return r.sentIn("vlan", 1) })
	}
	round(1)
	r.stop()
	r.router.TC("filter del dev vlan parent 4e52:")
	r.start()
	round(2)
	r.router.TC("filter del dev vlan parent 4e52:")
	r.awaitOutput("nrp_classifier", "tc", "filter", "show", "dev", "vlan", "parent", "4e52:")
	round(3)
}

func TestGuestBondsSpeedIsFollowed(t *testing.T) {
	r := newRig(t, fast)
	r.router.Lab.Link(r.router.End("m1"), r.north.End("m1"))
	r.router.Lab.Link(r.router.End("m2"), r.north.End("m2"))
	r.router.IP(`link add bond type bond mode balance-xor miimon 100 downdelay 500
		link set m1 down
		link set m2 down
		link set m1 master bond
		link set m2 master bond
		link set bond up
		link add link bond name vlan type vlan id 5
		link set vlan up`)
	share := &srv6.Partition{Bandwidth: nrp.Gbps}
	r.apply(srv6.Change{
		Links:      map[string]*srv6.Link{"bond": {}, "vlan": {}},
		Partitions: map[srv6.PartitionKey]*srv6.Partition{{Link: "bond", NRP: gold}: share, {Link: "vlan", NRP: gold}: share},
	})
	shapedTo := func(rate string) {
		t.Helper()
		for _, name := range []string{"bond", "vlan"} {
			r.awaitOutput("rate "+rate, "tc", "class", "show", "dev", name, "classid", "4e52:4e00")
		}
	}
	shapedTo("20Gbit")
	r.north.IP("link set m2 down")
	shapedTo("10Gbit")
	r.north.IP("link set m2 up")
	shapedTo("20Gbit")

	r.apply(srv6.Change{Links: map[string]*srv6.Link{"bond": {Capacity: 15 * nrp.Gbps}}})
	warned := func() bool {
		return strings.Contains(strings.Join(r.State().Warnings, "\n"), "the bond now carries 10G")
	}
	r.north.IP("link set m1 down")
	await(t, "a warning", true, warned)
	r.north.IP("link set m1 up")
	await(t, "a warning", false, warned)
}
