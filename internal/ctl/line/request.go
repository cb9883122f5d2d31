package line

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/nrpd/nrpd/internal/ctl/fleet"
	"github.com/nrpd/nrpd/internal/ctl/inventory"
	"github.com/nrpd/nrpd/internal/ctl/line/planner"
	"github.com/nrpd/nrpd/nrp"
)

// Request describes a line to create.
type Request struct {
	Name, From, To     string
	Bandwidth          nrp.Rate
	Steer, ReturnSteer []netip.Prefix
	// Via are nodes that the main path must pass, in this order.
	Via []string
	// Avoid are nodes or links that no path may use.
	Avoid []inventory.Port
	// Backup asks for a second path that shares no link with the first.
	Backup bool
}

// Check returns an error if the request is invalid on any network.
func (r *Request) Check() error {
	if err := inventory.CheckName(r.Name); err != nil {
		return err
	}
	waypoints := r.pathRequest().Waypoints()
	for i, node := range waypoints {
		if slices.Contains(waypoints[:i], node) {
			return fmt.Errorf("the line would pass %s twice", node)
		}
		if slices.Contains(r.Avoid, inventory.Port{Node: node}) {
			return fmt.Errorf("the line cannot both pass %s and avoid it", node)
		}
	}
	steered := slices.Concat(r.Steer, r.ReturnSteer)
	for i, prefix := range steered {
		if slices.Contains(steered[:i], prefix) {
			return fmt.Errorf("%s is steered twice", prefix)
		}
	}
	if len(r.Steer) == 0 {
		return errors.New("the line needs a prefix to steer")
	}
	return nil
}

func (r *Request) pathRequest() planner.Request {
	return planner.Request{
		From: r.From, To: r.To, Bandwidth: r.Bandwidth, Bidirectional: len(r.ReturnSteer) > 0,
		Via: r.Via, Avoid: r.Avoid, Backup: r.Backup,
	}
}

// checkMatches returns an *ExistsError unless an existing line is the requested one.
func (r *Request) checkMatches(l *Line) error {
	same := func(a, b []netip.Prefix) bool {
		return len(a) == len(b) && !slices.ContainsFunc(a, func(p netip.Prefix) bool { return !slices.Contains(b, p) })
	}
	passes := func(node string) bool { return slices.ContainsFunc(l.Hops, func(h Hop) bool { return h.Node == node }) }
	constraints := r.pathRequest()
	avoided := func(h Hop) bool { return constraints.Avoids(h.Node, h.Link) || constraints.Avoids(h.Peer, h.PeerLink) }
	var difference string
	switch {
	case l.From != r.From || l.To != r.To:
		difference = fmt.Sprintf("from %s to %s", l.From, l.To)
	case !same(l.Steer, r.Steer) || !same(l.ReturnSteer, r.ReturnSteer):
		difference = "steering " + Prefixes(slices.Concat(l.Steer, l.ReturnSteer))
	case r.Backup && len(l.Backup) == 0:
		difference = "without a backup"
	case !r.Backup && len(l.Backup) > 0:
		difference = "with a backup"
	case slices.ContainsFunc(r.Via, func(node string) bool { return !passes(node) }), slices.ContainsFunc(slices.Concat(l.Hops, l.Backup), avoided):
		difference = "on another path"
	case l.Bandwidth != r.Bandwidth:
		return &ExistsError{Line: l}
	default:
		return nil
	}
	return &ExistsError{Line: l, Difference: difference}
}

// checkAgainst returns an error if the network rules out the request on any path.
func (r *Request) checkAgainst(net *network) error {
	if err := r.pathRequest().Check(net.View); err != nil {
		return err
	}
	if err := checkEnd(net.Node(r.From), r.Steer); err != nil {
		return err
	}
	return checkEnd(net.Node(r.To), r.ReturnSteer)
}

// checkEnd returns an error unless a node can be an end of a line, and steer the prefixes.
func checkEnd(n *fleet.Node, prefixes []netip.Prefix) error {
	if !n.Address.IsValid() {
		return &NoSourceAddressError{n.Name}
	}
	for policy := range n.Root.Policies().All() {
		for _, steered := range policy.State().Steer().Get() {
			if slices.Contains(prefixes, steered) {
				return &SteeredError{Node: n.Name, Prefix: steered, Color: policy.Color()}
			}
		}
	}
	return nil
}
