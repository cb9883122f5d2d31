package line

import (
	"context"
	"fmt"
	"net/netip"
	"slices"

	"github.com/nrpd/nrpd/internal/ctl/fleet"
	"github.com/nrpd/nrpd/internal/model/lines"
	"github.com/nrpd/nrpd/internal/model/typed"
)

// Repair restores what is missing of a line from its surviving records, and removes
// its leftovers. With no name it repairs every line. It calls each, if set, after each line.
func (c *Controller) Repair(ctx context.Context, name string, each Each, opts Options) (*Batch, error) {
	op := c.begin(opts)
	op.repairs = true
	var (
		net *network
		err error
	)
	if name == "" {
		all := typed.Path
		net, err = op.discoverAll(ctx, entryPaths(all.NRPs().Any(), all.Links().Any().Partitions().Any(),
			[]typed.PathToSRv6SID{all.SRv6().SIDs().Any()}, all.Policies().Any())...)
	} else {
		net, err = op.discoverLine(ctx, name)
	}
	if err != nil {
		return nil, err
	}
	if name != "" && len(net.creations[name]) == 0 {
		return nil, &NotFoundError{Line: name, Unreachable: net.Unreachable()}
	}
	// Leftovers go first, since they may hold the bandwidth or the name of a line to restore.
	var leftovers, damaged []*creation
	for c := range net.all {
		switch {
		case c.fate != inForce || c.staleOn() != "" && c.recordOn(c.From) != nil:
			leftovers = append(leftovers, c)
		case name != "" || net.needsRepair(c):
			damaged = append(damaged, c)
		}
	}
	batch := op.executeAll(ctx, namesOf(slices.Concat(leftovers, damaged)), each, func(net *network, line string) (*change, error) {
		return op.planRepair(ctx, net, line, name != "")
	})
	batch.Unreachable = net.Unreachable()
	if l := net.live(name); l != nil && len(batch.Failed) == 0 {
		if err := net.checkReachable(l.Line); err != nil {
			batch.Failed = append(batch.Failed, Failure{name, err.Error()})
		}
	}
	return &batch, nil
}

// needsRepair tells from a view that has every entry.
func (net *network) needsRepair(base *creation) bool {
	c, err := planRestore(net, base)
	if err != nil {
		return true
	}
	var holdings []*holding
	for _, name := range c.nodes() {
		if n, err := net.Reachable(name); err == nil {
			holdings = append(holdings, holdingOf(n, n.Root.Tree(), n.Time))
		}
	}
	p, err := c.preview(holdings)
	return err != nil || len(p.steps) > 0
}

// planRepair removes the leftovers of a name, and returns the change that restores its line.
func (op *operation) planRepair(ctx context.Context, net *network, name string, named bool) (*change, error) {
	var todo []*change
	for _, c := range slices.Backward(net.creations[name]) {
		if c.fate != inForce {
			todo = append(todo, settling(net, c))
			continue
		}
		if !named && net.mayBeDeleted(c) {
			return nil, fmt.Errorf("%s does not have it, and it may have been deleted; run `line repair %s` or `line delete %[2]s`", c.From, name)
		}
		restore, err := planRestore(net, c)
		if err != nil {
			return nil, err
		}
		todo = append(todo, restore)
	}
	if len(todo) == 0 {
		return nil, nil
	}
	last := todo[len(todo)-1]
	for _, c := range todo[:len(todo)-1] {
		steps, err := op.carryOut(ctx, c)
		if err == nil {
			err = asError(op.finish(ctx, true))
		}
		if err != nil {
			return nil, err
		}
		last.earlier = append(last.earlier, steps...)
	}
	return last, nil
}

// mayBeDeleted reports whether a line that its headend lacks may not have been lost,
// but deleted by nrpctl 0.1 or on a node of that release. Neither leaves a trace.
func (net *network) mayBeDeleted(c *creation) bool {
	headend, err := net.Reachable(c.From)
	if err != nil || c.recordOn(c.From) != nil {
		return false
	}
	forgotten := headend.OldRelease == nil && headend.Lines.HighestNRP < c.NRP
	onlyHeadend := len(net.lacking(c)) == 1
	if c.ID == "" {
		return !forgotten || !onlyHeadend
	}
	return !forgotten && !onlyHeadend
}

// planRestore returns the change that makes every node hold the version in force.
func planRestore(net *network, base *creation) (*change, error) {
	if err := net.checkEnds(base.Line); err != nil {
		return nil, err
	}
	// A headend must not steer into a path that may have been given up, and given to another line.
	for _, hop := range base.Hops {
		if _, err := net.Reachable(hop.Peer); err != nil && base.recordOn(base.From) == nil {
			return nil, err
		}
	}
	l, settled := base.Clone(), base.staleOn() == ""
	for _, hops := range [][]lines.Hop{l.Hops, l.Backup} {
		for i, hop := range hops {
			if settled {
				hops[i] = net.readdress(net.readdress(hop).Reversed()).Reversed()
			}
		}
	}
	c, err := newChange(verbRepair, net, base, l)
	if err == nil {
		c.restores = true
	}
	return c, err
}

// readdress gives a hop its peer's new address, if the peer has lost the old one
// and the two ports still form a link. A new card brings a new link-local address.
func (net *network) readdress(hop lines.Hop) lines.Hop {
	peer := net.Port(hop.Peer, hop.PeerLink)
	if peer == nil || slices.ContainsFunc(peer.Addresses, func(p netip.Prefix) bool { return p.Addr() == hop.PeerAddress }) {
		return hop
	}
	for _, link := range net.Links() {
		far := slices.IndexFunc(link, func(e fleet.End) bool { return e.Port == peer })
		if far >= 0 && slices.ContainsFunc(link, func(e fleet.End) bool { return e.Node == hop.Node && e.Link == hop.Link }) {
			hop.PeerAddress = link[far].Address
			hop.PeerRouterAddress = net.routerAddressFor(hop.Peer, hop.PeerAddress)
		}
	}
	return hop
}
