package probe

import (
	"context"
	"math/rand/v2"
	"net/netip"
	"slices"
	"sync"
	"time"
)

// A path falls silent in about a second and a half. It must then answer for
// three seconds on end, so that a flapping link does not draw traffic back.
const (
	monitorInterval = 200 * time.Millisecond
	monitorTimeout  = time.Second
	missesToFall    = 3
	answersToRise   = 15
)

// Monitor keeps probing groups of paths, and tells when one of a group's falls silent.
type Monitor[K comparable] struct {
	echo     func(context.Context, Path) (time.Duration, error)
	source   func() netip.Addr
	changed  func(K)
	mu       sync.Mutex
	groups   map[K]*group
	stopping bool
	running  sync.WaitGroup
}

type group struct {
	stop  context.CancelFunc
	paths []liveness
}

// liveness is one path's. streak counts the results in a row that contradict silent.
type liveness struct {
	silent bool
	streak int
}

// note reports whether the result has changed the verdict.
func (l *liveness) note(answered bool) bool {
	if l.streak++; answered != l.silent {
		l.streak = 0
	}
	if l.silent && l.streak < answersToRise || !l.silent && l.streak < missesToFall {
		return false
	}
	*l = liveness{silent: !l.silent}
	return true
}

// NewMonitor sends from whatever address source then returns. It calls changed,
// with no lock held, when [Monitor.Silent] may answer differently.
func NewMonitor[K comparable](p *Prober, source func() netip.Addr, changed func(K)) *Monitor[K] {
	return &Monitor[K]{echo: p.echo, source: source, changed: changed, groups: map[K]*group{}}
}

// Watch replaces a group's paths, which count as alive until found otherwise.
// With none it ends the group.
func (m *Monitor[K]) Watch(key K, paths []Path) {
	m.mu.Lock()
	old := m.groups[key]
	wasSilent := old.silent()
	if old != nil {
		old.stop()
		delete(m.groups, key)
	}
	if len(paths) > 0 && !m.stopping {
		ctx, stop := context.WithCancel(context.Background())
		g := &group{stop: stop, paths: make([]liveness, len(paths))}
		m.groups[key] = g
		for i, path := range paths {
			m.running.Go(func() { m.follow(ctx, key, path, &g.paths[i]) })
		}
	}
	m.mu.Unlock()
	if wasSilent {
		m.changed(key)
	}
}

// Silent reports whether any path of a group has stopped answering.
func (m *Monitor[K]) Silent(key K) bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.groups[key].silent()
}

func (g *group) silent() bool {
	return g != nil && slices.ContainsFunc(g.paths, func(l liveness) bool { return l.silent })
}

// Len is the number of groups.
func (m *Monitor[K]) Len() int {
	m.mu.Lock()
	defer m.mu.Unlock()
	return len(m.groups)
}

// Close stops all probing, and waits for it.
func (m *Monitor[K]) Close() {
	m.mu.Lock()
	m.stopping = true
	for _, g := range m.groups {
		g.stop()
	}
	m.mu.Unlock()
	m.running.Wait()
}

// follow counts lost requests, not time without a reply, so that a stalled
// daemon does not take its own silence for the path's.
func (m *Monitor[K]) follow(ctx context.Context, key K, path Path, state *liveness) {
	// Paths that were configured together must not send together.
	for pause := rand.N(monitorInterval); ; pause = monitorInterval {
		select {
		case <-ctx.Done():
			return
		case <-time.After(pause):
		}
		path := path
		if path.Source = m.source(); !path.Source.IsValid() {
			continue
		}
		m.running.Go(func() {
			wait, cancel := context.WithTimeout(ctx, monitorTimeout)
			defer cancel()
			_, err := m.echo(wait, path)
			m.mu.Lock()
			changed := ctx.Err() == nil && state.note(err == nil)
			m.mu.Unlock()
			if changed {
				m.changed(key)
			}
		})
	}
}
