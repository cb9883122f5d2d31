package line

import (
	"context"
	"maps"
	"slices"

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
	StatusIncomplete  Status = "incomplete" // A node's record is missing or different.
	StatusUnknown     Status = "unknown"    // A node is unreachable.
)

// Summary is a line with its status.
type Summary struct {
	*Line
	Status Status `json:"status"`
	// Node is where to look, unless the line is up.
	Node string `json:"node,omitempty"`
}

// List returns every line that has a record on any node, sorted by name.
func (c *Controller) List(ctx context.Context, opts Options) ([]Summary, error) {
	net, err := c.begin(opts).discover(ctx)
	if err != nil {
		return nil, err
	}
	lines := map[string]*Line{}
	for _, records := range net.records {
		maps.Copy(lines, records)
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

// recordStatus compares the records on the line's nodes.
func (net *network) recordStatus(l *Line) (status Status, node string) {
	status = StatusUp
	for _, name := range l.nodes() {
		n, err := net.Reachable(name)
		if err != nil {
			status, node = StatusUnknown, name
			continue
		}
		if _, changing := parseCommitID(n.Pending.ID); changing == l.Name {
			return StatusChanging, name
		}
		if !sameReservation(net.records[name][l.Name], l) {
			status, node = StatusIncomplete, name
		}
	}
	return status, node
}

// routeStatus checks the line's policies and links. All its nodes must be reachable.
func (net *network) routeStatus(l *Line) (status Status, node string) {
	status = StatusUp
	for _, r := range l.Routes() {
		headend := net.Node(r.headend()).Root.Tree()
		if !l.policyPath(r.Endpoint).State().Installed().In(headend).Get() {
			return StatusDown, r.headend()
		}
		candidate := l.candidatePath(r).State().In(headend)
		inUse := len(l.Backup) == 0 || candidate.Active().Get()
		failedAt := net.failedAt(r, candidate)
		switch {
		case failedAt != "" && inUse:
			return StatusDown, failedAt
		case r.Role.isBackup() && inUse:
			status, node = StatusOnBackup, r.headend()
		case r.Role.isBackup() && failedAt != "" && status == StatusUp:
			status, node = StatusUnprotected, failedAt
		}
	}
	return status, node
}

// failedAt returns the first node of a route whose link is down. If all links are
// up, it returns the headend if the candidate path is invalid or probe-down, or else "".
func (net *network) failedAt(r Route, candidate typed.PolicyCandidatePathState) string {
	for _, hop := range r.Hops {
		if port := net.Port(hop.Node, hop.Link); port == nil || !port.Up {
			return hop.Node
		}
	}
	invalid := candidate.Valid().Exists() && !candidate.Valid().Get()
	probeDown := candidate.Silent().Get()
	if invalid || probeDown {
		return r.headend()
	}
	return ""
}
