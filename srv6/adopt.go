package srv6

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"net/netip"
)

// Restore starts the plane with all of its settings, links, partitions and SIDs.
// It adopts what an earlier plane left in the kernel, and loses no packet. It
// refuses nothing: what is wrong shows in the entries' state.
//
// Policies that it is not given go on forwarding until [Plane.Prune], since their
// validity may depend on the SIDs, or on BGP sessions that are not up yet.
func (p *Plane) Restore(c Change) error {
	locator := p.locatorOf(c)
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.closed || p.restored {
		return errors.New("the data plane can be restored only once, after Open")
	}
	if err := p.adoptOnce(); err != nil {
		return err
	}
	p.restored = true
	p.record(newEdit(p.withoutInvalid(c), locator))
	sids := p.parts.endpoint
	if err := sids.MatchAdopted(); err != nil {
		return err
	}
	sids.Place()
	p.reconcileAndLog()
	return sids.PruneAdopted()
}

func (p *Plane) adoptOnce() error {
	if p.adopted {
		return nil
	}
	p.adopted = true
	if err := p.parts.adopt(); err != nil {
		return fmt.Errorf("reading what is in the kernel: %w", err)
	}
	return nil
}

// withoutInvalid leaves out the entries that Check would never have passed, and warns of them.
func (p *Plane) withoutInvalid(c Change) Change {
	refusals := c.validate()
	if len(refusals) == 0 {
		return c
	}
	c = Change{c.Settings, maps.Clone(c.Links), maps.Clone(c.Partitions), maps.Clone(c.SIDs), maps.Clone(c.Policies), c.Rollback}
	for _, r := range refusals {
		p.report.ignored = append(p.report.ignored, r.Error()+"; it is ignored")
		switch e := r.Entry; e.Kind {
		case KindSettings:
			c.Settings = nil
		case KindLink:
			delete(c.Links, e.Name)
		case KindPartition:
			delete(c.Partitions, PartitionKey{e.Name, e.NRP})
		case KindSID:
			delete(c.SIDs, e.Name)
		case KindPolicy:
			delete(c.Policies, e.Policy)
		}
	}
	return c
}

// Prune removes the policies and steered prefixes that were adopted and have not
// been asked for since.
func (p *Plane) Prune() error {
	p.mu.Lock()
	defer p.mu.Unlock()
	if err := p.usable(); err != nil {
		return err
	}
	p.parts.pruned = true
	p.parts.headend.PruneAdopted()
	if p.parts.configured() {
		p.reconcileAndLog()
		return nil
	}
	// There is no entry whose state could show an error, so the caller gets it.
	p.parts.retry()
	return p.reconcile()
}

// CheckKeeps fails if an earlier plane left forwarding in the kernel that c
// lacks, and names one such entry. Call it before [Plane.Restore], with every
// segment list that each policy may use. It changes no forwarding.
func (p *Plane) CheckKeeps(c Change) error {
	e := newEdit(c, p.locatorOf(c))
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.closed || p.restored {
		return errors.New("the kernel can be compared only between Open and Restore")
	}
	parts := p.parts
	if err := p.adoptOnce(); err != nil || !parts.programs.Loaded() {
		return err
	}
	defer parts.endPass()
	return cmp.Or(
		parts.sched.CheckKeeps(parts.netdev.InstalledLinks(), e.links, e.partitions),
		parts.endpoint.CheckKeeps(e.sids, e.locator),
		parts.headend.CheckKeeps(e.policies, c.Settings == nil || c.Settings.Source.IsValid()),
	)
}

// Inherited returns the segment lists that an earlier plane's policies still send
// their packets along. Call it before [Plane.Restore]. It changes no forwarding.
func (p *Plane) Inherited() (map[PolicyKey][][]netip.Addr, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.closed || p.restored {
		return nil, errors.New("what is inherited can be read only between Open and Restore")
	}
	if err := p.adoptOnce(); err != nil || !p.parts.programs.Loaded() {
		return nil, err
	}
	running, err := p.parts.headend.Running()
	inherited := make(map[PolicyKey][][]netip.Addr, len(running))
	for key, lists := range running {
		inherited[PolicyKey(key)] = lists
	}
	return inherited, err
}
