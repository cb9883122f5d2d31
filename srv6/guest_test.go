//go:build guest

package srv6_test

import (
	"net/netip"
	"strings"
	"testing"

	"github.com/nrpd/nrpd/nrp"
	"github.com/nrpd/nrpd/srv6"
)

func TestGuestRoutesAreSeg6Local(t *testing.T) {
	for _, c := range []struct {
		way
		protocol string
	}{{ways[1], "1"}, {ways[2], "194"}} {
		t.Run(c.name, func(t *testing.T) {
			r := newRig(t, c.way)
			deafen(r.north, r.south)
			s := r.addSID("fc00:0:1:fe01::", 0, north)
			route := r.router.Run("ip", "-N", "-6", "route", "show", s.String())
			if !strings.Contains(route, "seg6local action End.X nh6 2001:db8:b::2") || !strings.Contains(route, "proto "+c.protocol) {
				t.Fatalf("the route is %s", route)
			}
			west, edge, north := r.tap(r.west), r.tap(r.edge), r.tap(r.north)

			// It is the kernel that edits the packet: nrpd0 never sees it.
			r.router.Run("nft", "add table ip6 t; add chain ip6 t c { type filter hook forward priority 0; }; add rule ip6 t c oifname north counter")
			in, out := through(westIP, s)
			west.send(in)
			north.expect(out)
			r.awaitOutput("packets 1 ", "nft", "list", "ruleset")

			// The kernel's End hands our SID a packet that passes no ingress.
			end := ip("fc00:0:1:e::")
			r.router.IP("route add %s/128 encap seg6local action End dev north", end)
			path := []netip.Addr{end, s, second}
			west.send(ip6(westIP, end, 64, routing, srh(udp, 2, path), datagram(20)))
			north.expect(ip6(westIP, second, 63, routing, srh(udp, 0, path), datagram(20)))
			edge.send(ip6(edgeIP, end, 64, routing, srh(udp, 2, path), datagram(20)))
			r.awaitDropped(s, 1)

			// End.X would follow this route, out of the partition.
			r.router.IP("route add 2001:db8:b::2/128 via 2001:db8:c::2")
			west.send(in)
			north.expect(out)
			r.awaitSent("north", gold, 3)
		})
	}
}

func TestGuestBondAndVLANAsLinks(t *testing.T) {
	r := newRig(t, fast)
	l := r.router.Lab
	l.Link(r.router.End("m1"), r.north.End("m1"))
	l.Link(r.router.End("m2"), r.north.End("m2"))
	const bond = `link add bond type bond mode balance-xor
		link set m1 down
		link set m2 down
		link set m1 master bond
		link set m2 master bond
		link set bond up
		link add link bond name vlan type vlan id 5
		link set vlan up
		addr add 2001:db8:bb::%[1]d/64 dev bond nodad
		addr add 2001:db8:b5::%[1]d/64 dev vlan nodad`
	r.router.IP(bond, 1)
	r.north.IP(bond, 2)
	share := &srv6.Partition{Bandwidth: nrp.Gbps}
	r.apply(srv6.Change{
		Links:      map[string]*srv6.Link{"bond": {}, "vlan": {}, "m1": {}},
		Partitions: map[srv6.PartitionKey]*srv6.Partition{{Link: "bond", NRP: gold}: share, {Link: "vlan", NRP: gold}: share},
	})
	onBond := r.addSID("fc00:0:1:fe01::", 0, srv6.Adjacency{Interface: "bond", NextHop: ip("2001:db8:bb::2")})
	onVLAN := r.addSID("fc00:0:1:fe02::", srv6.PSP, srv6.Adjacency{Interface: "vlan", NextHop: ip("2001:db8:b5::2")})
	if state, _ := r.Link("bond"); state.Capacity != 20*nrp.Gbps {
		t.Errorf("the bond's state is %+v", state)
	}
	if state, _ := r.Link("m1"); state.Installed || !strings.Contains(state.LastError, "member of a bond") {
		t.Errorf("a member's state is %+v", state)
	}
	deafen(r.north)
	west := r.tap(r.west)
	_, sendFromNorth := rawSocket(t, r.north)
	r.north.IP("route add %s/128 via 2001:db8:b5::1\nroute add %s/128 via 2001:db8:bb::1", onBond, onVLAN)
	for _, s := range []netip.Addr{onBond, onVLAN} {
		in, _ := through(westIP, s)
		west.send(in)
		sendFromNorth(in)
	}
	r.awaitSent("vlan", gold, 2)
	// The VLAN's packets pass the bond's queues too, but not its partition.
	r.awaitSent("bond", gold, 2)
}
