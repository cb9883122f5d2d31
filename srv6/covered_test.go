//go:build kernel

package srv6_test

import (
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/nrpd/nrpd/internal/test/lab"
	"github.com/nrpd/nrpd/srv6"
)

// awaitPolicyError waits for a policy to be not installed, for a reason with these words.
func (r *rig) awaitPolicyError(color uint32, words string) {
	r.tb.Helper()
	lab.Eventually(r.tb, fmt.Sprintf("policy %d to say %q", color, words), func() error {
		if status, _ := r.Policy(policyKey(color)); status.Installed || !strings.Contains(status.LastError, words) {
			return fmt.Errorf("%+v", status)
		}
		return nil
	})
}

func bypassed(color uint32, prefixes ...string) srv6.Change {
	c := policyChange(color, prefixes)
	c.Policies[policyKey(color)].Bypass = true
	return c
}

func TestSteeringKeepsWhatTheCoveredRouteGave(t *testing.T) {
	r := newRig(t, fast)
	r.router.IP(`addr add 192.0.0.1/32 dev lo
		addr add 192.0.0.2/32 dev lo
		route add 198.51.0.0/16 via 203.0.113.2 metric 20 src 192.0.0.1 mtu 1300 advmss 1200 initcwnd 20 hoplimit 30
		route add 2001:db8:99::/64 via 2001:db8:b::2 metric 20 src 2001:db8:e::1 mtu 1300 advmss 1200`)
	r.steer(1, bothFamilies, []netip.Addr{r.addSID("fc00:0:1:fe01::", 0, north), second})
	gives := func(to netip.Addr, attributes ...string) {
		t.Helper()
		for _, attribute := range append(attributes, "dev nrpd0") {
			r.awaitOutput(attribute, "ip", "route", "get", to.String())
		}
	}
	gives(far4, "src 192.0.0.1", "mtu 1300", "advmss 1200", "initcwnd 20", "hoplimit 30")
	gives(far6, "src 2001:db8:e::1", "mtu lock 1300", "advmss 1200")

	t.Log("the covered routes change")
	r.router.IP("route add 198.51.100.0/23 via 203.0.113.2 metric 20 src 192.0.0.2\nroute del 2001:db8:99::/64 metric 20")
	gives(far4, "src 192.0.0.2", "mtu 1420")
	gives(far6, "src 2001:db8:c::1", "mtu lock 1420")

	t.Log("the kernel silently deletes the routes whose source has gone")
	r.router.IP("addr del 192.0.0.2/32 dev lo")
	gives(far4, "src 192.0.0.1")

	t.Log("the prefix stays steered if that happens with no daemon")
	r.stop()
	r.router.IP("addr del 192.0.0.1/32 dev lo")
	gives(far4)
	r.start()
	r.apply(srv6.Change{Policies: map[srv6.PolicyKey]*srv6.Policy{policyKey(1): nil}})
	if left := r.router.Run("ip", "route", "show", "dev", "nrpd0"); left != "" {
		t.Errorf("these routes are left:\n%s", left)
	}
}

func TestSteeringAmongOtherRoutes(t *testing.T) {
	r := newRig(t, fast)
	path := []netip.Addr{r.addSID("fc00:0:1:fe01::", 0, south), second}
	isInstalled := func() bool {
		status, _ := r.Policy(policyKey(1))
		return status.Installed
	}

	t.Log("longer routes hide the start of one prefix, and all of another")
	r.router.IP(`route add 0.0.0.0/0 via 203.0.113.2 metric 20 advmss 1111
		route add 0.0.0.0/0 via 192.0.2.2 metric 30
		route add 198.51.100.0/25 via 192.0.2.2
		route add 198.18.0.0/16 via 192.0.2.2
		route add 198.19.0.0/16 via 192.0.2.2`)
	r.steer(1, []string{"198.51.100.0/24", "198.18.0.0/15", "198.0.0.0/8", bothFamilies[0]}, path)
	r.awaitOutput("advmss 1111", "ip", "route", "show", "198.51.100.0/24")
	r.awaitOutput("advmss 1111", "ip", "route", "show", "198.18.0.0/15")

	t.Log("a source-specific route makes the kernel skip ours")
	const specific = "2001:db8:99::/64 from 2001:db8:7::/64 via 2001:db8:c::2 metric 20"
	r.router.IP("route add %s", specific)
	r.awaitPolicyError(1, "source-specific")
	r.router.IP("route del %s", specific)
	lab.Until(t, "the policy to be installed", isInstalled)

	t.Log("a winning route goes with its address, and no event")
	r.router.IP("addr add 192.0.0.1/32 dev lo\nroute add 198.0.0.0/8 via 192.0.2.2 src 192.0.0.1")
	r.awaitPolicyError(1, "is not nrpd's")
	r.router.IP("addr del 192.0.0.1/32 dev lo")
	lab.Until(t, "the policy to be installed", isInstalled)

	t.Log("a bypassed prefix follows a carrier down and up")
	r.router.Sysctl("net.ipv4.conf.north.ignore_routes_with_linkdown=1")
	r.apply(bypassed(2, "198.20.0.0/16"))
	r.north.IP("link set eth0 down")
	r.awaitOutput("dev west", "ip", "route", "get", "198.20.0.1")
	r.north.Up("eth0")
	r.awaitOutput("dev north", "ip", "route", "get", "198.20.0.1")
}

func TestFirstSIDInASteeredPrefixStaysInvalid(t *testing.T) {
	r := newRig(t, fast)
	r.resolves(second, "")
	r.apply(policyChange(1, []string{"fc00:0:2::/48"}, []netip.Addr{second}))
	r.resolves(second, "lies in a steered prefix")
	r.apply(bypassed(1, "fc00:0:2::/48"))
	r.resolves(second, "lies in a steered prefix")
	r.router.IP("route add fc00:0:2::/64 via 2001:db8:b::2")
	r.resolves(second, "")
}

func TestIPsecAppliesToAnotherNodesFirstSID(t *testing.T) {
	r := newRig(t, fast)
	deafen(r.south)
	r.router.Run("ip", "xfrm", "policy", "add", "dst", "fc00:0:2::/48", "dir", "out", "action", "block")
	r.steer(1, bothFamilies, []netip.Addr{second})
	west, south := r.tap(r.west), r.tap(r.south)
	west.send(ip6(westIP, far6, 9, udp, datagram(20)))
	await(t, "the policy's packets", 1, func() uint64 { return r.policyCounters(1).InPackets })
	r.expectNothingElse(west, south, ip("2001:db8:c::2"))
}

func TestDownPolicyDoesNotSpillIntoTheOneAroundIt(t *testing.T) {
	r := newRig(t, fast)
	deafen(r.north, r.south)
	r.router.IP("route add 0.0.0.0/0 via inet6 2001:db8:c::2 dev south")
	path := []netip.Addr{r.addSID("fc00:0:1:fe01::", 0, north), second}
	edge, north, south := r.tap(r.edge), r.tap(r.north), r.tap(r.south)
	r.steer(1, []string{"2001:db8:90::/44", "198.51.0.0/16"}, path)
	r.steer(2, bothFamilies, path)
	routedBy := func(out *tap) {
		t.Helper()
		edge.send(ip6(edgeIP, far6, 9, udp, datagram(20)))
		out.expect(ip6(edgeIP, far6, 8, udp, datagram(20)))
		edge.send(ip4(edge4, far4, 0, 9, datagram(20)))
		out.expect(ip4(edge4, far4, 0, 8, datagram(20)))
	}
	awaitRoutes := func(words string) {
		t.Helper()
		for _, to := range []netip.Addr{far6, far4} {
			r.awaitOutput(words, "ip", "route", "get", to.String())
		}
	}
	r.apply(bypassed(2, bothFamilies...))
	routedBy(south)
	r.restart()
	routedBy(south)

	t.Log("the packets follow the routing table, next-hop objects included")
	r.router.IP(`nexthop add id 5 via 2001:db8:b::2 dev north
		nexthop add id 6 group 5
		route add 2001:db8:90::/44 nhid 6 metric 20
		route add 198.51.0.0/16 nhid 6 metric 20`)
	awaitRoutes("dev north")
	routedBy(north)

	t.Log("with no route left they are dropped")
	r.router.IP("route del 0.0.0.0/0\nroute del ::/0\nnexthop del id 5")
	awaitRoutes("dev nrpd0")
	edge.send(ip6(edgeIP, far6, 9, udp, datagram(20)))
	edge.send(ip4(edge4, far4, 0, 9, datagram(20)))
	await(t, "the policy's drops", 2, func() uint64 { return r.drops().Policies[policyKey(2)]["policy-down"] })
	r.awaitSent("north", gold, 0)

	r.steer(2, bothFamilies, path)
	edge.send(ip4(edge4, far4, 0, 9, datagram(20)))
	expectEncapsulated(t, north.next(), path, 0, ip4(edge4, far4, 0, 8, datagram(20)))
	if outer := r.policyCounters(1); outer.InPackets != 0 {
		t.Errorf("the policy around it counted %+v", outer)
	}
}

func TestOneBadPrefixLeavesTheOthersSteered(t *testing.T) {
	r := newRig(t, fast)
	deafen(r.north)
	path := []netip.Addr{r.addSID("fc00:0:1:fe01::", 0, north), second}
	edge, north := r.tap(r.edge), r.tap(r.north)
	stillSteered := func() {
		t.Helper()
		edge.send(ip6(edgeIP, far6, 9, udp, datagram(20)))
		expectEncapsulated(t, north.next(), path, 0, ip6(edgeIP, far6, 8, udp, datagram(20)))
	}
	for _, unroutable := range []string{"239.1.0.0/16", "ff3e::/32", "fe80::/64", "127.0.0.1/32", "255.255.255.255/32"} {
		c := policyChange(1, []string{bothFamilies[0], unroutable}, path)
		r.refuse(c, unroutable, "only routed unicast")
		// That is how the daemon restores what an earlier release accepted.
		c.Rollback = true
		r.apply(c)
		r.awaitPolicyError(1, unroutable)
		stillSteered()
	}

	r.steer(1, bothFamilies, path)
	r.router.IP("route add %s via 203.0.113.2", bothFamilies[1])
	r.awaitPolicyError(1, "is not nrpd's")
	stillSteered()
	c := policyChange(1, bothFamilies, path)
	c.Rollback = true
	r.config.Policies = nil
	r.restart()
	r.apply(c)
	r.awaitPolicyError(1, "is not nrpd's")
	stillSteered()

	r.router.IP("route del %s via 203.0.113.2", bothFamilies[1])
	lab.Until(t, "the policy to be installed", func() bool { status, _ := r.Policy(policyKey(1)); return status.Installed })
}

// resolveCached asks again only when TakeRerouted says so, as the daemon does.
func (r *rig) resolveCached(first netip.Addr) srv6.Resolution {
	stale, all := r.TakeRerouted()
	maps.DeleteFunc(r.resolved, func(sid netip.Addr, _ srv6.Resolution) bool { return all || slices.Contains(stale, sid) })
	if _, ok := r.resolved[first]; !ok {
		r.resolved[first] = r.Resolve(first)
	}
	return r.resolved[first]
}

func (r *rig) resolves(first netip.Addr, want string) {
	r.tb.Helper()
	lab.Eventually(r.tb, fmt.Sprintf("%s to give %q", first, want), func() error {
		if err := r.resolveCached(first).Err; (err == nil) != (want == "") || err != nil && !strings.Contains(err.Error(), want) {
			return fmt.Errorf("it gives %w", err)
		}
		return nil
	})
}

func TestResolve(t *testing.T) {
	r := newRig(t, fast)
	s := r.addSID("fc00:0:1:fe01::", 0, north)
	if got := r.Resolve(s); got != (srv6.Resolution{NRP: gold}) {
		t.Errorf("our own SID gives %+v", got)
	}
	r.resolves(second, "")
	r.resolves(source, "an address of this node")
	r.resolves(ip("fc00:0:1:fe02::"), "is none of its SIDs")
	r.router.IP("route add fc00:0:2::/48 via 2001:db8:b::2")
	r.north.IP("link set eth0 down")
	r.resolves(second, "is down")
	r.resolves(s, "the link is down")
	r.north.Up("eth0")
	r.resolves(second, "")
	r.resolves(s, "")
	r.apply(srv6.Change{SIDs: map[string]*srv6.SID{s.String(): nil}})
	r.resolves(s, "is none of its SIDs")
	r.addSID(s.String(), 0, north)
	r.resolves(s, "")
	settings := settingsOf(fast)
	settings.Source = netip.Addr{}
	r.apply(srv6.Change{Settings: settings})
	r.resolves(s, "no source address")
}

// The default route leads out of edge, which is not a link, so a form of route that
// is not read makes the SID invalid.
func TestFirstSIDsByEveryFormOfRoute(t *testing.T) {
	const management = `only the default route leads to fc00:0:2::2, and its interface "edge" is not a link`
	for _, compatible := range []int{1, 0} {
		r := newRig(t, fast)
		r.router.Sysctl(fmt.Sprint("net.ipv4.nexthop_compat_mode=", compatible))
		r.router.IP(`route replace ::/0 via 2001:db8:e::2
			nexthop add id 1 via fe80::b dev north
			nexthop add id 2 via 2001:db8:c::2 dev south
			nexthop add id 3 group 1/2
			nexthop add id 4 group 1/2 type resilient buckets 8
			nexthop add id 5 via 2001:db8:e::2 dev edge`)
		r.router.Run("ip", "-6", "nexthop", "add", "id", "6", "blackhole")
		for _, c := range []struct{ route, want string }{
			{"fc00:0:2::/48 via fe80::b dev north", ""},
			{"fc00:0:2::/48 dev north", ""},
			{"fc00:0:2::/48 via 2001:db8:d::2 dev north onlink", ""},
			{"fc00:0:2::/48 via 2001:db8:e::2", ""},
			{"fc00:0:2::/48 nexthop via fe80::b dev north nexthop via 2001:db8:c::2", ""},
			{"fc00:0:2::/48 from fc00:0:1::/48 via fe80::b dev north", ""},
			{"fc00:0:2::/48 nhid 1", ""},
			{"fc00:0:2::/48 nhid 3", ""},
			{"fc00:0:2::/48 nhid 4", ""},
			{"::/0 nhid 3 metric 20", ""},
			{"fc00:0:2::/48 nhid 6", "no route"},
			{"blackhole fc00:0:2::/48", "no route"},
			{"unreachable fc00:0:2::/48", "no route"},
			{"prohibit fc00:0:2::/48", "no route"},
			{"throw fc00:0:2::/48", "no route"},
		} {
			t.Logf("%s, with nexthop_compat_mode %d", c.route, compatible)
			r.resolves(second, management)
			r.router.IP("route add %s", c.route)
			r.resolves(second, c.want)
			r.router.IP("route del %s", c.route)
		}

		t.Log("a next-hop object changes under its route")
		r.router.IP("route add ::/0 nhid 5 metric 20")
		r.resolves(second, management)
		r.router.IP("nexthop replace id 5 via fe80::b dev north")
		r.resolves(second, "")
		r.router.IP("nexthop del id 5")
		r.resolves(second, management)
	}
}
