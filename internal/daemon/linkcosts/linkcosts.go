// Package linkcosts is the feature that publishes FRR's metric and delay for each
// link that does not configure its own. It is not for use outside nrpd.
package linkcosts

import (
	"context"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/nrpd/nrpd/frrbridge"
	"github.com/nrpd/nrpd/internal/daemon/feature"
	"github.com/nrpd/nrpd/internal/model/mapping"
	"github.com/nrpd/nrpd/internal/model/typed"
	"github.com/nrpd/nrpd/internal/wake"
)

// pollInterval is long, because only the planning of a path reads the costs.
const pollInterval = 10 * time.Second

// FRR is the part of a *frrbridge.Bridge that this feature uses.
type FRR interface {
	LinkCosts(ctx context.Context, names []string) (map[string]frrbridge.LinkCost, error)
}

// Feature fills in the metric and the delay of /links.
type Feature struct {
	state feature.Publisher
	frr   FRR
	log   *slog.Logger
	wake  wake.Signal

	mu sync.Mutex
	// needs has an entry for each link. Neither map is changed, only replaced.
	needs   map[string]need
	learned map[string]frrbridge.LinkCost
}

var _ feature.Feature = (*Feature)(nil)

// need says which values a link leaves to FRR.
type need struct{ metric, delay bool }

// New returns the feature. frr is nil if nrpd runs without FRR.
func New(state feature.Publisher, frr FRR, log *slog.Logger) *Feature {
	return &Feature{state: state, frr: frr, log: log, wake: wake.New()}
}

// Configure implements feature.Feature.
func (f *Feature) Configure(c *feature.Change) error {
	if f.frr == nil || !c.Touches(typed.Path.Links().Tree()) {
		return nil
	}
	needs := map[string]need{}
	for link := range typed.Of(c.After).Links().All() {
		needs[link.Name()] = need{link.Config().Metric().Get() == 0, link.Config().Delay().Get() == 0}
	}
	if old := f.currentNeeds(); !maps.Equal(old, needs) {
		f.setNeeds(needs)
		c.OnFailure(func() error {
			f.setNeeds(old)
			return nil
		})
	}
	return nil
}

func (f *Feature) currentNeeds() map[string]need {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.needs
}

// setNeeds publishes at once, so that a configured value shows as soon as its commit does.
func (f *Feature) setNeeds(needs map[string]need) {
	f.mu.Lock()
	f.needs = needs
	f.mu.Unlock()
	f.state.Publish(f.write)
	f.wake.Raise()
}

// Run implements feature.Feature.
func (f *Feature) Run(ctx context.Context) error {
	var next <-chan time.Time
	failing := false
	for {
		select {
		case <-ctx.Done():
			return nil
		case <-f.wake:
		case <-next:
		}
		err := f.poll(ctx)
		if err != nil && !failing && ctx.Err() == nil {
			f.log.Info("the links' metrics and delays cannot be read from FRR; keeping the last values", "error", err)
		}
		failing = err != nil
		f.state.Publish(f.write)
		next = time.After(pollInterval)
	}
}

func (f *Feature) poll(ctx context.Context) error {
	needs := maps.Clone(f.currentNeeds())
	maps.DeleteFunc(needs, func(_ string, n need) bool { return n == need{} })
	if len(needs) == 0 {
		return nil
	}
	learned, err := f.frr.LinkCosts(ctx, slices.Sorted(maps.Keys(needs)))
	if err != nil {
		return err
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	f.learned = learned
	return nil
}

// write leaves out what is configured, because state would hide it.
func (f *Feature) write(s *mapping.State) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for name, needs := range f.needs {
		cost := f.learned[name]
		if !needs.metric {
			cost.Metric = 0
		}
		if !needs.delay {
			cost.Delay = 0
		}
		s.SetLinkCost(name, cost.Metric, cost.Delay)
	}
}
