package line

import (
	"context"
	"net/netip"
	"slices"

	"github.com/nrpd/nrpd/internal/ctl/fleet"
	"github.com/nrpd/nrpd/internal/model/lines"
	"github.com/nrpd/nrpd/internal/probe/probepb"
)

// closedExits holds, for each node, the links whose packets it does not forward.
type closedExits map[string]*probepb.ClosedLinks

// closedExits asks each node that ends a line, once. One that does not tell, such as
// one of nrpd 0.1, is taken to forward.
func (op *operation) closedExits(ctx context.Context, net *network) closedExits {
	tails := map[string]bool{}
	for c := range net.all {
		tails[c.To] = true
		tails[c.From] = tails[c.From] || c.TwoWay()
	}
	answers, _ := fleet.AskAll(ctx, op.nodes, net.View, func(ctx context.Context, n *fleet.Node) (*probepb.ClosedLinks, error) {
		daemon, err := op.nodes.Fleet.Client(n.Name)
		if err != nil || !tails[n.Name] {
			return nil, err
		}
		return probepb.NewExitsClient(daemon).Closed(ctx, &probepb.ClosedRequest{})
	})
	closed := closedExits{}
	for i, n := range net.Nodes {
		closed[n.Name] = answers[i]
	}
	return closed
}

// stops returns a route's tail if that does not forward a family of the route, or else "".
func (c closedExits) stops(r lines.Route) string {
	last := r.Hops[len(r.Hops)-1]
	stopped := func(p netip.Prefix) bool {
		if p.Addr().Is4() {
			return slices.Contains(c[last.Peer].GetIpv4(), last.PeerLink)
		}
		return slices.Contains(c[last.Peer].GetIpv6(), last.PeerLink)
	}
	if slices.ContainsFunc(r.Steer, stopped) {
		return last.Peer
	}
	return ""
}
