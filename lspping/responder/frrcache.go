package responder

import (
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/nrpd/nrpd/frrbridge"
	"github.com/nrpd/nrpd/lspping/echo"
)

const (
	// A result from FRR is cached for a second, or for freshFactor times the duration of the query.
	minFresh    = time.Second
	maxFresh    = 30 * time.Second
	freshFactor = 10
	// An expired result is still used for staleGrace, while a new one is fetched.
	staleGrace = 2 * time.Second
	// maxWait is how long one fetch may delay requests in total.
	maxWait = 2 * time.Second
)

// frrCache makes the load on FRR independent of the number of requests, and causes none without requests.
type frrCache struct {
	frr     FRR
	ctx     context.Context
	cancel  context.CancelFunc
	running sync.WaitGroup

	mu      sync.Mutex
	latest  map[echo.Protocol]*fetch
	pending map[echo.Protocol]*fetch
}

// A fetch is one query to FRR. Only started and done may be read before done is closed.
type fetch struct {
	started    time.Time
	done       chan struct{}
	freshUntil time.Time
	labels     frrbridge.Labels
	err        error
}

func newFRRCache(frr FRR) *frrCache {
	ctx, cancel := context.WithCancel(context.Background())
	return &frrCache{
		frr: frr, ctx: ctx, cancel: cancel,
		latest: map[echo.Protocol]*fetch{}, pending: map[echo.Protocol]*fetch{},
	}
}

func (c *frrCache) close() {
	c.mu.Lock()
	c.cancel()
	c.mu.Unlock()
	c.running.Wait()
}

func (c *frrCache) labels(protocol echo.Protocol, now time.Time) (frrbridge.Labels, error) {
	if c.frr == nil {
		return frrbridge.Labels{}, nil
	}
	c.mu.Lock()
	latest := c.latest[protocol]
	pending := c.pending[protocol]
	if pending == nil && (latest == nil || now.After(latest.freshUntil)) && c.ctx.Err() == nil {
		pending = &fetch{started: now, done: make(chan struct{})}
		c.pending[protocol] = pending
		c.running.Go(func() { c.run(protocol, pending) })
	}
	c.mu.Unlock()

	switch {
	case latest != nil && now.Before(latest.freshUntil.Add(staleGrace)):
		return latest.labels, latest.err
	case pending == nil:
		return frrbridge.Labels{}, errSwitchedOff
	}
	select {
	case <-pending.done:
		return pending.labels, pending.err
	case <-time.After(time.Until(pending.started.Add(maxWait))):
		return frrbridge.Labels{}, fmt.Errorf("FRR has taken over %v to list its %v labels", maxWait, protocol)
	}
}

func (c *frrCache) run(protocol echo.Protocol, f *fetch) {
	f.labels, f.err = c.frr.Labels(c.ctx, protocol)
	f.freshUntil = time.Now().Add(min(max(minFresh, freshFactor*time.Since(f.started)), maxFresh))
	c.mu.Lock()
	c.latest[protocol] = f
	c.pending[protocol] = nil
	c.mu.Unlock()
	close(f.done)
}
