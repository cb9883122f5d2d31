package line

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/nrpd/nrpd/internal/ctl/line/txn"
	"github.com/nrpd/nrpd/internal/model/lines"
	"github.com/nrpd/nrpd/internal/model/typed"
)

// Create creates a line. If the same line exists, Create restores its missing entries.
func (c *Controller) Create(ctx context.Context, r Request, opts Options) (*Outcome, error) {
	if err := r.Check(); err != nil {
		return nil, err
	}
	op := c.begin(opts)
	return op.executeOne(ctx, r.Name, func(net *network) (*change, error) {
		existing := net.live(r.Name)
		if existing == nil {
			return op.planCreate(ctx, net, &r)
		}
		if err := cmp.Or(r.checkMatches(existing.Line), net.checkReachable(existing.Line)); err != nil {
			return nil, err
		}
		return planRestore(net, existing)
	})
}

func (op *operation) planCreate(ctx context.Context, net *network, r *Request) (c *change, err error) {
	l := r.line()
	request := pathRequest(l, nil, r.Backup)
	if err := request.Check(net.View); err != nil {
		return nil, err
	}
	for _, end := range []string{l.From, l.To} {
		switch n := net.Node(end); {
		case !n.Address.IsValid():
			return nil, &NoSourceAddressError{end}
		case n.Drained:
			return nil, fmt.Errorf("%s is drained, and takes no new line; `line undrain %[1]s` lifts that", end)
		}
	}
	l.FromAddress, l.ToAddress = net.Node(l.From).Address, net.Node(l.To).Address
	if err := op.route(net, l, request, l.Description != "" || l.DropWhenDown); err != nil {
		return nil, err
	}
	l.NRP, err = op.freeNRP(ctx, net)
	if err != nil {
		return nil, err
	}
	c, err = op.changeTo(ctx, verbCreate, net, nil, l)
	if err == nil {
		c.beforeSwitch = func(ctx context.Context) error { return op.checkUnique(ctx, net, l) }
	}
	return c, err
}

// changeTo completes a plan: it gives the target its SIDs, and looks for slips. base may be nil.
func (op *operation) changeTo(ctx context.Context, v verb, net *network, base *creation, target *lines.Line) (*change, error) {
	var old *lines.Line
	if base != nil {
		old = base.Line
	}
	warnings, err := op.findSlips(ctx, net, target, old)
	if err != nil {
		return nil, err
	}
	if err := op.assignSIDs(ctx, net, target, old); err != nil {
		return nil, err
	}
	c, err := newChange(v, net, base, target)
	if err != nil {
		return nil, err
	}
	c.warnings = warnings
	if base != nil {
		c.beforeSwitch = func(ctx context.Context) error { return op.probeNewRoutes(ctx, c.target, old) }
	}
	return c, nil
}

// checkUnique detects another operator who took the same NRP ID or name at the
// same time, on nodes that this change does not lock. Each operator checks only
// after writing, so at least one of them sees the other.
func (op *operation) checkUnique(ctx context.Context, net *network, l *lines.Line) error {
	skipped := slices.Concat(l.Nodes(), net.Unreachable())
	others := slices.DeleteFunc(op.nodes.Fleet.Names(), func(name string) bool { return slices.Contains(skipped, name) })
	record := l.RecordPath().Config()
	for name, reply := range op.nodes.ReadAll(ctx, others, typed.Trees(l.NRPPath().ID(), record)...) {
		// A leftover that discovery saw, and could not remove, does not hold the name.
		known := record.In(net.Node(name).Root.Tree())
		switch {
		case reply.Err != nil:
			return &txn.BusyError{Cause: reply.Err} // The next attempt skips this node.
		case l.NRPPath().In(reply.Root).Exists(), record.In(reply.Root).Exists() && !typed.Equal(record.In(reply.Root), known):
			return &txn.BusyError{Cause: fmt.Errorf("%s: another change has just taken NRP %d or the name %s", name, l.NRP, l.Name)}
		}
	}
	return nil
}
