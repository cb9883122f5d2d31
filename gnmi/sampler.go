package gnmi

import (
	"sync"
	"time"

	"github.com/nrpd/nrpd/yang/tree"
)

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
		s.has = demand{}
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
	if d.empty() {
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
	root, err := s.ask(d)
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

func (s *sampler) ask(d demand) (tree.Node, error) {
	if backend, ok := s.backend.(EntrySampler); ok {
		return backend.SampleEntries(d.wants, d.entries)
	}
	return s.backend.Sample(d.wants)
}

// withOthersDue adds to d the demands of the tickers that are due at tick, and counts them.
func (s *sampler) withOthersDue(d demand, tick time.Time) (all demand, due int) {
	all = newDemand()
	all.merge(d)
	s.mu.Lock()
	defer s.mu.Unlock()
	for t := range s.tickers {
		if !t.demand.empty() && s.lastTick(t.interval, tick).Equal(tick) {
			all.merge(t.demand)
			due++
		}
	}
	return all, due
}
