package line

import (
	"context"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/nrpd/nrpd/internal/ctl/client"
	"github.com/nrpd/nrpd/internal/model/lines"
	"github.com/nrpd/nrpd/internal/probe"
	"github.com/nrpd/nrpd/internal/probe/probepb"
)

// End is where a customer's packet enters a route, or leaves it.
type End string

// The ends.
const (
	AtEntry End = "entry"
	AtExit  End = "exit"
)

// EndReport is what the router at one end of a route does to the customer's packets.
type EndReport struct {
	Node string `json:"node"`
	// Checked is false if the router could not be asked.
	Checked bool     `json:"checked"`
	Faults  []string `json:"faults,omitempty"`
}

// Doubt is something on a node that could not be checked.
type Doubt struct {
	Node string `json:"node"`
	What string `json:"what"`
}

func (c *routeCheck) doubt(node, what string) { c.doubts = append(c.doubts, Doubt{node, what}) }

// blameEnd records an end's faults at the nearest hop, unless the route already has one.
func (r *RouteReport) blameEnd(at End, end *EndReport) {
	if r.Blame != nil || len(end.Faults) == 0 {
		return
	}
	r.Blame = &Blame{Hop: 1, Node: end.Node, Link: r.Hops[0].Link, Reason: strings.Join(end.Faults, "; "), At: at}
	if at == AtExit {
		r.Blame.Hop = len(r.Hops)
		r.Blame.Link = r.Hops[len(r.Hops)-1].PeerLink
	}
}

// askEnds asks the headend first, because the tail needs to know the senders.
func (c *routeCheck) askEnds(ctx context.Context) {
	head, last := c.route.Headend(), c.route.Hops[len(c.route.Hops)-1]
	if n := len(c.route.Steer); n > probe.MaxPrefixes {
		c.doubt(head, fmt.Sprintf("the last %d of %d steered prefixes", n-probe.MaxPrefixes, n))
	}
	source, _ := c.origin()
	c.entry, c.report.Entry = c.ask(ctx, AtEntry, head, c.enter)
	c.exit, c.report.Exit = c.ask(ctx, AtExit, last.Peer, func(ctx context.Context, daemon probepb.PassageClient) (*probepb.Findings, error) {
		return daemon.Leave(ctx, &probepb.LeaveRequest{
			Prefixes: firstPrefixes(c.route.Steer), Senders: c.entry.GetSenders(), Link: last.PeerLink,
			ProbeSource: source.String(), ProbeDestination: c.route.Endpoint.String(),
		})
	})
}

func (c *routeCheck) enter(ctx context.Context, daemon probepb.PassageClient) (*probepb.Findings, error) {
	_, senders := c.origin()
	return daemon.Enter(ctx, &probepb.EnterRequest{Prefixes: firstPrefixes(c.route.Steer), Senders: firstPrefixes(senders)})
}

// origin returns the headend's address, and the senders that are known to be behind it.
// On a two-way line those are what the other direction leads to.
func (c *routeCheck) origin() (headend netip.Addr, senders []netip.Prefix) {
	l := c.in.line
	switch {
	case c.route.Role == lines.Return || c.route.Role == lines.ReturnBackup:
		return l.ToAddress, l.Steer
	case len(c.how.Senders) > 0:
		return l.FromAddress, c.how.Senders
	}
	return l.FromAddress, l.ReturnSteer
}

func firstPrefixes(all []netip.Prefix) []string { return texts(all[:min(len(all), probe.MaxPrefixes)]) }

type question func(context.Context, probepb.PassageClient) (*probepb.Findings, error)

func (c *routeCheck) call(ctx context.Context, node string, q question) (*probepb.Findings, error) {
	daemon, err := c.op.nodes.Fleet.Client(node)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, c.op.Timeout)
	defer cancel()
	return q(ctx, probepb.NewPassageClient(daemon))
}

func (c *routeCheck) ask(ctx context.Context, at End, node string, q question) (*probepb.Findings, *EndReport) {
	findings, err := c.call(ctx, node, q)
	switch {
	case status.Code(err) == codes.Unimplemented:
		c.doubt(node, fmt.Sprintf("the line's %s, which needs nrpd 0.2.0 or later", at))
	case err != nil:
		c.doubt(node, fmt.Sprintf("the line's %s: %s", at, client.Reason(err)))
	}
	for _, what := range findings.GetUnchecked() {
		c.doubt(node, what)
	}
	return findings, &EndReport{Node: node, Checked: err == nil, Faults: slices.Clone(findings.GetFaults())}
}
