package bgpls

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"maps"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/osrg/gobgp/v4/pkg/packet/bgp"

	"github.com/nrpd/nrpd/internal/bgptest"
	"github.com/nrpd/nrpd/internal/lab"
	"github.com/nrpd/nrpd/nrp"
	"github.com/nrpd/nrpd/srpolicy"
)

const asn = 65001

var (
	self, first, second = ip("127.0.0.1"), ip("127.0.0.2"), ip("127.0.0.3")
	routerID            = ip("192.0.2.1")
	gold                = srpolicy.Key{Color: 1, Endpoint: ip("fc00:0:4::1")}
)

// rig is a running Speaker, and the sum of what it has told.
type rig struct {
	*Speaker
	t      testing.TB
	config Config
	seen   Update
	stop   func()
}

func newRig(t testing.TB) *rig {
	r := &rig{
		Speaker: NewSpeaker(slog.New(slog.DiscardHandler)), t: t,
		config: Config{ASN: asn, RouterID: routerID, StaleTime: time.Hour},
		seen:   Update{Routes: map[RouteKey]*Route{}, Reports: map[ReportKey]*Report{}},
	}
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() { r.Run(ctx) })
	r.stop = func() { cancel(); running.Wait() }
	t.Cleanup(r.stop)
	return r
}

func (r *rig) edit(change func(*Config)) {
	r.config.Neighbors = maps.Collect(maps.All(r.config.Neighbors))
	change(&r.config)
	r.Configure(r.config)
}

// connect adds a neighbor with all families, and n's other settings.
func (r *rig) connect(to netip.AddrPort, n Neighbor) {
	n.Port, n.Source, n.ConnectRetry = to.Port(), self, 2*time.Second
	n.Families = LinkState | SRPolicyIPv4 | SRPolicyIPv6
	r.edit(func(c *Config) { c.Neighbors[to.Addr()] = n })
}

// peer starts a GoBGP, and connects to it.
func (r *rig) peer(address netip.Addr, n Neighbor) (*bgptest.Peer, netip.AddrPort) {
	at := bgptest.FreePort(r.t, address)
	peer := startPeer(r.t, at, n.ASN)
	r.connect(at, n)
	return peer, at
}

func startPeer(t testing.TB, at netip.AddrPort, as uint32) *bgptest.Peer {
	id := strings.Replace(at.Addr().String(), "127", "10", 1)
	return bgptest.Start(t, bgptest.Options{ASN: as, RouterID: id, Listen: at}, bgptest.Neighbor{Address: self, ASN: asn})
}

// await takes updates only when the Speaker says that there are some.
func (r *rig) await(what string, condition func() bool) {
	r.t.Helper()
	deadline := time.After(lab.Patience)
	for !condition() {
		select {
		case <-r.Changed():
		case <-deadline:
			r.t.Fatalf("waiting for %s: %+v", what, r.seen)
		}
		update := r.Take()
		r.seen.Failure, r.seen.Neighbors = update.Failure, update.Neighbors
		merge(r.seen.Routes, update.Routes)
		merge(r.seen.Reports, update.Reports)
	}
}

func merge[K comparable, V any](into, changes map[K]*V) {
	maps.Copy(into, changes)
	maps.DeleteFunc(into, func(_ K, v *V) bool { return v == nil })
}

// awaitRoutes waits for routes with just those names, a stale one's with a star.
func (r *rig) awaitRoutes(want ...string) {
	r.t.Helper()
	r.await(fmt.Sprint("routes ", want), func() bool {
		var got []string
		for _, route := range r.seen.Routes {
			got = append(got, route.Path.Name+map[bool]string{true: "*"}[route.Stale])
		}
		slices.Sort(got)
		return slices.Equal(got, want)
	})
}

func activePath(discriminator uint32, name string, id nrp.ID) *srpolicy.PathState {
	return &srpolicy.PathState{
		Path: srpolicy.Path{
			ID:         srpolicy.PathID{Origin: srpolicy.OriginConfig, Discriminator: discriminator},
			Attributes: srpolicy.Attributes{Name: name, NRP: id},
			Lists:      []srpolicy.SegmentList{{Weight: 1, Segments: []srpolicy.Segment{{SID: sid("fc00::1")}}}},
		},
		Evaluated: true, Valid: true, Active: true, ListFaults: make([]srpolicy.Fault, 1),
	}
}

func (r *rig) advertise(paths ...*srpolicy.PathState) {
	r.t.Helper()
	for _, path := range paths {
		lab.Check(r.t, r.AdvertisePath(gold, path))
	}
}

func policy(distinguisher uint32, name string) bgptest.Policy {
	return bgptest.Policy{
		Distinguisher: distinguisher, Color: gold.Color, Endpoint: gold.Endpoint, Target: routerID,
		Name: name, Preference: 100, NRP: 7, Segments: []netip.Addr{ip("fc00::1")},
	}
}

func TestOnlyChangesAreSent(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	r.advertise(activePath(1, "a", 1), activePath(2, "b", 2), activePath(3, "c", 0))
	r.AdvertiseSID(ip("fc00::1"), 32773)
	collector, _ := r.peer(first, Neighbor{ASN: asn})
	collector.Await("a active [1]", "b active [2]", "c active []")
	// Three paths, one SID and three End-of-RIB markers.
	lab.Until(t, "the first UPDATEs", func() bool { return collector.Updates() == 7 })
	_, sids := collector.LinkState()
	same(t, sids, map[netip.Addr]uint16{ip("fc00::1"): 32773})

	r.advertise(activePath(1, "a", 1), activePath(2, "b", 5))
	r.edit(func(c *Config) { c.StaleTime = time.Minute })
	collector.Await("a active [1]", "b active [5]", "c active []")
	r.WithdrawPath(gold, activePath(3, "", 0).ID)
	collector.Await("a active [1]", "b active [5]")
	r.WithdrawSID(ip("fc00::1"))
	lab.Until(t, "the SID to go", func() bool { _, sids := collector.LinkState(); return len(sids) == 0 })
	same(t, collector.Updates(), 10)
	r.await("the count", func() bool { return r.seen.Neighbors[first].Advertised == 2 })

	r.edit(func(c *Config) { c.RouterID, c.Identifier = ip("192.0.2.9"), 4 })
	lab.Until(t, "the new identity", func() bool {
		paths, _ := collector.LinkState()
		return len(paths) == 2 && paths[0].Identifier == 4 && paths[1].Descriptor.OriginatorAddress == ip("192.0.2.9")
	})
}

func TestLargestPathCrossesAnExternalSession(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	collector, _ := r.peer(first, Neighbor{ASN: 4200000000})
	big := activePath(1, "big", 1)
	big.Lists[0].Segments = slices.Repeat(big.Lists[0].Segments, 151)
	big.PolicyName = strings.Repeat("x", MaxAttribute-12-7-16-151*25-4-12)
	r.advertise(big, activePath(2, "small", 2))
	collector.Await("big active [1]", "small active [2]")

	big.PolicyName += "x"
	if err := r.AdvertisePath(gold, big); !errors.Is(err, ErrTooBig) || !strings.Contains(err.Error(), "3841 bytes") {
		t.Errorf("one byte more gave %v", err)
	}
	collector.Await("small active [2]")
}

func TestCollectorRestartGetsEveryPath(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	r.advertise(activePath(1, "a", 1), activePath(2, "b", 2))
	collector, at := r.peer(first, Neighbor{ASN: asn})
	collector.Await("a active [1]", "b active [2]")
	collector.Stop()
	r.await("the reasons", func() bool {
		n := r.seen.Neighbors[first]
		return strings.Contains(n.LastDown, "cease") && strings.Contains(n.LastError, "connection refused") && n.Refusal == ""
	})
	r.advertise(activePath(3, "c", 3))
	startPeer(t, at, asn).Await("a active [1]", "b active [2]", "c active [3]")
	r.await("a second session", func() bool { n := r.seen.Neighbors[first]; return n.Transitions == 2 && n.LastError == "" })
}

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
		same(t, got.Path.ID, srpolicy.PathID{Origin: srpolicy.OriginBGP, Originator: want, Discriminator: 5})
	}
	if _, err := path(through(8, asn)); err == nil || !strings.Contains(err.Error(), "loop") {
		t.Errorf("a looped route gave %v", err)
	}
}

func TestNothingReceivedIsPassedOn(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	r.edit(func(c *Config) { c.Collect = true })
	source, _ := r.peer(first, Neighbor{ASN: 1})
	sink, _ := r.peer(second, Neighbor{ASN: 2})
	r.await("both sessions", func() bool { return r.seen.Neighbors[second].State == Established })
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

func TestWrongASIsExplained(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	at := bgptest.FreePort(t, first)
	startPeer(t, at, 9)
	r.connect(at, Neighbor{ASN: 8})
	r.await("the reason", func() bool { return strings.Contains(r.seen.Neighbors[first].LastError, "bad peer as") })
}

func TestCollecting(t *testing.T) {
	t.Parallel()
	at := bgptest.FreePort(t, first)
	squatter, err := net.Listen("tcp", at.String())
	lab.Check(t, err)
	collector, headend := newRig(t), newRig(t)
	collector.edit(func(c *Config) {
		c.RouterID, c.Listen, c.ListenPort, c.Collect = netip.Addr{}, []netip.Addr{first}, at.Port(), true
		c.Neighbors[self] = Neighbor{ASN: asn, Families: LinkState, Passive: true}
	})
	collector.await("no router ID", func() bool { return strings.Contains(collector.seen.Failure, "no router ID") })
	collector.edit(func(c *Config) { c.RouterID = ip("192.0.2.100") })
	collector.await("the taken port", func() bool { return strings.Contains(collector.seen.Failure, "address already in use") })
	lab.Check(t, squatter.Close())
	collector.await("the listener", func() bool { return collector.seen.Failure == "" })

	stranger, err := (&net.Dialer{LocalAddr: &net.TCPAddr{IP: second.AsSlice()}}).Dial("tcp", at.String())
	lab.Check(t, err)
	if told, _ := io.ReadAll(stranger); len(told) != 0 {
		t.Errorf("an address that is no neighbor was told %x", told)
	}
	lab.Check(t, stranger.Close())

	path := activePath(1, "a", 7)
	headend.advertise(path, activePath(2, "b", 8))
	headend.AdvertiseSID(ip("fc00::1"), 32768)
	headend.connect(at, Neighbor{ASN: asn})
	collector.await("two reports", func() bool { return len(collector.seen.Reports) == 2 && collector.seen.Neighbors[self].Ignored == 1 })
	headend.WithdrawPath(gold, activePath(2, "", 0).ID)
	collector.await("one report", func() bool { return len(collector.seen.Reports) == 1 })
	for _, report := range collector.seen.Reports {
		same(t, report.NLRI.Policy, gold)
		same(t, report.Attribute.NRP, 7)
		same(t, report.Attribute.Lists, describe(path).Lists)
	}

	headend.export(subject{policy: gold, path: path.ID}, unhex("04c4 0008 00"))
	collector.await("the fault", func() bool { return collector.seen.Neighbors[self].Rejected == 1 })
	if reports := slices.Collect(maps.Values(collector.seen.Reports)); len(reports) != 1 || reports[0].Err == nil {
		t.Errorf("a path with a broken attribute must stay, with its fault: %+v", reports)
	}
	headend.stop()
	collector.await("no report", func() bool { return len(collector.seen.Reports) == 0 })
}

func TestRefusalOfType5BacksOff(t *testing.T) {
	t.Parallel()
	for name, notify := range map[string]bool{"with a NOTIFICATION": true, "by closing": false} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			listener, err := net.Listen("tcp", "127.0.0.2:0")
			lab.Check(t, err)
			bgptest.RefuseType5(t, listener, asn, notify)
			r := newRig(t)
			r.advertise(activePath(1, "a", 1))
			r.connect(netip.MustParseAddrPort(listener.Addr().String()), Neighbor{ASN: asn})
			var last NeighborState
			for _, want := range []time.Duration{2 * time.Second, 4 * time.Second} {
				r.await("a refusal", func() bool { return r.seen.Neighbors[first].RetryAt.After(last.RetryAt) })
				n := r.seen.Neighbors[first]
				if n.RetryAt.Sub(n.Since) != want || n.Since.Before(last.RetryAt) || !strings.Contains(n.Refusal, "NLRI type 5") {
					t.Errorf("want a wait of %v, after %v: %+v", want, last.RetryAt, n)
				}
				last = n
			}
		})
	}
}

// FuzzUpdate takes bytes through GoBGP's parser and then all of ours, as a session does.
func FuzzUpdate(f *testing.F) {
	update := func(attributes ...[]byte) []byte {
		all := slices.Concat(attributes...)
		return slices.Concat(be.AppendUint32(nil, uint32(len(all))), all)
	}
	attribute := func(head string, value []byte) []byte {
		return slices.Concat(unhex(head), []byte{byte(len(value))}, value)
	}
	for _, text := range []string{srv6Attribute, mplsAttribute} {
		f.Add(update(attribute("800e", unhex("4004 47 04 c0000201 00"+pathNLRIv6)), attribute("801d", unhex(text))))
	}
	f.Add(update(unhex("400101 00  400206 0201 00000009  c01008 0102 c0000201 0000"), attribute("c017", tunnel(fullTunnel)),
		attribute("800e", unhex("0001 49 04 c0000201 00 60 00000001 00000064 c0000204"))))
	f.Fuzz(func(t *testing.T, body []byte) {
		s := NewSpeaker(slog.New(slog.DiscardHandler))
		s.Configure(Config{ASN: asn, RouterID: routerID, Collect: true, Neighbors: map[netip.Addr]Neighbor{
			first: {Families: LinkState | SRPolicyIPv4 | SRPolicyIPv6},
		}})
		s.sessions[first].State = Established
		header := append(be.AppendUint16(unhex(strings.Repeat("ff", 16)), uint16(19+len(body))), bgp.BGP_MSG_UPDATE)
		_, routes := routesOf(append(header, body...))
		for _, route := range routes {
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
				_, err := subject{policy: change.Key, path: path.ID}.nlri(&s.config)
				if err = errors.Join(err, s.AdvertisePath(change.Key, &path)); err != nil && !errors.Is(err, ErrTooBig) {
					t.Fatal(err)
				}
			}
		}
	})
}
