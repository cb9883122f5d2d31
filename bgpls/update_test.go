package bgpls

import (
	"bytes"
	"errors"
	"log/slog"
	"net/netip"
	"runtime/debug"
	"slices"
	"testing"

	"github.com/osrg/gobgp/v4/pkg/packet/bgp"
	"pgregory.net/rapid"

	"github.com/nrpd/nrpd/internal/test/testkit"
	"github.com/nrpd/nrpd/nrp"
	"github.com/nrpd/nrpd/srpolicy"
)

// updateBody is an UPDATE with those attributes, less its header.
func updateBody(attributes ...[]byte) []byte {
	all := slices.Concat(attributes...)
	return slices.Concat(be.AppendUint32(nil, uint32(len(all))), all)
}

func attribute(head string, value []byte) []byte {
	return slices.Concat(unhex(head), []byte{byte(len(value))}, value)
}

func linkStateUpdate(nlri, properties []byte) []byte {
	return updateBody(unhex("400101 00  400200"), attribute("800e", append(unhex("4004 47 04 c0000201 00"), nlri...)), attribute("801d", properties))
}

func policyUpdate(tunnel []byte) []byte {
	return updateBody(unhex("400101 00  400206 0201 00000009  c01008 0102 c0000201 0000"), attribute("c017", tunnel),
		attribute("800e", unhex("0001 49 04 c0000201 00 60 00000001 00000064 c0000204")))
}

func framed(t tlvType, value []byte) []byte {
	var w writer
	w.tlv(t, func() { w.u8(value...) })
	return w
}

// topologyNLRI has a local node, and then more.
func topologyNLRI(kind tlvType, more []byte) []byte {
	return framed(kind, append(unhex("02 0000000000000000"+nodeTLV), more...))
}

var updateSeeds = [][]byte{
	linkStateUpdate(unhex(pathNLRIv6), unhex(srv6Attribute)),
	linkStateUpdate(unhex(pathNLRIv4), unhex(mplsAttribute)),
	linkStateUpdate(unhex(sidNLRI), unhex("04e2 0004 8000 0000")),
	linkStateUpdate(topologyNLRI(1, nil), unhex("0402 0002 7231")),
	linkStateUpdate(topologyNLRI(2, unhex("0101 0008 0204 0004 c0000202  0103 0004 0a000001")), unhex("0447 0001 0a")),
	linkStateUpdate(topologyNLRI(3, unhex("0109 0004 18 c63364")), unhex("0483 0004 0000000a")),
	linkStateUpdate(topologyNLRI(4, unhex("0109 0005 20 20010db8")), unhex("0483 0004 0000000a")),
	updateBody(attribute("800f", unhex("4004 47"+pathNLRIv6))),
	policyUpdate(tunnel(fullTunnel)),
}

// checkUpdate takes bytes through GoBGP's parser and then all of ours, as a
// session does. GoBGP recovers from no panic, so one of its own would end nrpd.
func checkUpdate(t rapid.TB, body []byte) {
	defer func() {
		if cause := recover(); cause != nil {
			t.Fatalf("%x: %v\n%s", body, cause, debug.Stack())
		}
	}()
	s := NewSpeaker(slog.New(slog.DiscardHandler))
	s.Configure(Config{ASN: asn, RouterID: routerID, Collect: true, Neighbors: map[netip.Addr]Neighbor{
		first: {Families: LinkState | SRPolicyIPv4 | SRPolicyIPv6},
	}})
	s.sessions[first].State = SessionEstablished
	header := append(be.AppendUint16(bytes.Repeat([]byte{0xff}, 16), uint16(19+len(body))), bgp.BGP_MSG_UPDATE)
	_, routes := routesOf(append(header, body...))
	for _, route := range routes {
		// GoBGP's tables use both of these.
		_ = route.Nlri.String()
		_, _ = route.Nlri.Serialize()
		route.PeerID = first
		s.receive(s.sessions[first], route)
	}
	// Whatever is learnt has to be reported in turn.
	table := srpolicy.NewTable(srpolicy.Headend{MaxLists: 16, MaxSegments: 64, Resolve: func(netip.Addr) (nrp.ID, error) { return 0, nil }})
	for key, route := range s.Take().Routes {
		if route != nil {
			table.Put(key.Policy, route.Path)
		}
	}
	for _, change := range table.Select() {
		for _, path := range change.New.Paths {
			_, err := exportKey{policy: change.Key, path: path.ID}.nlri(&s.config)
			err = errors.Join(err, s.AdvertisePath(change.Key, &path))
			if err != nil && !errors.Is(err, ErrTooBig) {
				t.Fatalf("%x: %v", body, err)
			}
		}
	}
}

func TestDamagedUpdates(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		checkUpdate(t, testkit.Damage(t, rapid.SampledFrom(updateSeeds).Draw(t, "seed"), 0))
	})
}

// Random damage seldom leaves the lengths adding up, which these do.
func TestEveryTLVAtEveryShortLength(t *testing.T) {
	for size := range 30 {
		for _, fill := range []byte{0, 1, 0xff} {
			value := bytes.Repeat([]byte{fill}, size)
			for kind := range tlvType(7) {
				checkUpdate(t, linkStateUpdate(framed(kind, value), nil))
			}
			for kind := range byte(131) {
				checkUpdate(t, policyUpdate(framed(tunnelSRPolicy, subTLV(kind, value))))
				if kind <= 20 {
					checkUpdate(t, policyUpdate(framed(tunnelSRPolicy, subTLV(subSegmentList, append([]byte{0}, subTLV(kind, value)...)))))
				}
			}
			for kind := tlvLocalNode; kind <= tlvStructure; kind++ {
				switch {
				case kind >= 1024:
					checkUpdate(t, linkStateUpdate(unhex(pathNLRIv6), framed(kind, value)))
				case kind <= 270 || kind >= tlvASN && kind <= 520 || kind == tlvPathDescriptor:
					for nlri := tlvType(1); nlri <= nlriSID; nlri++ {
						checkUpdate(t, linkStateUpdate(topologyNLRI(nlri, framed(kind, value)), nil))
					}
				}
			}
		}
	}
}

func subTLV(kind byte, value []byte) []byte {
	if kind >= subSegmentList {
		return append([]byte{kind, 0, byte(len(value))}, value...)
	}
	return append([]byte{kind, byte(len(value))}, value...)
}

func FuzzUpdate(f *testing.F) {
	for _, seed := range updateSeeds {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, body []byte) { checkUpdate(t, body) })
}
