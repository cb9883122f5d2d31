package rtnl

import (
	"fmt"
	"net/netip"
	"reflect"
	"testing"
	"time"

	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
	"pgregory.net/rapid"

	_ "github.com/nrpd/nrpd/internal/test/seeded"
	"github.com/nrpd/nrpd/internal/test/testkit"
)

var unhex = testkit.Hex

// Laid out from the kernel's headers, for a little-endian machine.
var (
	endXRoute = unhex(`0a 80 00 00 fe c9 00 01 00000000
		0800 0f00 fe000000
		1400 0100 fc000000000100010000000000000000
		0800 0600 0a000000
		0800 0400 05000000
		2000 1600  0800 0100 02000000  1400 0500 20010db8000000000000000000000002
		0600 1500 0700 0000`)
	multipathDefault = unhex(`02 00 00 00 fe 03 00 01 00000000
		0c00 0800  0800 0200 78050000
		1c00 0900  1000 0000 03000000 0800 0500 c0000201  0800 0000 04000000`)
	nextHopGroup = unhex(`00 00 0b 00 00000000
		0800 0100 09000000
		1400 0200 07000000 00000000  08000000 00000000`)
	suppressingRule = unhex(`02 18 00 00 fe 00 00 01 02000000
		0800 0f00 fe000000
		0800 0e00 00000000
		0800 0600 64000000
		0900 0300 6574683100 000000
		0800 0100 c6336400`)
	managedNeighbor = unhex(`0a 00 0000 03000000 2000 00 01
		1400 0100 fe800000000000000000000000000002
		0500 0c00 c9000000
		0800 0f00 01000000`)
	fastClass = unhex(`00 000000 03000000 0700524e 004e524e 00000000
		0800 0100 68746200
		4000 0200
		  3000 0100 0001 1800 0000 5400 ffffffff  0001 1800 0000 0000 e8030000  0a000000 14000000 ea050000 00000000 01000000
		  0c00 0600 00743ba40b000000
		3c00 0700
		  1400 0100 0010000000000000 01000000 00000000
		  0c00 0800 0100000001000000
		  1800 0300 02000000 b80b0000 09000000 00000000 00000000`)
	segmenter = unhex(`00 000000 03000000 0000034f 034e524e 01000000
		0800 0100 74626600
		3800 0200
		  2800 0100 0001 0000 0000 0000 ffffffff  0000 0000 0000 0000 00000000  00000200 00000000 5c060000
		  0c00 0400 0000000000000400`)
	fqCodel = unhex(`00 000000 03000000 00000350 0100034f 01000000
		0d00 0100 66715f636f64656c00 000000
		2c00 0200  0800 0100 87130000  0800 0200 00020000  0800 0300 9f860100  0800 0400 01000000  0800 0600 ee050000`)
	htbFilter = unhex(`00 000000 03000000 01000000 0000524e 00030100
		0800 0100 62706600
		0c00 0200  0800 0b00 2a000000`)
)

func expect[T any](t *testing.T, decode func([]byte) (T, error), message []byte, want T) {
	t.Helper()
	if got, err := decode(message); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %#v, %v\nwant %#v", got, err, want)
	}
}

func TestDecode(t *testing.T) {
	expect(t, decodeRoute, endXRoute, Match{
		Route: Route{
			Prefix: netip.MustParsePrefix("fc00:0:1:1::/128"), Table: 254, Type: 1, Protocol: 201, Metric: 10,
			Interface: 5, EndX: netip.MustParseAddr("2001:db8::2"),
		},
		NextHops: []NextHop{{Interface: 5, EncapType: 7, Encap: string(unhex(`0800 0100 02000000  1400 0500 20010db8000000000000000000000002`))}},
	})
	gateway := netip.MustParseAddr("192.0.2.1")
	expect(t, decodeRoute, multipathDefault, Match{
		Route: Route{
			Prefix: netip.MustParsePrefix("0.0.0.0/0"), Type: 1, Protocol: 3, Attributes: Attributes{MTU: 1400},
			Interface: 3, Gateway: gateway,
		},
		NextHops: []NextHop{{Interface: 3, Gateway: gateway}, {Interface: 4}},
	})
	expect(t, decodeNextHopObject, nextHopGroup, nextHopObject{members: []uint32{7, 8}})
	expect(t, decodeRule, suppressingRule, Rule{
		Priority: 100, To: netip.MustParsePrefix("198.51.100.0/24"), In: "eth1", Not: true, Action: 1, Table: 254, MinLength: 1,
	})
	expect(t, decodeNeighbor, managedNeighbor, Neighbor{
		Interface: 3, Address: netip.MustParseAddr("fe80::2"), Failed: true, Managed: true, Protocol: 201,
	})
	expect(t, decodeQdisc, segmenter, Qdisc{Interface: 3, Handle: 0x4f030000, Parent: 0x4e524e03, Kind: "tbf", Limit: 128 << 10, MaxFrame: 1628})
	expect(t, decodeQdisc, fqCodel, Qdisc{
		Interface: 3, Handle: 0x50030000, Parent: 0x4f030001, Kind: "fq_codel",
		Limit: 512, Target: 5 * time.Millisecond, Interval: 100 * time.Millisecond, Quantum: 1518,
	})
	expect(t, decodeClassifier, htbFilter, 42)
	expect(t, decodeClass, fastClass, ClassReport{
		Class: Class{
			Handle: 0x4e520007, Parent: 0x4e524e00, Rate: 50e9, Ceil: 1000,
			Burst: 10 * Tick, CeilBurst: 20 * Tick, Quantum: 1514, Priority: 1, Overhead: 24, MPU: 84,
		},
		ClassStats: ClassStats{Packets: 1<<32 + 1, Bytes: 4096, Drops: 9, BacklogPackets: 2, BacklogBytes: 3000},
	})
}

func TestAck(t *testing.T) {
	const request, words = ` 14000000 1800 0500 01000000 00000000 `, ` 0900 0100 6e6f706500 000000`
	for _, c := range []struct {
		flags      uint16
		data, want string
	}{
		{unix.NLM_F_CAPPED, `00000000` + request, "<nil>"},
		{0, `efffffff` + request + `0a800000`, "file exists"},
		{0, `efffffff` + request + `0a800000` + words, "nope (file exists)"},
		{unix.NLM_F_CAPPED, `efffffff` + request + words, "nope (file exists)"},
		{0, `00000000`, "a netlink acknowledgement of 4 bytes"},
	} {
		if got := fmt.Sprint(decodeAck(unhex(c.data), c.flags)); got != c.want {
			t.Errorf("%s: got %s, want %s", c.data, got, c.want)
		}
	}
}

// No message may panic a decoder, and an event about a route that cannot be read
// must not pass for one about nothing.
func decodeAll(t rapid.TB, message []byte) {
	_, _ = decodeLink(message)
	_, _ = decodeRule(message)
	_, _ = decodeMPLSNetconf(message)
	_, _ = DecodeLabelRoute(message)
	_, _ = decodeNextHopObject(message)
	_, _ = decodeAddress(message)
	_ = mayAccept("u32", message)
	_ = NextHop{EncapType: unix.LWTUNNEL_ENCAP_SEG6, Encap: string(message)}.Overhead()
	_, _ = decodeQdisc(message)
	_, _ = decodeClass(message)
	_, _ = decodeFilter(message)
	_, _ = decodeClassifier(message)
	_ = decodeAck(message, 0)
	for _, kind := range []netlink.HeaderType{unix.RTM_NEWROUTE, unix.RTM_DELLINK, unix.RTM_DELQDISC, unix.RTM_NEWNEIGH} {
		event := decodeEvent(netlink.Message{Header: netlink.Header{Type: kind}, Data: message})
		if event.Kind == Irrelevant && kind != unix.RTM_NEWNEIGH {
			t.Fatalf("message %d, %x, is ignored", kind, message)
		}
	}
}

var samples = [][]byte{endXRoute, multipathDefault, nextHopGroup, suppressingRule, managedNeighbor, fastClass, segmenter, fqCodel, htbFilter}

func TestDecodeDamagedMessages(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		decodeAll(t, testkit.Damage(t, rapid.SampledFrom(samples).Draw(t, "sample"), 0))
	})
}

func FuzzDecode(f *testing.F) {
	for _, sample := range samples {
		f.Add(sample)
	}
	f.Fuzz(func(t *testing.T, message []byte) { decodeAll(t, message) })
}
