package srv6

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/nrpd/nrpd/internal/set"
	"github.com/nrpd/nrpd/internal/wake"
	"github.com/nrpd/nrpd/srv6/internal/endpoint"
	"github.com/nrpd/nrpd/srv6/internal/headend"
	"github.com/nrpd/nrpd/srv6/internal/sched"
)

// zebraTimeout is how long a change waits for zebra to answer for its SIDs.
const zebraTimeout = 2 * time.Second

// Apply makes a change, or fails and leaves all as it was. Entries that wait for
// something outside nrpd are accepted, and their state says why. undo takes the change
// back, allocated addresses included, as long as no other has touched its entries.
func (p *Plane) Apply(c Change) (undo func() error, err error) {
	undo, err = p.apply(c, p.locatorOf(c))
	if err == nil && p.options.FRR != nil && len(c.SIDs) > 0 {
		p.awaitZebra(slices.Collect(maps.Keys(c.SIDs)))
	}
	return undo, err
}

// locatorOf gives the locator that a change would bring, if it has settings. It may
// ask zebra, so the lock must not be held.
func (p *Plane) locatorOf(c Change) *endpoint.Locator {
	if c.Settings == nil {
		return nil
	}
	return new(endpoint.FindLocator(p.options.FRR, c.Settings.Locator, c.Settings.Prefix))
}

func (p *Plane) apply(c Change, locator *endpoint.Locator) (undo func() error, err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	e, err := p.check(c, locator)
	if err != nil {
		return nil, err
	}
	// Earlier work goes first, so that its errors do not fail this change.
	p.reconcileAndLog()
	if c.Rollback {
		e = newEdit(p.withoutInvalid(c), locator)
	}

	allocator := p.store.allocator
	checkpoint := allocator.Begin()
	inverse := p.record(e)
	p.parts.endpoint.Place()
	err = p.commit(e)
	allocator.End()

	revert := func() error {
		defer p.saveLedger()
		p.record(inverse)
		p.parts.endpoint.Rewind(checkpoint)
		p.parts.endpoint.Place()
		return errors.Join(allocator.Save(), p.reconcile())
	}
	if err != nil {
		if failed := revert(); failed != nil {
			err = fmt.Errorf("%w; undoing the change failed too: %w", err, failed)
		}
		return nil, err
	}
	p.saveLedger()
	return func() error {
		p.mu.Lock()
		defer p.mu.Unlock()
		if err := p.usable(); err != nil {
			return err
		}
		return revert()
	}, nil
}

// commit takes a recorded change to the disk and then to the kernel.
func (p *Plane) commit(e edit) error {
	if e.rollback {
		p.reconcileAndLog()
		return nil
	}
	// A policy must fail over even while the disk is refusing earlier allocations.
	if e.settings != nil || len(e.sids) > 0 {
		if err := p.store.allocator.Save(); err != nil {
			return err
		}
	}
	return p.reconcile()
}

// record tells the parts what is wanted, and returns the edit that undoes that.
func (p *Plane) record(e edit) edit {
	parts := p.parts
	inverse := edit{sids: make(map[string]*endpoint.SID, len(e.sids)), policies: make(map[headend.Key]*headend.Policy, len(e.policies))}
	if e.settings != nil {
		inverse.settings = new(p.settings)
		inverse.locator = new(parts.endpoint.Locator())
		if e.settings.Source != p.settings.Source {
			p.report.rerouted = true
			p.report.stale.addAll()
		}
		p.settings = *e.settings
		parts.setSettings(p.settings)
		parts.setLocator(*e.locator)
	}
	inverse.links, inverse.partitions = parts.setLinks(e.links, e.partitions)
	for name, want := range e.sids {
		inverse.sids[name] = parts.endpoint.Set(name, want, e.rollback)
	}
	parts.netdev.SetGuard(parts.endpoint.UsesSeg6Local())
	for key, want := range e.policies {
		inverse.policies[key] = parts.headend.Set(key, want)
	}
	return inverse
}

// setLinks sets links and partitions, and returns what they were. Deleting a link
// deletes its partitions.
func (p *parts) setLinks(links map[string]*sched.Link, partitions map[sched.Key]*sched.Partition) (map[string]*sched.Link, map[sched.Key]*sched.Partition) {
	wereLinks, werePartitions := map[string]*sched.Link{}, map[sched.Key]*sched.Partition{}
	for name, want := range links {
		if want != nil {
			wereLinks[name] = p.sched.SetLink(name, want)
		}
	}
	for key, want := range partitions {
		werePartitions[key] = p.sched.SetPartition(key, want)
	}
	for name, want := range links {
		if _, exists := p.sched.Link(name); want != nil || !exists {
			continue
		}
		for id := range p.sched.NRPs(name) {
			key := sched.Key{Link: name, NRP: id}
			werePartitions[key] = p.sched.SetPartition(key, nil)
		}
		wereLinks[name] = p.sched.SetLink(name, nil)
	}
	var touched set.Set[string]
	for name := range links {
		touched.Add(name)
	}
	for key := range partitions {
		touched.Add(key.Link)
	}
	for name := range touched {
		p.setRole(name)
	}
	return wereLinks, werePartitions
}

// awaitZebra gives zebra a moment to answer for some SIDs, so that the caller finds
// them installed, at their final addresses. The lock must not be held.
func (p *Plane) awaitZebra(names []string) {
	answered := wake.New()
	defer p.options.FRR.Subscribe(answered.Raise)()
	timeout := time.NewTimer(zebraTimeout)
	defer timeout.Stop()
	for names = p.handleAnswers(names); len(names) > 0; names = p.handleAnswers(names) {
		select {
		case <-answered:
		case <-timeout.C:
			return
		}
	}
}

// handleAnswers returns those of the named SIDs that still wait for zebra.
func (p *Plane) handleAnswers(names []string) (waiting []string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.usable() != nil {
		return nil
	}
	waiting = p.parts.endpoint.HandleAnswersFor(names)
	if len(waiting) == 0 {
		return nil
	}
	p.reconcileAndLog()
	return p.parts.endpoint.AwaitingZebra(waiting)
}
