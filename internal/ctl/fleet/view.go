package fleet

import (
	"net/netip"
	"slices"
	"time"

	"github.com/nrpd/nrpd/internal/ctl/client"
	"github.com/nrpd/nrpd/internal/ctl/inventory"
	"github.com/nrpd/nrpd/internal/model/lines/index"
	"github.com/nrpd/nrpd/internal/model/typed"
	"github.com/nrpd/nrpd/nrp"
)

// A View is what one discovery found. Planning and reporting share it, so that
// each node is asked only once. It is never refreshed: discover again for a new one.
type View struct {
	// Nodes are in the inventory's order, and include the unreachable ones.
	Nodes []*Node
	// Doubts are signs that a node is not the router that the inventory means.
	Doubts []string

	byName   map[string]*Node
	declared [][2]inventory.Port
}

// A Node is one router, as discovery found it.
type Node struct {
	Name string
	// Err is set if the node is unreachable. The fields below are then empty.
	Err error
	// Root holds all the data that discovery read.
	Root typed.Root
	// Time is when it read Root, by the node's clock.
	Time time.Time
	// Revision is the number of the running configuration.
	Revision uint64
	// Pending is the commit that waits for confirmation. Its ID is empty if there is none.
	Pending PendingCommit
	// Address is the node's SRv6 source address.
	Address netip.Addr
	// RouterAddress is Address, or else an address of its loopback interface.
	RouterAddress netip.Addr
	Locator       netip.Prefix
	// Drained keeps new paths from passing through the node.
	Drained bool
	Ports   []Port

	// Index answers questions about all the node's lines, and Lines is its summary.
	Index index.Source
	Lines index.Summary
	// OldRelease is set for a node of nrpd 0.1, which stores only part of a line's record.
	OldRelease *client.TooOldError

	identity identity
	// daemon caches the node's model revision for as long as the view lives.
	daemon *client.Client
}

// TooOldFor returns the error for a feature that a node with an OldRelease lacks.
func (n *Node) TooOldFor(feature string) error {
	err := *n.OldRelease
	err.Feature = feature
	return &err
}

// Drains returns the marks that the node holds: its own, and those of its links.
func (n *Node) Drains() (marks []inventory.Port) {
	config := n.Root.Drain().Config()
	if config.Node().Get() {
		marks = append(marks, inventory.Port{Node: n.Name})
	}
	for _, link := range config.Links().Get() {
		marks = append(marks, inventory.Port{Node: n.Name, Link: link})
	}
	return marks
}

// A PendingCommit locks its node until it is confirmed or rolled back.
type PendingCommit struct{ ID, User string }

// A Port is one node's interface on a link.
type Port struct {
	Node, Link string
	Up         bool
	// Available is the outgoing bandwidth that no partition has reserved.
	Available nrp.Rate
	Addresses []netip.Prefix
	MTU       uint32
	MAC       string
	// Neighbors are the other routers that the node has seen on the link.
	Neighbors []Neighbor
	// Metric and Delay are zero if they are not known.
	Metric uint32
	Delay  time.Duration
	SRLGs  []uint32
	// Drained keeps new paths off the link, in both directions.
	Drained bool
}

// A Neighbor is a router's interface, as another router on the link sees it.
type Neighbor struct {
	// Address is link-local.
	Address netip.Addr
	MAC     string
}

func (p *Port) String() string { return p.Node + "/" + p.Link }

// NewView returns the view of some nodes and of the links that an inventory declares.
func NewView(nodes []*Node, declared [][2]inventory.Port) *View {
	v := &View{Nodes: nodes, byName: map[string]*Node{}, declared: declared}
	for _, n := range nodes {
		v.byName[n.Name] = n
	}
	return v
}

// Node returns a node, or nil if the inventory does not list it.
func (v *View) Node(name string) *Node { return v.byName[name] }

// Reachable returns a node that answered. Otherwise the error is an
// [*UnknownNodeError] or a [*NodeError].
func (v *View) Reachable(name string) (*Node, error) {
	n := v.byName[name]
	if n == nil {
		return nil, &UnknownNodeError{name}
	}
	return n, n.Err
}

// Unreachable returns the names of the nodes that did not answer.
func (v *View) Unreachable() (names []string) {
	for _, n := range v.Nodes {
		if n.Err != nil {
			names = append(names, n.Name)
		}
	}
	return names
}

// Port returns a node's port on a link, or nil if discovery did not find it.
func (v *View) Port(node, link string) *Port {
	n := v.byName[node]
	if n == nil {
		return nil
	}
	i := slices.IndexFunc(n.Ports, func(p Port) bool { return p.Link == link })
	if i < 0 {
		return nil
	}
	return &n.Ports[i]
}
