package gnmi

import (
	"errors"
	"io"
	"testing"
	"time"

	"google.golang.org/grpc/codes"

	"github.com/nrpd/nrpd/internal/test/lab"
)

const (
	up       = eth0 + "/state/up"
	counters = sidA + "/state/counters"
	packets  = counters + "/in-pkts"
	drops    = counters + "/dropped-pkts"
	tenth    = "100000000" // of a second
)

func (s *stream) ends() {
	s.Helper()
	if resp, err := s.client.Recv(); !errors.Is(err, io.EOF) {
		s.Errorf("got %v and %v, want the end of the stream", resp, err)
	}
}

func TestConformanceSubscribe(t *testing.T) {
	checkRules(t, []rule{
		{"3.5 3.5.1.5.1 ONCE sends single leaves, then sync_response, and closes", func(g *target) {
			s := g.subscribe(`mode: ONCE allow_aggregation: true subscription {path <` + nrp1 + `/config>} subscription {path <` + counters + `>}`)
			s.want(nrp1+"/config/id = 1", gold, packets+" = 7", drops+" = 0", "sync")
			s.ends()
		}},
		{"3.5.1.1 the first request must be a SubscriptionList", func(g *target) {
			g.open(`poll {}`).fails(codes.InvalidArgument, "out of order")
			g.open(``).fails(codes.InvalidArgument, "out of order")
		}},
		{"3.5.1.1 a second SubscriptionList ends that call and no other", func(g *target) {
			list := `subscription {mode: ON_CHANGE path <` + up + `>}`
			s, other := g.subscribe(list), g.subscribe(list)
			s.want(up+" = true", "sync")
			other.want(up+" = true", "sync")
			s.send(`subscribe {` + list + `}`)
			s.fails(codes.InvalidArgument, "set once")
			g.setLinkUp(g.T, false)
			other.want(up + " = false")
		}},
		{"3.5.1.2 the list must not be empty", func(g *target) { g.subscribe(``).fails(codes.InvalidArgument, "no subscription") }},
		{"3.5.1.2 3.5.2.3 updates_only sends sync_response first", func(g *target) {
			once := g.subscribe(`mode: ONCE updates_only: true subscription {path </>}`)
			once.want("sync")
			once.ends()
			poll := g.subscribe(`mode: POLL updates_only: true subscription {path <` + up + `>}`)
			poll.send(`poll {}`)
			poll.want("sync", up+" = true", "sync")
			g.subscribe(`updates_only: true subscription {mode: SAMPLE path <`+packets+`>}`).want("sync", packets+" = 7")
			change := g.subscribe(`updates_only: true subscription {mode: ON_CHANGE path </>}`)
			change.want("sync")
			g.setLinkUp(g.T, false)
			change.want(up + " = false")
		}},
		{"3.5.1.3 3.5.2.4 a path that does not exist yet is waited for", func(g *target) {
			g.subscribe(`mode: ONCE subscription {path </nrps/nrp[id=9]>}`).want("sync")
			s := g.subscribe(`subscription {mode: ON_CHANGE path </nrps/nrp[id=9]/config>}`)
			s.want("sync")
			g.mustSet(op("update", "/nrps/nrp[id=9]", `{}`))
			s.want("/nrps/nrp[id=9]/config/id = 9")
		}},
		{"3.5.1.5.2 ON_CHANGE sends all, and then only what changes, without sampling", func(g *target) {
			s := g.subscribe(`subscription {mode: ON_CHANGE path <` + sidA + `/state>}`)
			s.want(sidA+`/state/name = "a"`, sidA+"/state/nrp = 1", sidA+`/state/flavors = ["psp","usd"]`, packets+" = 7", drops+" = 0", "sync")
			g.mustSet(op("update", sidB+"/config/flavors", `["usp"]`))
			g.mustSet(op("update", sidA+"/config/flavors", `["usp"]`))
			s.want(sidA + `/state/flavors = ["usp"]`)
			g.locked(func() { g.same(g.samples, 1) })
		}},
		{"3.5.1.5.2 ON_CHANGE repeats all at each heartbeat", func(g *target) {
			g.subscribe(`subscription {mode: ON_CHANGE heartbeat_interval: `+tenth+` path <`+up+`>}`).want(up+" = true", "sync", up+" = true", up+" = true")
		}},
		{"3.5.1.5.2 ON_CHANGE of counters alone is refused", func(g *target) {
			g.subscribe(`subscription {mode: ON_CHANGE path <`+counters+`>}`).fails(codes.InvalidArgument, "use SAMPLE")
		}},
		{"3.5.1.5.2 SAMPLE sends all once per interval", func(g *target) {
			began := time.Now()
			s := g.subscribe(`subscription {mode: SAMPLE sample_interval: 200000000 path <` + packets + `>}`)
			s.want(packets+" = 7", "sync", packets+" = 7", packets+" = 7", packets+" = 7")
			if took := time.Since(began); took < 400*time.Millisecond {
				g.Errorf("three samples in %s", took)
			}
			g.locked(func() { g.packets = 8 })
			s.skipTo(packets + " = 8")
		}},
		{"3.5.1.5.2 an interval that cannot be kept is refused, and zero is the lowest", func(g *target) {
			for _, interval := range []string{"sample_interval: 99999999", "heartbeat_interval: 1", "sample_interval: 18446744073709551615"} {
				g.subscribe(`subscription {mode: SAMPLE `+interval+` path </>}`).fails(codes.InvalidArgument, "between 100ms and a year")
			}
			g.subscribe(`subscription {mode: SAMPLE path <`+up+`>}`).want(up+" = true", "sync", up+" = true", up+" = true")
		}},
		{"3.5.1.5.2 suppress_redundant sends only the leaves that changed", func(g *target) {
			s := g.subscribe(`subscription {mode: SAMPLE suppress_redundant: true path <` + counters + `>}`)
			s.want(packets+" = 7", drops+" = 0", "sync")
			for _, want := range []string{"8", "9"} {
				g.locked(func() { g.packets++ })
				s.want(packets + " = " + want)
			}
		}},
		{"3.5.1.5.2 a heartbeat overrides suppress_redundant", func(g *target) {
			s := g.subscribe(`subscription {mode: SAMPLE suppress_redundant: true heartbeat_interval: 250000000 path <` + drops + `>}`)
			s.want(drops+" = 0", "sync", drops+" = 0", drops+" = 0")
		}},
		{"3.5.1.5.2 TARGET_DEFINED follows events and samples counters", func(g *target) {
			s := g.subscribe(`updates_only: true subscription {sample_interval: ` + tenth + ` path <` + sidA + `>}`)
			s.want("sync", packets+" = 7", drops+" = 0", packets+" = 7", drops+" = 0")
			g.mustSet(`delete <` + sidA + `>`)
			s.skipTo("delete " + sidA)
		}},
		{"3.5.1.5.3 3.5.2.3 each poll gets all, and a sync_response", func(g *target) {
			s := g.subscribe(`mode: POLL subscription {path <` + counters + `>}`)
			s.want(packets+" = 7", drops+" = 0", "sync")
			g.locked(func() { g.packets = 8 })
			s.send(`poll {}`)
			lab.Check(g.T, s.client.CloseSend())
			s.want(packets+" = 8", drops+" = 0", "sync")
			s.ends()
		}},
		{"3.5.2.1 3.5.2.3 an update has the time of its event or sample", func(g *target) {
			s := g.subscribe(`updates_only: true subscription {mode: ON_CHANGE path <` + up + `>}`)
			s.want("sync")
			before := time.Now().UnixNano()
			g.setLinkUp(g.T, false)
			resp, err := s.client.Recv()
			lab.Check(g.T, err)
			if at := resp.GetUpdate().GetTimestamp(); at < before || at > time.Now().UnixNano() {
				g.Errorf("timestamp %d for an event at %d", at, before)
			}
		}},
		{"3.5.2.3 what is removed is deleted, in every mode", func(g *target) {
			for _, mode := range []string{"ON_CHANGE", "SAMPLE", "SAMPLE suppress_redundant: true"} {
				g.mustSet(op("update", "/nrps/nrp[id=2]/config/name", `"x"`))
				s := g.subscribe(`updates_only: true subscription {mode: ` + mode + ` path </nrps>}`)
				s.want("sync")
				g.mustSet(`delete </nrps/nrp[id=2]/config/name>`)
				s.skipTo("delete /nrps/nrp[id=2]/config/name")
				g.mustSet(`delete </nrps/nrp[id=2]>`)
				s.skipTo("delete /nrps/nrp[id=2]")
			}
		}},
		{"3.5.2.3 a leaf that returns to its default is updated, not deleted", func(g *target) {
			g.mustSet(op("update", eth0+"/config/overhead", `4`))
			s := g.subscribe(`updates_only: true subscription {mode: ON_CHANGE path </links>}`)
			s.want("sync")
			g.mustSet(`delete <` + eth0 + `/config/overhead>`)
			s.want(eth0+"/config/overhead = 24", eth0+"/state/overhead = 24")
		}},
		{"3.5.2.4 paths outside the model and malformed ones are refused", func(g *target) {
			for _, mode := range []string{"ONCE", "POLL", "STREAM"} {
				g.subscribe(`mode: `+mode+` subscription {path </interfaces>}`).fails(codes.Unimplemented, "/interfaces")
				g.subscribe(`mode: `+mode+` subscription {path </nrps[a=b]>}`).fails(codes.InvalidArgument, "/nrps[a=b]")
			}
		}},
	})
}
