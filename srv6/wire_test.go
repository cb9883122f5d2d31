//go:build kernel || guest

package srv6_test

import (
	"bytes"
	"encoding/binary"
	"net/netip"
	"os"
	"slices"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/nrpd/nrpd/internal/test/lab"
)

var (
	network = binary.BigEndian
	westIP  = ip("2001:db8:a::2")
	edgeIP  = ip("2001:db8:e::2")
)

// IP protocol numbers.
const (
	hopByHop = 0
	ipv4     = 4
	udp      = 17
	ipv6     = 41
	routing  = 43
	fragment = 44
	icmp6    = 58
	destOpts = 60
)

// ip6 lays out an IPv6 packet (RFC 8200 §3).
func ip6(from, to netip.Addr, hopLimit, next byte, payload ...[]byte) []byte {
	body := slices.Concat(payload...)
	header := network.AppendUint16([]byte{0x60, 0x01, 0x23, 0x45}, uint16(len(body)))
	return slices.Concat(header, []byte{next, hopLimit}, from.AsSlice(), to.AsSlice(), body)
}

// ip4 lays out a UDP packet that may not be fragmented (RFC 791 §3.1).
func ip4(from, to netip.Addr, tos, ttl byte, payload []byte) []byte {
	header := network.AppendUint16([]byte{0x45, tos}, uint16(20+len(payload)))
	header = slices.Concat(header, []byte{0, 1, 0x40, 0, ttl, udp, 0, 0}, from.AsSlice(), to.AsSlice())
	network.PutUint16(header[10:], checksum(header))
	return append(header, payload...)
}

// srh lays out an SRH (RFC 8754 §2), given its segments in the order of travel.
func srh(next, left byte, path []netip.Addr, tlvs ...byte) []byte {
	header := []byte{next, byte((16*len(path) + len(tlvs)) / 8), 4, left, byte(len(path) - 1), 0, 0, 0}
	for _, segment := range slices.Backward(path) {
		header = append(header, segment.AsSlice()...)
	}
	return append(header, tlvs...)
}

// options is a Hop-by-Hop or Destination Options header of 16 bytes, with an
// experimental option that nodes skip (RFC 4727).
func options(next, fill byte) []byte {
	return append([]byte{next, 1, 0x1e, 12}, bytes.Repeat([]byte{fill}, 12)...)
}

// datagram is UDP with so many bytes in all.
func datagram(size int) []byte {
	b := network.AppendUint16([]byte{0x30, 0x39, 0x30, 0x39}, uint16(size))
	for len(b) < size {
		b = append(b, byte(len(b)))
	}
	return b
}

// icmpMessage lays out an ICMPv6 message (RFC 4443 §2.1).
func icmpMessage(from, to netip.Addr, kind, code byte, parameter uint32, body []byte) []byte {
	message := append(network.AppendUint32([]byte{kind, code, 0, 0}, parameter), body...)
	pseudoHeader := slices.Concat(from.AsSlice(), to.AsSlice(), network.AppendUint32(nil, uint32(len(message))), []byte{0, 0, 0, icmp6})
	network.PutUint16(message[2:], checksum(append(pseudoHeader, message...)))
	return message
}

func checksum(b []byte) uint16 {
	var sum uint32
	for word := range slices.Chunk(append(slices.Clip(b), 0), 2) {
		sum += uint32(word[0])<<8 | uint32(word[len(word)-1])*uint32(len(word)-1)
	}
	return ^uint16((sum-1)%0xffff + 1)
}

// with returns a copy of a packet with some bytes replaced.
func with(packet []byte, offset int, replacement ...byte) []byte {
	packet = slices.Clone(packet)
	copy(packet[offset:], replacement)
	return packet
}

// tap sends and receives IP packets on a host's interface, past its stack.
type tap struct {
	tb   testing.TB
	file *os.File
	// macs are the router's and the host's.
	macs []byte
}

func htons(v uint16) uint16 { return binary.NativeEndian.Uint16(network.AppendUint16(nil, v)) }

func (r *rig) tap(host *lab.Node) *tap {
	own := host.Interface("eth0")
	fd := lab.In(host, func() (int, error) {
		return unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
	})
	lab.Check(r.tb, unix.SetsockoptInt(fd, unix.SOL_PACKET, unix.PACKET_IGNORE_OUTGOING, 1))
	lab.Check(r.tb, unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, 8<<20))
	lab.Check(r.tb, unix.Bind(fd, &unix.SockaddrLinklayer{Ifindex: own.Index, Protocol: htons(unix.ETH_P_ALL)}))
	t := &tap{r.tb, os.NewFile(uintptr(fd), host.Name), slices.Concat(r.router.Interface(host.Name).HardwareAddr, own.HardwareAddr)}
	r.tb.Cleanup(func() { _ = t.file.Close() })
	return t
}

func etherType(packet []byte) []byte {
	if packet[0]>>4 == 4 {
		return []byte{0x08, 0x00}
	}
	return []byte{0x86, 0xdd}
}

func (t *tap) frame(packet []byte) []byte { return slices.Concat(t.macs, etherType(packet), packet) }

func (t *tap) send(packet []byte) {
	t.tb.Helper()
	_, err := t.file.Write(t.frame(packet))
	lab.Check(t.tb, err)
}

// next returns the next IP packet to the host's MAC, neighbor discovery aside.
func (t *tap) next() []byte {
	t.tb.Helper()
	lab.Check(t.tb, t.file.SetReadDeadline(time.Now().Add(lab.Patience)))
	for {
		frame := make([]byte, 10000)
		n, err := t.file.Read(frame)
		lab.Check(t.tb, err)
		packet := frame[14:n]
		discovery := packet[0]>>4 == 6 && packet[6] == icmp6 && packet[40] >= 130 && packet[40] <= 137
		if !bytes.Equal(frame[:6], t.macs[6:]) || bytes.Equal(frame[12:14], []byte{0x08, 0x06}) || discovery {
			continue
		}
		if want := slices.Concat(t.macs[:6], etherType(packet)); !bytes.Equal(frame[6:14], want) {
			t.tb.Fatalf("a frame has the source and type %x, want %x", frame[6:14], want)
		}
		return packet
	}
}

func (t *tap) expect(want []byte) {
	t.tb.Helper()
	if got := t.next(); !bytes.Equal(got, want) {
		t.tb.Fatalf("%s got\n%x\nwant\n%x", t.file.Name(), got, want)
	}
}

// deafen stops a host's stack from answering the test's packets.
func deafen(hosts ...*lab.Node) {
	for _, host := range hosts {
		host.Run("nft", "add table inet t; add chain inet t c { type filter hook prerouting priority -400; policy drop; }; add rule inet t c icmpv6 type { nd-neighbor-solicit, nd-neighbor-advert } accept")
	}
}

// rawSocket sends whole IPv6 packets as the node's own.
func rawSocket(tb testing.TB, n *lab.Node) (fd int, send func(packet []byte)) {
	fd = lab.In(n, func() (int, error) {
		return unix.Socket(unix.AF_INET6, unix.SOCK_RAW|unix.SOCK_CLOEXEC, unix.IPPROTO_RAW)
	})
	tb.Cleanup(func() { _ = unix.Close(fd) })
	return fd, func(packet []byte) {
		tb.Helper()
		lab.Check(tb, unix.Sendto(fd, packet, 0, &unix.SockaddrInet6{Addr: [16]byte(packet[24:])}))
	}
}

// through is a packet on its way to a SID with one segment left, and as it
// should leave that SID.
func through(from, sid netip.Addr) (in, out []byte) {
	path := []netip.Addr{sid, second}
	return ip6(from, sid, 64, routing, srh(udp, 1, path), datagram(64)), ip6(from, second, 63, routing, srh(udp, 0, path), datagram(64))
}

var (
	earlier = ip("fc00:0:9::1")
	second  = ip("fc00:0:2::2")
	third   = ip("fc00:0:3::3")
)
