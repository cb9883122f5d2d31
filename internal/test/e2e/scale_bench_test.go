//go:build kernel

package e2e

import (
	"fmt"
	"strings"
	"testing"

	"github.com/nrpd/nrpd/internal/ctl/client"
	"github.com/nrpd/nrpd/internal/test/bench"
	"github.com/nrpd/nrpd/internal/test/lab"
	"github.com/nrpd/nrpd/internal/test/lab/sidecar"
	"github.com/nrpd/nrpd/yang"
	"github.com/nrpd/nrpd/yang/tree"
)

const scaleNextHop = "2001:db8:2::2"

// partitionsFor gives ten SIDs a partition, up to a thousand partitions.
func partitionsFor(sids int) int { return min(sids/10, 1000) }

func scaleSID(i int) string { return fmt.Sprintf("fc00:0:1:%x:%x::", 1+i>>16, i&0xFFFF) }

func scaleConfig(sids int) string {
	var nrps, partitions, entries strings.Builder
	for id := 1; id <= partitionsFor(sids); id++ {
		fmt.Fprintf(&nrps, "  - {id: %d}\n", id)
		fmt.Fprintf(&partitions, "      - {nrp: %d, bandwidth: 5M}\n", id)
	}
	for i := range sids {
		fmt.Fprintf(&entries, "    - name: sid%d\n      address: %q\n      nrp: %d\n      adjacencies:\n        - {interface: out, next-hop: %q}\n",
			i, scaleSID(i), 1+i%partitionsFor(sids), scaleNextHop)
	}
	return "nrps:\n" + nrps.String() + "links:\n  - name: out\n    capacity: 100G\n    partitions:\n" + partitions.String() +
		"srv6:\n  prefix: \"fc00:0:1::/48\"\n  sids:\n" + entries.String()
}

// scaleLab makes a fresh router for each measurement.
type scaleLab struct {
	b       *testing.B
	lab     *lab.Lab
	routers int
}

func newScaleLab(b *testing.B) *scaleLab { return &scaleLab{b: b, lab: lab.New(b)} }

// router has a link "out", whose neighbor is already known.
func (s *scaleLab) router() *lab.Node {
	s.routers++
	r, far := s.lab.Router(fmt.Sprint("r", s.routers)), s.lab.Host(fmt.Sprint("h", s.routers))
	s.lab.Link(r.End("out", "2001:db8:2::1/64"), far.End("eth0", scaleNextHop+"/64"))
	r.IP("neigh replace %s dev out lladdr %s nud permanent", scaleNextHop, far.Interface("eth0").HardwareAddr)
	return r
}

// wantInstalled counts routes and partitions' queues, without waiting: the work
// must be complete when the command returns.
func (s *scaleLab) wantInstalled(r *lab.Node, routes, queues int) {
	s.b.Helper()
	gotRoutes := len(routeToSID.FindAllString(r.Run("ip", "-6", "route", "show"), -1))
	if gotQueues := strings.Count(r.Run("tc", "class", "show", "dev", "out"), " rate 5Mbit "); gotRoutes != routes || gotQueues != queues {
		s.b.Fatalf("the kernel has %d routes and %d queues, want %d and %d", gotRoutes, gotQueues, routes, queues)
	}
}

// apply returns a daemon that was given that number of SIDs, and the milliseconds that took.
func (s *scaleLab) apply(sids int) (*sidecar.Daemon, float64) {
	d := sidecar.Start(s.router(), sidecar.Options{Config: "{}"})
	file := d.Node.WriteFile("scale.yaml", scaleConfig(sids))
	took := bench.Milliseconds(func() { d.Ctl("apply", file) })
	s.wantInstalled(d.Node, sids, partitionsFor(sids))
	d.Ctl("status")
	return d, took
}

// removeQueues removes the queues: to add an HTB class, the kernel searches a list of
// those of all namespaces.
func (s *scaleLab) removeQueues(d *sidecar.Daemon) {
	lab.Check(s.b, d.Stop())
	d.Node.TC("qdisc del dev out root")
}

func (s *scaleLab) applyTime(sids int) func() float64 {
	return func() float64 {
		d, took := s.apply(sids)
		s.removeQueues(d)
		return took
	}
}

// peakMemory includes a read of all state, counters too.
func (s *scaleLab) peakMemory(sids int) func() float64 {
	return func() float64 {
		d, _ := s.apply(sids)
		if shown := strings.Count(d.Ctl("show", "sids"), "\n"); shown < sids {
			s.b.Fatalf("show lists %d lines for %d SIDs", shown, sids)
		}
		_, peak := bench.Memory(s.b, d.PID())
		s.removeQueues(d)
		return peak
	}
}

func BenchmarkRowApply(b *testing.B) {
	const sids = 10_000
	s := newScaleLab(b)
	var routes, staticRoutes, queues strings.Builder
	for i := range sids {
		fmt.Fprintf(&routes, "route add %s/128 via %s dev out\n", scaleSID(i), scaleNextHop)
		fmt.Fprintf(&staticRoutes, "ipv6 route %s/128 %s out\n", scaleSID(i), scaleNextHop)
	}
	queues.WriteString("qdisc add dev out root handle 1: htb\nclass add dev out parent 1: classid 1:ffff htb rate 100gbit quantum 60000\n")
	for id := 1; id <= partitionsFor(sids); id++ {
		fmt.Fprintf(&queues, "class add dev out parent 1:ffff classid 1:%x htb rate 5mbit\nqdisc add dev out parent 1:%[1]x bfifo limit 100000\n", id)
	}
	batches := func() float64 {
		r := s.router()
		routeFile, queueFile := r.WriteFile("routes", routes.String()), r.WriteFile("queues", queues.String())
		defer r.TC("qdisc del dev out root")
		defer s.wantInstalled(r, sids, partitionsFor(sids))
		return bench.Milliseconds(func() {
			r.Run("ip", "-batch", routeFile)
			r.Run("tc", "-batch", queueFile)
		})
	}
	vtysh := func() float64 {
		r := s.router()
		frr := r.StartFRR("", "staticd")
		file := r.WriteFile("static.conf", staticRoutes.String())
		defer frr.Kill()
		// zebra may still be at work when vtysh returns. That time is left out, in its favor.
		took := bench.Milliseconds(func() {
			_, err := lab.Output(frr.Command("-f", file))
			lab.Check(b, err)
		})
		lab.Until(b, "zebra's routes", func() bool { return strings.Count(r.Run("ip", "-6", "route", "show"), "fc00:0:1:") == sids })
		return took
	}
	bench.Run(b, bench.Row{
		Name: "nrpctl apply of 10,000 SIDs in 1,000 partitions, file to kernel", Unit: "ms", Rounds: 5, Subject: s.applyTime(sids),
		Baselines: []bench.Baseline{
			{Name: "ip -batch plus tc -batch", Measure: batches, Target: bench.AtMost(5)},
			{Name: "vtysh -f with 10,000 routes", Measure: vtysh, Target: bench.AsFast(2)},
		},
	})
}

func BenchmarkRowOneLeafSet(b *testing.B) {
	const sets = 200
	s := newScaleLab(b)
	small, _ := s.apply(100)
	large, _ := s.apply(10_000)
	for _, leaf := range []struct {
		what   string
		path   tree.Path
		values [2]tree.Value
		// inKernel reports whether the second value is there.
		inKernel func(*lab.Node) bool
	}{
		{
			"a partition's bandwidth", yang.Schema().Path("links/link/partitions/partition/config/bandwidth", tree.StringValue("out"), tree.UintValue(5)),
			[2]tree.Value{tree.UintValue(6e6), tree.UintValue(7e6)},
			func(r *lab.Node) bool {
				return strings.Contains(r.Run("tc", "class", "show", "dev", "out"), " rate 7Mbit ")
			},
		},
		{
			"a SID's address", yang.Schema().Path("srv6/sids/sid/config/address", tree.StringValue("sid50")),
			[2]tree.Value{tree.StringValue("fc00:0:1:ff::1"), tree.StringValue("fc00:0:1:ff::2")},
			func(r *lab.Node) bool { return r.Run("ip", "-6", "route", "show", "fc00:0:1:ff::2") != "" },
		},
	} {
		measure := func(d *sidecar.Daemon) func() float64 {
			conn := dialDaemon(b, d)
			return func() float64 {
				var revisions [sets]uint64
				took := bench.Milliseconds(func() {
					for i := range revisions {
						put := client.Put{Path: leaf.path, Node: leaf.path[len(leaf.path)-1].Schema.Leaf(leaf.values[i%2])}
						var err error
						revisions[i], err = conn.Set(b.Context(), client.Change{Update: []client.Put{put}})
						lab.Check(b, err)
					}
				})
				if revisions[sets-1]-revisions[0] != sets-1 || !leaf.inKernel(d.Node) {
					b.Fatalf("the Sets made revisions %v, or the last did not reach the kernel", revisions)
				}
				return took / sets
			}
		}
		bench.Run(b, bench.Row{
			Name: "a durable Set of " + leaf.what + ", with 10,000 SIDs", Unit: "ms", Subject: measure(large),
			Baselines: []bench.Baseline{{Name: "with 100", Measure: measure(small), Target: bench.AtMost(2)}},
		})
	}
}

func BenchmarkRowHundredThousandSIDs(b *testing.B) {
	s := newScaleLab(b)
	bench.Run(b, bench.Row{
		Name: "nrpctl apply of 100,000 SIDs in 1,000 partitions", Unit: "ms", Rounds: 3, Subject: s.applyTime(100_000),
		Baselines: []bench.Baseline{{Name: "10,000 SIDs", Measure: s.applyTime(10_000), Target: bench.AtMost(12)}},
	})
	bench.Run(b, bench.Row{
		Name: "peak memory with 100,000 SIDs", Unit: "MB", Rounds: 3, Subject: s.peakMemory(100_000),
		Baselines: []bench.Baseline{{Name: "10,000 SIDs", Measure: s.peakMemory(10_000), Target: bench.AtMost(12)}},
	})
}

func BenchmarkRowMemory(b *testing.B) {
	s := newScaleLab(b)
	bench.Run(b, bench.Row{Name: "memory when idle, with 10 SIDs", Unit: "MB", Rounds: 3, Limit: 50, Subject: func() float64 {
		d, _ := s.apply(10)
		defer d.Kill()
		now, _ := bench.Memory(b, d.PID())
		return now
	}})
	bench.Run(b, bench.Row{Name: "peak memory with 10,000 SIDs", Unit: "MB", Rounds: 3, Limit: 250, Subject: s.peakMemory(10_000)})
}
