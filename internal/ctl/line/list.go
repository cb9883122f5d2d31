package line

import (
	"context"
	"maps"
	"slices"
)

// Status is a line's health, as far as a survey shows it.
type Status string

// The statuses.
const (
	StatusUp          Status = "up"
	StatusUnprotected Status = "unprotected" // its backup is cut
	StatusOnBackup    Status = "on backup"
	StatusDown        Status = "down"
	StatusChanging    Status = "changing"
	StatusIncomplete  Status = "incomplete" // a node lacks its record, or has another
	StatusUnknown     Status = "unknown"    // a node does not answer
)

// Summary is a line, and how its nodes' records and its headends see it.
type Summary struct {
	*Line
	Status Status `json:"status"`
	// Node is where to look, unless the line is up.
	Node string `json:"node,omitempty"`
}

// List returns every line of which a node has a record, by name.
func (c *Controller) List(ctx context.Context) ([]Summary, error) {
	net, err := c.survey(ctx)
	if err != nil {
		return nil, err
	}
	lines := map[string]*Line{}
	for _, n := range net.nodes {
		maps.Copy(lines, n.lines)
	}
	all := []Summary{}
	for _, name := range slices.Sorted(maps.Keys(lines)) {
		l, _ := net.record(name)
		status, node := net.recordStatus(l)
		if status == StatusUp {
			status, node = net.routeStatus(l)
		}
		all = append(all, Summary{l, status, node})
	}
	return all, nil
}

func (net *network) recordStatus(l *Line) (status Status, node string) {
	status = StatusUp
	for _, name := range l.nodes() {
		n, err := net.reach(name)
		if err != nil {
			status, node = StatusUnknown, name
			continue
		}
		if _, changing := mention(n.pending); changing == l.Name {
			return StatusChanging, name
		}
		if !agree(n.lines[l.Name], l) {
			status, node = StatusIncomplete, name
		}
	}
	return status, node
}

// routeStatus needs all the line's nodes to have answered.
func (net *network) routeStatus(l *Line) (status Status, node string) {
	status = StatusUp
	for _, r := range l.Routes() {
		head := net.byName[r.head()].root
		if notInstalled(head.Get(l.policyPath(r.Endpoint))) != "" {
			return StatusDown, r.head()
		}
		inUse := len(l.Backup) == 0 || leaf(head.Get(l.candidatePath(r)), "state/active").Bool()
		switch cut := net.cut(l, r); {
		case cut != "" && inUse:
			return StatusDown, cut
		case r.Role.spare() && inUse:
			status, node = StatusOnBackup, r.head()
		case r.Role.spare() && cut != "" && status == StatusUp:
			status, node = StatusUnprotected, cut
		}
	}
	return status, node
}

// cut names the first node of a route whose link is down, or else the headend if
// it has given up on the route, or else "".
func (net *network) cut(l *Line, r Route) string {
	for _, hop := range r.Hops {
		if p := net.port(hop.Node, hop.Link); p == nil || !p.up {
			return hop.Node
		}
	}
	candidate := net.byName[r.head()].root.Get(l.candidatePath(r))
	if valid := candidate.Below("state/valid"); valid.Exists() && !valid.Value().Bool() || leaf(candidate, "state/silent").Bool() {
		return r.head()
	}
	return ""
}
