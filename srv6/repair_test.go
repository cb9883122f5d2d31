//go:build kernel

package srv6_test

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"

	"github.com/nrpd/nrpd/internal/test/lab"
	"github.com/nrpd/nrpd/internal/test/lab/traffic"
	"github.com/nrpd/nrpd/srv6"
)

// Each fault is done to a line that carries traffic, which must come back in its
// partition, with the kernel as it was and the repair counted.
func TestRepair(t *testing.T) {
	r := newRig(t, way{via: north})
	s := r.addSID("fc00:0:1:fe01::", srv6.USD, north)
	r.steer(1, bothFamilies, []netip.Addr{s})
	r.north.IP("addr add %s/128 dev lo\naddr add %s/32 dev lo\nroute add default via 203.0.113.1", far6, far4)
	lines := []*traffic.Stream{
		traffic.Start(traffic.Flow{From: r.edge, To: r.north, Destination: far6, Size: 200}),
		traffic.Start(traffic.Flow{From: r.edge, To: r.north, Destination: far4, Size: 200}),
	}
	says := func(words string) {
		r.awaitSID(s.String(), words, func(s srv6.SIDState) bool { return !s.Installed && strings.Contains(s.LastError, words) })
	}
	tc := func(command string) func() { return func() { r.router.TC("%s", command) } }
	run := func(command string) func() { return func() { r.router.IP("%s", command) } }
	awaitMTU := func(mtu uint32) {
		await(t, "the link's MTU", mtu, func() uint32 { state, _ := r.Link("north"); return state.MTU })
	}
	sound := r.kernel()
	for _, c := range []struct {
		name  string
		fault func()
	}{
		{"root qdisc deleted", tc("qdisc del dev north root")},
		{"class deleted", tc("class del dev north classid 4e52:7")},
		{"class altered", tc("class change dev north classid 4e52:7 htb rate 8kbit quantum 1500")},
		{"class added below ours", tc("class add dev north parent 4e52:7 classid 4e52:99 htb rate 8kbit quantum 1500")},
		{"queue replaced", tc("qdisc replace dev north parent 4e52:7 handle 99: pfifo limit 0")},
		{"queue resized", tc("qdisc change dev north parent 4e52:7 bfifo limit 1")},
		{"best effort's tbf slowed", tc("qdisc change dev north parent 4e52:4e03 tbf rate 8kbit burst 2000 limit 1")},
		{"best effort's queue deleted", tc("qdisc del dev north parent 4f03:1")},
		{"best effort's tbf deleted", tc("qdisc del dev north parent 4e52:4e03")},
		{"clsact deleted", tc("qdisc del dev north clsact")},
		{"ingress filter deleted", tc("filter del dev west ingress")},
		{"nrpd0's filter deleted", tc("filter del dev nrpd0 egress")},
		{"SID's route deleted", run("route del fc00:0:1:fe01::/128")},
		{"IPv4 steering route deleted", run("route del 198.51.100.0/24")},
		{"IPv6 steering route altered", run("route replace 2001:db8:99::/64 via fe80::1 dev nrpd0 proto redirect metric 9")},
		{"nrpd0 down and up", run("link set nrpd0 down\nlink set nrpd0 up")},
		{"nrpd0 down", run("link set nrpd0 down")},
		{"nrpd0 deleted", run("link del nrpd0")},
		{"link down", func() {
			r.router.IP("link set north down")
			says("the link is down")
			r.router.Up("north")
		}},
		{"link renamed", func() {
			r.router.IP("link set north down\nlink set north name other\nlink set other up")
			says("no such interface")
			if left := r.router.Run("tc", "qdisc", "show", "dev", "other"); strings.Contains(left, "htb") {
				t.Errorf("the renamed interface still has\n%s", left)
			}
			r.router.IP("link set other down\nlink set other name north")
			r.router.Up("north")
		}},
		{"link deleted and recreated", func() {
			r.router.IP("link del north")
			says("no such interface")
			r.linkNorth()
			r.north.IP("route add default via 203.0.113.1")
		}},
		{"MTU changed", func() {
			r.router.IP("link set north mtu 9000")
			awaitMTU(9000)
			r.router.IP("link set north mtu 1500")
		}},
		{"own MAC changed", run("link set north address 02:00:00:00:00:01")},
		{"neighbor's MAC changed", func() {
			r.north.Sysctl("net.ipv6.conf.eth0.ndisc_notify=1")
			r.north.IP("link set eth0 address 02:00:00:00:00:02")
		}},
	} {
		t.Log(c.name)
		repairs := r.State().Repairs
		c.fault()
		lab.Until(t, c.name+": a repair counted", func() bool { return r.State().Repairs > repairs })
		lab.Eventually(t, c.name+": the kernel as before", func() error { return r.kernelDiffers(sound) })
		r.awaitSID(s.String(), c.name+": installed", installed)
		queued := r.sentIn("north", gold)
		for _, line := range lines {
			line.Flowing()
		}
		lab.Until(t, c.name+": packets in the partition", func() bool { return r.sentIn("north", gold) > queued })
	}
}

func TestLostEventsAreMadeGood(t *testing.T) {
	r := newRig(t, fast)
	s := r.addSID("fc00:0:1:fe01::", srv6.USD, north)
	r.steer(1, bothFamilies, []netip.Addr{s})
	r.north.IP("addr add %s/128 dev lo", far6)
	line := traffic.Start(traffic.Flow{From: r.edge, To: r.north, Destination: far6, Size: 200})
	sound := r.kernel()

	// A slow disk holds the plane up while the kernel's events overflow.
	r.allocated.mu.Lock()
	applied := make(chan error)
	go func() {
		undo, err := r.Apply(srv6.Change{SIDs: map[string]*srv6.SID{"new": {NRP: gold, Adjacencies: []srv6.Adjacency{north}}}})
		if err == nil {
			err = undo()
		}
		applied <- err
	}()
	var storm strings.Builder
	for i := range 20000 {
		fmt.Fprintf(&storm, "route add blackhole 2001:db8:f:%x::/64\nroute del 2001:db8:f:%[1]x::/64\n", i)
	}
	r.router.IP("%sroute del 2001:db8:99::/64\nroute del %s/128", storm.String(), s)
	r.router.TC("qdisc del dev north root")
	r.allocated.mu.Unlock()
	lab.Check(t, <-applied)

	lab.Until(t, "a resync", func() bool { return r.State().Resyncs > 0 })
	lab.Eventually(t, "the kernel as before", func() error { return r.kernelDiffers(sound) })
	line.Flowing()
}

func TestConfigurationWaitsForTheWorld(t *testing.T) {
	r := newNetwork(t)
	r.router.IP("link del north")
	r.frr = r.router.FRR()
	r.start()
	r.apply(srv6.Change{
		Settings:   settingsOf(way{zebra: true}),
		Links:      map[string]*srv6.Link{"north": {}},
		Partitions: partitions{onNorth(gold): {Bandwidth: srv6.MinRate}},
		SIDs:       map[string]*srv6.SID{"auto": {NRP: gold, Adjacencies: []srv6.Adjacency{north}}},
	})
	waits := func(words string) {
		t.Helper()
		r.awaitSID("auto", words, func(s srv6.SIDState) bool { return !s.Installed && strings.Contains(s.LastError, words) })
	}
	waits("FRR is unavailable")
	r.frr.Configure(frrLocator)
	r.frr.Start()
	waits("no such interface")
	r.linkNorth()
	r.awaitSID("auto", "installed", func(s srv6.SIDState) bool { return s.Installed && locator.Contains(s.Address) })

	r.frr.Configure("segment-routing\n srv6\n  locators\n   no locator slices\n")
	waits("no such locator")
	r.frr.Configure(strings.Replace(frrLocator, "fc00:0:1::", "fc00:0:5::", 1))
	r.awaitSID("auto", "in the new locator", func(s srv6.SIDState) bool { return s.Installed && prefix("fc00:0:5::/48").Contains(s.Address) })
	if routes := r.router.Run("ip", "-6", "route", "show", "dev", "nrpd0"); strings.Count(routes, "\n") != 1 {
		t.Errorf("nrpd0 has the routes\n%s", routes)
	}
}
