package line

import (
	"context"
	"fmt"
	"strings"

	"github.com/nrpd/nrpd/internal/ctl/client"
	"github.com/nrpd/nrpd/internal/ctl/line/txn"
	"github.com/nrpd/nrpd/internal/model/typed"
	"github.com/nrpd/nrpd/yang/tree"
)

// Step is one node's part of a change.
type Step struct {
	Node string `json:"node"`
	// Actions each start with "add", "change" or "remove".
	Actions []string `json:"actions"`

	commit txn.Step
}

// A stepFunc fills in a node's step, given the data that the node has at the line's readPaths.
type stepFunc func(l *Line, step *Step, root tree.Node) error

// steps returns the step of each node that has something to do. It checks that
// every node can take its step before any node is changed.
func (op *operation) steps(ctx context.Context, net *network, l *Line, nodes []string, fill stepFunc) ([]Step, error) {
	for _, name := range nodes {
		n, err := net.Reachable(name)
		if err != nil {
			return nil, err
		}
		if err := checkIdle(n); err != nil {
			return nil, err
		}
	}
	replies := op.nodes.ReadAll(ctx, nodes, l.readPaths()...)
	var steps []Step
	for _, name := range nodes {
		n, reply := net.Node(name), replies[name]
		if reply.Err != nil {
			return nil, reply.Err
		}
		if typed.Of(reply.Root).System().State().Revision().Get() != n.Revision {
			return nil, &txn.BusyError{Cause: fmt.Errorf("%s: its configuration keeps changing", name)}
		}
		step := Step{Node: name, commit: txn.Step{Node: name, Revision: n.Revision}}
		if err := fill(l, &step, reply.Root); err != nil {
			return nil, err
		}
		if len(step.Actions) == 0 {
			continue
		}
		if err := op.nodes.CheckCompatible(ctx, n, step.commit.Change); err != nil {
			return nil, err
		}
		steps = append(steps, step)
	}
	return steps, nil
}

// install adds the line's entries that a node lacks, and corrects those that differ.
func install(l *Line, step *Step, root tree.Node) error {
	for _, e := range l.entries(step.Node) {
		want, err := e.config()
		if err != nil {
			return fmt.Errorf("%s: %w", step.Node, err)
		}
		have := root.Get(e.path)
		if !have.Exists() {
			step.add(e, want)
			continue
		}
		if !l.ownsNRP(root) {
			return &ConflictError{Node: step.Node, Entry: e.name}
		}
		if found := differences(have, want, difference.asChange); len(found) > 0 {
			step.Actions = append(step.Actions, "change "+e.name+": "+strings.Join(found, "; "))
			step.put(e, want)
		}
	}
	return nil
}

func (s *Step) add(e entry, config tree.Node) {
	s.Actions = append(s.Actions, withDetail("add "+e.name, e.summary))
	s.put(e, config)
	if e.status != nil {
		s.commit.Await = append(s.commit.Await, e.awaited())
	}
	// Traffic must not enter the line until the hops can forward it.
	if e.steers {
		s.commit.Barrier = true
	}
}

func (s *Step) put(e entry, config tree.Node) {
	change := &s.commit.Change
	put := client.Put{Path: e.path, Node: config}
	if e.shared {
		change.Update = append(change.Update, put)
	} else {
		change.Replace = append(change.Replace, put)
	}
}

// withDetail returns "text: detail", or just the text if there is no detail.
func withDetail(text, detail string) string {
	if detail == "" {
		return text
	}
	return text + ": " + detail
}

// ownsNRP reports whether the NRP with the line's ID belongs to the line on a node.
func (l *Line) ownsNRP(root tree.Node) bool {
	recorded := l.recordPath().Config().NRP().In(root)
	return recorded.Exists() && recorded.Get() == l.NRP || l.nrpPath().Config().Name().In(root).Get() == l.Name
}

// remove deletes all the line's entries from a node, even those that the record does not imply.
func remove(l *Line, step *Step, root tree.Node) error {
	deleteEntry := func(at typed.AnyPath, name string) {
		if path := at.Tree(); root.Get(path).Exists() {
			step.commit.Change.Delete = append(step.commit.Change.Delete, path)
			step.Actions = append(step.Actions, "remove "+name)
		}
	}
	if l.ownsNRP(root) {
		for policy := range typed.Of(root).Policies().All() {
			if policy.Config().Name().Get() == l.Name {
				at := typed.Path.Policies().Entry(policy.Color(), policy.Endpoint())
				deleteEntry(at, fmt.Sprintf("policy %d to %s", l.NRP, policy.Endpoint()))
			}
		}
		for _, role := range roles {
			deleteEntry(l.sidPath(role), "SID "+l.sidName(role))
		}
		for link := range typed.Of(root).Links().All() {
			deleteEntry(l.partitionPath(link.Name()), "partition on "+link.Name())
		}
		deleteEntry(l.nrpPath(), fmt.Sprint("NRP ", l.NRP))
	}
	deleteEntry(l.recordPath(), "record of the line")
	return nil
}
