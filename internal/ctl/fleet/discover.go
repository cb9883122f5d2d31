package fleet

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/nrpd/nrpd/internal/ctl/client"
	"github.com/nrpd/nrpd/internal/model/lines/index"
	"github.com/nrpd/nrpd/internal/model/revision"
	"github.com/nrpd/nrpd/internal/model/typed"
	"github.com/nrpd/nrpd/yang/tree"
)

// Discover asks every node of the inventory for its revision, locator and ports,
// and for the extra paths, which it leaves in [Node.Root]. It calls progress, if
// set, after each answer. It fails only if ctx ends or no node answers.
func (c Caller) Discover(ctx context.Context, extra []tree.Path, progress func(done, total int)) (*View, error) {
	system, link, srv6 := typed.Path.System(), typed.Path.Links().Any().State(), typed.Path.SRv6().State()
	paths := slices.Concat(typed.Trees(
		system.State().Revision(), system.PendingCommit(),
		system.Config().Name(), system.State().Name(), system.State().StartTime(), system.State().RouterAddress(), typed.Path.Drain().Config(),
		link.Up(), link.Available(), link.Addresses(), link.MTU(), link.MACAddress(), link.Metric(), link.Delay(), link.SRLGs(),
		typed.Path.Links().Any().Neighbors().Any().State(),
		srv6.SourceAddress(), srv6.Prefix(),
	), extra)
	names := c.Fleet.Names()
	discover := func(name string) *Node { return c.discoverNode(ctx, name, paths) }
	found := inParallel(names, c.Parallelism, discover, progress)
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	nodes := make([]*Node, len(names))
	for i, name := range names {
		nodes[i] = found[name]
		nodes[i].identity.pinned = c.Fleet.inventory.Nodes[i].RouterAddress
	}
	view := NewView(nodes, c.Fleet.inventory.Links)
	view.checkIdentities()
	if len(view.Unreachable()) == len(nodes) {
		return nil, fmt.Errorf("%w: %w", ErrAllUnreachable, nodes[0].Err)
	}
	return view, nil
}

func (c Caller) discoverNode(ctx context.Context, name string, paths []tree.Path) *Node {
	n := &Node{Name: name}
	err := c.call(ctx, name, func(ctx context.Context, daemon *client.Client) error {
		n.daemon = daemon.WithCachedModel()
		root, at, err := n.daemon.Once(ctx, paths...)
		if err != nil {
			return err
		}
		n.Time = at
		n.fill(typed.Of(root))
		if err := n.openIndex(ctx); err != nil {
			return err
		}
		n.Lines, err = n.Index.Summary(ctx, name)
		return err
	})
	if err != nil {
		return &Node{Name: name, Err: err}
	}
	return n
}

// openIndex builds the index here for a node of nrpd 0.1, which does not serve one.
func (n *Node) openIndex(ctx context.Context) error {
	err := n.daemon.Require(ctx, "", typed.Path.Lines().Any().Config().ID().Tree())
	if !errors.As(err, &n.OldRelease) {
		n.Index = index.NewClient(n.daemon)
		return err
	}
	root, _, err := n.daemon.Once(ctx, index.Paths()...)
	if err != nil {
		return err
	}
	n.Index, err = index.New(index.Options{Snapshot: func() tree.Node { return root }})
	return err
}

func (n *Node) fill(root typed.Root) {
	pending := root.System().PendingCommit().State()
	system := root.System()
	n.identity = identity{name: system.State().Name().Get(), configured: system.Config().Name().Exists(), started: system.State().StartTime().Get()}
	n.Root = root
	n.Revision = root.System().State().Revision().Get()
	n.Pending = PendingCommit{ID: pending.ID().Get(), User: pending.User().Get()}
	n.Address = root.SRv6().State().SourceAddress().Get()
	n.Locator = root.SRv6().State().Prefix().Get()
	n.RouterAddress = root.System().State().RouterAddress().Get()
	n.Drained = root.Drain().Config().Node().Get()
	drained := root.Drain().Config().Links().Get()
	for link := range root.Links().All() {
		port := readPort(n.Name, link)
		port.Drained = slices.Contains(drained, port.Link)
		n.Ports = append(n.Ports, port)
	}
}

func readPort(node string, link typed.Link) Port {
	state := link.State()
	port := Port{
		Node: node, Link: link.Name(), Up: state.Up().Get(), Available: state.Available().Get(), MTU: state.MTU().Get(), MAC: state.MACAddress().Get(),
		Metric: state.Metric().Get(), Delay: time.Duration(state.Delay().Get()) * time.Microsecond, SRLGs: state.SRLGs().Get(),
	}
	for _, address := range state.Addresses().Get() {
		if address.Addr().Is6() {
			port.Addresses = append(port.Addresses, address)
		}
	}
	for neighbor := range link.Neighbors().All() {
		port.Neighbors = append(port.Neighbors, Neighbor{neighbor.Address(), neighbor.State().MACAddress().Get()})
	}
	return port
}

// Model returns the revision of the YANG model that a node serves. A view asks
// each node at most once, and only when the answer is needed.
func (c Caller) Model(ctx context.Context, n *Node) (model revision.Date, err error) {
	err = c.callDiscovered(ctx, n, func(ctx context.Context, daemon *client.Client) (err error) {
		model, err = daemon.Model(ctx)
		return err
	})
	return model, err
}

// CheckCompatible returns an error if a node's model revision is too old for a
// change, or so new that the change would erase settings that nrpctl does not know.
func (c Caller) CheckCompatible(ctx context.Context, n *Node, change client.Change) error {
	return c.callDiscovered(ctx, n, func(ctx context.Context, daemon *client.Client) error {
		if err := daemon.Supports(ctx, change); err != nil {
			return err
		}
		return daemon.Preserves(ctx, change)
	})
}

// callDiscovered is like call, but uses the view's cache of the node's model revision.
func (c Caller) callDiscovered(ctx context.Context, n *Node, request func(context.Context, *client.Client) error) error {
	if n.Err != nil {
		return n.Err
	}
	return c.call(ctx, n.Name, func(ctx context.Context, _ *client.Client) error { return request(ctx, n.daemon) })
}
