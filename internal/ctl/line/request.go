package line

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/nrpd/nrpd/internal/ctl/inventory"
	"github.com/nrpd/nrpd/nrp"
)

// Request is an order for a line.
type Request struct {
	Name, From, To     string
	Bandwidth          nrp.Rate
	Steer, ReturnSteer []netip.Prefix
	// Via are nodes that the main path must pass, in this order.
	Via []string
	// Avoid are nodes or links that no path may touch.
	Avoid []inventory.Port
	// Backup asks for a second path that shares no link with the first.
	Backup bool
}

// Check refuses a request that no network could meet.
func (r *Request) Check() error {
	if err := inventory.CheckName(r.Name); err != nil {
		return err
	}
	stops := r.stops()
	for i, stop := range stops {
		if slices.Contains(stops[:i], stop) {
			return fmt.Errorf("the line would pass %s twice", stop)
		}
		if slices.Contains(r.Avoid, inventory.Port{Node: stop}) {
			return fmt.Errorf("the line cannot both pass %s and avoid it", stop)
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

func (r *Request) stops() []string { return slices.Concat([]string{r.From}, r.Via, []string{r.To}) }

func (r *Request) avoids(node, link string) bool {
	return slices.Contains(r.Avoid, inventory.Port{Node: node}) || slices.Contains(r.Avoid, inventory.Port{Node: node, Link: link})
}

// checkSame refuses to take an existing line for the one requested, if it differs.
func (r *Request) checkSame(l *Line) error {
	same := func(a, b []netip.Prefix) bool {
		return len(a) == len(b) && !slices.ContainsFunc(a, func(p netip.Prefix) bool { return !slices.Contains(b, p) })
	}
	passes := func(node string) bool { return slices.ContainsFunc(l.Hops, func(h Hop) bool { return h.Node == node }) }
	avoided := func(h Hop) bool { return r.avoids(h.Node, h.Link) || r.avoids(h.Peer, h.PeerLink) }
	var how string
	switch {
	case l.From != r.From || l.To != r.To:
		how = fmt.Sprintf("from %s to %s", l.From, l.To)
	case !same(l.Steer, r.Steer) || !same(l.ReturnSteer, r.ReturnSteer):
		how = "steering " + Prefixes(slices.Concat(l.Steer, l.ReturnSteer))
	case r.Backup && len(l.Backup) == 0:
		how = "without a backup"
	case !r.Backup && len(l.Backup) > 0:
		how = "with a backup"
	case slices.ContainsFunc(r.Via, func(node string) bool { return !passes(node) }), slices.ContainsFunc(slices.Concat(l.Hops, l.Backup), avoided):
		how = "on another path"
	case l.Bandwidth != r.Bandwidth:
		return fmt.Errorf("line %s exists, at %s; use `line resize`", l.Name, l.Bandwidth)
	default:
		return nil
	}
	return fmt.Errorf("line %s exists, %s; delete it first, or choose another name", l.Name, how)
}

func (r *Request) checkAgainst(net *network) error {
	for _, stop := range r.stops() {
		if _, err := net.reach(stop); err != nil {
			return err
		}
	}
	for _, avoided := range r.Avoid {
		// A slip of the pen must not let the line through what it was to avoid.
		if n, err := net.reach(avoided.Node); n == nil {
			return err
		} else if err == nil && avoided.Link != "" && net.port(avoided.Node, avoided.Link) == nil {
			return fmt.Errorf("%s has no link %q", avoided.Node, avoided.Link)
		}
	}
	for _, name := range []string{r.From, r.To} {
		n, prefixes := net.byName[name], r.Steer
		if name == r.To {
			prefixes = r.ReturnSteer
		}
		if !n.address.IsValid() {
			return fmt.Errorf("%s has no srv6.source-address, which each end of a line needs", name)
		}
		for policy := range n.root.Below("policies/policy").Entries() {
			for _, steered := range policy.Below("state/steer").Values() {
				if slices.ContainsFunc(prefixes, func(p netip.Prefix) bool { return p.String() == steered.String() }) {
					return fmt.Errorf("%s already steers %s, into its policy of color %s", name, steered, leaf(policy, "color"))
				}
			}
		}
	}
	return nil
}
