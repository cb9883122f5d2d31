package bgpls

import (
	"strings"
	"testing"

	"github.com/osrg/gobgp/v4/pkg/apiutil"
	"github.com/osrg/gobgp/v4/pkg/packet/bgp"

	"github.com/nrpd/nrpd/internal/test/testkit"
	"github.com/nrpd/nrpd/srpolicy"
)

// vector reads other projects' test bytes from NRPD_VECTORS.
func vector(t *testing.T, name string) []byte {
	t.Helper()
	return unhex(string(testkit.Vector(t, name+".hex")))
}

func TestVectorsOfNLRIs(t *testing.T) {
	want := PathNLRI{
		Headend: Node{ASN: 65001, BGPRouterID: ip("1.1.1.1"), IPv4: ip("10.0.0.1")},
		Policy:  srpolicy.Key{Color: 100, Endpoint: ip("10.0.0.2")},
		ID:      srpolicy.PathID{Origin: 20, Originator: srpolicy.Originator{ASN: 65001, Address: ip("1.1.1.1")}, Discriminator: 1},
	}
	same(t, decode[PathNLRI](t, vector(t, "bgp-ls/gobgp-cp-nlri-v4")), want)
	want.Policy.Endpoint = ip("2001:db8::2")
	same(t, decode[PathNLRI](t, vector(t, "bgp-ls/gobgp-cp-nlri-mixed")), want)
	want.Identifier, want.ID.Originator.Address = 7, ip("2001:db8::1")
	same(t, decode[PathNLRI](t, vector(t, "bgp-ls/gobgp-cp-nlri-v6")), want)

	body := vector(t, "bgp-ls/gobmp-srv6-sid-nlri-body")
	same(t, decode[SIDNLRI](t, append([]byte{0, 6, 0, byte(len(body))}, body...)), SIDNLRI{
		Protocol: 2, Node: Node{ASN: 5070, IGPRouterID: "\x00\x00\x00\x00\x00\x93"}, Topology: 2, SID: ip("192:168:93:0:11::"),
	})
}

func TestVectorsOfAttributes(t *testing.T) {
	const given = SegmentHasSID | SegmentExplicit
	label := srpolicy.MPLS
	same(t, decode[PathAttribute](t, vector(t, "bgp-ls/gobgp-cp-attr-mpls")[3:]), PathAttribute{
		Flags: PathActive | PathEvaluated | PathValid, Priority: 10, Preference: 200, Name: "cp1", PolicyName: "pol-blue",
		BindingSID: BindingSID{SID: label(24001), Allocated: true, LocalBlock: true},
		Lists: []SegmentList{{
			Flags: ListExplicit | ListVerified, Weight: 1, ID: 7, Bandwidth: 1e9,
			Metrics: []Metric{{Type: 1, Flags: 0x10, Value: 30}},
			Segments: []Segment{
				{Type: SegmentA, Flags: given, SID: label(16001)},
				{Type: SegmentC, Flags: given, SID: label(16002), Local: ip("10.0.0.3")},
				{Type: SegmentE, Flags: given, SID: label(24005), Local: ip("10.0.0.5"), LocalID: 7},
				{Type: SegmentF, Flags: given, SID: label(24006), Local: ip("10.0.0.6"), Remote: ip("10.0.0.7")},
			},
		}, {Flags: ListExplicit, Weight: 2, Segments: []Segment{{Type: SegmentA, Flags: given, SID: label(16003)}}}},
	})

	structure := srpolicy.Structure{Block: 32, Node: 16, Function: 16, Argument: 64}
	same(t, decode[PathAttribute](t, vector(t, "bgp-ls/gobgp-cp-attr-srv6")[4:]), PathAttribute{
		BindingSID: BindingSID{SID: sid("fc00:0:1::1"), Allocated: true, Behavior: 48, Structure: structure},
		Lists: []SegmentList{{Flags: ListSRv6 | ListExplicit, Weight: 1, Segments: []Segment{
			{Type: SegmentB, Flags: given, SID: sid("fc00:0:2::1"), Behavior: 48, Structure: structure},
			{Type: SegmentI, Flags: given, SID: sid("fc00:0:3::1"), Local: ip("2001:db8::3")},
			{Type: SegmentJ, Flags: given, SID: sid("fc00:0:4::1"), Local: ip("2001:db8::4"), LocalID: 1, Remote: ip("2001:db8::5"), RemoteID: 2},
			{Type: SegmentK, Flags: given, SID: sid("fc00:0:6::1"), Local: ip("2001:db8::6"), Remote: ip("2001:db8::7")},
		}}},
	})
}

func labels(weight uint32, values ...uint32) srpolicy.SegmentList {
	list := srpolicy.SegmentList{Weight: weight}
	for _, value := range values {
		list.Segments = append(list.Segments, srpolicy.Segment{SID: srpolicy.MPLS(value)})
	}
	return list
}

func key(distinguisher, color uint32, endpoint string) RouteKey {
	return RouteKey{srpolicy.Key{Color: color, Endpoint: ip(endpoint)}, distinguisher}
}

// routesOf gives the routes that a message announces, as GoBGP would hand them over.
func routesOf(wire []byte) (update *bgp.BGPUpdate, routes []*apiutil.Path) {
	message, _ := bgp.ParseBGPMessage(wire) // after some errors GoBGP still uses the message
	if message == nil {
		return nil, nil
	}
	update, ok := message.Body.(*bgp.BGPUpdate)
	if !ok {
		return nil, nil
	}
	for _, attribute := range update.PathAttributes {
		if reach, ok := attribute.(*bgp.PathAttributeMpReachNLRI); ok {
			for _, nlri := range reach.Value {
				routes = append(routes, &apiutil.Path{Family: bgp.NewFamily(reach.AFI, reach.SAFI), Nlri: nlri.NLRI, Attrs: update.PathAttributes})
			}
		}
	}
	return update, routes
}

func TestVectorsOfSRPolicyRoutes(t *testing.T) {
	one := func(weight uint32, s srpolicy.Segment) []srpolicy.SegmentList {
		return []srpolicy.SegmentList{{Weight: weight, Segments: []srpolicy.Segment{s}}}
	}
	for name, want := range map[string]struct {
		key        RouteKey
		attributes srpolicy.Attributes
		lists      []srpolicy.SegmentList
	}{
		"exabgp-v4-mpls": {
			key(0, 100, "10.0.0.1"), srpolicy.Attributes{Preference: 100, BindingSID: srpolicy.MPLS(24000)},
			[]srpolicy.SegmentList{labels(1, 16001)},
		},
		"exabgp-v4-srv6-names": {
			key(1, 200, "10.0.0.2"), srpolicy.Attributes{Preference: 200, BindingSID: sid("fc00::1"), PolicyName: "my-policy", Name: "primary"},
			one(2, srpolicy.Segment{SID: sid("fc00::1"), Behavior: 65, Structure: srpolicy.Structure{Block: 32, Function: 16}}),
		},
		"exabgp-v4-two-lists": {
			key(0, 300, "10.0.0.3"), srpolicy.Attributes{Preference: 300},
			[]srpolicy.SegmentList{labels(1, 16001), labels(2, 16002)},
		},
		"exabgp-v6-srv6": {
			key(0, 100, "2001:db8::1"), srpolicy.Attributes{Preference: 100}, one(1, srpolicy.Segment{SID: sid("2001:db8:1::1")}),
		},
	} {
		_, routes := routesOf(vector(t, "sr-policy-safi/"+name))
		path := routes[0]
		same(t, routeKey(path.Nlri.(*bgp.SRPolicyNLRI)), want.key)
		if _, err := readRoute(want.key, path, 1, ip("192.0.2.1")); err == nil || !strings.Contains(err.Error(), "neither NO_ADVERTISE") {
			t.Errorf("%s must be treated as withdrawn, but gave %v", name, err)
		}
		path.Attrs = append(path.Attrs, bgp.NewPathAttributeCommunities([]uint32{uint32(bgp.COMMUNITY_NO_ADVERTISE)}))
		got, err := readRoute(want.key, path, 1, ip("192.0.2.1"))
		if err != nil {
			t.Fatalf("%s: %v", name, err)
		}
		want.attributes.Priority = srpolicy.DefaultPriority
		same(t, got.Attributes, want.attributes)
		same(t, got.Lists, want.lists)
	}

	got, err := DecodeTunnel(vector(t, "sr-policy-safi/gobmp-tunnel-tlv"))
	same(t, err, nil)
	same(t, got, srpolicy.Path{
		Attributes: srpolicy.Attributes{Preference: 68, Priority: 128, BindingSID: srpolicy.MPLS(900000)},
		Lists:      []srpolicy.SegmentList{labels(1, 100010, 24001), labels(3, 100010, 24013)},
	})

	for version, c := range map[string]struct {
		family bgp.Family
		key    RouteKey
	}{"v4": {bgp.RF_SR_POLICY_IPv4, key(2, 99, "10.0.0.13")}, "v6": {bgp.RF_SR_POLICY_IPv6, key(6, 6, "2001:420:ffff:1013::1")}} {
		nlri, err := bgp.NLRIFromSlice(c.family, vector(t, "sr-policy-safi/gobmp-nlri-"+version))
		same(t, err, nil)
		same(t, routeKey(nlri.(*bgp.SRPolicyNLRI)), c.key)
		update, _ := routesOf(vector(t, "sr-policy-safi/exabgp-eor-"+version))
		if end, family := update.IsEndOfRib(); !end || families[family] != c.key.family() {
			t.Errorf("%s: End-of-RIB %t for %v", version, end, family)
		}
	}
}
