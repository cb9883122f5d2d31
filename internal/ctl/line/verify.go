package line

import (
	"cmp"
	"context"
	"fmt"
	"net/netip"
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

// A Verification says how a line is verified.
type Verification struct {
	// Count is the probes across each hop, and Wait is how long each may take.
	Count int
	Wait  time.Duration
	// Senders are the customer's addresses behind the line's From node, if they are known.
	Senders []netip.Prefix
}

// Verify checks each hop's state, has the headend send probes across it, and asks both
// ends what they do to the customer's packets. No probe is addressed to the customer.
func (c *Controller) Verify(ctx context.Context, name string, how Verification, opts Options) (*Report, error) {
	op := c.begin(opts)
	in, err := op.inspect(ctx, name)
	if err != nil {
		return nil, err
	}
	var all sync.WaitGroup
	var checks []*routeCheck
	for i, r := range in.line.Routes() {
		check := &routeCheck{op: op, in: in, how: how, route: r, report: &in.report.Routes[i]}
		checks = append(checks, check)
		all.Go(func() { check.gather(ctx) })
	}
	all.Wait()
	op.measure(ctx, in)
	for _, check := range checks {
		if err := check.conclude(); err != nil {
			return nil, err
		}
	}
	return in.report, ctx.Err()
}

// A routeCheck is the verification of one route.
type routeCheck struct {
	op     *operation
	in     inspection
	how    Verification
	route  lines.Route
	report *RouteReport

	// entry and exit are nil for an end that could not be asked.
	entry, exit *probepb.Findings
	doubts      []Doubt
	// probeErr says why the headend sent no probes.
	probeErr error
	// repliesLost is set if the probes reach the tail, and only their replies are lost.
	repliesLost bool
	// narrow is where large packets are lost, or nil.
	narrow *Blame
}

func (c *routeCheck) gather(ctx context.Context) {
	c.askEnds(ctx)
	c.probeErr = c.op.probe(ctx, c.route, c.report, c.how.Count, c.how.Wait)
	if c.probeErr != nil {
		return
	}
	lost := c.report.Hops[len(c.report.Hops)-1].Probes.lost() > 0
	if lost && c.report.Blame == nil {
		c.repliesLost = c.losesOnlyReplies(ctx)
	}
	if !lost || c.repliesLost {
		c.tryLargest(ctx)
	}
}

// conclude blames the first fault that a customer's packet would meet, unless a hop's state has one.
func (c *routeCheck) conclude() error {
	r := c.report
	r.blameEnd(AtEntry, r.Entry)
	if c.probeErr == nil {
		c.blameProbes()
	}
	r.blameOverflow()
	r.blameEnd(AtExit, r.Exit)
	if c.probeErr != nil && r.Blame == nil {
		// Without probes, the route can be called neither broken nor healthy.
		return fmt.Errorf("cannot probe: %w", c.probeErr)
	}
	for _, d := range c.doubts {
		if !slices.Contains(c.in.report.Unchecked, d) {
			c.in.report.Unchecked = append(c.in.report.Unchecked, d)
		}
	}
	return nil
}

func (c *routeCheck) blameProbes() {
	r := c.report
	last := r.Hops[len(r.Hops)-1]
	mute := c.exit.GetMute()
	switch {
	case c.narrow != nil:
		r.Blame = cmp.Or(r.Blame, c.narrow)
	case c.repliesLost:
		c.doubt(last.Peer, "the delay, since the probes arrive but their replies are lost")
	case mute == "" || last.Probes.Answered > 0:
		r.blameLoss()
	default:
		c.doubt(last.Peer, "loss and large packets on the path, since it answers no probes: "+mute)
		// The SID before the tail still answers, though it may limit its rate.
		before := RouteReport{Hops: r.Hops[:len(r.Hops)-1], Blame: r.Blame}
		if n := len(before.Hops); n > 0 && before.Hops[n-1].Probes.Answered == 0 {
			before.blameLoss()
			r.Blame = before.Blame
		}
	}
}

func (op *operation) probe(ctx context.Context, r lines.Route, report *RouteReport, count int, wait time.Duration) error {
	hops, err := op.sendProbes(ctx, r, &probepb.Request{Count: uint32(count)}, wait)
	for i, p := range hops {
		report.Hops[i].Probes = p
	}
	return err
}

// sendProbes completes a request with the route, and has the headend send it.
func (op *operation) sendProbes(ctx context.Context, r lines.Route, req *probepb.Request, wait time.Duration) (hops []*Probes, err error) {
	daemon, err := op.nodes.Fleet.Client(r.Headend())
	if err != nil {
		return nil, &fleet.NodeError{Node: r.Headend(), Err: err}
	}
	ctx, cancel := context.WithTimeout(ctx, op.Timeout+wait)
	defer cancel()
	req.Segments = texts(r.Segments())
	req.Destination = r.Endpoint.String()
	req.TimeoutMs = uint32(wait.Milliseconds())
	resp, err := probepb.NewSegmentProbeClient(daemon).Probe(ctx, req)
	if err == nil && len(resp.GetHops()) != len(r.Hops) {
		err = fmt.Errorf("it reports on %d hops of %d", len(resp.GetHops()), len(r.Hops))
	}
	if err != nil {
		return nil, &fleet.NodeError{Node: r.Headend(), Err: err}
	}
	for _, hop := range resp.GetHops() {
		p := &Probes{Sent: int(hop.GetSent()), Answered: len(hop.GetDelaysNs()), Error: hop.GetError()}
		if delays := slices.Sorted(slices.Values(hop.GetDelaysNs())); len(delays) > 0 {
			p.Min = time.Duration(delays[0])
			p.Median = time.Duration(delays[len(delays)/2])
			p.Max = time.Duration(delays[len(delays)-1])
		}
		hops = append(hops, p)
	}
	return hops, nil
}

func texts[T fmt.Stringer](values []T) (all []string) {
	for _, v := range values {
		all = append(all, v.String())
	}
	return all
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

// blameOverflow blames a partition that drops the customer's packets, even if every probe got through.
func (r *RouteReport) blameOverflow() {
	for i, hop := range r.Hops {
		if t := hop.Traffic; t != nil && t.DropRate > 0 {
			r.blame(i, fmt.Sprintf("its partition overflows, and drops %.0f packets a second: the line is sent more than its bandwidth", max(t.DropRate, 1)))
		}
	}
}
