//go:build kernel

package e2e

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"

	"github.com/nrpd/nrpd/internal/ctl/client"
	"github.com/nrpd/nrpd/internal/model/lines"
	"github.com/nrpd/nrpd/internal/test/lab"
	"github.com/nrpd/nrpd/internal/test/lab/sidecar"
	"github.com/nrpd/nrpd/nrp"
)

// The routers of a diamond. The tail is the last.
const (
	diamondHead = iota + 1
	diamondNorth
	diamondSouth
	diamondTail
)

// A diamond is four routers without FRR. All its lines run from r1 through r2 to r4,
// over the same two links.
type diamond struct {
	tb        testing.TB
	routers   map[int]*sidecar.Daemon
	inventory string
}

func diamondName(router int) string { return fmt.Sprint("r", router) }

func diamondLink(toward int) string { return "to-" + diamondName(toward) }

func diamondAddress(router, toward int) netip.Addr {
	return netip.MustParseAddr(fmt.Sprintf("2001:db8:f:%d%d::%d", min(router, toward), max(router, toward), router))
}

func diamondSource(router int) netip.Addr {
	return netip.MustParseAddr(fmt.Sprintf("fc00:0:%d::1", router))
}

// diamondCustomer gives the subnets behind the tail.
func diamondCustomer(i int) netip.Prefix {
	return netip.MustParsePrefix(fmt.Sprintf("2001:db8:c:%x::/64", i))
}

func newDiamond(tb testing.TB, lineCount int) *diamond {
	l := lab.New(tb)
	nodes := map[int]*lab.Node{}
	for i := diamondHead; i <= diamondTail; i++ {
		nodes[i] = l.Router(diamondName(i))
		nodes[i].IP("address add %s/128 dev lo", diamondSource(i))
	}
	neighbors := map[int][]int{}
	end := func(near, far int) lab.End {
		neighbors[near] = append(neighbors[near], far)
		return nodes[near].End(diamondLink(far), diamondAddress(near, far).String()+"/64")
	}
	for _, middle := range []int{diamondNorth, diamondSouth} {
		for _, edge := range []int{diamondHead, diamondTail} {
			l.Link(end(middle, edge), end(edge, middle))
			nodes[middle].IP("route add fc00:0:%d::/48 via %s", edge, diamondAddress(edge, middle))
			nodes[edge].IP("route append fc00::/32 via %s", diamondAddress(middle, edge))
		}
	}
	customer := l.Host("ce")
	l.Link(nodes[diamondTail].End("to-ce", "2001:db8:e::1/64"), customer.End("eth0", "2001:db8:e::2/64"))
	nodes[diamondTail].IP("route add 2001:db8:c::/48 via 2001:db8:e::2")

	d := &diamond{tb: tb, routers: map[int]*sidecar.Daemon{}}
	inventory := "nodes:\n"
	for i := diamondHead; i <= diamondTail; i++ {
		config := fmt.Sprintf("srv6: {prefix: \"fc00:0:%d::/48\", source-address: %q}\nlinks:\n", i, diamondSource(i))
		for _, far := range neighbors[i] {
			config += fmt.Sprintf("  - {name: %s, capacity: 100G}\n", diamondLink(far))
		}
		d.routers[i] = sidecar.Start(nodes[i], sidecar.Options{Config: config})
		inventory += fmt.Sprintf("  - {name: %s, run-dir: %q}\n", diamondName(i), d.routers[i].RunDir)
	}
	d.inventory = customer.WriteFile("inventory.yaml", inventory)
	d.load(lineCount)
	return d
}

func diamondLine(i int) *lines.Line {
	hop := func(near, far int) lines.Hop {
		return lines.Hop{
			Node: diamondName(near), Link: diamondLink(far), Address: diamondAddress(near, far),
			Peer: diamondName(far), PeerLink: diamondLink(near), PeerAddress: diamondAddress(far, near),
			SID: netip.MustParseAddr(fmt.Sprintf("fc00:0:%d:%x::", near, 0x10000-i)),
		}
	}
	return &lines.Line{
		Parameters: lines.Parameters{
			Name: fmt.Sprint("line", i), ID: lines.NewID(), Version: 1, NRP: nrp.ID(i), Bandwidth: 5 * nrp.Mbps,
			From: diamondName(diamondHead), FromAddress: diamondSource(diamondHead),
			To: diamondName(diamondTail), ToAddress: diamondSource(diamondTail),
			Steer: []netip.Prefix{diamondCustomer(i)},
		},
		Hops: []lines.Hop{hop(diamondHead, diamondNorth), hop(diamondNorth, diamondTail)},
	}
}

// load gives each router all its lines in one Set.
func (d *diamond) load(count int) {
	all := make([]*lines.Line, count)
	for i := range all {
		all[i] = diamondLine(i + 1)
	}
	for _, router := range []int{diamondTail, diamondNorth, diamondHead} {
		var change client.Change
		for _, line := range all {
			record := lines.Record{Line: line, Node: diamondName(router)}
			for _, entry := range append(line.Entries(record.Node), record.Entry()) {
				config, err := entry.Config()
				lab.Check(d.tb, err)
				change.Replace = append(change.Replace, client.Put{Path: entry.Path, Node: config})
			}
		}
		_, err := dialDaemon(d.tb, d.routers[router]).Set(d.tb.Context(), change)
		lab.Check(d.tb, err)
		d.routers[router].AwaitHealthy()
	}
	queues := strings.Count(d.routers[diamondNorth].Node.Run("tc", "class", "show", "dev", diamondLink(diamondTail)), " rate 5Mbit ")
	if steered := strings.Count(d.headRoutes("root", "2001:db8:c::/48"), "nrpd0"); queues != count || steered != count {
		d.tb.Fatalf("the kernels have %d queues and %d steered prefixes for %d lines", queues, steered, count)
	}
}

func (d *diamond) headRoutes(selector ...string) string {
	return d.routers[diamondHead].Node.Run("ip", append([]string{"-6", "route", "show"}, selector...)...)
}

func (d *diamond) wantSteered(prefix netip.Prefix, want bool) {
	d.tb.Helper()
	if routes := d.headRoutes(prefix.String()); strings.Contains(routes, "nrpd0") != want {
		d.tb.Fatalf("%s should be steered: %t, and its route is %q", prefix, want, routes)
	}
}

// wantQueues counts the queues that a transit router has at a rate.
func (d *diamond) wantQueues(router, mbps, want int) {
	d.tb.Helper()
	classes := d.routers[router].Node.Run("tc", "class", "show", "dev", diamondLink(diamondTail))
	if got := strings.Count(classes, fmt.Sprintf(" rate %dMbit ", mbps)); got != want {
		d.tb.Fatalf("%s has %d queues of %dM, want %d", diamondName(router), got, mbps, want)
	}
}
