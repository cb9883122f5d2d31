package line

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/nrpd/nrpd/internal/ctl/fleet"
	"github.com/nrpd/nrpd/internal/model/lines"
	"github.com/nrpd/nrpd/internal/probe/probepb"
)

// Probes are the echo requests that the headend sent across one hop. The delays
// are round trips: out along the line, and back by ordinary routing.
type Probes struct {
	Sent     int           `json:"sent"`
	Answered int           `json:"answered"`
	Min      time.Duration `json:"min-delay-ns,omitempty"`
	Median   time.Duration `json:"median-delay-ns,omitempty"`
	Max      time.Duration `json:"max-delay-ns,omitempty"`
	// Error says why the headend could not send them.
	Error string `json:"error,omitempty"`
}

func (p *Probes) lost() int { return p.Sent - p.Answered }

// Healthy reports whether no route has a fault.
func (r *Report) Healthy() bool {
	return !slices.ContainsFunc(r.Routes, func(route RouteReport) bool { return route.Blame != nil })
}

// Verify checks each hop's state, and has the headend send count probes across it.
// Each probe times out after wait.
func (c *Controller) Verify(ctx context.Context, name string, count int, wait time.Duration, opts Options) (*Report, error) {
	op := c.begin(opts)
	in, err := op.inspect(ctx, name)
	if err != nil {
		return nil, err
	}
	report := in.report
	var all sync.WaitGroup
	errs := make([]error, len(report.Routes))
	for i, r := range in.line.Routes() {
		all.Go(func() { errs[i] = op.probe(ctx, r, &report.Routes[i], count, wait) })
	}
	all.Wait()
	op.measure(ctx, in)
	for i, err := range errs {
		if err == nil {
			report.Routes[i].blameLoss()
		} else if report.Routes[i].Blame == nil {
			// Without probes, the route can be called neither broken nor healthy.
			return nil, fmt.Errorf("cannot probe: %w", err)
		}
	}
	return report, nil
}

func (op *operation) probe(ctx context.Context, r lines.Route, report *RouteReport, count int, wait time.Duration) error {
	daemon, err := op.nodes.Fleet.Client(r.Headend())
	if err != nil {
		return &fleet.NodeError{Node: r.Headend(), Err: err}
	}
	ctx, cancel := context.WithTimeout(ctx, op.Timeout+wait)
	defer cancel()
	var segments []string
	for _, sid := range r.Segments() {
		segments = append(segments, sid.String())
	}
	resp, err := probepb.NewSegmentProbeClient(daemon).Probe(ctx, &probepb.Request{
		Segments: segments, Destination: r.Endpoint.String(), Count: uint32(count), TimeoutMs: uint32(wait.Milliseconds()),
	})
	if err == nil && len(resp.GetHops()) != len(r.Hops) {
		err = fmt.Errorf("it reports on %d hops of %d", len(resp.GetHops()), len(r.Hops))
	}
	if err != nil {
		return &fleet.NodeError{Node: r.Headend(), Err: err}
	}
	for i, hop := range resp.GetHops() {
		p := &Probes{Sent: int(hop.GetSent()), Answered: len(hop.GetDelaysNs()), Error: hop.GetError()}
		if delays := slices.Sorted(slices.Values(hop.GetDelaysNs())); len(delays) > 0 {
			p.Min = time.Duration(delays[0])
			p.Median = time.Duration(delays[len(delays)/2])
			p.Max = time.Duration(delays[len(delays)-1])
		}
		report.Hops[i].Probes = p
	}
	return nil
}

// blameLoss blames the hop where the loss starts and continues to the end of the
// route. Loss at one hop only is ICMP rate limiting at that SID, and not a fault.
func (r *RouteReport) blameLoss() {
	last := r.Hops[len(r.Hops)-1].Probes
	if last.lost() == 0 {
		return
	}
	shares := func(p *Probes) bool { return p.lost() > 0 && (last.Answered > 0 || p.Answered == 0) }
	i := len(r.Hops) - 1
	for i > 0 && shares(r.Hops[i-1].Probes) {
		i--
	}
	hop := r.Hops[i]
	full := slices.IndexFunc(r.Hops[:i+1], func(h HopReport) bool { return h.Traffic != nil && h.Traffic.DropRate > 0 })
	if full >= 0 {
		r.blame(full, fmt.Sprintf("its partition overflows, with %d of %d probes lost: the line is sent more than its bandwidth", last.lost(), last.Sent))
		return
	}
	reason := fmt.Sprintf("%d of %d probes were lost between %s and %s, or on the way back", hop.Probes.lost(), hop.Probes.Sent, hop.Node, hop.Peer)
	if hop.Probes.Error != "" {
		reason = hop.Probes.Error
	}
	r.blame(i, reason)
}
