package bgptest

import (
	"encoding/binary"
	"net/netip"

	"github.com/osrg/gobgp/v4/pkg/apiutil"
	"github.com/osrg/gobgp/v4/pkg/packet/bgp"

	"github.com/nrpd/nrpd/internal/test/lab"
)

// Policy is an SR Policy route with one segment list.
type Policy struct {
	Distinguisher, Color uint32
	Endpoint             netip.Addr
	// Target is the headend's router ID, or zero for no route target.
	Target     netip.Addr
	Name       string
	Preference uint32
	// NRP is sent unless it is zero.
	NRP      uint32
	Segments []netip.Addr
	// Tunnel, if set, is the attribute's value, in place of the four fields above.
	Tunnel []byte
	// More are further attributes.
	More []bgp.PathAttributeInterface
}

// Announce sends an SR Policy route.
func (p *Peer) Announce(policy Policy) {
	p.t.Helper()
	p.Send(p.route(policy))
}

// Withdraw withdraws an SR Policy route.
func (p *Peer) Withdraw(policy Policy) {
	p.t.Helper()
	lab.Check(p.t, p.DeletePath(apiutil.DeletePathRequest{Paths: []*apiutil.Path{p.route(policy)}}))
}

// Send adds routes to GoBGP's table.
func (p *Peer) Send(routes ...*apiutil.Path) {
	p.t.Helper()
	_, err := p.AddPath(apiutil.AddPathRequest{Paths: routes})
	lab.Check(p.t, err)
}

// Route makes a route with those attributes, an origin and a next hop.
func Route(t lab.TB, family bgp.Family, nlri bgp.NLRI, attributes ...bgp.PathAttributeInterface) *apiutil.Path {
	nextHop, err := bgp.NewPathAttributeNextHop(netip.IPv4Unspecified())
	lab.Check(t, err)
	return &apiutil.Path{Family: family, Nlri: nlri, Attrs: append(attributes, bgp.NewPathAttributeOrigin(0), nextHop)}
}

func (p *Peer) route(policy Policy) *apiutil.Path {
	p.t.Helper()
	family := bgp.RF_SR_POLICY_IPv4
	bits := uint32(bgp.SRPolicyIPv4NLRILen)
	if policy.Endpoint.Is6() {
		family = bgp.RF_SR_POLICY_IPv6
		bits = bgp.SRPolicyIPv6NLRILen
	}
	nlri, err := bgp.NewSRPolicy(family, bits, policy.Distinguisher, policy.Color, policy.Endpoint.AsSlice())
	lab.Check(p.t, err)
	route := Route(p.t, family, nlri, policy.tunnel())
	if policy.Target.IsValid() {
		target, err := bgp.NewIPv4AddressSpecificExtended(bgp.EC_SUBTYPE_ROUTE_TARGET, policy.Target, 0, true)
		lab.Check(p.t, err)
		route.Attrs = append(route.Attrs, bgp.NewPathAttributeExtendedCommunities([]bgp.ExtendedCommunityInterface{target}))
	}
	route.Attrs = append(route.Attrs, policy.More...)
	return route
}

func (policy Policy) tunnel() bgp.PathAttributeInterface {
	if policy.Tunnel != nil {
		flags := bgp.BGP_ATTR_FLAG_OPTIONAL | bgp.BGP_ATTR_FLAG_TRANSITIVE
		return bgp.NewPathAttributeUnknown(flags, bgp.BGP_ATTR_TYPE_TUNNEL_ENCAP, policy.Tunnel)
	}
	list := &bgp.TunnelEncapSubTLVSRSegmentList{TunnelEncapSubTLV: bgp.TunnelEncapSubTLV{Type: bgp.ENCAP_SUBTLV_TYPE_SRSEGMENT_LIST}}
	for _, sid := range policy.Segments {
		list.Segments = append(list.Segments, &bgp.SegmentTypeB{
			TunnelEncapSubTLV: bgp.TunnelEncapSubTLV{Type: bgp.EncapSubTLVType(bgp.TypeB)},
			SID:               sid.AsSlice(),
		})
	}
	parts := []bgp.TunnelEncapSubTLVInterface{
		bgp.NewTunnelEncapSubTLVSRPreference(0, policy.Preference),
		list,
		bgp.NewTunnelEncapSubTLVSRCandidatePathName(policy.Name),
	}
	if policy.NRP != 0 {
		const subNRP = 123
		parts = append(parts, bgp.NewTunnelEncapSubTLVUnknown(subNRP, binary.BigEndian.AppendUint32([]byte{0, 0}, policy.NRP)))
	}
	return bgp.NewPathAttributeTunnelEncap([]*bgp.TunnelEncapTLV{bgp.NewTunnelEncapTLV(bgp.TUNNEL_TYPE_SR_POLICY, parts)})
}
