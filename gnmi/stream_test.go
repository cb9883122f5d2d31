package gnmi

import (
	"fmt"
	"maps"
	"runtime"
	"strings"
	"testing"
	"time"

	gpb "github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"

	"github.com/nrpd/nrpd/internal/test/gnmitest"
	"github.com/nrpd/nrpd/internal/test/lab"
	"github.com/nrpd/nrpd/yang"
)

func heapInUse() int {
	var stats runtime.MemStats
	runtime.GC()
	runtime.GC() // which empties gRPC's pools
	runtime.ReadMemStats(&stats)
	return int(stats.HeapAlloc)
}

func TestStalledSubscriber(t *testing.T) {
	g := start(t)
	// A fixed window keeps the client's library from reading ahead for it.
	conn := dial(t, g.conn.Target(), grpc.WithTransportCredentials(insecure.NewCredentials()), grpc.WithStaticStreamWindowSize(64<<10))
	slow := *g
	slow.GNMIClient = gpb.NewGNMIClient(conn)
	const list = `encoding: PROTO subscription {mode: ON_CHANGE path </nrps>}`
	stalled, reading := slow.subscribe(list), g.subscribe(list)

	const rounds, entries = 40, 100
	known, before := gnmitest.Mirror{}, 0
	for round := range rounds {
		if round == rounds/4 { // all buffers are full
			before = heapInUse()
		}
		note := fmt.Sprint(round, strings.Repeat("x", 1000))
		req := &gpb.SetRequest{}
		for id := range entries {
			req.Update = append(req.Update, &gpb.Update{
				Path: &gpb.Path{Elem: []*gpb.PathElem{{Name: "nrps"}, {Name: "nrp", Key: map[string]string{"id": fmt.Sprint(id + 1)}}, {Name: "config"}, {Name: "description"}}},
				Val:  &gpb.TypedValue{Value: &gpb.TypedValue_StringVal{StringVal: note}},
			})
		}
		_, err := g.GNMIClient.Set(g.ctx, req)
		lab.Check(t, err)
		g.locked(func() { g.requests = nil })
		lab.Check(t, known.Until(reading.client, func() bool { return known["/nrps/nrp[id=100]/state/description"] == note }))
	}
	if grown, missed := heapInUse()-before, rounds*3/4*entries*2000; grown > missed/3 {
		t.Errorf("the heap grew by %d bytes while a subscriber missed %d", grown, missed)
	}
	late := gnmitest.Mirror{}
	lab.Check(t, late.Until(stalled.client, func() bool { return maps.Equal(late, known) }))
}

func TestSubscribersShareSamples(t *testing.T) {
	m := newMemory(t)
	s := newSampler(m)
	wanting := func(names string) demand {
		d, leaf := newDemand(), yang.Schema().Empty().Get(yang.Schema().Path(names)).Schema()
		d.addBelow(leaf, filter{classes: classify(yang.Schema()), want: classAll}, 1)
		return d
	}
	sids, links := wanting("srv6/sids"), wanting("links")
	read := func(d demand, since time.Time, wantSamples int) {
		t.Helper()
		_, err := s.read(d, since)
		if lab.Check(t, err); m.samples != wantSamples {
			t.Errorf("%d samples so far, want %d", m.samples, wantSamples)
		}
	}
	s.forget.Stop()
	s.forget = time.NewTimer(time.Hour) // however slow the machine
	read(wanting("nrps"), time.Now(), 0)
	defer s.addTicker(time.Hour, sids)()
	defer s.addTicker(2*time.Hour, links)()
	tick := s.lastTick(time.Hour, time.Now())
	read(sids, tick, 1)
	read(sids, tick, 1)
	read(links, tick, 1)
	read(sids, time.Now(), 2)
	read(links, tick, 3) // the last one was for a Get, and had only its part
}

func TestSharingKeepsSubscribersApart(t *testing.T) {
	g := start(t)
	const both = "/srv6/sids/sid/state/counters/in-pkts"
	wants := map[string][]string{
		`subscription {mode: SAMPLE path <` + packets + `>}`:                      {packets + " = 7"},
		`prefix {target: "t"} subscription {mode: SAMPLE path <` + packets + `>}`: {packets + " = 7"},
		`encoding: JSON_IETF subscription {mode: SAMPLE path <` + packets + `>}`:  {packets + ` = "7"`},
		`subscription {mode: SAMPLE path <` + both + `>}`:                         {packets + " = 7", sidB + "/state/counters/in-pkts = 7"},
		`subscription {sample_interval: ` + tenth + ` path <` + sidB + `/state>}`: {sidB + "/state/counters/in-pkts = 7", sidB + "/state/counters/dropped-pkts = 0"},
		`subscription {mode: SAMPLE path <` + sidB + `/state>}`: {
			sidB + `/state/name = "b"`, sidB + "/state/nrp = 1", sidB + "/state/counters/in-pkts = 7", sidB + "/state/counters/dropped-pkts = 0",
		},
	}
	streams := map[string]*stream{}
	for list := range wants {
		streams[list] = g.subscribe("updates_only: true " + list)
		streams[list].want("sync")
	}
	for list, s := range streams {
		for range 5 {
			resp, err := s.client.Recv()
			lab.Check(t, err)
			g.same(gnmitest.Lines(resp.GetUpdate()), wants[list])
			g.same(resp.GetUpdate().GetPrefix().GetTarget() == "t", strings.Contains(list, "target"))
		}
	}
}

func TestLimits(t *testing.T) {
	checkRules(t, []rule{
		{"size of a request", func(g *target) {
			g.getFails(`path {elem {name: "`+strings.Repeat("x", maxRequestSize)+`"}}`, codes.ResourceExhausted, "the limit is 1048576")
		}},
		{"length of a path", func(g *target) {
			g.getFails(`path <`+strings.Repeat("/*", maxPathElems+1)+`>`, codes.InvalidArgument, "at most 32 elements")
			g.getFails(`path </.../.../.../...>`, codes.InvalidArgument, "at most 3 times")
		}},
		{"number of paths", func(g *target) {
			g.getFails(strings.Repeat(`path {} `, maxPaths+1), codes.ResourceExhausted, "at most 4096 paths")
		}},
		{"length of an error", func(g *target) {
			_, err := g.set(op("update", "/nrps/nrp", "["+strings.Repeat(`{"id":1,"`+strings.Repeat("y", 70)+`":1},`, 99)+"{}]"))
			if g.wantError(err, codes.InvalidArgument, "..."); len(err.Error()) > maxErrorSize+100 {
				g.Errorf("%d bytes", len(err.Error()))
			}
		}},
		{"intervals in a subscription", func(g *target) {
			var list string
			for i := range maxSchedules + 1 {
				list += fmt.Sprintf(`subscription {mode: SAMPLE sample_interval: %d000000000 path {}}`, i+1)
			}
			g.subscribe(list).fails(codes.ResourceExhausted, "at most 16")
		}},
		{"subscriptions", func(g *target) {
			const list = `mode: POLL updates_only: true subscription {path {elem {name: "nrps"}}}`
			var last *stream
			for range maxSubscriptions {
				last = g.subscribe(list)
				last.want("sync")
			}
			other := *g
			other.GNMIClient = gpb.NewGNMIClient(dial(g.T, g.conn.Target(), grpc.WithTransportCredentials(insecure.NewCredentials())))
			refused, err := other.Subscribe(g.ctx)
			lab.Check(g.T, err)
			(&stream{g, refused}).fails(codes.ResourceExhausted, "256 subscriptions")
			lab.Check(g.T, last.client.CloseSend())
			last.ends()
			other.subscribe(list).want("sync")
		}},
	})
}
