package srv6

import (
	"errors"
	"fmt"
	"net/netip"
)

// Apply makes a change, or fails and leaves all as it was. Entries that wait for
// the world are accepted, and their state says why. undo takes the change back,
// allocated addresses included, as long as no other has touched its entries.
func (p *Plane) Apply(c Change) (undo func() error, err error) {
	if undo, err = p.apply(c, p.locatorAfter(c)); err == nil {
		p.awaitVerdicts(c.SIDs)
	}
	return undo, err
}

func (p *Plane) apply(c Change, next *locator) (undo func() error, err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if err := p.check(c, next); err != nil {
		return nil, err
	}
	// What was due already is not this change's to answer for.
	p.mend()
	if c.Rollback {
		c = p.withoutInvalid(c)
	}

	wasLocator, before := p.locator, p.allocator.begin()
	inverse := p.record(c, next)
	p.place()
	if c.Rollback {
		p.mend()
	} else {
		err = p.enforce(c)
	}
	p.allocator.end()

	revert := func() error {
		defer p.saveLedger()
		if inverse.Settings == nil {
			wasLocator = p.locator
		}
		p.record(inverse, &wasLocator)
		p.rewind(before)
		p.place()
		return errors.Join(p.allocator.save(), p.pass())
	}
	if err != nil {
		if failed := revert(); failed != nil {
			err = fmt.Errorf("%w; and in taking the change back: %w", err, failed)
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

// enforce takes a recorded change to the disk and then to the kernel.
func (p *Plane) enforce(c Change) error {
	// A policy must fail over even while the disk is refusing earlier allocations.
	if c.Settings != nil || len(c.SIDs) > 0 {
		if err := p.allocator.save(); err != nil {
			return err
		}
	}
	return p.pass()
}

// record takes a change into what is wanted, and returns its inverse.
func (p *Plane) record(c Change, next *locator) Change {
	inverse := Change{
		Links: map[string]*Link{}, Partitions: map[PartitionKey]*Partition{},
		SIDs: make(map[string]*SID, len(c.SIDs)), Policies: map[PolicyKey]*Policy{},
	}
	guarded := p.tally.seg6localSIDs > 0
	if c.Settings != nil {
		inverse.Settings = new(p.settings)
		p.setSettings(*c.Settings)
		p.setLocator(*next)
	}
	for name, l := range c.Links {
		if l != nil {
			inverse.Links[name] = p.setLink(name, l)
		}
	}
	for key, part := range c.Partitions {
		inverse.Partitions[key] = p.setPartition(key, part)
	}
	for name, l := range c.Links {
		if l != nil || p.links[name] == nil {
			continue
		}
		for id := range p.links[name].partitions {
			inverse.Partitions[PartitionKey{name, id}] = p.setPartition(PartitionKey{name, id}, nil)
		}
		inverse.Links[name] = p.setLink(name, nil)
	}
	for name, want := range c.SIDs {
		var state SIDState
		var address netip.Addr
		inverse.SIDs[name] = nil
		if s := p.sids[name]; s != nil {
			inverse.SIDs[name], state = &s.SID, s.state
			address = s.addr
			p.removeSID(s)
		}
		if want != nil {
			p.addSID(name, *want, state)
		}
		// A SID whose explicit address is removed stays there, unless it was once allocated another.
		if want != nil && !want.Former.IsValid() && len(p.allocator.ledger.byName[name]) == 0 {
			p.sids[name].Former = address
		}
		if want != nil && c.Rollback {
			p.sids[name].restore = want.Former
		}
		if want == nil || want.Address.IsValid() {
			p.allocator.keep(name, netip.Addr{})
		}
	}
	for key, want := range c.Policies {
		inverse.Policies[key] = p.setPolicy(key, want)
	}
	if guarded != (p.tally.seg6localSIDs > 0) {
		for index := range p.ports {
			p.due.ports.add(index)
		}
	}
	return inverse
}

func (p *Plane) setSettings(s Settings) {
	if s.ViaZebra != p.settings.ViaZebra {
		for addr := range p.sidAt {
			p.due.sids.add(addr)
		}
	}
	if s.Source != p.settings.Source {
		p.news.rerouted = true
		for key := range p.policies {
			p.due.policies.add(key)
		}
	}
	p.settings = s
}
