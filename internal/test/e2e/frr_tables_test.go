//go:build kernel

package e2e

import (
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/nrpd/nrpd/internal/test/lab"
	"github.com/nrpd/nrpd/internal/test/lab/backbone"
	"github.com/nrpd/nrpd/internal/test/lab/traffic"
	"github.com/nrpd/nrpd/nrp"
)

// pe2 has routes through ce2. It advertises two, which alone have the origin
// IGP, with ce2 as their next hop.
const tablesPE2 = `ipv6 route 2001:db8:99::/48 2001:db8:12::2
ipv6 route 2001:db8:98::/48 2001:db8:12::2
ip route 192.0.2.128/25 198.51.100.2
ip route 192.0.2.64/26 198.51.100.2
route-map behind-ce2 permit 10
 match origin igp
 set ipv6 next-hop global 2001:db8:12::2
exit
route-map behind-ce2 permit 20
exit
router bgp 65000
 address-family ipv4 unicast
  neighbor core route-map behind-ce2 out
  network 192.0.2.128/25
 exit-address-family
 address-family ipv6 unicast
  neighbor core route-map behind-ce2 out
  network 2001:db8:99::/48
 exit-address-family
exit`

// The other routers have recursive static routes through ce2.
const recursiveStatics = `ipv6 route 2001:db8:98::/48 2001:db8:12::2
ip route 192.0.2.64/26 198.51.100.2
`

// pe1 tells ce1, by eBGP, of all that zebra selects.
const tablesPE1 = recursiveStatics + `router bgp 65000
 no bgp ebgp-requires-policy
 neighbor 203.0.113.2 remote-as 65001
 neighbor 203.0.113.2 timers connect 1
 neighbor 2001:db8:11::2 remote-as 65001
 neighbor 2001:db8:11::2 timers connect 1
 address-family ipv4 unicast
  no neighbor 2001:db8:11::2 activate
  redistribute static
  redistribute kernel
 exit-address-family
 address-family ipv6 unicast
  neighbor 2001:db8:11::2 activate
  redistribute static
  redistribute kernel
  redistribute isis
 exit-address-family
exit`

const tablesCE1 = `router bgp 65001
 bgp router-id 203.0.113.2
 no bgp ebgp-requires-policy
 neighbor 203.0.113.1 remote-as 65000
 neighbor 203.0.113.1 passive
 neighbor 2001:db8:11::1 remote-as 65000
 neighbor 2001:db8:11::1 passive
 address-family ipv4 unicast
  no neighbor 2001:db8:11::1 activate
 exit-address-family
 address-family ipv6 unicast
  neighbor 2001:db8:11::1 activate
 exit-address-family
exit`

// The line takes the subnets that hold those next hops, and pe2's loopback,
// which is the next hop of the subnets and the far end of a BGP session.
func TestFRRsTablesAreTheSameWithAndWithoutALine(t *testing.T) {
	l := lab.New(t)
	n := backbone.Build(l, l.Link)
	behindCE2 := []netip.Addr{
		netip.MustParseAddr("2001:db8:99::1"), netip.MustParseAddr("192.0.2.129"),
		netip.MustParseAddr("2001:db8:98::1"), netip.MustParseAddr("192.0.2.65"),
	}
	for _, address := range behindCE2 {
		n.CE2.IP("address add %s dev lo", address)
	}
	n.PE2.FRR.Configure(tablesPE2)
	n.P.FRR.Configure(recursiveStatics)
	n.PE1.FRR.Configure(tablesPE1)
	n.CE1.StartFRR(tablesCE1, "bgpd")
	for _, prefix := range []string{"2001:db8:99::/48", "192.0.2.128/25", "2001:db8:98::/48", "192.0.2.64/26"} {
		backbone.AwaitRoute(n.CE1, netip.MustParsePrefix(prefix))
	}
	without := settledTables(t, n)
	if !regexp.MustCompile(`(?m)^B>.* 2001:db8:99::/48 .* via 2001:db8:12::2 `).MatchString(without["pe1: show ipv6 route"]) {
		t.Fatalf("no BGP route has its next hop in ce2's subnet:\n%s", without["pe1: show ipv6 route"])
	}

	same := func(when string) {
		t.Helper()
		awaitZebra(n)
		lab.Eventually(t, "FRR's tables to be as without nrpd, "+when, func() error { return tablesDiffer(without, frrTables(n)) })
		for _, address := range behindCE2 {
			traffic.Await(traffic.Flow{From: n.CE1, To: n.CE2, Destination: address})
		}
	}
	inLine := func() {
		t.Helper()
		n.AwaitHealthy()
		for _, far := range []netip.Addr{backbone.Far, backbone.Far4} {
			const size = 64 << 10
			before := n.P.Daemon.Partition("to-pe2", 1).Octets
			traffic.TCP(n.CE1, n.CE2, far, size)
			if queued := n.P.Daemon.Partition("to-pe2", 1).Octets - before; queued < size {
				t.Errorf("of %d bytes for %s, only %d used the line", size, far, queued)
			}
		}
	}

	same("before it starts")
	n.StartDaemons()
	n.CreateLine("gold", 20*nrp.Mbps,
		backbone.Prefix(backbone.Far), backbone.Prefix(backbone.Far4), netip.PrefixFrom(n.PE2.Loopback(), 128))
	same("with the line")
	inLine()

	// zebra now finds nrpd's routes in the kernel when it starts.
	n.PE1.FRR.Restart()
	same("after FRR's restart")
	inLine()

	n.Operate("line", "delete", "gold")
	same("after the line's deletion")
}

// awaitZebra waits until each zebra has handled the kernel's events so far.
func awaitZebra(n *backbone.Network) {
	n.Lab.TB().Helper()
	const marker = "2001:db8:ffff::/48"
	for _, r := range n.Routers() {
		known := func() bool { return strings.Contains(r.FRR.Vtysh("show ipv6 route"), marker) }
		r.IP("route add %s dev lo", marker)
		lab.Until(n.Lab.TB(), "zebra to learn a route", known)
		r.IP("route del %s dev lo", marker)
	}
}

// settledTables waits until two readings agree.
func settledTables(t *testing.T, n *backbone.Network) map[string]string {
	t.Helper()
	var tables map[string]string
	lab.Eventually(t, "FRR to settle", func() error {
		earlier := tables
		tables = frrTables(n)
		return tablesDiffer(earlier, tables)
	})
	return tables
}

func tablesDiffer(want, got map[string]string) error {
	var differences []error
	for _, name := range slices.Sorted(maps.Keys(got)) {
		if diff := cmp.Diff(strings.Split(want[name], "\n"), strings.Split(got[name], "\n")); diff != "" {
			differences = append(differences, fmt.Errorf("%s (-want +got):\n%s", name, diff))
		}
	}
	return errors.Join(differences...)
}

var (
	// These are ages, versions, zebra's clients in the order that they came, and the
	// numbers of sockets and next-hop groups.
	volatile = regexp.MustCompile(`, \d\d:\d\d:\d\d|Last update: .*|version is \d+|Client list: .*|\(fd \d+\)|nhid \d+ `)
	// zebra lists fe80::/64 for every interface, nrpd's too, and selects whichever it learned first.
	linkLocal = regexp.MustCompile(`(?m)^C.\* fe80::/64 .*\n`)
)

// frrTables reads what FRR selects, resolves, advertises and installs, by router and command.
func frrTables(n *backbone.Network) map[string]string {
	n.Lab.TB().Helper()
	tables := map[string]string{}
	for _, r := range n.Routers() {
		commands := []string{"show ip route", "show ipv6 route", "show ip nht", "show ipv6 nht", "show bgp nexthop"}
		if r == n.PE1 {
			commands = append(commands,
				fmt.Sprintf("show bgp ipv4 unicast neighbors %s advertised-routes", backbone.Near4),
				fmt.Sprintf("show bgp ipv6 unicast neighbors %s advertised-routes", backbone.Near))
		}
		for _, family := range []string{"ipv4", "ipv6"} {
			tables[r.Name+": BGP's "+family] = bgpPaths(r, family)
		}
		for _, command := range commands {
			tables[r.Name+": "+command] = linkLocal.ReplaceAllString(r.FRR.Vtysh(command), "")
		}
	}
	for _, node := range []*lab.Node{n.CE1, n.PE1.Node, n.P.Node, n.PE2.Node} {
		for _, family := range []string{"-4", "-6"} {
			for _, protocol := range []string{"bgp", "isis", "196"} { // the last is staticd's
				args := []string{family, "route", "show", "proto", protocol}
				tables[node.Name+": ip "+strings.Join(args, " ")] = node.Run("ip", args...)
			}
		}
	}
	for name, table := range tables {
		tables[name] = volatile.ReplaceAllString(table, "")
	}
	return tables
}

// bgpPaths lists a BGP table in a fixed order. bgpd's own is that of arrival.
func bgpPaths(r *backbone.Router, family string) string {
	var table struct {
		Routes map[string][]struct {
			Valid, BestPath bool
			Metric          int
			Path, Origin    string
			NextHops        []struct{ IP string }
		}
	}
	lab.JSON(r.Lab.TB(), r.FRR.Vtysh("show bgp "+family+" unicast json"), &table)
	var lines []string
	for prefix, paths := range table.Routes {
		for _, path := range paths {
			lines = append(lines, fmt.Sprintf("%s %+v", prefix, path))
		}
	}
	slices.Sort(lines)
	return strings.Join(lines, "\n")
}
