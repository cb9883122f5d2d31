package srv6

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/nrpd/nrpd/internal/rtnl"
	"github.com/nrpd/nrpd/srv6/internal/endpoint"
)

const (
	// tick is how often failed work is tried again.
	tick = time.Second
	// eventBatch is the most reads of events that wait for one pass. Beyond it
	// the kernel buffers, and then reports that it has lost some.
	eventBatch = 1024
)

// Run follows the kernel and FRR, repairs what they change, and makes the calls of
// [Options], until ctx ends. Call it once, after [Plane.Restore].
func (p *Plane) Run(ctx context.Context) error {
	ctx, cancel := context.WithCancelCause(ctx)
	var group sync.WaitGroup
	defer group.Wait()
	defer cancel(nil)
	context.AfterFunc(ctx, p.sockets.watcher.Interrupt)

	events := make(chan []rtnl.Event, eventBatch)
	group.Go(func() { cancel(watch(ctx, p.sockets.watcher, events)) })
	group.Go(func() { p.notify(ctx) })
	group.Go(func() { p.auditHost(ctx) })
	if p.options.FRR != nil {
		defer p.options.FRR.Subscribe(p.followFRR)()
		group.Go(p.followFRR)
	}
	ticker := time.NewTicker(tick)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			if lost, ok := errors.AsType[watchError](context.Cause(ctx)); ok {
				return lost
			}
			return nil
		case batch := <-events:
			for range len(events) {
				batch = append(batch, <-events...)
			}
			p.step(func() { p.resyncIf(p.parts.handle(batch)) })
		case <-p.workPending:
			p.step(func() {})
		case <-ticker.C:
			p.step(p.onTick)
		}
	}
}

type watchError struct{ error }

func watch(ctx context.Context, watcher *rtnl.Watcher, events chan<- []rtnl.Event) error {
	for {
		batch, err := watcher.Next()
		if err != nil {
			return watchError{fmt.Errorf("reading the kernel's events: %w", err)}
		}
		if len(batch) == 0 {
			continue
		}
		select {
		case events <- batch:
		case <-ctx.Done():
			return nil
		}
	}
}

// step marks work and does it.
func (p *Plane) step(mark func()) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.usable() == nil {
		mark()
		p.reconcileAndLog()
	}
}

func (p *Plane) onTick() {
	p.parts.retry()
	p.parts.netdev.PollSpeeds()
	p.parts.kernelDrops.Poll()
	p.parts.relay.send(p.parts.headend.AgeMTUs(time.Now())...)
	p.resyncIf(p.mustResync)
}

// resyncIf reads everything from the kernel again, if that is needed.
func (p *Plane) resyncIf(needed bool) {
	if !needed {
		return
	}
	p.report.resyncs++
	err := p.parts.invalidateAll()
	p.mustResync = err != nil
	if err != nil {
		p.options.Log.Error("cannot read the kernel's state", "error", err)
	}
}

// followFRR handles whatever FRR may have changed.
func (p *Plane) followFRR() {
	// An older answer must not overtake a newer one.
	p.frrMu.Lock()
	defer p.frrMu.Unlock()
	p.mu.Lock()
	settings := p.settings
	p.mu.Unlock()
	found := endpoint.FindLocator(p.options.FRR, settings.Locator, settings.Prefix)
	p.step(func() {
		sids := p.parts.endpoint
		hadPrefix := sids.Locator().Prefix.IsValid()
		if settings == p.settings && p.parts.setLocator(found) {
			if hadPrefix {
				p.parts.pass.Repaired("FRR's locator has changed", "locator", found.Name)
			}
			sids.Place()
		}
		status := p.options.FRR.Status()
		if status != p.zebra && p.settings.ViaZebra {
			sids.InvalidateAll()
		}
		p.zebra = status
		sids.HandleAnswers()
	})
}

// notify makes the calls of Options. It has its own goroutine, so that they never delay a pass.
func (p *Plane) notify(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-p.eventsPending:
		}
		p.mu.Lock()
		entries, rerouted := p.report.takeEvents()
		p.mu.Unlock()
		if rerouted && p.options.Rerouted != nil {
			p.options.Rerouted()
		}
		if len(entries) > 0 {
			p.options.Changed(slices.Collect(maps.Keys(entries)))
		}
	}
}
