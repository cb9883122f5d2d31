package line

import (
	"context"
	"fmt"
	"net/netip"
	"strings"

	"github.com/nrpd/nrpd/nrp"
	"github.com/nrpd/nrpd/yang/tree"
)

// A node is what a survey has learnt of one.
type node struct {
	name string
	// err says why nothing else is known.
	err      error
	root     tree.Node
	revision uint64
	// pending is the ID of a commit that waits to be confirmed.
	pending string
	address netip.Addr
	locator netip.Prefix
	ports   []port
	lines   map[string]*Line
}

// A port is a node's end of a link.
type port struct {
	node, link string
	up         bool
	available  nrp.Rate
	addresses  []netip.Prefix
}

func (p *port) String() string { return p.node + "/" + p.link }

// A network is the nodes of the inventory, in its order.
type network struct {
	nodes  []*node
	byName map[string]*node
}

func surveyPaths() []tree.Path {
	return paths(
		"system/state/revision", "system/pending-commit", "nrps/nrp/id",
		"lines/line/config", "lines/line/hops/hop/config", "lines/line/backup-hops/backup-hop/config",
		"links/link/state/up", "links/link/state/available", "links/link/state/addresses",
		"srv6/state/source-address", "srv6/state/prefix",
		"srv6/state/function-bits", "srv6/state/first-function", "srv6/state/last-function",
		"policies/policy/state/steer", "policies/policy/state/installed",
		"policies/policy/candidate-paths/candidate-path/state/active",
		"policies/policy/candidate-paths/candidate-path/state/valid",
		"policies/policy/candidate-paths/candidate-path/state/silent",
	)
}

// survey asks every node of the inventory. It fails only if none answers.
func (c *Controller) survey(ctx context.Context) (*network, error) {
	names := c.fleet.Names()
	readings := c.read(ctx, names, surveyPaths(), c.Progress)
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	net := &network{byName: map[string]*node{}}
	for _, name := range names {
		n := c.newNode(name, readings[name])
		net.nodes, net.byName[name] = append(net.nodes, n), n
	}
	silent := net.silent()
	if len(silent) == len(names) {
		return nil, fmt.Errorf("no node answers: %w", net.nodes[0].err)
	}
	for _, name := range silent {
		c.note("going on without %v", net.byName[name].err)
	}
	return net, nil
}

func (c *Controller) newNode(name string, r reading) *node {
	n := &node{name: name, err: r.err, root: r.root, lines: map[string]*Line{}}
	if r.err != nil {
		return n
	}
	n.revision = leaf(r.root, "system/state/revision").Uint()
	n.pending = leaf(r.root, "system/pending-commit/state/id").String()
	n.address, _ = netip.ParseAddr(leaf(r.root, "srv6/state/source-address").String())
	n.locator, _ = netip.ParsePrefix(leaf(r.root, "srv6/state/prefix").String())
	for link := range r.root.Below("links/link").Entries() {
		p := port{
			node: name, link: leaf(link, "name").String(),
			up: leaf(link, "state/up").Bool(), available: nrp.Rate(leaf(link, "state/available").Uint()),
		}
		for _, text := range link.Below("state/addresses").Values() {
			if address, err := netip.ParsePrefix(text.String()); err == nil && address.Addr().Is6() {
				p.addresses = append(p.addresses, address)
			}
		}
		n.ports = append(n.ports, p)
	}
	for entry := range r.root.Below("lines/line").Entries() {
		if l, err := readRecord(entry); err != nil {
			c.note("%s: %v", name, err)
		} else {
			n.lines[l.Name] = l
		}
	}
	return n
}

// silent names the nodes that gave no answer.
func (net *network) silent() (names []string) {
	for _, n := range net.nodes {
		if n.err != nil {
			names = append(names, n.name)
		}
	}
	return names
}

// reach returns a node that has answered.
func (net *network) reach(name string) (*node, error) {
	n := net.byName[name]
	if n == nil {
		return nil, fmt.Errorf("the inventory has no node %q", name)
	}
	return n, n.err
}

// holders returns the nodes that have a record of a line.
func (net *network) holders(name string) (found []*node) {
	for _, n := range net.nodes {
		if n.lines[name] != nil {
			found = append(found, n)
		}
	}
	return found
}

// record returns the headend's record of a line, which is the one that counts.
// Failing that it returns any other, or nil, and false.
func (net *network) record(name string) (l *Line, fromHead bool) {
	for _, n := range net.holders(name) {
		if l = n.lines[name]; l.From == n.name {
			return l, true
		}
	}
	return l, false
}

// find is record for a line that must exist.
func (net *network) find(name string) (l *Line, fromHead bool, err error) {
	if l, fromHead = net.record(name); l == nil {
		err = fmt.Errorf("there is no line %q", name)
		if silent := net.silent(); len(silent) > 0 {
			err = fmt.Errorf("%w, unless it is wholly on %s", err, strings.Join(silent, ", "))
		}
	}
	return l, fromHead, err
}
