//go:build kernel

package responder

import (
	"encoding/binary"
	"net"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"golang.org/x/net/ipv4"
	"golang.org/x/sys/unix"

	"github.com/nrpd/nrpd/internal/test/bench"
	"github.com/nrpd/nrpd/internal/test/lab"
	"github.com/nrpd/nrpd/internal/test/lab/traffic"
	"github.com/nrpd/nrpd/lspping/echo"
)

const batch = 32

// batchSender returns a function that sends batch copies of an IP packet from the peer.
func (p *pair) batchSender(packet []byte, to net.HardwareAddr) func() {
	etherType := map[byte]uint16{4: unix.ETH_P_IP, 6: unix.ETH_P_IPV6}[packet[0]>>4]
	b := slices.Concat(to, p.peer.Interface("eth0").HardwareAddr, binary.BigEndian.AppendUint16(nil, etherType), packet)
	// With TSO on, a veth skips GRO's ring, and so delivers on the sender's thread.
	p.peer.Offloads("eth0", true)
	frames := traffic.NewFrames(p, p.peer, "eth0", b)
	return func() { frames.Send(batch) }
}

func BenchmarkRowLSPPingReplies(b *testing.B) {
	config, m := testConfig(), request("ldp 192.0.2.2")
	m.Query = &echo.Query{Namespaces: []echo.Namespace{1, 3}}
	p := newPair(b, Config{})
	p.frr.frr = &fakeFRR{}
	p.node.IP("link set eth0 down\nlink set eth0 name west\nlink set west up")
	conn := p.listen("192.0.2.1:4000")
	packet := packetFrom(conn, encode(m))
	toResponder := p.batchSender(packet.Encode(0), p.mac)
	packet.Destination = addr("192.0.2.2")
	toEchoServer := p.batchSender(packet.Encode(0), p.mac)

	replies := make([]ipv4.Message, batch)
	for i := range replies {
		replies[i].Buffers = [][]byte{make([]byte, 200)}
	}
	// Two to three batches are kept in flight, so that the server never waits and no queue overflows.
	rate := func(send func(), good func(reply []byte) bool) float64 {
		const total = 2000 * batch
		lab.Check(b, conn.SetDeadline(time.Now().Add(lab.Patience)))
		reader, start := ipv4.NewPacketConn(conn), time.Now()
		for sent, received := 0, 0; received < total; {
			for ; sent < total && sent-received <= 2*batch; sent += batch {
				send()
			}
			n, err := reader.ReadBatch(replies, 0)
			lab.Check(b, err)
			for _, reply := range replies[:n] {
				received++
				if !good(reply.Buffers[0][:reply.N]) {
					b.Fatalf("wrong reply %x", reply.Buffers[0][:reply.N])
				}
			}
		}
		return total / time.Since(start).Seconds()
	}
	bench.Run(b, bench.Row{
		Name: "LSP ping replies a second, with an IOAM query", Unit: "replies/s",
		Subject: func() float64 {
			p.configure(config)
			defer p.configure(Config{})
			const withFourObjects = echo.HeaderLen + 4 + 16 + 8 + 12 + 12
			return rate(toResponder, func(r []byte) bool { return len(r) == withFourObjects && r[6] == byte(echo.CodeEgress) })
		},
		Baselines: []bench.Baseline{{Name: "a bare Go UDP echo server", Target: bench.AtLeast(0.5), Measure: func() float64 {
			server := lab.In(p.node, func() (*net.UDPConn, error) { return net.ListenUDP("udp4", &net.UDPAddr{Port: echo.Port}) })
			defer server.Close()
			go func() {
				for buffer := make([]byte, 2000); ; {
					n, from, err := server.ReadFromUDPAddrPort(buffer)
					if err != nil {
						return
					}
					_, _ = server.WriteToUDPAddrPort(buffer[:n], from) // a loss fails the count
				}
			}()
			return rate(toEchoServer, func(r []byte) bool { return len(r) == len(packet.Payload) })
		}}},
	})
}

// BenchmarkRowLSPPingFilter forwards small packets through an HTB, with the responder on and off.
// The cost of sending alone, to a host that drops each frame unread, is taken off both.
func BenchmarkRowLSPPingFilter(b *testing.B) {
	p := newPair(b, Config{})
	nobody := net.HardwareAddr{2, 0, 0, 0, 0, 1}
	sink := p.node.Lab.Host("sink")
	p.node.Sysctl("net.ipv4.ip_forward=1", "net.ipv6.conf.all.forwarding=1")
	p.node.Lab.Link(p.node.End("out", "198.51.100.1/24", "2001:db8:1::1/64"), sink.End("eth0"))
	p.node.Offloads("out", true)
	p.node.IP("neigh add 198.51.100.2 lladdr %s dev out\nneigh add 2001:db8:1::2 lladdr %[1]s dev out", nobody)
	p.node.TC("qdisc add dev out root handle 1: htb default 1\nclass add dev out classid 1:1 htb rate 100gbit burst 1m quantum 60000")
	arrived := func() int {
		n, err := strconv.Atoi(strings.TrimSpace(sink.Run("cat", "/sys/class/net/eth0/statistics/rx_packets")))
		lab.Check(b, err)
		return n
	}
	for _, ip := range []gopacket.SerializableLayer{
		&layers.IPv6{Version: 6, HopLimit: 64, NextHeader: layers.IPProtocolUDP, SrcIP: net.ParseIP("2001:db8::1"), DstIP: net.ParseIP("2001:db8:1::2")},
		&layers.IPv4{Version: 4, TTL: 64, Protocol: layers.IPProtocolUDP, SrcIP: net.ParseIP("192.0.2.1"), DstIP: net.ParseIP("198.51.100.2")},
	} {
		packet, options := gopacket.NewSerializeBuffer(), gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true}
		lab.Check(b, gopacket.SerializeLayers(packet, options, ip, make(gopacket.Payload, 104)))
		forwarded, dropped := p.batchSender(packet.Bytes(), p.mac), newPair(b, Config{}).batchSender(packet.Bytes(), nobody)
		cost := func(config Config) float64 {
			const turns, batches = 20, 32
			turn := func(send func()) func() {
				return func() {
					for range batches {
						send()
					}
				}
			}
			p.configure(config)
			before := arrived()
			extra := bench.ExtraCPU(b, turns, turn(forwarded), turn(dropped))
			if n := arrived() - before; n < turns*batches*batch {
				b.Fatalf("%d of %d packets arrived", n, turns*batches*batch)
			}
			return extra / (batches * batch)
		}
		bench.Run(b, bench.Row{
			Name: "other " + ip.LayerType().String() + " traffic passing the LSP ping filter", Unit: "ns/packet", Rounds: 41,
			Subject:   func() float64 { return cost(testConfig()) },
			Baselines: []bench.Baseline{{Name: "the responder off", Target: bench.AtMost(1.08), Measure: func() float64 { return cost(Config{}) }}},
		})
	}
}
