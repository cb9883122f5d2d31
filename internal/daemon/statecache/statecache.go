// Package statecache merges the configuration and the features' state into the
// snapshots that clients read. It is not for use outside nrpd.
package statecache

import (
	"sync"
	"sync/atomic"

	"github.com/nrpd/nrpd/internal/model/mapping"
	"github.com/nrpd/nrpd/yang"
	"github.com/nrpd/nrpd/yang/tree"
)

// Cache holds the latest snapshot. It is safe for concurrent use.
type Cache struct {
	latest atomic.Pointer[snapshot]

	mu     sync.Mutex
	state  *mapping.State
	view   tree.View
	config tree.Node // This is the configuration in the latest snapshot.
	paused bool
}

type snapshot struct {
	root tree.Node
	// stale is closed when there is a newer snapshot.
	stale chan struct{}
}

// New returns an empty cache.
func New() *Cache {
	empty := yang.Schema().Empty()
	c := &Cache{state: mapping.NewState(empty), config: empty}
	c.latest.Store(&snapshot{empty, make(chan struct{})})
	return c
}

// Snapshot returns the latest snapshot, and a channel that is closed when there
// is a newer one.
func (c *Cache) Snapshot() (root tree.Node, changed <-chan struct{}) {
	latest := c.latest.Load()
	return latest.root, latest.stale
}

// Publish implements feature.Publisher.
func (c *Cache) Publish(write func(*mapping.State)) {
	c.mu.Lock()
	defer c.mu.Unlock()
	write(c.state)
	if !c.paused {
		c.refresh()
	}
}

// Pause stops new snapshots until Resume, so that clients never see half of a commit.
func (c *Cache) Pause() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.paused = true
}

// Resume makes a snapshot of config and of all state published so far.
func (c *Cache) Resume(config tree.Node) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.paused = false
	c.config = config
	c.refresh()
}

func (c *Cache) refresh() {
	root := c.view.Update(c.config, c.state.Tree())
	if old := c.latest.Load(); !tree.Equal(old.root, root) {
		c.latest.Store(&snapshot{root, make(chan struct{})})
		close(old.stale)
	}
}
