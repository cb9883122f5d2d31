package line

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/nrpd/nrpd/internal/ctl/inventory"
	"github.com/nrpd/nrpd/internal/model/lines"
	"github.com/nrpd/nrpd/internal/model/typed"
	"github.com/nrpd/nrpd/internal/set"
	"github.com/nrpd/nrpd/nrp"
)

// Request describes a line to create.
type Request struct {
	Name, From, To     string
	Description        string
	Bandwidth          nrp.Rate
	Steer, ReturnSteer []netip.Prefix
	DropWhenDown       bool
	// Backup asks for a second path that shares no link with the first.
	Backup bool
	lines.Constraints
}

// line returns the requested line, without paths.
func (r *Request) line() *lines.Line {
	return &lines.Line{Parameters: lines.Parameters{
		Name: r.Name, From: r.From, To: r.To, Description: r.Description, Bandwidth: r.Bandwidth,
		Steer: orNil(r.Steer), ReturnSteer: orNil(r.ReturnSteer), DropWhenDown: r.DropWhenDown, Constraints: normal(r.Constraints),
	}}
}

// orNil returns an empty list as a record gives it back, so that equal lines compare equal.
func orNil[T any](list []T) []T { return append([]T(nil), list...) }

// samePrefixes ignores the order.
func samePrefixes(a, b []netip.Prefix) bool {
	sorted := func(p []netip.Prefix) []netip.Prefix {
		return slices.SortedFunc(slices.Values(p), netip.Prefix.Compare)
	}
	return slices.Equal(sorted(a), sorted(b))
}

// normal returns constraints as they are read back from a record.
func normal(c lines.Constraints) lines.Constraints {
	c.Via = orNil(c.Via)
	c.Avoid = slices.Compact(slices.Sorted(slices.Values(c.Avoid)))
	if c.Minimize == typed.LineMinimizeHops {
		c.Minimize = ""
	}
	return c
}

// Check returns an error if the request is invalid on any network.
func (r *Request) Check() error {
	if err := inventory.CheckName(r.Name); err != nil {
		return err
	}
	if (r.NodeDisjoint || r.SRLGDisjoint) && !r.Backup {
		return errors.New("--disjoint needs --backup")
	}
	if err := checkSteered(slices.Concat(r.Steer, r.ReturnSteer)); err != nil {
		return err
	}
	if len(r.Steer) == 0 {
		return errors.New("the line needs a prefix to steer")
	}
	return checkWaypoints(r.line())
}

func checkSteered(prefixes []netip.Prefix) error {
	var seen set.Set[netip.Prefix]
	for _, prefix := range prefixes {
		if seen.Has(prefix) {
			return fmt.Errorf("%s is steered twice", prefix)
		}
		seen.Add(prefix)
	}
	return nil
}

func checkWaypoints(l *lines.Line) error {
	waypoints := pathRequest(l, nil, false).Waypoints()
	for i, node := range waypoints {
		if slices.Contains(waypoints[:i], node) {
			return fmt.Errorf("the line would pass %s twice", node)
		}
		if slices.Contains(l.Avoid, node) {
			return fmt.Errorf("the line cannot both pass %s and avoid it", node)
		}
	}
	return nil
}

// checkMatches returns an *ExistsError unless an existing line is the requested one.
func (r *Request) checkMatches(l *lines.Line) error {
	misses := func(node string) bool { return !crosses(l.Hops, inventory.Port{Node: node}) }
	passes := func(avoided string) bool { return uses(l, inventory.ParsePort(avoided)) }
	differs := func(difference, remedy string) error { return &ExistsError{l.Name, difference, remedy} }
	const update = "use `line update`, or choose another name"
	switch wanted := r.line(); {
	case l.From != r.From || l.To != r.To:
		return differs(fmt.Sprintf("from %s to %s", l.From, l.To), "delete it first, or choose another name")
	case !samePrefixes(l.Steer, r.Steer) || !samePrefixes(l.ReturnSteer, r.ReturnSteer):
		return differs("steering "+lines.Prefixes(slices.Concat(l.Steer, l.ReturnSteer)), update)
	case r.Backup && len(l.Backup) == 0:
		return differs("without a backup", update)
	case !r.Backup && len(l.Backup) > 0:
		return differs("with a backup", update)
	case r.DropWhenDown && !l.DropWhenDown:
		return differs("without --drop-when-down", update)
	case r.Description != "" && r.Description != l.Description:
		return differs("with another description", update)
	case slices.ContainsFunc(r.Via, misses), slices.ContainsFunc(r.Avoid, passes):
		return differs("on another path", "use `line move`")
	case l.ID != "" && (r.NodeDisjoint && !l.NodeDisjoint || r.SRLGDisjoint && !l.SRLGDisjoint || r.Minimize != "" && wanted.Minimize != l.Minimize):
		return differs("on paths that were chosen by other rules", "use `line move`")
	case l.Bandwidth != r.Bandwidth:
		return differs("at "+l.Bandwidth.String(), "use `line resize`")
	}
	return nil
}
