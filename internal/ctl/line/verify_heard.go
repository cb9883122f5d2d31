package line

import (
	"context"
	"math"
	"math/rand/v2"
	"time"

	"github.com/nrpd/nrpd/internal/probe/probepb"
)

// losesOnlyReplies probes again while the tail listens. Replies take ordinary routing,
// so their loss is no fault of the line. It is false if either end runs nrpd 0.1.
func (c *routeCheck) losesOnlyReplies(ctx context.Context) bool {
	if !c.report.Entry.Checked || !c.report.Exit.Checked {
		return false
	}
	req := &probepb.Request{Count: uint32(c.how.Count), OnlyHop: uint32(len(c.route.Hops))}
	sent, heard, err := c.sendHeard(ctx, req, c.how.Wait)
	// If this round loses nothing, it does not show where the first lost its probes.
	return err == nil && heard == sent.Sent && sent.lost() > 0
}

// sendHeard probes the last hop, and has the tail count the probes that arrive.
func (c *routeCheck) sendHeard(ctx context.Context, req *probepb.Request, wait time.Duration) (sent *Probes, heard int, err error) {
	last := len(c.route.Hops) - 1
	tail, err := c.op.nodes.Fleet.Client(c.route.Hops[last].Peer)
	if err != nil {
		return nil, 0, err
	}
	ctx, cancel := context.WithTimeout(ctx, c.op.Timeout+2*wait)
	defer cancel()
	source, _ := c.origin()
	req.Id = 1 + rand.Uint32N(math.MaxUint16)
	stream, err := probepb.NewSegmentProbeClient(tail).Hear(ctx, &probepb.HearRequest{Source: source.String(), Id: req.GetId()})
	if err == nil {
		_, err = stream.Recv()
	}
	if err != nil {
		return nil, 0, err
	}
	hops, err := c.op.sendProbes(ctx, c.route, req, wait)
	if err != nil {
		return nil, 0, err
	}
	// No message tells of a lost probe, so the tail gets this long to tell of the others.
	defer time.AfterFunc(wait, cancel).Stop()
	for ; heard < hops[last].Sent; heard++ {
		if _, err := stream.Recv(); err != nil {
			break
		}
	}
	return hops[last], heard, nil
}
