package line

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/nrpd/nrpd/internal/ctl/client"
	"github.com/nrpd/nrpd/yang/tree"
)

// Step is one node's part of a change.
type Step struct {
	Node string `json:"node"`
	// Actions each start with "add", "change" or "remove".
	Actions []string `json:"actions"`

	// revision is the one that the change was planned against.
	revision uint64
	change   client.Change
	// awaited must be installed before the change is confirmed.
	awaited []piece
}

// steers reports whether the step adds a policy.
func (s Step) steers() bool {
	return slices.ContainsFunc(s.awaited, func(p piece) bool { return p.path[0].Schema.Name == "policies" })
}

// steps works out what each node must do, by build or dismantle, and leaves out
// those with nothing to do.
func (c *Controller) steps(ctx context.Context, net *network, l *Line, nodes []string, work func(*Line, *Step, tree.Node) error) ([]Step, error) {
	for _, name := range nodes {
		n, err := net.reach(name)
		if err != nil {
			return nil, err
		}
		if err := n.busy(); err != nil {
			return nil, err
		}
	}
	readings := c.read(ctx, nodes, l.readPaths(), nil)
	var steps []Step
	for _, name := range nodes {
		r, step := readings[name], Step{Node: name, revision: net.byName[name].revision}
		if r.err != nil {
			return nil, r.err
		}
		if revision := leaf(r.root, "system/state/revision").Uint(); revision != step.revision {
			return nil, busyError{fmt.Errorf("%s: its configuration keeps changing", name)}
		}
		if err := work(l, &step, r.root); err != nil {
			return nil, fmt.Errorf("%s: %w", name, err)
		}
		if len(step.Actions) == 0 {
			continue
		}
		if err := c.checkRelease(ctx, step); err != nil {
			return nil, err
		}
		steps = append(steps, step)
	}
	return steps, nil
}

// checkRelease finds a node that is too old or too new for its step before any node is changed.
func (c *Controller) checkRelease(ctx context.Context, step Step) error {
	return c.call(ctx, step.Node, func(ctx context.Context, daemon *client.Client) error {
		if err := daemon.Supports(ctx, step.change); err != nil {
			return err
		}
		return daemon.Preserves(ctx, step.change)
	})
}

// build puts in place whatever of the line a node lacks or has otherwise.
func build(l *Line, step *Step, root tree.Node) error {
	for _, p := range l.pieces(step.Node) {
		want, err := p.config()
		if err != nil {
			return err
		}
		have := root.Get(p.path)
		if have.Exists() && !l.owns(root) {
			return fmt.Errorf("it already has %s, which is not this line's", p.what)
		}
		switch found := differences(have, want, difference.asChange); {
		case !have.Exists():
			step.Actions = append(step.Actions, strings.TrimSuffix("add "+p.what+": "+p.detail, ": "))
			if p.installs {
				step.awaited = append(step.awaited, p)
			}
		case len(found) > 0:
			step.Actions = append(step.Actions, "change "+p.what+": "+strings.Join(found, "; "))
		default:
			continue
		}
		if put := (client.Put{Path: p.path, Node: want}); p.shared {
			step.change.Update = append(step.change.Update, put)
		} else {
			step.change.Replace = append(step.change.Replace, put)
		}
	}
	return nil
}

// owns reports whether a node's NRP of the line's ID is the line's.
func (l *Line) owns(root tree.Node) bool {
	return leaf(root.Get(l.recordPath()), "config/nrp") == l.id() || leaf(root.Get(l.nrpPath()), "config/name").String() == l.Name
}

// dismantle removes all that a node has of the line, whatever the record says
// that it should have.
func dismantle(l *Line, step *Step, root tree.Node) error {
	remove := func(path tree.Path, what string) {
		if root.Get(path).Exists() {
			step.change.Delete, step.Actions = append(step.change.Delete, path), append(step.Actions, "remove "+what)
		}
	}
	if l.owns(root) {
		for policy := range root.Below("policies/policy").Entries() {
			if leaf(policy, "config/name").String() == l.Name {
				remove(path("policies/policy", policy.Keys()...), fmt.Sprintf("policy %d to %s", l.NRP, leaf(policy, "endpoint")))
			}
		}
		for _, role := range roles {
			remove(l.sidPath(role), "SID "+l.sidName(role))
		}
		for link := range root.Below("links/link").Entries() {
			name := leaf(link, "name").String()
			remove(l.partitionPath(name), "partition on "+name)
		}
		remove(l.nrpPath(), fmt.Sprint("NRP ", l.NRP))
	}
	remove(l.recordPath(), "record of the line")
	return nil
}
