package line

import (
	"context"
	"fmt"
	"time"

	"github.com/nrpd/nrpd/internal/model/typed"
	"github.com/nrpd/nrpd/internal/probe"
	"github.com/nrpd/nrpd/internal/probe/probepb"
)

// SizeReport tells whether a probe as long as a customer's packet of some size reached the tail.
type SizeReport struct {
	Bytes   int  `json:"bytes"`
	Arrived bool `json:"arrived"`
}

// tryLargest sends the largest packet that the line admits. Small ones must be known to arrive.
func (c *routeCheck) tryLargest(ctx context.Context) {
	size := c.admitted(c.entry)
	if size == 0 {
		return
	}
	last := len(c.route.Hops) - 1
	arrived, err := c.crosses(ctx, last, size)
	if err == nil && !arrived {
		// The headend may have just learned of a smaller MTU, which it then tells the senders.
		if entry, _ := c.call(ctx, c.route.Headend(), c.enter); entry.GetLargest() != 0 && c.admitted(entry) < size {
			size = c.admitted(entry)
			arrived, err = c.crosses(ctx, last, size)
		}
	}
	if err != nil {
		c.doubt(c.route.Headend(), "large packets: "+err.Error())
		return
	}
	c.report.Largest = &SizeReport{size, arrived}
	if !arrived {
		c.narrow = c.findBottleneck(ctx, size)
	}
}

// admitted is the headend's limit, which is that of the route in use. Any other route
// is tried at what its own links allow.
func (c *routeCheck) admitted(entry *probepb.Findings) int {
	size := min(int(entry.GetLargest()), probe.MaxSize)
	for i, hop := range c.route.Hops {
		if mtu := c.mtuOf(hop.Node, hop.Link); !c.report.Active && mtu > c.overheadAt(i) {
			size = min(size, mtu-c.overheadAt(i))
		}
	}
	return size
}

// overheadAt is the bytes that the line adds on a hop's link. The last hop has removed them.
func (c *routeCheck) overheadAt(hop int) int {
	if hop == len(c.route.Hops)-1 {
		return 0
	}
	return probe.Overhead(len(c.route.Hops))
}

// mtuOf is zero if the node did not tell.
func (c *routeCheck) mtuOf(node, link string) int {
	reply := c.in.first[node]
	if reply.Err != nil {
		return 0
	}
	return int(typed.Of(reply.Root).Links().Entry(link).State().MTU().Get())
}

// crosses sends one probe, and two more if that is lost, so that it takes little of a slow line.
func (c *routeCheck) crosses(ctx context.Context, hop, size int) (bool, error) {
	for count := uint32(1); count <= 2; count++ {
		bits := float64(8 * (size + c.overheadAt(0)) * len(c.route.Hops))
		queued := time.Duration(bits / float64(c.in.line.Bandwidth) * float64(time.Second))
		req := &probepb.Request{Count: count, Size: uint32(size), OnlyHop: uint32(hop + 1)}
		wait := min(c.how.Wait+queued, probe.MaxTimeout)
		if c.repliesLost && hop == len(c.route.Hops)-1 {
			if _, heard, err := c.sendHeard(ctx, req, wait); err != nil || heard > 0 {
				return err == nil, err
			}
			continue
		}
		hops, err := c.op.sendProbes(ctx, c.route, req, wait)
		if err != nil || hops[hop].Answered > 0 {
			return err == nil, err
		}
	}
	return false, nil
}

// findBottleneck trusts an MTU that explains the loss, and else probes hop by hop.
func (c *routeCheck) findBottleneck(ctx context.Context, size int) *Blame {
	lost := fmt.Sprintf("the line admits packets of %d bytes, which are lost", size)
	for i, hop := range c.route.Hops {
		for _, end := range [][2]string{{hop.Node, hop.Link}, {hop.Peer, hop.PeerLink}} {
			if mtu, need := c.mtuOf(end[0], end[1]), size+c.overheadAt(i); mtu != 0 && mtu < need {
				return &Blame{Hop: i + 1, Node: end[0], Link: end[1], Reason: fmt.Sprintf("%s: the link's MTU is %d, and they need %d", lost, mtu, need)}
			}
		}
	}
	i := 0
	for ; i < len(c.route.Hops)-1; i++ {
		// A SID that ignores small probes tells nothing of large ones.
		if arrived, _ := c.crosses(ctx, i, size); !arrived && c.report.Hops[i].Probes.Answered > 0 {
			break
		}
	}
	hop := c.route.Hops[i]
	reason := fmt.Sprintf("%s between %s and %s, though small ones arrive and the MTUs allow them", lost, hop.Node, hop.Peer)
	return &Blame{Hop: i + 1, Node: hop.Node, Link: hop.Link, Reason: reason}
}
