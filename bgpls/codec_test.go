package bgpls

import (
	"bytes"
	"encoding"
	"errors"
	"net/netip"
	"reflect"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
	"pgregory.net/rapid"

	_ "github.com/nrpd/nrpd/internal/test/seeded"
	"github.com/nrpd/nrpd/internal/test/testkit"
	"github.com/nrpd/nrpd/nrp"
	"github.com/nrpd/nrpd/srpolicy"
)

var ip = netip.MustParseAddr

func sid(text string) srpolicy.SID { return srpolicy.SRv6(ip(text)) }

var unhex = testkit.Hex

func same[T any](t *testing.T, got, want T) {
	t.Helper()
	if diff := cmp.Diff(want, got, cmpopts.EquateComparable(netip.Addr{}, srpolicy.SID{})); diff != "" {
		t.Errorf("(-want +got)\n%s", diff)
	}
}

type codec[T any] interface {
	*T
	encoding.BinaryAppender
	encoding.BinaryUnmarshaler
}

func decode[T any, P codec[T]](t *testing.T, wire []byte) (value T) {
	t.Helper()
	if err := P(&value).UnmarshalBinary(wire); err != nil {
		t.Fatal(err)
	}
	return value
}

func bothWays[T any, P codec[T]](t *testing.T, value T, text string) {
	t.Helper()
	if got, err := P(&value).AppendBinary(nil); err != nil || !bytes.Equal(got, unhex(text)) {
		t.Errorf("encoded as\n%x, %v; want\n%x", got, err, unhex(text))
	}
	same(t, decode[T, P](t, unhex(text)), value)
}

// The bytes are worked out from the figures of RFC 9857, RFC 9514 and the draft.
const (
	nodeTLV    = "0100 0018  0200 0004 0000fde9  0204 0004 c0000201  0404 0004 c0000201"
	pathNLRIv6 = "0005 004d 09 0000000000000007" + nodeTLV +
		"022a 0024 03 80 0000 20010db8000000000000000000000002 00000064 0000fde9 c0000201 00000001"
	pathNLRIv4 = `0005 004d 09 0000000000000000` + nodeTLV +
		"022a 0024 02 40 0000 c0000202 00000001 00000002 20010db8000000000000000000000009 ffffffff"
	sidNLRI = `0006 0031 04 0000000000000000  0100 0010 0200 0004 0000fde9 0204 0004 c0000201
		0206 0010 fc0000000001fe110000000000000000`
	srv6Attribute = `04b2 0008 80 00 5800 000000c8
		04b3 0005 6e6f727468
		04b5 003d f800 0000 0000 00 00 00000003
			04b6 0025 02 00 f000 fc0000000001fe110000000000000000 00  04e2 0004 8000 00 00  04e4 0004 20101000
			04c1 0004 00000009
		04bc 0024 4000 0000 00000000000000000000000000000000 fc0000000001b0000000000000000000
		04bd 0004 676f6c64
		04c4 0008 0000 0000 00000064`
	mplsAttribute = `04b1 000c 4000 0000 00457000 00457000
		04b2 0008 80 00 5900 00000064
		04b5 002a 7800 0000 0000 00 00 00000001
			04b6 0009 01 00 f000 03e81000 00
			04b6 000d 03 00 3000 00000000 00 c0000203`
)

func TestLiteralBytes(t *testing.T) {
	node := Node{ASN: 65001, BGPRouterID: ip("192.0.2.1"), IPv4: ip("192.0.2.1")}
	bothWays(t, PathNLRI{7, node, srpolicy.Key{Color: 100, Endpoint: ip("2001:db8::2")}, srpolicy.PathID{
		Origin: srpolicy.OriginConfig, Originator: srpolicy.Originator{ASN: 65001, Address: ip("192.0.2.1")}, Discriminator: 1,
	}}, pathNLRIv6)
	bothWays(t, PathNLRI{0, node, srpolicy.Key{Color: 1, Endpoint: ip("192.0.2.2")}, srpolicy.PathID{
		Origin: srpolicy.OriginBGP, Originator: srpolicy.Originator{ASN: 2, Address: ip("2001:db8::9")}, Discriminator: 1<<32 - 1,
	}}, pathNLRIv4)
	bothWays(t, SIDNLRI{Protocol: 4, Node: Node{ASN: 65001, BGPRouterID: ip("192.0.2.1")}, SID: ip("fc00:0:1:fe11::")}, sidNLRI)

	bothWays(t, describe(&srpolicy.PathState{
		Path: srpolicy.Path{
			ID: srpolicy.PathID{Origin: srpolicy.OriginConfig},
			Attributes: srpolicy.Attributes{
				Name: "north", PolicyName: "gold", Preference: 200, Priority: 128, NRP: 100, BindingSID: sid("fc00:0:1:b000::"),
			},
			Lists: []srpolicy.SegmentList{{ID: 9, Weight: 3, Segments: []srpolicy.Segment{
				{SID: sid("fc00:0:1:fe11::"), Behavior: 32768, Structure: srpolicy.Structure{Block: 32, Node: 16, Function: 16}},
			}}},
		},
		Evaluated: true, Valid: true, Active: true, ListFaults: make([]srpolicy.Fault, 1),
	}), srv6Attribute)
	bothWays(t, describe(&srpolicy.PathState{
		Path: srpolicy.Path{
			ID:         srpolicy.PathID{Origin: srpolicy.OriginPCEP},
			Attributes: srpolicy.Attributes{Preference: 100, Priority: 128, BindingSID: srpolicy.MPLS(1111), Verdict: srpolicy.VerdictActive},
			Lists:      []srpolicy.SegmentList{{Weight: 1, Segments: []srpolicy.Segment{{SID: srpolicy.MPLS(16001)}, {Local: ip("192.0.2.3")}}}},
		},
		Evaluated: true, Valid: true, Active: true, ListFaults: make([]srpolicy.Fault, 1),
	}), mplsAttribute)
}

func TestFailuresShowInFlags(t *testing.T) {
	for cause, want := range map[srpolicy.Cause][2]uint16{
		srpolicy.CauseUnresolved: {0xf000, 0xe000}, srpolicy.CauseWrongNRP: {0xe800, 0xd000}, srpolicy.CauseZeroWeight: {0xe800, 0xf000},
	} {
		got := describe(&srpolicy.PathState{
			Path: srpolicy.Path{
				ID:         srpolicy.PathID{Origin: srpolicy.OriginConfig},
				Attributes: srpolicy.Attributes{DropUponInvalid: true},
				Lists:      []srpolicy.SegmentList{{Segments: []srpolicy.Segment{{SID: sid("fc00::1")}}}},
			},
			Evaluated: true, Dropping: true, ListFaults: []srpolicy.Fault{{Cause: cause}},
		})
		same(t, [2]uint16{uint16(got.Lists[0].Flags), uint16(got.Lists[0].Segments[0].Flags)}, want)
		same(t, got.Flags, 0x50a0)
	}
}

func TestNRPOnReceipt(t *testing.T) {
	for name, c := range map[string]struct {
		wire string
		want nrp.ID
	}{
		"absent":                 {"", 0},
		"flags and reserved set": {"04c4 0008 ffff ffff 00000007", 7},
		"first of two":           {"04c4 0008 0000 0000 00000007  04c4 0008 0000 0000 00000008", 7},
		"first of a good length": {"04c4 0006 0000 00000007  04c4 0008 0000 0000 00000008", 8},
		"reserved 0":             {"04c4 0008 0000 0000 00000000  04c4 0008 0000 0000 00000008", 0},
		"reserved all ones":      {"04c4 0008 0000 0000 ffffffff", 0},
		"among unknown TLVs":     {"ffff 0001 00  04c4 0008 0000 0000 00000007  0001 0000", 7},
	} {
		if got := decode[PathAttribute](t, unhex(c.wire)).NRP; got != c.want {
			t.Errorf("%s: NRP %d, want %d", name, got, c.want)
		}
	}
}

func TestReservedNRPIsNotSent(t *testing.T) {
	for _, id := range []nrp.ID{0, 1<<32 - 1} {
		got, _ := (&PathAttribute{NRP: id}).AppendBinary(nil)
		same(t, got, unhex("04b2 0008 0000 0000 00000000"))
	}
}

func TestMalformedLinkState(t *testing.T) {
	const descriptor = "022a 0018 03 00 0000 c0000202 00000001 00000002 c0000201 00000001"
	for want, err := range map[string]error{
		"its type is 6, not 5":                 new(PathNLRI).UnmarshalBinary(unhex(sidNLRI)),
		"its length is 77, with 78 bytes left": new(PathNLRI).UnmarshalBinary(unhex(pathNLRIv6 + "00")),
		"lacks TLV 256 or 554":                 new(PathNLRI).UnmarshalBinary(unhex("0005 0025 09 0000000000000000" + nodeTLV)),
		"TLV 256 follows TLV 554":              new(PathNLRI).UnmarshalBinary(unhex("0005 0041 09 0000000000000000" + descriptor + nodeTLV)),
		"TLV 554: its length is 36":            new(PathNLRI).UnmarshalBinary(unhex(strings.Replace(pathNLRIv6, "03 80", "03 00", 1))),
		"TLV 512 follows TLV 512":              new(PathNLRI).UnmarshalBinary(unhex(strings.Replace(pathNLRIv6, "0204", "0200", 1))),
		"TLV 1220: its length is 8, with 4":    new(PathAttribute).UnmarshalBinary(unhex("04c4 0008 00000000")),
		"header has only 1 bytes":              new(PathAttribute).UnmarshalBinary(unhex("04")),
		"TLV 1206: its length is 8":            new(PathAttribute).UnmarshalBinary(unhex("04b5 0018 0000 0000 0000 0000 00000001 04b6 0008 0100f000 03e81000")),
	} {
		if !errors.Is(err, ErrMalformed) || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

// tunnel frames sub-TLVs as the value of a Tunnel Encapsulation attribute.
func tunnel(subTLVs string) []byte {
	value := unhex(subTLVs)
	return append([]byte{0, 15, byte(len(value) >> 8), byte(len(value))}, value...)
}

const fullTunnel = `06 06 000000000000
	0c 06 0000 000000c8  0c 06 0000 00000001
	0f 02 05 00  0e 03 000001
	14 12 40 00 fc0000000001b0000000000000000000
	7b 06 ffff 00000064
	80 0039 00  09 06 0000 00000003
		0d 1a 10 00 fc0000000001fe110000000000000000 8000 0000 20101000
		0d 12 80 00 fc000000000200000000000000000001
	80 0009 00  01 06 0000 03e811ff
	81 0006 00 6e6f727468  82 0005 00 676f6c64`

func TestDecodeTunnel(t *testing.T) {
	got, err := DecodeTunnel(tunnel(fullTunnel))
	if err != nil {
		t.Fatal(err)
	}
	same(t, got, srpolicy.Path{
		Attributes: srpolicy.Attributes{
			Name: "north", PolicyName: "gold", Preference: 200, Priority: 5, NRP: 100,
			BindingSID: sid("fc00:0:1:b000::"), DropUponInvalid: true,
		},
		Lists: []srpolicy.SegmentList{
			{Weight: 3, Segments: []srpolicy.Segment{
				{SID: sid("fc00:0:1:fe11::"), Behavior: 32768, Structure: srpolicy.Structure{Block: 32, Node: 16, Function: 16}},
				{SID: sid("fc00:0:2::1"), Verify: true},
			}},
			{Weight: 1, Segments: []srpolicy.Segment{{SID: srpolicy.MPLS(16001)}}},
		},
	})
	got, _ = DecodeTunnel(tunnel("0d 02 80 00"))
	same(t, got.Attributes, srpolicy.Attributes{Preference: 100, Priority: 128, BindingSIDOnly: true})

	for want, wire := range map[string][]byte{
		"it has 0 tunnels":                              {},
		"it has 2 tunnels":                              append(tunnel(""), tunnel("")...),
		"tunnel type is 8":                              unhex("0008 0000"),
		"NRP sub-TLV: it appears twice":                 tunnel("7b06 0000 00000001 7b06 0000 00000001"),
		"ID 0 is reserved":                              tunnel("7b06 0000 00000000"),
		"ID 4294967295 is reserved":                     tunnel("7b06 0000 ffffffff"),
		"sub-TLV 123 of the tunnel: its length is 8":    tunnel("7b08 0000 0000 00000001"),
		"sub-TLV 99 of the tunnel is not supported":     tunnel("63 00"),
		"sub-TLV 3 of a segment list is not supported":  tunnel("80 0009 00 03 06 0000 c0000201"),
		"sub-TLV 128: its header is truncated":          tunnel("80 00"),
		"sub-TLV 129 of the tunnel: its length is 0":    tunnel("81 0000"),
		"sub-TLV 12: its length is 6, with 1 bytes lef": tunnel("0c 06 00"),
	} {
		if _, err := DecodeTunnel(wire); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

var linkStateSeeds = []string{pathNLRIv6, pathNLRIv4, sidNLRI, srv6Attribute, mplsAttribute}

// stable checks that whatever decodes also encodes, and then decodes the same.
func stable[T any, P codec[T]](t rapid.TB, wire []byte) {
	var first, second T
	if err := P(&first).UnmarshalBinary(wire); err != nil {
		if !errors.Is(err, ErrMalformed) {
			t.Fatalf("%x: %v is not ErrMalformed", wire, err)
		}
		return
	}
	again, err := P(&first).AppendBinary(nil)
	if errors.Is(err, ErrTooBig) {
		return
	}
	err = errors.Join(err, P(&second).UnmarshalBinary(again))
	if err != nil || !reflect.DeepEqual(first, second) {
		t.Fatalf("%x gave\n%+v, then\n%+v, %v", wire, first, second, err)
	}
}

func checkLinkState(t rapid.TB, wire []byte) {
	stable[PathNLRI](t, wire)
	stable[SIDNLRI](t, wire)
	stable[PathAttribute](t, wire)
}

func checkTunnel(t rapid.TB, wire []byte) {
	path, err := DecodeTunnel(wire)
	if err != nil && !path.Equal(srpolicy.Path{}) || path.NRP != 0 && !path.NRP.Valid() {
		t.Fatalf("%x gave %+v, %v", wire, path, err)
	}
}

func TestDamagedInput(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		checkLinkState(t, testkit.Damage(t, unhex(rapid.SampledFrom(linkStateSeeds).Draw(t, "seed")), 0))
		checkTunnel(t, testkit.Damage(t, tunnel(fullTunnel), 0))
	})
}

func FuzzLinkState(f *testing.F) {
	for _, seed := range linkStateSeeds {
		f.Add(unhex(seed))
	}
	f.Fuzz(func(t *testing.T, wire []byte) { checkLinkState(t, wire) })
}

func FuzzTunnel(f *testing.F) {
	f.Add(tunnel(fullTunnel))
	f.Fuzz(func(t *testing.T, wire []byte) { checkTunnel(t, wire) })
}
