//go:build kernel || guest

package srv6_test

import (
	"bytes"
	"net/netip"
	"testing"

	"github.com/nrpd/nrpd/internal/test/lab"
	"github.com/nrpd/nrpd/srv6"
)

var (
	bothFamilies = []string{"2001:db8:99::/64", "198.51.100.0/24"}
	edge4        = ip("192.0.2.130")
)

func (r *rig) policyCounters(color uint32) srv6.Counters {
	all, err := r.PolicyCounters()
	lab.Check(r.tb, err)
	return all[policyKey(color)]
}

func policyKey(color uint32) srv6.PolicyKey { return srv6.PolicyKey{Color: color, Endpoint: third} }

func policyChange(color uint32, prefixes []string, lists ...[]netip.Addr) srv6.Change {
	p := &srv6.Policy{}
	for _, text := range prefixes {
		p.Steer = append(p.Steer, prefix(text))
	}
	for _, segments := range lists {
		p.Lists = append(p.Lists, srv6.SegmentList{Weight: 1, Segments: segments})
	}
	return srv6.Change{Policies: map[srv6.PolicyKey]*srv6.Policy{policyKey(color): p}}
}

func (r *rig) steer(color uint32, prefixes []string, lists ...[]netip.Addr) {
	r.tb.Helper()
	r.apply(policyChange(color, prefixes, lists...))
	if status, _ := r.Policy(policyKey(color)); !status.Installed {
		r.tb.Fatalf("the policy's status is %+v", status)
	}
}

// expectEncapsulated checks RFC 8986 §5.1, for a packet with so many segments
// left. The flow label may be any but zero.
func expectEncapsulated(tb testing.TB, got []byte, path []netip.Addr, left int, inner []byte) {
	tb.Helper()
	protocol, class := byte(ipv6), inner[0]<<4|inner[1]>>4
	if inner[0]>>4 == 4 {
		protocol, class = ipv4, inner[1]
	}
	label := network.Uint32(got) & 0xfffff
	want := ip6(source, path[len(path)-1-left], 64, routing, srh(protocol, byte(left), path), inner)
	network.PutUint32(want, 6<<28|uint32(class)<<20|label)
	if label == 0 || !bytes.Equal(got, want) {
		tb.Fatalf("got\n%x\nwant, with a flow label,\n%x", got, want)
	}
}
