//go:build kernel || guest

package srv6_test

import (
	"fmt"
	"net"
	"net/netip"
	"regexp"
	"strconv"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/nrpd/nrpd/internal/test/lab"
	"github.com/nrpd/nrpd/nrp"
	"github.com/nrpd/nrpd/srv6"
)

// slowRig has a link to north of the given capacity, with two small partitions.
func slowRig(t *testing.T, capacity nrp.Rate) *rig {
	r := newRig(t, fast)
	small := &srv6.Partition{Bandwidth: srv6.MinRate}
	r.apply(srv6.Change{
		Links:      map[string]*srv6.Link{"north": {Capacity: capacity, Overhead: 24}},
		Partitions: map[srv6.PartitionKey]*srv6.Partition{{Link: "north", NRP: gold}: small, {Link: "north", NRP: silver}: small},
	})
	mac := r.north.Interface("eth0").HardwareAddr
	r.router.IP("neigh replace 203.0.113.2 lladdr %s dev north\nneigh replace %s lladdr %[1]s dev north", mac, north.NextHop)
	deafen(r.north)
	return r
}

// udpSender sends the router's own datagrams. What is longer than segment
// reaches the link's queues as one merged packet.
func (r *rig) udpSender(to netip.Addr, segment int) func(payload []byte) {
	conn := lab.In(r.router, func() (*net.UDPConn, error) {
		return net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(netip.AddrPortFrom(to, 9)))
	})
	r.tb.Cleanup(func() { _ = conn.Close() })
	raw, err := conn.SyscallConn()
	lab.Check(r.tb, err)
	lab.Check(r.tb, raw.Control(func(fd uintptr) {
		lab.Check(r.tb, unix.SetsockoptInt(int(fd), unix.SOL_UDP, unix.UDP_SEGMENT, segment))
		lab.Check(r.tb, unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_SNDBUFFORCE, 16<<20))
	}))
	return func(payload []byte) {
		_, err := conn.Write(payload)
		lab.Check(r.tb, err)
	}
}

// bfd is a BFD packet of the router's own.
func bfd(to netip.Addr) []byte { return ip6(source, to, 255, udp, ports(datagram(32), 49152, 3784)) }

// ports gives a TCP or UDP header these ports.
func ports(header []byte, from, to uint16) []byte {
	return with(header, 0, network.AppendUint16(network.AppendUint16(nil, from), to)...)
}

var classStats = regexp.MustCompile(`Sent \d+ bytes (\d+) pkt \(dropped (\d+),[^)]*\)\s+backlog \S+ (\d+)p`)

// offered is how many packets one of north's classes has been given, as tc sees it.
func (r *rig) offered(class string) (packets int) {
	out := r.router.Run("tc", "-s", "class", "show", "dev", "north", "classid", "4e52:"+class)
	match := classStats.FindStringSubmatch(out)
	if match == nil {
		r.tb.Fatalf("class %s is %q", class, out)
	}
	for _, number := range match[1:] {
		n, _ := strconv.Atoi(number)
		packets += n
	}
	return packets
}

// expectDropsCounted overfills best effort with merged packets. Each segment must
// be counted as sent or as dropped, whichever qdisc dropped it.
func (r *rig) expectDropsCounted() {
	const packets, segments, size = 40, 40, 1000
	send := r.udpSender(north.NextHop, size)
	before := r.queues("north").BestEffort
	for range packets {
		send(make([]byte, segments*size))
	}
	lab.Eventually(r.tb, "every segment to be counted", func() error {
		now := r.queues("north").BestEffort
		sent, dropped := now.OutPackets-before.OutPackets, now.DroppedPackets-before.DroppedPackets
		if sent+dropped != packets*segments || dropped == 0 || now.BacklogPackets != 0 {
			return fmt.Errorf("%+v, then %+v", before, now)
		}
		return nil
	})
}
