package line

import (
	"cmp"
	"context"

	"github.com/nrpd/nrpd/internal/ctl/inventory"
	"github.com/nrpd/nrpd/internal/model/lines"
	"github.com/nrpd/nrpd/internal/model/typed"
)

// Status is a line's health, as far as discovery shows it.
type Status string

// The statuses.
const (
	StatusUp          Status = "up"
	StatusUnprotected Status = "unprotected" // The backup path is down.
	StatusOnBackup    Status = "on backup"
	StatusDown        Status = "down"
	StatusChanging    Status = "changing"
	StatusIncomplete  Status = "incomplete" // A node's part is missing, stale or left over.
	StatusUnknown     Status = "unknown"    // A node is unreachable.
)

// Summary is a line with its status.
type Summary struct {
	*lines.Line
	Status Status `json:"status"`
	// Node is where to look, unless the line is up.
	Node string `json:"node,omitempty"`
	// Leftover is set for what remains of a line that was deleted, or never made.
	Leftover bool `json:"leftover,omitempty"`
}

// Listing is every line that has a record on a node that answers.
type Listing struct {
	// Lines are sorted by name.
	Lines       []Summary
	Unreachable []string
	Drained     []inventory.Port
}

// List returns the lines of the network.
func (c *Controller) List(ctx context.Context, opts Options) (*Listing, error) {
	policy, sid := typed.Path.Policies().Any(), typed.Path.SRv6().SIDs().Any().State()
	candidate := policy.CandidatePaths().Any().State()
	op := c.begin(opts)
	net, err := op.discoverAll(ctx, typed.Trees(
		policy.State().Installed(), candidate.Active(), candidate.Valid(), candidate.Silent(), sid.Installed(),
	)...)
	if err != nil {
		return nil, err
	}
	listing := &Listing{Lines: []Summary{}, Unreachable: net.Unreachable()}
	closed := op.closedExits(ctx, net)
	for c := range net.all {
		status, node := net.recordStatus(c)
		if status == StatusUp {
			status, node = net.routeStatus(c.Line, closed)
		}
		if stale := c.staleOn(); status == StatusUp && stale != "" {
			status, node = StatusIncomplete, stale
		}
		listing.Lines = append(listing.Lines, Summary{c.Line, status, node, c.fate != inForce && status != StatusChanging})
	}
	for _, n := range net.Nodes {
		listing.Drained = append(listing.Drained, n.Drains()...)
	}
	return listing, nil
}

// recordStatus checks that each of the line's nodes answers, and has its record and its SIDs.
func (net *network) recordStatus(c *creation) (status Status, node string) {
	for _, n := range net.Nodes {
		if lineOfCommit(n.Pending.ID) == c.Name {
			return StatusChanging, n.Name
		}
	}
	if node := c.changingOn(); node != "" {
		return StatusChanging, node
	}
	if c.fate != inForce {
		return StatusIncomplete, c.staleOn()
	}
	if lacking := net.lacking(c); len(lacking) > 0 {
		return StatusIncomplete, lacking[0]
	}
	for _, name := range c.Nodes() {
		if _, err := net.Reachable(name); err != nil {
			return StatusUnknown, name
		}
	}
	for _, r := range c.Routes() {
		for _, hop := range r.Hops {
			if !net.sidOf(c.Line, r, hop).Exists() {
				return StatusIncomplete, hop.Node
			}
		}
	}
	return StatusUp, ""
}

func (net *network) sidOf(l *lines.Line, r lines.Route, hop lines.Hop) typed.SRv6SID {
	return net.Node(hop.Node).Root.SRv6().SIDs().Entry(l.SIDName(r.Role, hop.RenamedSID))
}

// routeStatus checks the line's policies, links, SIDs and exits. All its nodes must be reachable.
func (net *network) routeStatus(l *lines.Line, closed closedExits) (status Status, node string) {
	status = StatusUp
	for _, r := range l.Routes() {
		headend := net.Node(r.Headend()).Root.Tree()
		if !l.PolicyPath(r.Endpoint).State().Installed().In(headend).Get() {
			return StatusDown, r.Headend()
		}
		candidate := l.CandidatePath(r).State().In(headend)
		inUse := len(l.Backup) == 0 || candidate.Active().Get()
		failedAt := cmp.Or(net.failedAt(l, r, candidate), closed.stops(r))
		switch {
		case failedAt != "" && inUse:
			return StatusDown, failedAt
		case r.Role.IsBackup() && inUse:
			status, node = StatusOnBackup, r.Headend()
		case r.Role.IsBackup() && failedAt != "" && status == StatusUp:
			status, node = StatusUnprotected, failedAt
		}
	}
	return status, node
}

// failedAt returns the first node of a route whose link is down, or whose SID is not
// installed. Otherwise it returns the headend if the candidate path is invalid or silent, or else "".
func (net *network) failedAt(l *lines.Line, r lines.Route, candidate typed.PolicyCandidatePathState) string {
	for _, hop := range r.Hops {
		if port := net.Port(hop.Node, hop.Link); port == nil || !port.Up || !net.sidOf(l, r, hop).State().Installed().Get() {
			return hop.Node
		}
	}
	invalid := candidate.Valid().Exists() && !candidate.Valid().Get()
	if invalid || candidate.Silent().Get() {
		return r.Headend()
	}
	return ""
}
