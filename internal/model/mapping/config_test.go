package mapping

import (
	"net/netip"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"github.com/nrpd/nrpd/bgpls"
	"github.com/nrpd/nrpd/nrp"
	"github.com/nrpd/nrpd/srpolicy"
	"github.com/nrpd/nrpd/srv6"
	"github.com/nrpd/nrpd/yang"
	"github.com/nrpd/nrpd/yang/tree"
)

var address = netip.MustParseAddr

func unchecked(t *testing.T, text string) tree.Node {
	t.Helper()
	root, err := tree.DecodeFile(yang.Schema(), "test", []byte(text), nil)
	if err != nil {
		t.Fatal(err)
	}
	return root
}

// twoLinesWith replaces text in two-lines.yaml, in pairs, and reads it without the checks.
func twoLinesWith(t *testing.T, pairs ...string) tree.Node {
	t.Helper()
	text, err := os.ReadFile("../testdata/two-lines.yaml")
	if err != nil {
		t.Fatal(err)
	}
	return unchecked(t, strings.NewReplacer(pairs...).Replace(string(text)))
}

func TestPlaneChange(t *testing.T) {
	all := twoLinesWith(t)
	adjacency := func(hop string) []srv6.Adjacency {
		return []srv6.Adjacency{{Interface: "a", NextHop: netip.MustParseAddr(hop)}}
	}
	for name, c := range map[string]struct {
		before, after tree.Node
		want          srv6.Change
	}{
		"everything": {yang.Schema().Empty(), all, srv6.Change{
			Settings: &srv6.Settings{
				Prefix: netip.MustParsePrefix("fc00:0:1::/48"), Source: netip.MustParseAddr("fc00:0:1::1"), FastPath: true, ICMPRate: 1000,
			},
			Links: map[string]*srv6.Link{"a": {Capacity: 10 * nrp.Gbps, Overhead: 24}, "b": {Overhead: 24}},
			Partitions: map[srv6.PartitionKey]*srv6.Partition{
				{Link: "a", NRP: 1}: {Bandwidth: nrp.Gbps},
				{Link: "a", NRP: 2}: {Bandwidth: 2 * nrp.Gbps, MaxBandwidth: 3 * nrp.Gbps, QueueLimit: 500000},
			},
			SIDs: map[string]*srv6.SID{
				"one": {Address: netip.MustParseAddr("fc00:0:1:1::"), NRP: 1, Adjacencies: adjacency("fe80::2")},
				"two": {NRP: 2, Flavors: srv6.PSP | srv6.USD, Adjacencies: adjacency("2001:db8::2")},
			},
		}},
		"one leaf": {all, twoLinesWith(t, "bandwidth: 1G", "bandwidth: 4G"), srv6.Change{
			Partitions: map[srv6.PartitionKey]*srv6.Partition{{Link: "a", NRP: 1}: {Bandwidth: 4 * nrp.Gbps}},
		}},
		"deletion": {all, yang.Schema().Empty(), srv6.Change{
			Settings:   &srv6.Settings{FastPath: true, ICMPRate: 1000},
			Links:      map[string]*srv6.Link{"a": nil, "b": nil},
			Partitions: map[srv6.PartitionKey]*srv6.Partition{{Link: "a", NRP: 1}: nil, {Link: "a", NRP: 2}: nil},
			SIDs:       map[string]*srv6.SID{"one": nil, "two": nil},
		}},
	} {
		if diff := cmp.Diff(c.want, PlaneChange(c.before, c.after), cmpopts.EquateEmpty(), cmpopts.EquateComparable(netip.Addr{}, netip.Prefix{})); diff != "" {
			t.Errorf("%s: %s", name, diff)
		}
	}
}

func TestNeighborSettings(t *testing.T) {
	got := ConfiguredBGP(unchecked(t, `bgp:
  asn: 1
  neighbors:
    - {address: 192.0.2.1, asn: 2}
    - {address: 192.0.2.2, asn: 2, enabled: false}
    - {address: 192.0.2.3, asn: 3, families: [sr-policy-ipv4], port: 1790, source-address: 192.0.2.9, passive: true,
       password: key, multihop-ttl: 4, hold-time: 9, keepalive-interval: 2, connect-retry: 5, max-routes: 6}`)).Neighbors
	for addr, want := range map[netip.Addr]bgpls.Neighbor{
		address("192.0.2.1"): {
			ASN: 2, Families: bgpls.LinkState, Port: 179, TTL: 1, HoldTime: 90 * time.Second, ConnectRetry: 10 * time.Second, MaxRoutes: 100000,
		},
		address("192.0.2.2"): {},
		address("192.0.2.3"): {
			ASN: 3, Families: bgpls.SRPolicyIPv4, Port: 1790, Source: address("192.0.2.9"), Passive: true, Password: "key", TTL: 4,
			HoldTime: 9 * time.Second, Keepalive: 2 * time.Second, ConnectRetry: 5 * time.Second, MaxRoutes: 6,
		},
	} {
		if got[addr] != want {
			t.Errorf("%s: got %+v, want %+v", addr, got[addr], want)
		}
	}
}

func TestPathdBindings(t *testing.T) {
	pathd := ConfiguredPathd(unchecked(t, `pathd: {bindings: [{color: 1, endpoint: 192.0.2.4, nrp: 5, candidate-paths: [{preference: 9, nrp: 6}]}]}`))
	bound, other := srpolicy.Key{Color: 1, Endpoint: address("192.0.2.4")}, srpolicy.Key{Color: 2, Endpoint: address("192.0.2.4")}
	if got := [...]nrp.ID{pathd.NRP(bound, 9), pathd.NRP(bound, 8), pathd.NRP(other, 9)}; got != [...]nrp.ID{6, 5, 0} {
		t.Errorf("the NRPs are %v", got)
	}
}
