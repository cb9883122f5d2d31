package bgpls

import (
	"errors"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/osrg/gobgp/v4/pkg/packet/bgp"

	"github.com/nrpd/nrpd/internal/test/bgptest"
	"github.com/nrpd/nrpd/internal/test/lab"
	"github.com/nrpd/nrpd/srpolicy"
)

func TestFaultyRoutesDisturbNoOthers(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	controller, _ := r.peer(first, Neighbor{ASN: asn})
	good := policy(1, "good")
	good.Endpoint, good.Target = ip("192.0.2.4"), netip.Addr{}
	good.More = []bgp.PathAttributeInterface{bgp.NewPathAttributeCommunities([]uint32{uint32(bgp.COMMUNITY_NO_ADVERTISE)})}
	controller.Announce(good)

	rejected := uint64(0)
	for want, spoil := range map[string]func(*bgptest.Policy){
		"neither NO_ADVERTISE":        func(p *bgptest.Policy) { p.Target = netip.Addr{} },
		"ID 4294967295 is reserved":   func(p *bgptest.Policy) { p.NRP = 1<<32 - 1 },
		"NRP sub-TLV: it appears twi": func(p *bgptest.Policy) { p.Tunnel = tunnel("7b06 0000 00000001 7b06 0000 00000002") },
		"sub-TLV 99 of the tunnel":    func(p *bgptest.Policy) { p.Tunnel = tunnel("63 01 00") },
		"SubTLV 3 is not yet support": func(p *bgptest.Policy) { p.Tunnel = tunnel("80 0009 00 03 06 0000 c0000201") },
		"tunnel type is 8":            func(p *bgptest.Policy) { p.Tunnel = unhex("0008 0000") },
		"missing, or could not be re": func(p *bgptest.Policy) { p.Tunnel = unhex("000f 0009 0c") },
		"UPDATE: ": func(p *bgptest.Policy) {
			flags := bgp.BGP_ATTR_FLAG_OPTIONAL | bgp.BGP_ATTR_FLAG_TRANSITIVE
			p.More = []bgp.PathAttributeInterface{bgp.NewPathAttributeUnknown(flags, bgp.BGP_ATTR_TYPE_LARGE_COMMUNITY, []byte{1})}
		},
		"": func(p *bgptest.Policy) { p.Target = ip("192.0.2.2") },
	} {
		other := policy(2, "other")
		controller.Announce(other)
		r.awaitRoutes("good", "other")
		spoil(&other)
		controller.Announce(other)
		r.awaitRoutes("good")
		if want != "" {
			rejected++
		}
		if n := r.seen.Neighbors[first]; n.Rejected != rejected || !strings.Contains(n.LastRejection, want) {
			t.Errorf("%d rejected, the last as %q; want %d and %q", n.Rejected, n.LastRejection, rejected, want)
		}
	}
	if n := r.seen.Neighbors[first]; n.Transitions != 1 || n.Ignored != 1 || n.Routes != 1 {
		t.Errorf("in the end: %+v", n)
	}
	controller.Withdraw(good)
	r.awaitRoutes()
}

// GoBGP cannot skip an NLRI that it does not know, and ends the session.
func TestUnknownNLRIKeepsLearntPaths(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	controller, _ := r.peer(first, Neighbor{ASN: asn})
	controller.Announce(policy(1, "kept"))
	r.awaitRoutes("kept")
	controller.Send(bgptest.Route(t, bgp.RF_LS, rawNLRI(unhex("0063 0001 00")).prefix()))
	r.awaitRoutes("kept*")
	if n := r.seen.Neighbors[first]; n.Rejected != 1 || !strings.Contains(n.Refusal, "Unsupported BGP-LS NLRI") {
		t.Errorf("got %+v", n)
	}
}

func TestOriginatorAndLoop(t *testing.T) {
	path := func(attributes ...bgp.PathAttributeInterface) (*route, error) {
		p := bgptest.Route(t, bgp.RF_SR_POLICY_IPv6, nil, append(attributes,
			bgp.NewPathAttributeCommunities([]uint32{uint32(bgp.COMMUNITY_NO_ADVERTISE)}),
			bgp.NewPathAttributeUnknown(0xc0, bgp.BGP_ATTR_TYPE_TUNNEL_ENCAP, tunnel("")))...)
		p.PeerASN, p.PeerID = asn, ip("10.0.0.1")
		return readRoute(RouteKey{gold, 5}, p, asn, routerID)
	}
	through := func(as ...uint32) bgp.PathAttributeInterface {
		return bgp.NewPathAttributeAsPath([]bgp.AsPathParamInterface{bgp.NewAs4PathParam(bgp.BGP_ASPATH_ATTR_TYPE_SEQ, as)})
	}
	reflected, _ := bgp.NewPathAttributeOriginatorId(ip("10.0.0.2"))
	origin, _ := bgp.NewIPv4AddressSpecificExtended(bgp.EC_SUBTYPE_ROUTE_ORIGIN, ip("10.0.0.3"), 0, true)
	for want, attributes := range map[srpolicy.Originator][]bgp.PathAttributeInterface{
		{ASN: asn, Address: ip("10.0.0.1")}: nil,
		{ASN: 9, Address: ip("10.0.0.2")}:   {reflected, through(8, 9)},
		{ASN: asn, Address: ip("10.0.0.3")}: {reflected, bgp.NewPathAttributeExtendedCommunities([]bgp.ExtendedCommunityInterface{origin})},
	} {
		got, err := path(attributes...)
		lab.Check(t, err)
		same(t, got.ID, srpolicy.PathID{Origin: srpolicy.OriginBGP, Originator: want, Discriminator: 5})
	}
	if _, err := path(through(8, asn)); err == nil || !strings.Contains(err.Error(), "loop") {
		t.Errorf("a looped route gave %v", err)
	}
}

// RFC 9830 §4.2.2: with any route target, NO_ADVERTISE is not enough.
func TestTargetOfAnotherFormatNamesNoHeadend(t *testing.T) {
	target := bgp.NewTwoOctetAsSpecificExtended(bgp.EC_SUBTYPE_ROUTE_TARGET, asn, 1, true)
	path := bgptest.Route(t, bgp.RF_SR_POLICY_IPv6, nil,
		bgp.NewPathAttributeCommunities([]uint32{uint32(bgp.COMMUNITY_NO_ADVERTISE)}),
		bgp.NewPathAttributeExtendedCommunities([]bgp.ExtendedCommunityInterface{target}),
		bgp.NewPathAttributeUnknown(0xc0, bgp.BGP_ATTR_TYPE_TUNNEL_ENCAP, tunnel("")))
	if _, err := readRoute(RouteKey{gold, 5}, path, asn, routerID); !errors.Is(err, errOtherHeadend) {
		t.Errorf("got %v, want %v", err, errOtherHeadend)
	}
}

func TestNothingReceivedIsPassedOn(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	r.edit(func(c *Config) { c.Collect = true })
	source, _ := r.peer(first, Neighbor{ASN: 1})
	sink, _ := r.peer(second, Neighbor{ASN: 2})
	r.await("both sessions", func() bool { return r.seen.Neighbors[second].State == SessionEstablished })
	source.Announce(policy(1, "learnt"))
	source.Send(bgptest.Route(t, bgp.RF_LS, rawNLRI(unhex(pathNLRIv6)).prefix()))
	r.await("the routes", func() bool { return len(r.seen.Routes) == 1 && len(r.seen.Reports) == 1 })

	// Anything passed on would have been queued before this.
	r.advertise(activePath(1, "own", 1))
	sink.Await("own active [1]")
	if routes := sink.Routes(bgp.RF_SR_POLICY_IPv6); len(routes) != 0 {
		t.Errorf("passed on: %v", routes)
	}

	// Of two routes for one NLRI, the better counts, and then the other.
	sink.Announce(policy(1, "spare"))
	r.await("the second route", func() bool { return r.seen.Neighbors[second].Routes == 1 })
	r.awaitRoutes("learnt")
	source.Stop()
	r.awaitRoutes("spare")
}

func TestRoutesOutliveTheirSession(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	controller, at := r.peer(first, Neighbor{ASN: asn})
	controller.Announce(policy(1, "kept"))
	controller.Announce(policy(2, "lost"))
	r.awaitRoutes("kept", "lost")
	controller.Stop()
	r.awaitRoutes("kept*", "lost*")

	controller = bgptest.Start(t, bgptest.Options{ASN: asn, RouterID: "10.0.0.2", Listen: at})
	controller.Announce(policy(1, "kept"))
	controller.Add(bgptest.Neighbor{Address: self, ASN: asn})
	r.awaitRoutes("kept") // by End-of-RIB: the stale time is an hour

	r.edit(func(c *Config) { c.StaleTime = time.Second })
	began := time.Now()
	controller.Stop()
	r.awaitRoutes()
	if waited := time.Since(began); waited < time.Second {
		t.Errorf("the route went after %v", waited)
	}
}

func TestRestore(t *testing.T) {
	r := newRig(t)
	r.edit(func(c *Config) { c.Neighbors[first] = Neighbor{ASN: asn, Families: SRPolicyIPv6, Passive: true} })
	from := func(neighbor netip.Addr, name string) Route {
		return Route{Path: srpolicy.Path{Attributes: srpolicy.Attributes{Neighbor: neighbor, Name: name}}}
	}
	r.Restore(RouteKey{gold, 1}, from(first, "kept"))
	r.Restore(RouteKey{gold, 2}, from(second, "no such neighbor"))
	r.Restore(key(3, 1, "192.0.2.4"), from(first, "no such family"))
	r.awaitRoutes("kept*")
	r.edit(func(c *Config) { clear(c.Neighbors) })
	r.awaitRoutes()
}

func TestRouteLimit(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	controller, _ := r.peer(first, Neighbor{ASN: asn, MaxRoutes: 2})
	controller.Announce(policy(1, "a"))
	controller.Announce(policy(2, "b"))
	r.awaitRoutes("a", "b")
	controller.Announce(policy(3, "c"))
	r.awaitRoutes("a*", "b*")
	same(t, r.seen.Neighbors[first].Refusal, "it sent more than 2 routes of one family")
	controller.Withdraw(policy(3, "c"))
	r.awaitRoutes("a", "b")
}
