package zapi

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"net/netip"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
	"pgregory.net/rapid"

	_ "github.com/nrpd/nrpd/internal/test/seeded"
)

var (
	addr   = netip.MustParseAddr
	prefix = netip.MustParsePrefix
)

func codecOf(t testing.TB, text string) *Codec {
	t.Helper()
	release, err := ParseRelease(text)
	if err != nil {
		t.Fatal(err)
	}
	c, err := NewCodec(release, 77)
	if err != nil {
		t.Fatal(err)
	}
	return c
}

// frame puts a header before a body in hex. A word of the body that starts
// with ~ is in the machine's byte order.
func frame(command uint16, body string) []byte {
	b := binary.BigEndian.AppendUint16([]byte{0, 0, 0xfe, 6, 0, 0, 0, 0}, command)
	for word := range strings.FieldsSeq(body) {
		digits, native := strings.CutPrefix(word, "~")
		raw, err := hex.DecodeString(digits)
		if err != nil {
			panic(err)
		}
		if native {
			raw = binary.NativeEndian.AppendUint32(nil, binary.BigEndian.Uint32(raw))
		}
		b = append(b, raw...)
	}
	binary.BigEndian.PutUint16(b, uint16(len(b)))
	return b
}

func zeros(n int) string { return " " + strings.Repeat("00", n) + " " }

const (
	sidHex      = " fc000000000101000000000000000000 "
	neighborHex = " fe800000000000000000000000000002 "
)

func TestRequestBytes(t *testing.T) {
	sid := addr("fc00:0:1:100::")
	endX := AddRoute{netip.PrefixFrom(sid, 128), []NextHop{{Interface: 3, Gateway: addr("fe80::2"), EndX: true}}}
	const endXHex = " 004d 00000000 00000001 01 0a 80" + sidHex + "0001 00000000 01 20 00000003 00000002 00000000" + neighborHex + "00000000"
	const contextHex = "~00000002 00000000" + sidHex + "00000000"
	for _, c := range []struct {
		releases string
		request  Request
		command  uint16
		body     string
	}{
		{"8.4 9.0.5 9.1", Hello{}, 18, "17 004d 00000000 01 00"},
		{"10.0 10.7", Hello{}, 19, "18 004d 00000000 00"},
		{"8.4.4 10.1", WatchRoutes{}, 124, "01"},
		{"9.1", WatchRoutes{}, 123, "01"},
		{"10.2", WatchRoutes{}, 126, "01"},
		{"8.4.4", WatchRouterID{}, 15, "0001"},
		{"10.3", WatchRouterID{}, 16, "0001"},
		{"8.4.4 10.3", WatchInterfaces{}, 0, ""},
		{"8.4.4", Track{addr("192.0.2.1")}, 20, "00 00 0001 0002 20 c0000201"},
		{"10.3", Untrack{addr("fe80::2")}, 22, "00 00 0001 000a 80" + neighborHex},

		{"8.4 8.4.6 8.5 8.5.6 9.0 9.0.4", endX, 8, "17" + endXHex},
		{"8.4.7 8.5.7 9.0.5", endX, 8, "17" + endXHex + zeros(4)},
		{"9.1 9.1.2", endX, 8, "17" + endXHex + zeros(8)},
		{"9.1.3", endX, 8, "17" + endXHex + zeros(12)},
		{"10.0 10.0.2 10.1 10.1.1", endX, 9, "18" + endXHex + zeros(8)},
		{"10.0.3 10.1.2 10.2 10.3 10.4 10.5.4", endX, 9, "18" + endXHex + zeros(12)},
		{"10.6 10.7", endX, 9, "18" + endXHex + zeros(16)},
		{
			"10.3", AddRoute{prefix("198.51.96.0/20"), []NextHop{{Interface: 2, Gateway: addr("192.0.2.1")}, {Interface: 3, Gateway: addr("fe80::2")}, {Interface: 4}}},
			9, "18 004d 00000000 00000001 01 02 14 c63360 0003  00000000 03 00 c0000201 00000002  00000000 05 00" + neighborHex + "00000003  00000000 01 00 00000004",
		},
		{"8.4.4", DeleteRoute{prefix("2001:db8::/32")}, 9, "17 004d 00000000 00000000 01 0a 20 20010db8"},
		{"10.3", DeleteLeftover{prefix("::/0")}, 10, "18 0000 00000000 00000000 01 0a 00"},
		{"10.3", DeleteRoute{prefix("::/0")}, 10, "18 004d 00000000 00000000 01 0a 00"},

		{"8.4.4 10.1", GetChunk{"ab"}, 116, "0002 6162"},
		{"9.1", ReleaseChunk{"ab"}, 116, "0002 6162"},
		{"10.2 10.3", ReserveSID{"ab", sid}, 118, contextHex + " 03" + sidHex + "0002 6162"},
		{"10.4 10.7", ReserveSID{"ab", sid}, 118, contextHex + " 00000000 03" + sidHex + "0002 6162"},
		{"10.3", ReleaseSID{"ab", sid}, 119, contextHex},
		{"10.4", ReleaseSID{"ab", sid}, 119, contextHex + " 00000000"},
		{"10.5 10.7", ReleaseSID{"ab", sid}, 119, contextHex + " 00000000 02 0002 6162"},
	} {
		for release := range strings.FieldsSeq(c.releases) {
			got, err := codecOf(t, release).Append([]byte("kept"), c.request)
			if want := append([]byte("kept"), frame(c.command, c.body)...); err != nil || !bytes.Equal(got, want) {
				t.Errorf("%T to %s: %v\n got %x\nwant %x", c.request, release, err, got, want)
			}
		}
	}
}

func TestRefusedRequests(t *testing.T) {
	long, sid, network := strings.Repeat("x", 256), addr("fc00::1"), prefix("fc00::/64")
	for _, c := range []struct {
		release string
		request Request
		want    string
	}{
		{"8.4.4", GetChunk{long}, "256 bytes"},
		{"8.4.4", ReleaseChunk{long}, "256 bytes"},
		{"8.4.4", GetChunk{}, "0 bytes"},
		{"10.3", ReserveSID{long, sid}, "256 bytes"},
		{"10.5", ReleaseSID{long, sid}, "256 bytes"},
		{"10.1", ReserveSID{"a", sid}, "not in FRR 10.1"},
		{"10.3", ReserveSID{"a", addr("fe80::2")}, "not a global"},
		{"10.3", ReserveSID{"a", addr("::")}, "not a global"},
		{"10.3", Track{}, "no address"},
		{"10.3", DeleteRoute{}, "not a network prefix"},
		{"10.3", AddRoute{prefix("fc00::1/64"), []NextHop{{Interface: 1}}}, "not a network prefix"},
		{"10.3", AddRoute{Prefix: network}, "0 next hops"},
		{"10.3", AddRoute{network, make([]NextHop, 65)}, "65 next hops"},
		{"10.3", AddRoute{network, []NextHop{{}}}, "not an interface index"},
		{"10.3", AddRoute{network, []NextHop{{Interface: 1, EndX: true}}}, "End.X needs"},
		{"10.3", AddRoute{network, []NextHop{{Interface: 1, Gateway: addr("192.0.2.1")}}}, "is IPv4"},
	} {
		got, err := codecOf(t, c.release).Append([]byte("kept"), c.request)
		if err == nil || !strings.Contains(err.Error(), c.want) || string(got) != "kept" {
			t.Errorf("%T to %s: got %q, %v; want an error with %q", c.request, c.release, got, err, c.want)
		}
	}
}

const (
	interfaceHex  = "65746830" + "000000000000000000000000 00000007 05 0000000000011043 0000 00000000 00002710"
	resolutionHex = "00000000 0001 0002 20 c6336401 0002 18 c6336400 06 0000 6e 00000014 "
)

var (
	eth0     = Interface{Change: InterfaceUp, Name: "eth0", Index: 7, Running: true, Speed: 10000, MTU: 1500}
	resolved = Resolution{addr("198.51.100.1"), prefix("198.51.100.0/24"), 20, []ResolvedHop{
		{Interface: 2, Gateway: addr("192.0.2.1"), Labels: []uint32{16003, 17}}, {Interface: 3},
	}}
)

var eventCases = []struct {
	releases string
	command  uint16
	body     string
	want     Event
}{
	{"8.4 9.0", 19, "00000001 01 00000040 00", Capabilities{true, 64}},
	{"9.1", 19, "00000001 00 00000100 00 00", Capabilities{false, 256}},
	{"10.2 10.5", 20, "00000001 01 00000040 00 00 00", Capabilities{true, 64}},
	{"10.6", 20, "01 01 00000040 00 00 00", Capabilities{true, 64}},
	{"8.4.4", 17, "02 c0000201 20", RouterID{addr("192.0.2.1")}},
	{"8.4.4", 4, interfaceHex + " 000005dc", eth0},
	{"9.1 10.7", 4, interfaceHex + " 000003e8 000005dc", eth0},
	{"10.3", 3, "00000007 00 0a" + neighborHex + "40", Address{7, prefix("fe80::2/64"), true}},
	{"8.4.4", 10, "~00000002 0a 80" + sidHex, RouteNote{prefix("fc00:0:1:100::/128"), RouteInstalled}},
	{"10.3", 11, "~00000001 02 18 c6336400", RouteNote{prefix("198.51.100.0/24"), RouteOutranked}},
	{
		"8.4.4", 22, resolutionHex + "03  00000000 06 00 01  00000000 03 36 c0000201 00000002 02 ~00003e83 ~00000011 00000001 00000002" +
			zeros(24) + sidHex + "00000000 01 00 00000003", resolved,
	},
	{
		"10.1", 23, resolutionHex + "02  00000000 03 1e c0000201 00000002 02 01 ~00003e83 ~00000011 0000000000000001 01 00 01" +
			sidHex + "00000000 01 00 00000003", resolved,
	},
	{
		"10.4", 23, resolutionHex + "0002  00000000 03 12 c0000201 00000002 02 01 ~00003e83 ~00000011 02" +
			sidHex + sidHex + "00000001  00000000 01 00 00000003", resolved,
	},
	{"10.3", 23, resolutionHex + "0000", Resolution{Addr: resolved.Addr, Route: resolved.Route, Metric: 20}},
	{"8.4.4 10.0", 115, "0002 6162", LocatorChange{"ab", true}},
	{"9.1 10.3", 113, "0002 6162", LocatorChange{"ab", false}},
	{"8.4.4", 116, "0002 6162 0040" + sidHex, Chunk{"ab", prefix("fc00:0:1:100::/64")}},
	{"10.3 10.7", 146, "~00000002 ~00000002 00000000" + sidHex, SIDNote{addr("fc00:0:1:100::"), SIDReleased}},
	{"10.3", 120, "~00000002", Rejection{2}},
}

// Each body above ends with the last field that is read, so every shorter one is an error.
func TestEventBytes(t *testing.T) {
	for _, c := range eventCases {
		for release := range strings.FieldsSeq(c.releases) {
			codec, message := codecOf(t, release), frame(c.command, c.body)
			got, err := codec.Decode(message)
			if diff := cmp.Diff(c.want, got, cmpopts.EquateComparable(netip.Addr{}, netip.Prefix{})); err != nil || diff != "" {
				t.Errorf("%T from %s: %v\n%s", c.want, release, err, diff)
			}
			for size := len(message) - 1; size >= 0; size-- {
				binary.BigEndian.PutUint16(message, uint16(size))
				if got, err := codec.Decode(message[:size]); !errors.Is(err, ErrMalformed) {
					t.Errorf("%T from %s, cut to %d bytes: got %v, %v", c.want, release, size, got, err)
				}
			}
		}
	}
}

func TestSkippedMessages(t *testing.T) {
	otherVRF := frame(17, "02 c0000201 20")
	otherVRF[7] = 1
	for _, message := range [][]byte{otherVRF, frame(125, "17 0001 00000000"), frame(0xffff, "")} {
		if got, err := codecOf(t, "8.4.4").Decode(message); got != nil || err != nil {
			t.Errorf("%x: got %v, %v", message, got, err)
		}
	}
}

func TestReleases(t *testing.T) {
	for text, want := range map[string]string{"8.4.4": "8.4.4", "10.3": "10.3", "10.7.0": "10.7", "8.5_git": "8.5", "10.2.1-cl5.13": "10.2.1"} {
		if got := codecOf(t, text).release.String(); got != want {
			t.Errorf("%s is read as %s, want %s", text, got, want)
		}
	}
	for _, text := range []string{"", "10", "8.3.1", "7.5", "8.6", "9.2", "10.8", "11.0", "10.4-dev", "10.7.0-rc1", "10.3.", "10.3 x", "99999.1"} {
		release, err := ParseRelease(text)
		if err == nil {
			_, err = NewCodec(release, 1)
		}
		if !errors.Is(err, ErrUnknownRelease) {
			t.Errorf("%q: got %v", text, err)
		}
	}
}

// checkDecode holds for any input: an error is ErrMalformed, and an event has sound values.
func checkDecode(t rapid.TB, entry uint8, message []byte) {
	codec, err := NewCodec(history[int(entry)%len(history)].since, 1)
	if err != nil {
		t.Fatalf("%v", err)
	}
	event, err := codec.Decode(message)
	sound := err == nil || errors.Is(err, ErrMalformed) && event == nil
	switch e := event.(type) {
	case Address:
		sound = e.Prefix.IsValid()
	case RouteNote:
		sound = e.Prefix.IsValid()
	case Resolution:
		sound = e.Addr.IsValid() && e.Route.IsValid() && len(e.NextHops) < len(message)
	case Interface:
		sound = len(e.Name) <= 16 && !strings.Contains(e.Name, "\x00")
	}
	if !sound {
		t.Fatalf("%x gave %#v, %v", message, event, err)
	}
}

func TestDecodeDamaged(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		c := rapid.SampledFrom(eventCases).Draw(t, "case")
		message := frame(c.command, c.body)
		for range rapid.IntRange(1, 4).Draw(t, "changes") {
			message[rapid.IntRange(8, len(message)-1).Draw(t, "at")] = rapid.Byte().Draw(t, "to")
		}
		checkDecode(t, rapid.Byte().Draw(t, "release"), message)
	})
}

func FuzzDecode(f *testing.F) {
	for _, c := range eventCases {
		for _, entry := range []uint8{0, 10, 14} {
			f.Add(entry, frame(c.command, c.body))
		}
	}
	f.Fuzz(func(t *testing.T, entry uint8, message []byte) {
		checkDecode(t, entry, message)
		if len(message) >= headerSize {
			checkDecode(t, entry, frame(binary.BigEndian.Uint16(message[8:]), hex.EncodeToString(message[headerSize:])))
		}
	})
}
