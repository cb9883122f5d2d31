//go:build kernel

package e2e

import (
	"net/netip"
	"testing"
	"time"

	"github.com/nrpd/nrpd/internal/test/bench"
	"github.com/nrpd/nrpd/internal/test/lab/figure1"
	"github.com/nrpd/nrpd/internal/test/lab/traffic"
	"github.com/nrpd/nrpd/nrp"
)

// The line crosses three links of 100 Mbit/s, at 90% of its 10 Mbit/s.
func BenchmarkRowDelayUnderFlood(b *testing.B) {
	const capacity, bandwidth = 100 * nrp.Mbps, 10 * nrp.Mbps
	n := figure1.Start(b, capacity)
	n.Provision(figure1.Line{NRP: 1, Bandwidth: bandwidth, Path: n.North(), Steer: []netip.Prefix{figure1.Prefix(figure1.Far1)}})
	line, flood := n.Flow(figure1.Far1), n.Flow(figure1.FarRest)
	line.Rate = 0.9 * float64(bandwidth)
	line.Overhead = figure1.Framing + figure1.Encapsulation
	flood.Rate = 2.2 * float64(capacity)
	flood.Overhead = figure1.Framing
	traffic.Await(line)

	p99 := func(flows ...traffic.Flow) func() float64 {
		return func() float64 {
			pe1 := n.Router("pe1").Daemon
			before := pe1.Partition("to-p1", 1).Packets
			results := traffic.Run(2*time.Second, flows...)
			if r, queued := results[0], pe1.Partition("to-p1", 1).Packets-before; r.Lost() != 0 || queued != r.Sent {
				b.Fatalf("of %d packets, %d arrived and %d used the partition", r.Sent, r.Received, queued)
			}
			for _, r := range results[1:] {
				if r.Offered < 1.5*float64(capacity) || r.Lost() == 0 {
					b.Fatalf("the flood did not fill the link: %+v", r)
				}
			}
			return results[0].P99Delay.Seconds() * 1000
		}
	}
	bench.Run(b, bench.Row{
		Name: "99th-percentile delay of a line under a flood", Unit: "ms",
		Subject:   p99(line, flood),
		Baselines: []bench.Baseline{{Name: "the same line on idle links", Measure: p99(line), Target: bench.AtMostMore(1)}},
	})
}
