package inventory

import (
	"fmt"
	"sync"

	"github.com/nrpd/nrpd/internal/ctl/client"
)

// Fleet keeps a connection to each node that has been asked for. It is safe for
// concurrent use.
type Fleet struct {
	*Inventory
	members map[string]*member
}

type member struct {
	reach  client.Options
	mu     sync.Mutex
	client *client.Client
}

// NewFleet connects to nothing yet.
func NewFleet(inv *Inventory) *Fleet {
	f := &Fleet{Inventory: inv, members: map[string]*member{}}
	for _, node := range inv.Nodes {
		node.Reach.Name = node.Name
		f.members[node.Name] = &member{reach: node.Reach}
	}
	return f
}

// Has reports whether the inventory lists a node.
func (f *Fleet) Has(node string) bool { return f.members[node] != nil }

// Names returns the nodes' names, in the inventory's order.
func (f *Fleet) Names() []string {
	names := make([]string, len(f.Nodes))
	for i, node := range f.Nodes {
		names[i] = node.Name
	}
	return names
}

// Client returns the connection to a node. After an error it tries afresh.
func (f *Fleet) Client(node string) (*client.Client, error) {
	m := f.members[node]
	if m == nil {
		return nil, fmt.Errorf("the inventory has no node %q", node)
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	var err error
	if m.client == nil {
		m.client, err = client.Dial(m.reach)
	}
	return m.client, err
}

// Close ends the connections.
func (f *Fleet) Close() {
	for _, m := range f.members {
		m.mu.Lock()
		if m.client != nil {
			_ = m.client.Close() // nothing waits for an answer
		}
		m.mu.Unlock()
	}
}
