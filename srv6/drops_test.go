//go:build kernel

package srv6_test

import (
	"encoding/binary"
	"net/netip"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/nrpd/nrpd/internal/test/lab"
	"github.com/nrpd/nrpd/srv6"
)

// The packet cases have the reasons of RFC 8986. These are the rest.
func TestDropsHaveTheirReasons(t *testing.T) {
	r := newRig(t, fast)
	deafen(r.north, r.south)
	s := r.addSID("fc00:0:1:fe01::", 0, north)
	west, edge := r.tap(r.west), r.tap(r.edge)
	in, _ := through(westIP, s)
	customer := ip6(edgeIP, far6, 9, udp, datagram(20))
	atSID := func(reason srv6.DropReason) {
		t.Helper()
		await(t, string(reason), 1, func() uint64 { return r.drops().SIDs[s.String()][reason] })
	}
	atPolicy := func(reason srv6.DropReason) {
		t.Helper()
		edge.send(customer)
		await(t, string(reason), 1, func() uint64 { return r.drops().Policies[policyKey(1)][reason] })
	}

	edge.send(with(in, 8, edgeIP.AsSlice()...))
	atSID("not-from-a-link")
	r.apply(srv6.Change{Partitions: partitions{onNorth(gold): nil}})
	west.send(in)
	atSID("no-adjacency")

	r.steer(1, bothFamilies)
	atPolicy("policy-down")
	r.apply(policyChange(1, bothFamilies, []netip.Addr{far6.Next()}))
	atPolicy("steering-loop")
	r.steer(1, bothFamilies, []netip.Addr{second})
	r.router.IP("route add unreachable fc00:0:2::/48")
	atPolicy("no-route")

	r.router.IP("route add 2001:db8:77::/64 dev nrpd0")
	edge.send(ip6(edgeIP, ip("2001:db8:77::1"), 9, udp, datagram(20)))
	await(t, "a route that is not ours", 1, func() uint64 { return r.drops().Node["no-sid-or-policy"] })

	t.Log("the node's counts outlast a restart, and the SID")
	r.apply(srv6.Change{SIDs: map[string]*srv6.SID{s.String(): nil}})
	r.restart()
	var total uint64
	for _, packets := range r.drops().Node {
		total += packets
	}
	if drops := r.drops(); total != 6 || len(drops.SIDs) != 0 {
		t.Errorf("after 6 drops, the counters are %+v", drops)
	}
}

func TestPacketsThatWaitInVainForANeighborAreCounted(t *testing.T) {
	r := newRig(t, fast)
	s := r.addSID("fc00:0:1:fe01::", 0, north)
	r.north.Run("nft", "add table inet t; add chain inet t out { type filter hook output priority 0; policy drop; }")
	r.flushNeighbors("north")
	west := r.tap(r.west)
	in, _ := through(westIP, s)
	const sent = 5
	for range sent {
		west.send(in)
	}
	// A slow machine sends some after the neighbor has been given up.
	await(t, "the drops", sent, func() uint64 {
		node := r.drops().Node
		return node["neighbor-unresolved"] + node["no-adjacency"]
	})
}

func TestFramesThatOverflowTheBacklogAreCounted(t *testing.T) {
	r := newRig(t, fast)
	deafen(r.north)
	s := r.addSID("fc00:0:1:fe01::", srv6.USD, north)
	r.steer(1, bothFamilies, []netip.Addr{s})
	// One packet of this many segments is more than a CPU's backlog holds.
	const segments = 60000
	r.router.Offloads("edge", true)
	r.edge.Offloads("eth0", true)
	r.sendUnsegmented(r.edge, tcpTrain(edge4, far4, segments)(0, 9), 1)
	await(t, "each segment to be sent or counted", segments, func() uint64 {
		queue := r.queues("north").Partitions[gold]
		return queue.OutPackets + queue.DroppedPackets + r.drops().Node["backlog-full"]
	})
	r.awaitWarning("netdev_max_backlog")
}

// sendUnsegmented hands the router one TCP packet over IPv4, as a virtual machine does.
func (r *rig) sendUnsegmented(from *lab.Node, packet []byte, size uint16) {
	tap := r.tap(from)
	raw, err := tap.file.SyscallConn()
	lab.Check(r.tb, err)
	lab.Check(r.tb, raw.Control(func(fd uintptr) {
		lab.Check(r.tb, unix.SetsockoptInt(int(fd), unix.SOL_PACKET, unix.PACKET_VNET_HDR, 1))
	}))
	header := []byte{unix.VIRTIO_NET_HDR_F_NEEDS_CSUM, unix.VIRTIO_NET_HDR_GSO_TCPV4}
	const headers, checksumStart, checksumOffset = 14 + 20 + 20, 14 + 20, 16
	for _, field := range []uint16{headers, size, checksumStart, checksumOffset} {
		header = binary.NativeEndian.AppendUint16(header, field)
	}
	_, err = tap.file.Write(append(header, tap.frame(packet)...))
	lab.Check(r.tb, err)
}
