package echo_test

import (
	"bytes"
	"errors"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	_ "github.com/nrpd/nrpd/internal/test/seeded"
	"github.com/nrpd/nrpd/internal/test/testkit"
	"github.com/nrpd/nrpd/lspping/echo"
	"github.com/nrpd/nrpd/lspping/internal/lsptest"
)

var (
	codec = echo.DefaultCodec()
	addr  = netip.MustParseAddr
	unhex = testkit.Hex
)

const header = "0001 0003 01 02 00 00 11223344 00000007 e30e8abb53893faf 0000000000000000"

func withHeader(m echo.Message) echo.Message {
	m.Flags, m.Type, m.ReplyMode = echo.ValidateFEC|echo.OnlyOnExpiry, echo.Request, echo.ReplyUDP
	m.Handle, m.Sequence, m.Sent = 0x11223344, 7, 0xe30e8abb53893faf
	return m
}

type vector struct {
	name, tlvs string
	message    echo.Message
}

func (v vector) check(t *testing.T) {
	wire, want := unhex(header+v.tlvs), withHeader(v.message)
	got, err := codec.Decode(wire)
	if diff := lsptest.Diff(want, got); err != nil || diff != "" {
		t.Errorf("Decode: %v (-want +got):\n%s", err, diff)
	}
	if got, err := codec.Append(nil, &want); err != nil || !bytes.Equal(got, wire) {
		t.Errorf("Append: %v\n got %x\nwant %x", err, got, wire)
	}
}

func query(ids ...echo.Namespace) echo.Message {
	return echo.Message{Query: &echo.Query{Namespaces: ids}}
}

func response(objects ...echo.Object) echo.Message {
	return echo.Message{Response: &echo.Response{Objects: objects}}
}

// The figures of draft-ietf-mpls-lsp-ping-ioam-conf-state-01, one group of digits to a field.
var figures = []vector{
	{"Figure 1, a list", "7bfc 0008  0000 0005 8001 0000", query(0, 5, 0x8001)},
	{"Figure 2, the default namespace", "7bfc 0004  0000 0000", query(0)},
	{"Figure 3, two namespaces", "7bfc 0004  0001 0002", query(1, 2)},
	{"Figures 4 and 5, the framing", "7bfd 0008  0005 0004 0007 0000", response(echo.EndOfDomain{Namespace: 7})},
	{
		"Figure 6, example 1", `7bfd 0018
		0001 000c  f00000 00  0000 05dc  0007 0000
		0002 0004  0000 00 00`,
		response(echo.Tracing{Type: 0xf00000, IngressMTU: 1500, Interface: 7}, echo.ProofOfTransit{}),
	},
	{
		"Figure 7, example 2", `7bfd 0030
		0001 000c  c00000 00  0001 05dc  0007 0000
		0002 0004  0001 00 00
		0001 000c  00c000 01  0002 2328  00010007
		0002 0004  0002 05 40`,
		response(
			echo.Tracing{Namespace: 1, Type: 0xc00000, IngressMTU: 1500, Interface: 7}, echo.ProofOfTransit{Namespace: 1},
			echo.Tracing{Namespace: 2, Type: 0x00c000, IngressMTU: 9000, Interface: 0x10007, Wide: true},
			echo.ProofOfTransit{Namespace: 2, Type: 5, Size: 1}),
	},
	{
		"Figure 8, example 3", `7bfd 0024
		0001 000c  f00000 00  0000 05dc  0007 0000
		0002 0004  0000 00 00
		0003 0008  0000 b000  80 00 0000`,
		response(echo.Tracing{Type: 0xf00000, IngressMTU: 1500, Interface: 7}, echo.ProofOfTransit{},
			echo.EdgeToEdge{Type: 0xb000, Format: echo.FormatPOSIX}),
	},
	{"direct export", "7bfd 000c  0004 0008 e80000 00 0009 0000", response(echo.DirectExport{Namespace: 9, Type: 0xe80000})},
	{"an empty query", "7bfc 0000", query()},
}

func fec(text, tlvs string) vector { return vector{text, tlvs, echo.Message{FECs: lsptest.FECs(text)}} }

const v6a, v6b = "20010db8000000000000000000000001", "20010db8000000000000000000000002"

var fecVectors = []vector{
	{"LDP, in full", "0001 000c 0001 0005 c0000209 20 000000", echo.Message{FECs: []echo.FEC{
		echo.PrefixFEC{Protocol: echo.ProtocolLDP, Prefix: netip.MustParsePrefix("192.0.2.9/32")},
	}}},
	fec("ldp 2001:db8::1/128", "0001 0018 0002 0011"+v6a+"80 000000"),
	fec("bgp 198.51.100.0/24 nil 16", "0001 0014 000c 0005 c6336400 18 000000  0010 0004 00010000"),
	fec("bgp 2001:db8::1/128", "0001 0018 000d 0011"+v6a+"80 000000"),
	fec("generic 192.0.2.9/32", "0001 000c 000e 0005 c0000209 20 000000"),
	fec("generic 2001:db8::1/128", "0001 0018 000f 0011"+v6a+"80 000000"),
	fec("rsvp 192.0.2.9 tunnel=5 sender=192.0.2.1 lsp=6 extended=192.0.2.2",
		"0001 0018 0003 0014 c0000209 0000 0005 c0000202 c0000201 0000 0006"),
	fec("rsvp 2001:db8::2 tunnel=5 sender=2001:db8::1 lsp=6 extended=2001:db8::1",
		"0001 003c 0004 0038"+v6b+"0000 0005"+v6a+v6a+"0000 0006"),
	fec("rsvp-p2mp 9 tunnel=5 sender=192.0.2.1 lsp=6 extended=192.0.2.2",
		"0001 0018 0011 0014 00000009 0000 0005 c0000202 c0000201 0000 0006"),
	fec("rsvp-p2mp 9 tunnel=5 sender=2001:db8::1 lsp=6 extended=2001:db8::2",
		"0001 0030 0012 002c 00000009 0000 0005"+v6b+v6a+"0000 0006"),
	fec("mldp 192.0.2.1 opaque=01000400000007", "0001 0014 0013 0010 0001 04 c0000201 0007 01000400000007"),
	fec("mldp-mp2mp 2001:db8::1 opaque=ab", "0001 001c 0014 0016 0002 10"+v6a+"0001 ab 0000"),
	fec("ospf 192.0.2.9/32", "0001 000c 0022 0008 c0000209 20 01 0000"),
	fec("isis 2001:db8::1/128", "0001 0018 0023 0014"+v6a+"80 02 0000"),
	fec("adjacency ospf local=10.0.0.1 remote=10.0.0.2 from=192.0.2.1 to=192.0.2.2",
		"0001 0018 0024 0014 04 01 0000 0a000001 0a000002 c0000201 c0000202"),
	fec("adjacency isis local=2001:db8::1 remote=2001:db8::2 from=0000.0000.0001 to=0000.0000.00a2",
		"0001 0034 0024 0030 06 02 0000"+v6a+v6b+"000000000001 0000000000a2"),
	fec("adjacency sr local=0.0.0.0 remote=0.0.0.0 from=0.0.0.0 to=0.0.0.0 link=parallel",
		"0001 0018 0024 0014 01 00 0000 00000000 00000000 00000000 00000000"),
}

var neighbor = echo.Interface{Router: addr("192.0.2.2"), Addr: addr("10.0.0.2")}

var otherVectors = []vector{
	{
		"detailed mapping", `0014 0048  05dc 01 02 c0000202 0a000002 08 01 0038
		0002 0008  00003003 03e84b05
		0001 000c  08 0008 00 7f020100 87ff0ffc
		0003 0004  02 00 00 00
		0003 0010  01 01 08 00 c0000203 0010 0004 00000000`,
		echo.Message{Mappings: []echo.Mapping{{
			MTU: 1500, Flags: echo.WantArrival, Interface: neighbor, Code: echo.CodeSwitched, Subcode: 1,
			Labels: []echo.MappedLabel{
				{Label: 3, Protocol: echo.ProtocolLDP}, {Label: 16004, TrafficClass: 5, Protocol: echo.ProtocolOSPF},
			},
			Multipath: &echo.Multipath{Kind: echo.MultipathAddrMask, Info: unhex("7f020100 87ff0ffc")},
			Changes:   []echo.FECChange{{}, {Push: true, Peer: addr("192.0.2.3"), FEC: echo.NilFEC{}}},
		}}},
	},
	{
		"unnumbered IPv6 mapping", "0014 001c 0000 04 00 ff020000000000000000000000000002 00000000 00 00 0000",
		echo.Message{Mappings: []echo.Mapping{{Interface: echo.AllRouters(true)}}},
	},
	{
		"older mapping", "0002 0018 05dc 01 00 c0000202 0a000002 02 00 0004 7f000001 00011103",
		echo.Message{Mappings: []echo.Mapping{{
			Legacy: true, MTU: 1500, Interface: neighbor, Labels: []echo.MappedLabel{{Label: 17, Protocol: echo.ProtocolLDP}},
			Multipath: &echo.Multipath{Kind: echo.MultipathAddrs, Info: unhex("7f000001")},
		}}},
	},
	{
		"interface and label stack", "0007 0014 01 000000 c0000202 0a000002 00011001 00012fff",
		echo.Message{Arrival: &echo.Arrival{Interface: neighbor, Labels: []echo.StackEntry{
			{Label: 17, TTL: 1}, {Label: 18, TrafficClass: 7, TTL: 255},
		}}},
	},
	{"pad", "0003 0003 02 aabb 00", echo.Message{Pad: &echo.Pad{Copy: true, Filler: []byte{0xaa, 0xbb}}}},
	{"enterprise", "0005 0004 00007ed9", echo.Message{Enterprise: new(uint32(32473))}},
	{"errored", "0009 0008 1234 0001 ff 000000", echo.Message{Errored: []echo.TLV{{Type: 0x1234, Value: []byte{0xff}}}}},
	{"reply TOS", "000a 0004 b8 000000", echo.Message{ReplyTOS: new(uint8(0xb8))}},
	{"egress responder", "000b 0008 0001 0004 c0000202", echo.Message{Responder: &echo.ResponderID{Addr: addr("192.0.2.2"), Path: true}}},
	{"node responder", "000b 0014 0004 0010" + v6a, echo.Message{Responder: &echo.ResponderID{Addr: addr("2001:db8::1")}}},
	{"jitter", "000c 0004 000000fa", echo.Message{Jitter: new(250 * time.Millisecond)}},
	{"unknown", "8001 0002 abcd 0000", echo.Message{Unknown: []echo.TLV{{Type: 0x8001, Value: []byte{0xab, 0xcd}}}}},
}

var allVectors = slices.Concat(figures, fecVectors, otherVectors)

func TestDraftFigures(t *testing.T) {
	for _, v := range figures {
		t.Run(v.name, v.check)
	}
}

func TestLiteralTLVs(t *testing.T) {
	for _, v := range slices.Concat(fecVectors, otherVectors) {
		t.Run(v.name, v.check)
	}
}

func TestDefaultNamespaceCountsOnlyFirst(t *testing.T) {
	for wire, want := range map[string][]echo.Namespace{
		"7bfc 0004 0005 0000": {5}, "7bfc 0002 0005 0000": {5}, "7bfc 0008 0005 0000 0006 0000": {5, 6},
	} {
		if m, err := codec.Decode(unhex(header + wire)); err != nil || !slices.Equal(m.Query.Namespaces, want) {
			t.Errorf("%s: %v, %v; want %v", wire, m.Query, err, want)
		}
	}
	if b, _ := codec.Append(nil, new(query(5, 0))); !bytes.Equal(b[echo.HeaderLen:], unhex("7bfc 0004 0000 0005")) {
		t.Errorf("0 was not moved to the front: %x", b[echo.HeaderLen:])
	}
}

func TestMalformed(t *testing.T) {
	for wire, want := range map[string]string{
		"0001 000c 0001 0005 c0000209":                     "type 1: length 12, but only 8",
		"0001 0008 0001 0004 c0000209":                     "type 1: type 1: too short",
		"0001 000c 0001 0005 c0000209 21 000000":           "33",
		"0001 000c 0013 0005 0001 10 0000 000000":          "root of family 1 and length 16",
		"0014 0010 05dc 09 00 00000000 00000000 0000 0000": "address type 9",
		"0014 0010 05dc 01 00 00000000 00000000 0000 0004": "too short",
		"000c 0004 00000001 000c 0004 00000001":            "twice",
		"7bfc 0003 000100 00":                              "too short",
		"7bfd 0010 0005 000c 0000 0000 00000000 00000000":  "8 octets too long",
		"0003 0000": "too short",
		"0001 000c 0001 0005 c0000209 20 000000 ff": "1 octets left over",
	} {
		m, err := codec.Decode(unhex(header + wire))
		if !errors.Is(err, echo.ErrMalformed) || !strings.Contains(err.Error(), want) || m.Handle != 0x11223344 {
			t.Errorf("%s: handle %#x, %v; want the header, and an error with %q", wire, m.Handle, err, want)
		}
	}
}

func TestAppendRefuses(t *testing.T) {
	for name, m := range map[string]echo.Message{
		"a label of 21 bits":  {FECs: []echo.FEC{echo.NilFEC{Label: 1 << 20}}},
		"no prefix":           {FECs: []echo.FEC{echo.PrefixFEC{}}},
		"mixed families":      {Mappings: []echo.Mapping{{Interface: echo.Interface{Router: addr("::1"), Addr: addr("10.0.0.1")}}}},
		"a TLV over 64 KiB":   {Pad: &echo.Pad{Filler: make([]byte, 1<<16)}},
		"a wide ID, as short": response(echo.Tracing{Interface: 1 << 16}),
	} {
		if _, err := codec.Append(nil, &m); err == nil {
			t.Errorf("%s was encoded", name)
		}
	}
}

func TestTimestamp(t *testing.T) {
	if got := echo.NewTimestamp(time.Date(2020, 9, 18, 1, 24, 11, 500_000_000, time.UTC)); got != 0xe30e8abb_80000000 {
		t.Errorf("got %#x", got)
	}
}

func TestCaptures(t *testing.T) {
	timestamped := lsptest.Capture(t, "lsp-ping-timestamp.pcap") // It is read here so that the whole test shows as skipped.
	for name, want := range map[string]string{
		"lspping-fec-ldp.pcap":  "ldp 12.1.1.1/32",
		"lspping-fec-rsvp.pcap": "rsvp 12.1.1.1 tunnel=21362 sender=12.4.4.4 lsp=16 extended=12.4.4.4",
	} {
		t.Run(name, func(t *testing.T) {
			captured := lsptest.Capture(t, name)
			if len(captured) != 10 {
				t.Fatalf("%d messages, want 10", len(captured))
			}
			for i, c := range captured {
				got, err := codec.Decode(c.Payload)
				m := echo.Message{Type: echo.Reply, ReplyMode: echo.ReplyUDP, Code: echo.CodeEgress, Sequence: uint32(i/2 + 1), Sent: got.Sent, Received: got.Received}
				if i%2 == 0 {
					m.Type, m.Code, m.FECs = echo.Request, echo.CodeNone, lsptest.FECs(want)
				}
				again, _ := codec.Append(nil, &m)
				if diff := lsptest.Diff(m, got); err != nil || diff != "" || !bytes.Equal(again, c.Payload) {
					t.Errorf("message %d: %v, encoded as %x (-want +got):\n%s", i, err, again, diff)
				}
			}
		})
	}
	t.Run("lsp-ping-timestamp.pcap", func(t *testing.T) {
		m, err := codec.Decode(timestamped[0].Payload)
		if err != nil || m.Code != echo.CodeEgress || m.Sequence != 1 || m.Sent != 0xe30e8abb53893faf || m.Received != 0xe30e8abb53d8f0c7 {
			t.Errorf("%+v, %v", m, err)
		}
	})
}

// checkDecode holds for any bytes: what decodes can be encoded, and that encoding is stable.
func checkDecode(t rapid.TB, b []byte) {
	m, err := codec.Decode(b)
	if err != nil {
		if !errors.Is(err, echo.ErrMalformed) {
			t.Fatalf("untyped error %v", err)
		}
		return
	}
	m.NotUnderstood()
	for _, mapping := range m.Mappings {
		for _, ipv6 := range []bool{false, true} {
			if set := mapping.Multipath; set != nil {
				all := set.FilterAddrs(ipv6, func(netip.Addr) bool { return true })
				if !slices.Equal(all.Addrs(ipv6), set.Addrs(ipv6)) || len(set.Addrs(ipv6)) > echo.MaxMultipath {
					t.Fatalf("filtering changed %v to %v", set, all)
				}
			}
		}
	}
	first, err := codec.Append(nil, &m)
	if err != nil && len(b) < 256 { // padding can push a longer one over a length field
		t.Fatalf("decoded, but: %v", err)
	} else if err != nil {
		return
	}
	m, err = codec.Decode(first)
	if second, _ := codec.Append(nil, &m); err != nil || len(first) != len(second) {
		t.Fatalf("%x became %x: %v", first, second, err)
	}
}

func TestDecodeSurvivesDamage(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		b := unhex(header + rapid.SampledFrom(allVectors).Draw(t, "first").tlvs + rapid.SampledFrom(allVectors).Draw(t, "second").tlvs)
		checkDecode(t, testkit.Damage(t, b, echo.HeaderLen))
	})
}

func FuzzDecode(f *testing.F) {
	for _, v := range allVectors {
		f.Add(unhex(header + v.tlvs))
	}
	f.Fuzz(func(t *testing.T, b []byte) { checkDecode(t, b) })
}
