//go:build kernel

package lineindex

import (
	"fmt"
	"net"
	"net/netip"
	"testing"

	"github.com/nrpd/nrpd/internal/model/lines/index"
	"github.com/nrpd/nrpd/internal/rtnl"
	"github.com/nrpd/nrpd/internal/test/lab"
)

// newRouter returns a router whose link "dark" has no carrier.
func newRouter(t *testing.T) *lab.Node {
	l := lab.New(t)
	r, peer := l.Router("r"), l.Router("peer")
	l.Link(r.End("core", "192.0.2.1/24", "2001:db8:1::1/64"), peer.End("core", "192.0.2.2/24", "2001:db8:1::2/64"))
	l.Link(r.End("edge", "198.51.100.1/24", "2001:db8:2::1/64"), peer.End("edge", "198.51.100.2/24", "2001:db8:2::2/64"))
	l.Link(r.End("dark", "203.0.113.1/24", "2001:db8:3::1/64"), peer.End("dark", "203.0.113.2/24", "2001:db8:3::2/64"))
	r.IP(`link add nrpd0 up type veth peer name nrpd1
link set nrpd1 up
address add 10.255.0.1/32 dev lo
nexthop add id 1 via 198.51.100.2 dev edge
route add 10.1.0.0/16 via 198.51.100.2 metric 20
route add blackhole 10.2.0.0/16 metric 20
route add unreachable 10.3.0.0/16 metric 20
route add prohibit 10.4.0.0/16 metric 20
route add 10.5.0.0/16 via 203.0.113.2 metric 20
route add 10.6.0.0/16 metric 20 nexthop via 203.0.113.2 nexthop via 198.51.100.2
route add 10.7.0.0/17 via 198.51.100.2 metric 20
route add 10.7.128.0/17 via 192.0.2.2 metric 20
route add 10.8.0.0/17 via 198.51.100.2 metric 20
route add 10.9.0.0/16 nhid 1 metric 20
route add fd01::/32 via 2001:db8:2::2 metric 20
route add blackhole fd02::/32 metric 20
route add unreachable fd03::/32 metric 20
route add prohibit fd04::/32 metric 20
route add fd05::/32 via 2001:db8:3::2 metric 20
route add fd06::/32 metric 20 nexthop via 2001:db8:3::2 nexthop via 2001:db8:2::2`)
	peer.IP("link set dark down")
	lab.Until(t, "the link has lost its carrier", func() bool { return r.Interface("dark").Flags&net.FlagRunning == 0 })
	return r
}

func routed(by string) index.Reach { return index.Reach{Routed: true, Interface: by} }

func connected(r index.Reach, subnet, on string) index.Reach {
	r.Connected, r.ConnectedInterface = netip.MustParsePrefix(subnet), on
	return r
}

func wantReach(t *testing.T, r *lab.Node, when string, want map[string]index.Reach) {
	t.Helper()
	var prefixes []netip.Prefix
	for text := range want {
		prefixes = append(prefixes, netip.MustParsePrefix(text))
	}
	got := lab.In(r, func() ([]index.Reach, error) { return new(kernelRoutes).reach(prefixes) })
	for i, prefix := range prefixes {
		if got[i] != want[prefix.String()] {
			t.Errorf("%s, %s has %+v, want %+v", when, prefix, got[i], want[prefix.String()])
		}
	}
}

func TestReachIgnoresSteering(t *testing.T) {
	r := newRouter(t)
	want := map[string]index.Reach{
		"10.1.0.0/16": routed("edge"), "10.1.2.0/24": routed("edge"), "10.1.3.3/32": routed("edge"), "fd01::/48": routed("edge"),
		"10.2.0.0/24": {}, "10.3.0.0/24": {}, "10.4.0.0/24": {}, "10.5.0.0/24": {},
		"fd02::/48": {}, "fd03::/48": {}, "fd04::/48": {}, "fd05::/48": {},
		"10.6.0.0/24": routed("edge"), "fd06::/48": routed("edge"),
		"10.7.0.0/16": routed("edge"), "10.8.0.0/16": {Interface: "edge"}, "10.9.0.0/24": routed("edge"),
		"10.99.0.0/16": {}, "fd99::/48": {},
		"198.51.100.0/25": connected(routed("edge"), "198.51.100.0/24", "edge"),
		"2001:db8:2::/80": connected(routed("edge"), "2001:db8:2::/64", "edge"),
		"203.0.113.0/25":  connected(index.Reach{}, "203.0.113.0/24", "dark"),
		"10.255.0.0/16":   connected(index.Reach{Interface: "lo"}, "10.255.0.1/32", "lo"),
	}
	wantReach(t, r, "without steering", want)

	ours := fmt.Sprintf("proto %d metric %d", rtnl.RouteProtocol, rtnl.RouteMetric)
	for prefix := range want {
		r.IP("route add %s dev nrpd0 %s", prefix, ours)
	}
	wantReach(t, r, "with steering", want)

	// A policy without a valid path has a copy of the covered route, which may be out of date.
	r.IP("route replace 10.1.2.0/24 via 192.0.2.2 %[1]s\nroute replace fd02::/48 via 2001:db8:1::2 %[1]s", ours)
	wantReach(t, r, "with copies", want)

	r.IP("route add default via 192.0.2.2 metric 20\nroute add ::/0 via 2001:db8:1::2 metric 20")
	want["10.99.0.0/16"], want["fd99::/48"], want["10.8.0.0/16"] = routed("core"), routed("core"), routed("edge")
	want["10.255.0.0/16"] = connected(routed("lo"), "10.255.0.1/32", "lo")
	want["0.0.0.0/0"] = connected(routed("core"), "192.0.2.0/24", "core")
	want["::/0"] = connected(routed("core"), "2001:db8:1::/64", "core")
	wantReach(t, r, "with default routes", want)
}
