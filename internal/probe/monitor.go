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

// Monitor probes groups of paths continuously, and reports when a group stops answering.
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

// NewMonitor returns a monitor that calls source for the address of each probe. Groups
// for which family returns the same key are backups for each other. The monitor calls
// changed, with no lock held, when [Monitor.Silent] may answer differently.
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
		m.groups[key] = g
		members = append(members, key)
		for i, path := range paths {
			m.running.Go(func() { m.probePath(ctx, key, path, &g.paths[i]) })
		}
	}
	m.families[family] = members
	if len(members) == 0 {
		delete(m.families, family)
	}
	changed = append(changed, m.evaluate(family)...)
	m.mu.Unlock()
	for _, key := range changed {
		m.changed(key)
	}
}

// Distrust makes a group count as dead until it has answered for long enough to recover.
func (m *Monitor[K]) Distrust(key K) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if g := m.groups[key]; g != nil {
		g.silent = true
		for i := range g.paths {
			g.paths[i] = liveness{grade: dead}
		}
	}
}

// evaluate returns the groups of a family whose state has changed, with recovered
// groups first. Replies return as best effort, so congestion can make every group
// lossy. A group that answers some probes must then win over one that answers none.
func (m *Monitor[K]) evaluate(family K) (changed []K) {
	members := m.families[family]
	tolerated := answering
	if len(members) > 1 && !slices.ContainsFunc(members, func(key K) bool { return m.groups[key].grade() == answering }) {
		tolerated = lossy
	}
	for _, silent := range []bool{false, true} {
		for _, key := range members {
			if g := m.groups[key]; g.silent != silent && silent == (g.grade() > tolerated) {
				g.silent = silent
				changed = append(changed, key)
			}
		}
	}
	return changed
}

// Silent reports whether a group is down according to its probes.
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

// probePath probes one path until ctx ends. It counts lost requests, not time
// without a reply, so that a stalled daemon does not declare the path down.
func (m *Monitor[K]) probePath(ctx context.Context, key K, path Path, state *liveness) {
	// A random first delay keeps paths that were configured together from sending in bursts.
	for pause := rand.N(monitorInterval); ; pause = monitorInterval {
		select {
		case <-ctx.Done():
			return
		case <-time.After(pause):
		}
		path := path
		path.Source = m.source()
		if !path.Source.IsValid() {
			continue
		}
		m.running.Go(func() {
			wait, cancel := context.WithTimeout(ctx, monitorTimeout)
			defer cancel()
			_, err := m.echo(wait, path)
			var changed []K
			m.mu.Lock()
			if ctx.Err() == nil && state.record(err == nil) {
				changed = m.evaluate(m.family(key))
			}
			m.mu.Unlock()
			for _, key := range changed {
				m.changed(key)
			}
		})
	}
}
