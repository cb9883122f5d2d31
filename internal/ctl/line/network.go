package line

import (
	"context"

	"github.com/nrpd/nrpd/internal/ctl/fleet"
	"github.com/nrpd/nrpd/internal/model/typed"
	"github.com/nrpd/nrpd/yang/tree"
)

// A network is a view of the nodes, with the records of lines that they hold.
type network struct {
	*fleet.View
	// records are by node, and then by line name.
	records map[string]map[string]*Line
}

// discoveryPaths are what lines need from each node, beyond what every view has.
func discoveryPaths() []tree.Path {
	line, srv6, policy := typed.Path.Lines().Any(), typed.Path.SRv6().State(), typed.Path.Policies().Any()
	candidate := policy.CandidatePaths().Any().State()
	return typed.Trees(
		typed.Path.NRPs().Any().ID(),
		line.Config(), line.Hops().Any().Config(), line.BackupHops().Any().Config(),
		srv6.FunctionBits(), srv6.FirstFunction(), srv6.LastFunction(),
		policy.State().Steer(), policy.State().Installed(),
		candidate.Active(), candidate.Valid(), candidate.Silent(),
	)
}

// discover asks every node of the inventory. It fails only if none answers.
func (op *operation) discover(ctx context.Context) (*network, error) {
	view, err := op.nodes.Discover(ctx, discoveryPaths(), op.Progress)
	if err != nil {
		return nil, err
	}
	net := &network{View: view, records: map[string]map[string]*Line{}}
	for _, n := range view.Nodes {
		net.records[n.Name] = map[string]*Line{}
		for record := range n.Root.Lines().All() {
			l, err := readRecord(record)
			if err != nil {
				op.notef("%s: %v", n.Name, err)
				continue
			}
			net.records[n.Name][l.Name] = l
		}
	}
	for _, name := range view.Unreachable() {
		op.notef("going on without %v", view.Node(name).Err)
	}
	return net, nil
}

// record returns the headend's record of a line, which is the authoritative one.
// If the headend has none, it returns another node's record, or nil.
func (net *network) record(name string) (l *Line, fromHeadend bool) {
	for _, n := range net.Nodes {
		found := net.records[n.Name][name]
		if found == nil {
			continue
		}
		if found.From == n.Name {
			return found, true
		}
		l = found
	}
	return l, false
}

// find is like record, but returns a *NotFoundError instead of nil.
func (net *network) find(name string) (l *Line, fromHeadend bool, err error) {
	l, fromHeadend = net.record(name)
	if l == nil {
		return nil, false, &NotFoundError{Line: name, Unreachable: net.Unreachable()}
	}
	return l, fromHeadend, nil
}
