package frame

import (
	"bytes"
	"net/netip"
	"testing"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"
	"pgregory.net/rapid"

	_ "github.com/nrpd/nrpd/internal/test/seeded"
	"github.com/nrpd/nrpd/lspping/echo"
	"github.com/nrpd/nrpd/lspping/internal/lsptest"
)

// foreign builds a packet with gopacket, with the Router Alert that older routers send.
func foreign(ipv6, alert bool, labels int, destination string, port layers.UDPPort) []byte {
	var all []gopacket.SerializableLayer
	for i := range labels {
		all = append(all, &layers.MPLS{Label: uint32(100 + i), TrafficClass: 5, StackBottom: i == labels-1, TTL: 9})
	}
	udp, to := &layers.UDP{SrcPort: 4000, DstPort: port}, netip.MustParseAddr(destination).AsSlice()
	if ipv6 {
		ip := &layers.IPv6{Version: 6, TrafficClass: 0xa0, HopLimit: 1, NextHeader: layers.IPProtocolUDP, SrcIP: source(true).Addr().AsSlice(), DstIP: to}
		if alert {
			ip.HopByHop = &layers.IPv6HopByHop{Options: []*layers.IPv6HopByHopOption{{OptionType: 5, OptionData: []byte{0, 69}}, {OptionType: 1}}}
			ip.HopByHop.NextHeader, ip.NextHeader = ip.NextHeader, layers.IPProtocolIPv6HopByHop
		}
		all, _ = append(all, ip), udp.SetNetworkLayerForChecksum(ip)
	} else {
		ip := &layers.IPv4{Version: 4, TOS: 0xa0, TTL: 1, Flags: layers.IPv4DontFragment, Protocol: layers.IPProtocolUDP, SrcIP: source(false).Addr().AsSlice(), DstIP: to}
		if alert {
			ip.Options = []layers.IPv4Option{{OptionType: 148, OptionLength: 4, OptionData: []byte{0, 0}}}
		}
		all, _ = append(all, ip), udp.SetNetworkLayerForChecksum(ip)
	}
	buffer := gopacket.NewSerializeBuffer()
	options := gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true}
	if err := gopacket.SerializeLayers(buffer, options, append(all, udp, gopacket.Payload("hello"))...); err != nil {
		panic(err)
	}
	return buffer.Bytes()
}

func source(ipv6 bool) netip.AddrPort {
	if ipv6 {
		return netip.MustParseAddrPort("[2001:db8::1]:4000")
	}
	return netip.MustParseAddrPort("192.0.2.1:4000")
}

func passes(t rapid.TB, b []byte, labeled bool) bool {
	etherType := uint16(unix.ETH_P_IP)
	if labeled {
		etherType = unix.ETH_P_MPLS_UC
	} else if len(b) > 0 && b[0]>>4 == 6 {
		etherType = unix.ETH_P_IPV6
	}
	vm, err := bpf.NewVM(Filter(etherType))
	if err != nil {
		t.Fatal(err)
	}
	n, _ := vm.Run(b)
	return n > 0
}

func TestAgainstGopacket(t *testing.T) {
	for _, destination := range []string{"127.1.2.3", "::1", "::ffff:127.0.0.9"} {
		for _, labels := range []int{0, 1, 3, MaxLabels} {
			want := Packet{Destination: netip.MustParseAddr(destination), Payload: []byte("hello")}
			ipv6 := want.Destination.Is6()
			want.Source = source(ipv6)
			for i := range labels {
				want.Labels = append(want.Labels, echo.StackEntry{Label: echo.Label(100 + i), TrafficClass: 5, TTL: 9})
			}
			if got, plain := want.Encode(0xa0), foreign(ipv6, false, labels, destination, echo.Port); !bytes.Equal(got, plain) {
				t.Errorf("encoded\n%x, want\n%x", got, plain)
			}
			for _, alert := range []bool{false, true} {
				var got Packet
				b := append(foreign(ipv6, alert, labels, destination, echo.Port), 0, 0) // as Ethernet pads
				err := got.Decode(b, labels > 0)
				if diff := lsptest.Diff(want, got); err != nil || diff != "" || !passes(t, b, labels > 0) {
					t.Errorf("%x: %v, or not passed by the filter (-want +got):\n%s", b, err, diff)
				}
			}
		}
	}
}

func TestOtherTrafficStaysInTheKernel(t *testing.T) {
	for _, labels := range []int{0, 2} {
		for _, b := range [][]byte{
			foreign(false, false, labels, "192.0.2.2", echo.Port), foreign(false, true, labels, "127.0.0.1", 3784),
			foreign(true, false, labels, "2001:db8::2", echo.Port), foreign(true, true, labels, "::1", 3784),
		} {
			if passes(t, b, labels > 0) || new(Packet).Decode(b, labels > 0) == nil {
				t.Errorf("%x was taken for a request", b)
			}
		}
	}
	if b := foreign(false, false, MaxLabels+1, "127.0.0.1", echo.Port); passes(t, b, true) || new(Packet).Decode(b, true) == nil {
		t.Error("too deep a stack was taken")
	}
}

func TestDamageIsNoticed(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		ipv6 := rapid.Bool().Draw(t, "IPv6")
		b := foreign(ipv6, rapid.Bool().Draw(t, "alert"), 1, map[bool]string{false: "127.0.0.1", true: "::1"}[ipv6], echo.Port)
		if new(Packet).Decode(b[:rapid.IntRange(0, len(b)-1).Draw(t, "length")], true) == nil {
			t.Fatal("a truncated packet was taken")
		}
		b[len(b)-rapid.IntRange(1, 5).Draw(t, "at")] ^= rapid.ByteMin(1).Draw(t, "flip")
		if new(Packet).Decode(b, true) == nil {
			t.Fatal("a wrong checksum was taken")
		}
	})
}

func FuzzDecode(f *testing.F) {
	f.Add(foreign(false, true, 2, "127.0.0.1", echo.Port), true)
	f.Add(foreign(true, true, 0, "::1", echo.Port), false)
	f.Fuzz(func(t *testing.T, b []byte, labeled bool) {
		var p Packet
		if p.Decode(b, labeled) == nil && !passes(t, b, labeled) {
			t.Fatal("the filter would have dropped a good request")
		}
	})
}
