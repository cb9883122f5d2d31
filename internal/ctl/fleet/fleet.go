// Package fleet connects to the nodes of an inventory, calls them in parallel, and
// builds a [View] of the network from their answers. It is internal to nrpctl.
package fleet

import (
	"sync"

	"github.com/nrpd/nrpd/internal/ctl/client"
	"github.com/nrpd/nrpd/internal/ctl/inventory"
)

// Fleet keeps one connection to each node, opened on first use. It is safe for
// concurrent use.
type Fleet struct {
	inventory   *inventory.Inventory
	connections map[string]*connection
}

type connection struct {
	options client.Options
	mu      sync.Mutex
	client  *client.Client
}

// New returns the fleet of an inventory. It opens no connection yet.
func New(inv *inventory.Inventory) *Fleet {
	f := &Fleet{inventory: inv, connections: map[string]*connection{}}
	for _, node := range inv.Nodes {
		node.Options.Name = node.Name
		f.connections[node.Name] = &connection{options: node.Options}
	}
	return f
}

// Has reports whether the inventory lists a node.
func (f *Fleet) Has(node string) bool { return f.connections[node] != nil }

// Names returns the nodes' names, in the inventory's order.
func (f *Fleet) Names() []string {
	names := make([]string, len(f.inventory.Nodes))
	for i, node := range f.inventory.Nodes {
		names[i] = node.Name
	}
	return names
}

// Client returns the connection to a node. After an error, the next call dials again.
func (f *Fleet) Client(node string) (*client.Client, error) {
	c := f.connections[node]
	if c == nil {
		return nil, &UnknownNodeError{node}
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	var err error
	if c.client == nil {
		c.client, err = client.Dial(c.options)
	}
	return c.client, err
}

// Close closes the connections.
func (f *Fleet) Close() {
	for _, c := range f.connections {
		c.mu.Lock()
		if c.client != nil {
			_ = c.client.Close() // No call is waiting for an answer.
		}
		c.mu.Unlock()
	}
}
