package daemon

import (
	"sync"
	"sync/atomic"

	"github.com/nrpd/nrpd/internal/model/mapping"
	"github.com/nrpd/nrpd/yang"
	"github.com/nrpd/nrpd/yang/tree"
)

// board joins the configuration and the features' state into the snapshots that
// clients read.
type board struct {
	latest atomic.Pointer[snapshot]

	mu    sync.Mutex
	state *mapping.State
	view  tree.View
	shown tree.Node // the configuration in the latest snapshot
	held  bool
}

type snapshot struct {
	root tree.Node
	// stale is closed once there is a newer snapshot.
	stale chan struct{}
}

func newBoard() *board {
	empty := yang.Schema().Empty()
	b := &board{state: mapping.NewState(empty), shown: empty}
	b.latest.Store(&snapshot{empty, make(chan struct{})})
	return b
}

// Snapshot implements gnmi.Backend.
func (b *board) Snapshot() (root tree.Node, changed <-chan struct{}) {
	latest := b.latest.Load()
	return latest.root, latest.stale
}

// publish changes state. It may be called from any goroutine, and never waits
// for a commit. Calls run one at a time, so state that is read inside write is
// never replaced by an older reading.
func (b *board) publish(write func(*mapping.State)) {
	b.mu.Lock()
	defer b.mu.Unlock()
	write(b.state)
	if !b.held {
		b.refresh()
	}
}

// setTrouble reports a trouble, or with nil, its end.
func (b *board) setTrouble(code string, t *mapping.Trouble) {
	b.publish(func(s *mapping.State) { s.SetTrouble(code, t) })
}

// hold keeps what is published from clients until show, so that they see a
// commit whole or not at all.
func (b *board) hold() {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.held = true
}

func (b *board) show(config tree.Node) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.held, b.shown = false, config
	b.refresh()
}

func (b *board) refresh() {
	root := b.view.Update(b.shown, b.state.Tree())
	if old := b.latest.Load(); !tree.Equal(old.root, root) {
		b.latest.Store(&snapshot{root, make(chan struct{})})
		close(old.stale)
	}
}
