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
)

const (
	// tick is how often failed work is tried again.
	tick = time.Second
	// eventBatch is the most reads of events that wait for one pass. Beyond it
	// the kernel buffers, and then reports that it has lost some.
	eventBatch = 1024
)

// Run follows the kernel and FRR, mends what they change, and makes the calls of
// [Options], until ctx ends. Call it once, after [Plane.Restore].
func (p *Plane) Run(ctx context.Context) error {
	ctx, cancel := context.WithCancelCause(ctx)
	var group sync.WaitGroup
	defer group.Wait()
	defer cancel(nil)
	context.AfterFunc(ctx, p.watcher.Interrupt)

	events := make(chan []rtnl.Event, eventBatch)
	group.Go(func() { cancel(p.watch(ctx, events)) })
	group.Go(func() { p.tell(ctx) })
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
			p.step(func() { p.hear(batch) })
		case <-p.workWaits:
			p.step(func() {})
		case <-ticker.C:
			p.step(p.retry)
		}
	}
}

type watchError struct{ error }

func (p *Plane) watch(ctx context.Context, events chan<- []rtnl.Event) error {
	for {
		batch, err := p.watcher.Next()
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
		p.mend()
	}
}

func (p *Plane) retry() {
	p.due.merge(p.later)
	p.later = work{}
	p.pollSpeeds()
	p.refreshCovers()
	p.countKernelDrops()
	if p.unread {
		p.resync()
	}
}

func (p *Plane) hear(events []rtnl.Event) {
	var interfaces set[int]
	var lost, routing, nextHops bool
	for _, e := range events {
		switch e.Kind {
		case rtnl.Lost:
			lost = true
		case rtnl.LinkChanged:
			interfaces.add(e.Interface)
		case rtnl.AddressChanged:
			interfaces.add(e.Interface)
			p.addressChanged(e.Interface, e.Prefix.Addr())
		case rtnl.TCChanged:
			p.doubtPort(e.Interface)
		case rtnl.NeighborChanged:
			if port := p.ports[e.Interface]; port != nil && p.adjacencies[port.Name][e.Prefix.Addr()] != nil {
				p.due.adjacencies.add(p.adjacencies[port.Name][e.Prefix.Addr()])
			}
		case rtnl.RouteChanged:
			p.doubtRoute(e.Prefix)
			p.noteFunctionRoute(e.Prefix)
			p.resolver.routeChanged(e.Prefix)
			p.routeChanged(e.Prefix)
			// Switching IPv6 off on nrpd0 shows only in the loss of its routes.
			if port := p.ports[e.Interface]; port != nil && port.is(device) {
				port.described = false
			}
		case rtnl.NextHopChanged:
			p.resolver.outdated = true
			p.nextHopChanged()
			nextHops = true
		case rtnl.RoutingChanged:
			routing, p.resolver.outdated = true, true
		case rtnl.Irrelevant:
		}
	}
	// IPv4 routes go with their interface, address or next hop without an event.
	if len(interfaces) > 0 || lost || routing || nextHops {
		p.later.prefixes.merge(p.covers.blocked.take())
	}
	for index := range interfaces {
		lost = p.readPort(index) != nil || lost
		if port := p.ports[index]; port != nil {
			// It may have gone down and up again since, or gained an address.
			port.described = false
			p.due.ports.add(index)
			p.resolver.interfaceChanged(index)
		}
		// IPv4 routes go down with their interface without an event.
		if index == p.device {
			p.doubtRoutes()
		}
	}
	if lost || routing && p.readForwarding() != nil {
		p.resync()
	}
}

// resync puts everything in doubt.
func (p *Plane) resync() {
	p.news.resyncs++
	p.foreign.invalidate()
	err := errors.Join(p.readPorts(), p.readForwarding())
	if p.unread = err != nil; p.unread {
		p.log.Error("the kernel's state could not be read", "error", err)
	}
	p.doubtRoutes()
	p.recheckCovers(func(*covered) bool { return true })
	p.resolver.outdated = true
}

func (p *Plane) readForwarding() (err error) {
	p.forwarding.ipv4, p.forwarding.ipv6, err = p.conn.Forwarding()
	return err
}

// followFRR takes in whatever FRR may have changed.
func (p *Plane) followFRR() {
	// An older answer must not overtake a newer one.
	p.asking.Lock()
	defer p.asking.Unlock()
	p.mu.Lock()
	settings := p.settings
	p.mu.Unlock()
	found := p.findLocator(settings)
	p.step(func() {
		if was := p.locator; settings == p.settings && p.setLocator(found) {
			if was.Prefix.IsValid() {
				p.repaired("FRR's locator has changed", "locator", found.name)
			}
			p.place()
		}
		p.followZebra()
	})
}

// tell makes the calls of Options, apart from the work so as never to delay it.
func (p *Plane) tell(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-p.newsWaits:
		}
		p.mu.Lock()
		entries, rerouted := p.news.entries.take(), p.news.rerouted
		p.news.rerouted = false
		p.mu.Unlock()
		if rerouted && p.options.Rerouted != nil {
			p.options.Rerouted()
		}
		if len(entries) > 0 && p.options.Changed != nil {
			p.options.Changed(slices.Collect(maps.Keys(entries)))
		}
	}
}
