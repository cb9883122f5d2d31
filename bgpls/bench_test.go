package bgpls

import (
	"context"
	"net/netip"
	"runtime"
	"testing"
	"time"

	"github.com/osrg/gobgp/v4/api"
	"github.com/osrg/gobgp/v4/pkg/apiutil"
	"github.com/osrg/gobgp/v4/pkg/packet/bgp"

	"github.com/nrpd/nrpd/internal/test/bench"
	"github.com/nrpd/nrpd/internal/test/bgptest"
	"github.com/nrpd/nrpd/internal/test/lab"
	"github.com/nrpd/nrpd/nrp"
	"github.com/nrpd/nrpd/srpolicy"
)

const benchPaths = 10_000

// selectAll validates and selects policies of two paths each, and reports every path.
func selectAll(b *testing.B, to *Speaker) {
	table := srpolicy.NewTable(srpolicy.Headend{MaxLists: 1, MaxSegments: 3, Resolve: func(netip.Addr) (nrp.ID, error) { return 0, nil }})
	segments := []srpolicy.Segment{{SID: sid("fc00:0:1:fe11::")}, {SID: sid("fc00:0:2:fe12::")}, {SID: sid("fc00:0:3:fe13::")}}
	for i := range uint32(benchPaths) {
		table.Put(srpolicy.Key{Color: 1 + i/2, Endpoint: gold.Endpoint}, srpolicy.Path{
			ID:         srpolicy.PathID{Origin: srpolicy.OriginConfig, Discriminator: i % 2},
			Attributes: srpolicy.Attributes{Name: "path", PolicyName: "policy", Preference: 100 + i%2, NRP: nrp.ID(1 + i)},
			Lists:      []srpolicy.SegmentList{{ID: 1, Weight: 1, Segments: segments}},
		})
	}
	for _, change := range table.Select() {
		for i := range change.New.Paths {
			lab.Check(b, to.AdvertisePath(change.Key, &change.New.Paths[i]))
		}
	}
}

// timeCollector times send, until a collector in session has every path.
func timeCollector(b *testing.B, collector *bgptest.Peer, send func()) float64 {
	defer collector.Stop()
	lab.Until(b, "the session's End-of-RIB markers", func() bool { return collector.Updates() == 3 })
	runtime.GC()
	elapsed := bench.Milliseconds(func() {
		send()
		request := &api.GetTableRequest{TableType: api.TableType_TABLE_TYPE_GLOBAL, Family: &api.Family{Afi: api.Family_AFI_LS, Safi: api.Family_SAFI_LS}}
		for deadline := time.Now().Add(lab.Patience); time.Now().Before(deadline); time.Sleep(time.Millisecond) {
			// Counting UPDATEs is cheap; counting the table is not.
			if collector.Updates() < 3+benchPaths {
				continue
			}
			if table, err := collector.GetTable(context.Background(), request); err != nil || table.GetNumPath() == benchPaths {
				return
			}
		}
	})
	paths, _ := collector.LinkState()
	nrps := map[uint64]bool{}
	for _, path := range paths {
		nrps[path.NRPs[0]] = true
	}
	if len(nrps) != benchPaths {
		b.Fatalf("the collector has %d paths with %d NRPs", len(paths), len(nrps))
	}
	return elapsed
}

// The subject also validates, selects and encodes. The baseline is handed the bytes.
func BenchmarkRowCandidatePaths(b *testing.B) {
	encoded := newRig(b)
	selectAll(b, encoded.Speaker)
	var routes []*apiutil.Path
	for key, attribute := range encoded.exports {
		nlri, err := key.nlri(&encoded.config)
		lab.Check(b, err)
		ls := bgp.NewPathAttributeUnknown(bgp.BGP_ATTR_FLAG_OPTIONAL, bgp.BGP_ATTR_TYPE_LS, attribute)
		routes = append(routes, bgptest.Route(b, bgp.RF_LS, nlri.prefix(), ls))
	}
	bench.Run(b, bench.Row{
		Name: "10,000 candidate paths to a collector", Unit: "ms",
		Subject: func() float64 {
			r := newRig(b)
			defer r.stop()
			collector, _ := r.peer(first, Neighbor{ASN: asn})
			return timeCollector(b, collector, func() { selectAll(b, r.Speaker) })
		},
		Baselines: []bench.Baseline{{Name: "bare GoBGP sending the same bytes", Target: bench.AtMost(1.5), Measure: func() float64 {
			at := bgptest.FreePort(b, first)
			collector := startPeer(b, at, asn)
			bare := bgptest.Start(b, bgptest.Options{ASN: asn, RouterID: routerID.String()}, bgptest.Neighbor{Address: first, ASN: asn, Port: at.Port()})
			defer bare.Stop()
			return timeCollector(b, collector, func() { bare.Send(routes...) })
		}}},
	})
}
