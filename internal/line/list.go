package line

import (
	"context"
	"maps"
	"slices"
)

// Summary is a line, and how its nodes' records and its headends see it.
type Summary struct {
	*Line
	// Status is "up", "on backup", "down", "changing", "incomplete" or "unknown".
	Status string `json:"status"`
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
		for name, l := range n.lines {
			if lines[name] == nil || l.From == n.name {
				lines[name] = l
			}
		}
	}
	all := []Summary{}
	for _, name := range slices.Sorted(maps.Keys(lines)) {
		s := Summary{Line: lines[name]}
		s.Status, s.Node = net.status(s.Line)
		all = append(all, s)
	}
	return all, nil
}

func (net *network) status(l *Line) (status, node string) {
	status = "up"
	for _, name := range l.nodes() {
		n, err := net.reach(name)
		if err != nil {
			status, node = "unknown", name
			continue
		}
		if _, changing := mention(n.pending); changing == l.Name {
			return "changing", name
		}
		if !agree(n.lines[l.Name], l) {
			status, node = "incomplete", name
		}
	}
	if node != "" {
		return status, node
	}
	for _, r := range l.Routes() {
		root := net.byName[r.head()].root
		if notInstalled(root.Get(l.policyPath(r.Endpoint))) != "" {
			return "down", r.head()
		}
		if r.Role.discriminator() != 1 && leaf(root.Get(l.candidatePath(r)), "state/active").Bool() {
			status, node = "on backup", r.head()
		}
	}
	for _, r := range l.Routes() {
		for _, hop := range r.Hops {
			if p := net.port(hop.Node, hop.Link); len(l.Backup) == 0 && (p == nil || !p.up) {
				return "down", hop.Node
			}
		}
	}
	return status, node
}
