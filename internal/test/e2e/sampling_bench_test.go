//go:build kernel

package e2e

import (
	"context"
	"fmt"
	"testing"
	"time"

	gpb "github.com/openconfig/gnmi/proto/gnmi"
	"golang.org/x/sync/errgroup"

	"github.com/nrpd/nrpd/internal/ctl/client"
	"github.com/nrpd/nrpd/internal/test/bench"
	"github.com/nrpd/nrpd/internal/test/lab"
)

// BenchmarkRowSampling counts the daemon's processor time alone. Each
// subscriber has its own connection, and decodes and counts every update.
func BenchmarkRowSampling(b *testing.B) {
	const sids, samples = 10_000, 5
	least := 3*sids + 5*partitionsFor(sids) // counters in a sample
	d, _ := newScaleLab(b).apply(sids)
	cores := func(subscribers int) func() float64 {
		var conns []*client.Client
		for range subscribers {
			conns = append(conns, dialDaemon(b, d))
		}
		return func() float64 {
			before := bench.ProcessCPU(b, d.PID())
			var g errgroup.Group
			for _, conn := range conns {
				g.Go(func() error { return takeSamples(b.Context(), conn, samples, least) })
			}
			lab.Check(b, g.Wait())
			return (bench.ProcessCPU(b, d.PID()) - before).Seconds() / samples
		}
	}
	one := cores(1)
	bench.Run(b, bench.Row{Name: "sampling all counters of 10,000 SIDs every second", Unit: "cores", Rounds: 3, Subject: one, Limit: 0.25})
	bench.Run(b, bench.Row{
		Name: "the same, ten subscribers", Unit: "cores", Rounds: 3, Subject: cores(10),
		Baselines: []bench.Baseline{{Name: "one subscriber", Measure: one, Target: bench.AtMost(4)}},
	})
}

// takeSamples returns after the given number of samples of all counters, each
// with at least the given number of updates.
func takeSamples(ctx context.Context, conn *client.Client, samples, least int) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	stream, err := conn.GNMI.Subscribe(ctx)
	if err != nil {
		return err
	}
	err = stream.Send(&gpb.SubscribeRequest{Request: &gpb.SubscribeRequest_Subscribe{Subscribe: &gpb.SubscriptionList{
		Encoding: gpb.Encoding_PROTO, UpdatesOnly: true,
		Subscription: []*gpb.Subscription{{
			Path: &gpb.Path{Elem: []*gpb.PathElem{{Name: "..."}, {Name: "counters"}}},
			Mode: gpb.SubscriptionMode_SAMPLE, SampleInterval: uint64(time.Second),
		}},
	}}})
	var taken int64
	for updates := 0; err == nil && (samples > 0 || updates < least); {
		var resp *gpb.SubscribeResponse
		resp, err = stream.Recv()
		if at := resp.GetUpdate().GetTimestamp(); at != 0 && at != taken {
			if taken != 0 && updates < least {
				return fmt.Errorf("a sample had %d updates, not %d", updates, least)
			}
			taken = at
			updates = 0
			samples--
		}
		updates += len(resp.GetUpdate().GetUpdate())
	}
	return err
}
