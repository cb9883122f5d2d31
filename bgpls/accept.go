package bgpls

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/osrg/gobgp/v4/pkg/apiutil"
	"github.com/osrg/gobgp/v4/pkg/packet/bgp"

	"github.com/nrpd/nrpd/srpolicy"
)

// errOtherHeadend marks a valid route whose route targets name other headends.
var errOtherHeadend = errors.New("no route target names this node")

// readRoute applies RFC 9830 §4.2, for the node with that AS and router ID.
func readRoute(key RouteKey, path *apiutil.Path, asn uint32, routerID netip.Addr) (*route, error) {
	const defaultLocalPref = 100
	r := &route{localPref: defaultLocalPref}
	var asPath []uint32
	var targets []netip.Addr
	var routeOrigin, originatorID netip.Addr
	var noAdvertise, targeted bool
	for _, attribute := range path.Attrs {
		switch a := attribute.(type) {
		case *bgp.PathAttributeLocalPref:
			r.localPref = a.Value
		case *bgp.PathAttributeAsPath:
			for _, part := range a.Value {
				asPath = append(asPath, part.GetAS()...)
			}
		case *bgp.PathAttributeOriginatorId:
			originatorID = a.Value
		case *bgp.PathAttributeCommunities:
			noAdvertise = slices.Contains(a.Value, uint32(bgp.COMMUNITY_NO_ADVERTISE))
		case *bgp.PathAttributeExtendedCommunities:
			targets, routeOrigin = readCommunities(a.Value)
			targeted = slices.ContainsFunc(a.Value, isRouteTarget)
		}
	}
	switch {
	case key.Policy.Color == 0:
		return nil, errors.New("its color is 0")
	case key.Policy.Endpoint.Is4In6():
		return nil, errors.New("its endpoint is an IPv4 address in IPv6 form")
	case slices.Contains(asPath, asn):
		return nil, errors.New("its AS path has a loop")
	case len(targets) == 0 && !noAdvertise:
		return nil, errors.New("it has neither NO_ADVERTISE nor an IPv4-address route target")
	case targeted && !slices.Contains(targets, routerID):
		return nil, errOtherHeadend
	}

	var err error
	r.Tunnel, err = attributeValue(path, bgp.BGP_ATTR_TYPE_TUNNEL_ENCAP)
	if err != nil {
		return nil, fmt.Errorf("tunnel attribute: %w", err)
	}
	r.Path, err = DecodeTunnel(r.Tunnel)
	if err != nil {
		return nil, err
	}
	originator := srpolicy.Originator{ASN: path.PeerASN, Address: cmp.Or(routeOrigin, originatorID, path.PeerID)}
	r.asPathSize = len(asPath)
	if len(asPath) > 0 {
		originator.ASN = asPath[len(asPath)-1]
	}
	r.Neighbor = path.PeerAddress
	r.ID = srpolicy.PathID{Origin: srpolicy.OriginBGP, Originator: originator, Discriminator: key.Distinguisher}
	return r, nil
}

// isRouteTarget accepts all formats, although only an IPv4 address can name a headend.
func isRouteTarget(community bgp.ExtendedCommunityInterface) bool {
	kind, subtype := community.GetTypes()
	return kind <= bgp.EC_TYPE_TRANSITIVE_FOUR_OCTET_AS_SPECIFIC && subtype == bgp.EC_SUBTYPE_ROUTE_TARGET
}

// readCommunities returns the route targets and the route origin that are in
// the IPv4-address format.
func readCommunities(communities []bgp.ExtendedCommunityInterface) (targets []netip.Addr, origin netip.Addr) {
	for _, community := range communities {
		switch c, ok := community.(*bgp.IPv4AddressSpecificExtended); {
		case !ok:
		case isRouteTarget(c):
			targets = append(targets, c.IPv4)
		case c.SubType == bgp.EC_SUBTYPE_ROUTE_ORIGIN:
			origin = cmp.Or(origin, c.IPv4)
		}
	}
	return targets, origin
}

var errNoAttribute = errors.New("it is missing, or could not be read")

// attributeValue returns the bytes of an attribute that GoBGP has decoded.
func attributeValue(path *apiutil.Path, kind bgp.BGPAttrType) ([]byte, error) {
	for _, attribute := range path.Attrs {
		if attribute.GetType() != kind {
			continue
		}
		whole, err := attribute.Serialize()
		if err != nil {
			return nil, err
		}
		return new(bgp.PathAttribute).DecodeFromBytes(whole)
	}
	return nil, errNoAttribute
}
