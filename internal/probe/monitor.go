package probe

import (
	"context"
	"math/rand/v2"
	"net/netip"
	"slices"
	"sync"
	"time"
)

const (
	monitorInterval = 200 * time.Millisecond
	monitorTimeout  = time.Second
)

// Monitor keeps probing groups of paths, and tells when a group falls silent.
// A group is as good as its worst path.
type Monitor[K comparable] struct {
	echo    func(context.Context, Path) (time.Duration, error)
	source  func() netip.Addr
	family  func(K) K
	changed func(K)

	mu       sync.Mutex
	groups   map[K]*group
	families map[K][]K
	stopping bool
	running  sync.WaitGroup
}

type group struct {
	stop   context.CancelFunc
	paths  []liveness
	silent bool
}

func (g *group) grade() (worst grade) {
	for _, path := range g.paths {
		worst = max(worst, path.grade)
	}
	return worst
}

// NewMonitor sends from whatever address source then returns. Groups for which
// family returns the same key can stand in for each other. It calls changed, with
// no lock held, when [Monitor.Silent] may answer differently.
func NewMonitor[K comparable](p *Prober, source func() netip.Addr, family func(K) K, changed func(K)) *Monitor[K] {
	return &Monitor[K]{echo: p.echo, source: source, family: family, changed: changed, groups: map[K]*group{}, families: map[K][]K{}}
}

// Watch replaces a group's paths, which count as alive until found otherwise.
// With none it ends the group.
func (m *Monitor[K]) Watch(key K, paths []Path) {
	var changed []K
	m.mu.Lock()
	family := m.family(key)
	members := slices.DeleteFunc(m.families[family], func(member K) bool { return member == key })
	if old := m.groups[key]; old != nil {
		old.stop()
		delete(m.groups, key)
		if old.silent {
			changed = append(changed, key)
		}
	}
	if len(paths) > 0 && !m.stopping {
		ctx, stop := context.WithCancel(context.Background())
		g := &group{stop: stop, paths: make([]liveness, len(paths))}
		m.groups[key], members = g, append(members, key)
		for i, path := range paths {
			m.running.Go(func() { m.follow(ctx, key, path, &g.paths[i]) })
		}
	}
	if m.families[family] = members; len(members) == 0 {
		delete(m.families, family)
	}
	changed = append(changed, m.judge(family)...)
	m.mu.Unlock()
	for _, key := range changed {
		m.changed(key)
	}
}

// judge returns the groups of a family whose verdict has changed, those that are
// now heard first. Replies come back as best effort, so a flood can make every
// group lossy. One that still answers at times must then beat one that is cut.
func (m *Monitor[K]) judge(family K) (changed []K) {
	members := m.families[family]
	tolerated := answering
	if len(members) > 1 && !slices.ContainsFunc(members, func(key K) bool { return m.groups[key].grade() == answering }) {
		tolerated = lossy
	}
	for _, silent := range []bool{false, true} {
		for _, key := range members {
			if g := m.groups[key]; g.silent != silent && silent == (g.grade() > tolerated) {
				g.silent, changed = silent, append(changed, key)
			}
		}
	}
	return changed
}

// Silent reports whether a group should be passed over.
func (m *Monitor[K]) Silent(key K) bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	g := m.groups[key]
	return g != nil && g.silent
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
			var changed []K
			m.mu.Lock()
			if ctx.Err() == nil && state.note(err == nil) {
				changed = m.judge(m.family(key))
			}
			m.mu.Unlock()
			for _, key := range changed {
				m.changed(key)
			}
		})
	}
}
