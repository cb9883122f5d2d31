package gnmi

import (
	"maps"
	"sync"
	"time"

	"github.com/nrpd/nrpd/yang/tree"
)

// A demand is the schema nodes at, above and below the sampled leaves that
// someone wants.
type demand map[*tree.Schema]bool

// add wants the sampled leaves at or below s that f lets through.
func (d demand) add(s *tree.Schema, f filter, level int) {
	if f.classes[s]&f.want&classSampled == 0 {
		return
	}
	if s.IsLeaf() {
		for ; s != nil; s = s.Parent {
			d[s] = true
		}
		return
	}
	for _, child := range s.Children {
		if f.descends(child, level) {
			d.add(child, f, level+1)
		}
	}
}

func (d demand) covers(other demand) bool {
	for s := range other {
		if !d[s] {
			return false
		}
	}
	return true
}

// A sample is the tree at one time.
type sample struct {
	root tree.Node
	at   time.Time
	// shared is nil unless several subscribers may send it.
	shared *sharedEncodings
}

// A sampler reads counters once for all who want them at the same time. For
// that, every stream ticks on multiples of its interval from one epoch.
type sampler struct {
	backend Backend
	epoch   time.Time

	mu      sync.Mutex
	tickers map[*ticker]struct{}

	reading sync.Mutex // held during a read, so that later callers share it
	last    sample
	began   time.Time // when the reading of last began
	has     demand
	forget  *time.Timer
}

// A ticker is a request for samples at an interval.
type ticker struct {
	interval time.Duration
	demand   demand
}

// keepSample is how long a sample waits for streams that are behind.
const keepSample = 2 * time.Second

func newSampler(backend Backend) *sampler {
	s := &sampler{backend: backend, epoch: time.Now(), tickers: map[*ticker]struct{}{}}
	s.forget = time.AfterFunc(keepSample, func() {
		s.reading.Lock()
		defer s.reading.Unlock()
		s.last = sample{}
		s.has = nil
	})
	return s
}

// addTicker registers a request for samples, until cancel is called.
func (s *sampler) addTicker(interval time.Duration, d demand) (cancel func()) {
	t := &ticker{interval, d}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.tickers[t] = struct{}{}
	return func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		delete(s.tickers, t)
	}
}

// lastTick returns the latest tick of an interval that is not after now.
func (s *sampler) lastTick(interval time.Duration, now time.Time) time.Time {
	return s.epoch.Add(now.Sub(s.epoch).Truncate(interval))
}

// tickSince returns the latest tick between two times, if there is one. An
// interval of zero never ticks.
func (s *sampler) tickSince(interval time.Duration, since, now time.Time) (time.Time, bool) {
	if tick := s.lastTick(interval, now); interval > 0 && tick.After(since) {
		return tick, true
	}
	return time.Time{}, false
}

// read returns the tree with all that d wants, as it was at since or later.
func (s *sampler) read(d demand, since time.Time) (sample, error) {
	if len(d) == 0 {
		root, _ := s.backend.Snapshot()
		return sample{root: root, at: time.Now()}, nil
	}
	s.reading.Lock()
	defer s.reading.Unlock()
	if !s.began.Before(since) && s.has.covers(d) {
		return s.last, nil
	}
	d, due := s.withOthersDue(d, since)
	began := time.Now()
	root, err := s.backend.Sample(func(n *tree.Schema) bool { return d[n] })
	if err != nil {
		return sample{}, err
	}
	// The sample gets the time after the read, since the backend may have waited for a commit.
	s.last = sample{root: root, at: time.Now()}
	s.began = began
	s.has = d
	if due > 1 {
		s.last.shared = &sharedEncodings{done: map[encodingJob][][]byte{}}
	}
	s.forget.Reset(keepSample)
	return s.last, nil
}

// withOthersDue adds to d the demands of the tickers that are due at tick, and counts them.
func (s *sampler) withOthersDue(d demand, tick time.Time) (_ demand, due int) {
	d = maps.Clone(d)
	s.mu.Lock()
	defer s.mu.Unlock()
	for t := range s.tickers {
		if len(t.demand) > 0 && s.lastTick(t.interval, tick).Equal(tick) {
			maps.Copy(d, t.demand)
			due++
		}
	}
	return d, due
}
