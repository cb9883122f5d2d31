//go:build kernel || guest

package srv6_test

import (
	"maps"
	"net/netip"
	"testing"

	"github.com/nrpd/nrpd/internal/test/lab"
	"github.com/nrpd/nrpd/nrp"
	"github.com/nrpd/nrpd/srv6"
)

func TestCountersOfOneEntryAreThoseOfAll(t *testing.T) {
	r := newRig(t, fast)
	deafen(r.north, r.west, r.edge)
	s := r.addSID("fc00:0:1:fe01::", 0, north)
	r.steer(1, bothFamilies[:1], []netip.Addr{s, third})
	r.steer(2, bothFamilies[1:])
	edge := r.tap(r.edge)
	edge.send(ip6(edgeIP, far6, 9, udp, datagram(50)))
	edge.send(ip4(edge4, far4, 0, 9, datagram(50)))
	edge.send(ip6(edgeIP, s, 9, udp, datagram(50)))
	r.awaitSent("north", gold, 1)
	await(t, "the policy's drops", 1, func() uint64 { return r.drops().Policies[policyKey(2)]["policy-down"] })
	await(t, "the SID's drops", 1, func() uint64 { return r.drops().SIDs[s.String()]["not-from-a-link"] })

	want := func(what string, counters srv6.Counters, drops map[srv6.DropReason]uint64) func(*srv6.Traffic, error) {
		return func(got *srv6.Traffic, err error) {
			if err != nil || got == nil || got.Counters != counters || !maps.Equal(got.Drops, drops) {
				t.Errorf("%s has %+v and the error %v, want %+v and %v", what, got, err, counters, drops)
			}
		}
	}
	want("the SID", r.counters(s), r.drops().SIDs[s.String()])(r.SIDTraffic(s.String()))
	want("the valid policy", r.policyCounters(1), nil)(r.PolicyTraffic(policyKey(1)))
	want("the invalid policy", r.policyCounters(2), r.drops().Policies[policyKey(2)])(r.PolicyTraffic(policyKey(2)))
	if got, err := r.SIDTraffic("unknown"); got != nil || err != nil {
		t.Errorf("an unknown SID has %+v and the error %v", got, err)
	}

	const unknown = 99
	queues, err := r.LinkCountersOf("north", []nrp.ID{gold, unknown})
	lab.Check(t, err)
	if want := r.queues("north").Partitions[gold]; len(queues.Partitions) != 1 || queues.Partitions[gold] != want || queues.Control.OutPackets == 0 {
		t.Errorf("the link has %+v, want control traffic and only %+v", queues, want)
	}
}
