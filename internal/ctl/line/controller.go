package line

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/nrpd/nrpd/internal/ctl/fleet"
	"github.com/nrpd/nrpd/internal/ctl/inventory"
	"github.com/nrpd/nrpd/internal/ctl/line/planner"
	"github.com/nrpd/nrpd/internal/ctl/line/txn"
	"github.com/nrpd/nrpd/internal/model/typed"
	"github.com/nrpd/nrpd/nrp"
)

// Controller manages the lines of one network. It keeps no state between calls,
// and is safe for concurrent use.
type Controller struct{ fleet *fleet.Fleet }

// New returns the controller of a network.
func New(f *fleet.Fleet) *Controller { return &Controller{f} }

// Create creates a line. If the same line exists, Create restores its missing entries.
func (c *Controller) Create(ctx context.Context, r Request, opts Options) (*Outcome, error) {
	if err := r.Check(); err != nil {
		return nil, err
	}
	op := c.begin(opts)
	return op.execute(ctx, r.Name, func(net *network) (change, error) { return op.planCreate(ctx, net, &r) })
}

// Resize changes a line's bandwidth. The line keeps its paths.
func (c *Controller) Resize(ctx context.Context, name string, bandwidth nrp.Rate, opts Options) (*Outcome, error) {
	op := c.begin(opts)
	return op.execute(ctx, name, func(net *network) (change, error) { return op.planResize(ctx, net, name, bandwidth) })
}

// Delete removes a line, if it exists. With force, it skips unreachable nodes.
func (c *Controller) Delete(ctx context.Context, name string, force bool, opts Options) (*Outcome, error) {
	op := c.begin(opts)
	return op.execute(ctx, name, func(net *network) (change, error) { return op.planDelete(ctx, net, name, force) })
}

func (op *operation) planCreate(ctx context.Context, net *network, r *Request) (change, error) {
	l, _ := net.record(r.Name)
	c := change{verb: verbCreate, line: l, existed: l != nil}
	var err error
	if c.existed {
		err = r.checkMatches(l)
	} else {
		c.line, err = op.newLine(ctx, net, r)
		c.beforeLast = func(ctx context.Context) error { return op.checkUnique(ctx, net, c.line) }
	}
	if err != nil {
		return c, err
	}
	c.steps, err = op.steps(ctx, net, c.line, c.line.nodes(), install)
	return c, err
}

// newLine chooses the paths, the NRP ID and the SIDs of a new line.
func (op *operation) newLine(ctx context.Context, net *network, r *Request) (*Line, error) {
	if err := r.checkAgainst(net); err != nil {
		return nil, err
	}
	paths, err := planner.Plan(net.View, r.pathRequest())
	if err != nil {
		return nil, err
	}
	l := &Line{Hops: fromPlanned(paths[0]), Parameters: Parameters{
		Name: r.Name, NRP: net.freeID(), Bandwidth: r.Bandwidth, Steer: r.Steer, ReturnSteer: r.ReturnSteer,
		From: r.From, FromAddress: net.Node(r.From).Address, To: r.To, ToAddress: net.Node(r.To).Address,
	}}
	if r.Backup {
		l.Backup = fromPlanned(paths[1])
	}
	return l, op.assignSIDs(ctx, net, l)
}

// checkUnique detects another operator who took the same NRP ID or name at the
// same time, on nodes that this change does not lock. Each operator checks only
// after writing, so at least one of them sees the other.
func (op *operation) checkUnique(ctx context.Context, net *network, l *Line) error {
	skipped := slices.Concat(l.nodes(), net.Unreachable())
	others := slices.DeleteFunc(op.nodes.Fleet.Names(), func(name string) bool { return slices.Contains(skipped, name) })
	for name, reply := range op.nodes.ReadAll(ctx, others, typed.Trees(l.nrpPath(), l.recordPath().Name())...) {
		switch {
		case reply.Err != nil:
			return &txn.BusyError{Cause: reply.Err} // The next attempt skips this node.
		case l.nrpPath().In(reply.Root).Exists(), l.recordPath().In(reply.Root).Exists():
			return &txn.BusyError{Cause: fmt.Errorf("%s: another change has just taken NRP %d or the name %s", name, l.NRP, l.Name)}
		}
	}
	return nil
}

func (op *operation) planResize(ctx context.Context, net *network, name string, bandwidth nrp.Rate) (change, error) {
	old, fromHeadend, err := net.find(name)
	if err != nil {
		return change{}, err
	}
	if _, err := net.Reachable(old.From); err != nil {
		return change{}, err
	}
	if !fromHeadend {
		return change{}, &LostError{Line: name, Headend: old.From}
	}
	resized := *old
	resized.Bandwidth = bandwidth
	var hops []planner.Hop
	for _, r := range resized.Routes() {
		hops = append(hops, toPlanned(r.Hops)...)
	}
	reserved := map[inventory.Port]nrp.Rate{}
	for _, hop := range hops {
		reserved[inventory.Port{Node: hop.Node, Link: hop.Link}] = old.Bandwidth
	}
	if err := planner.CheckBandwidth(net.View, hops, bandwidth, reserved); err != nil {
		return change{}, err
	}
	c := change{verb: verbResize, line: &resized, existed: true, releases: bandwidth < old.Bandwidth}
	nodes := resized.nodes()
	if c.releases {
		slices.Reverse(nodes)
	}
	c.steps, err = op.steps(ctx, net, c.line, nodes, install)
	return c, err
}

func (op *operation) planDelete(ctx context.Context, net *network, name string, force bool) (change, error) {
	l, _ := net.record(name)
	if l == nil {
		return change{}, nil
	}
	var nodes, unreachable []string
	for _, node := range slices.Backward(l.nodes()) {
		_, err := net.Reachable(node)
		switch {
		case err == nil:
			nodes = append(nodes, node)
		case force:
			unreachable = append(unreachable, node)
		default:
			return change{}, fmt.Errorf("%w; use --force to delete the line from the other nodes", err)
		}
	}
	// A node may have a different name in the inventory than in the record.
	for _, n := range net.Nodes {
		record := net.records[n.Name][name]
		if record != nil && record.NRP == l.NRP && !slices.Contains(nodes, n.Name) {
			nodes = append(nodes, n.Name)
		}
	}
	if len(unreachable) > 0 {
		op.notef("line %s stays on %s; delete it again when they answer", name, strings.Join(unreachable, ", "))
	}
	steps, err := op.steps(ctx, net, l, nodes, remove)
	return change{verb: verbDelete, line: l, existed: true, releases: true, steps: steps}, err
}

func fromPlanned(path planner.Path) (hops []Hop) {
	for _, h := range path {
		hops = append(hops, Hop{Node: h.Node, Link: h.Link, Address: h.Address, Peer: h.Peer, PeerLink: h.PeerLink, PeerAddress: h.PeerAddress})
	}
	return hops
}

func toPlanned(hops []Hop) (path planner.Path) {
	for _, h := range hops {
		path = append(path, planner.Hop{Node: h.Node, Link: h.Link, Address: h.Address, Peer: h.Peer, PeerLink: h.PeerLink, PeerAddress: h.PeerAddress})
	}
	return path
}
