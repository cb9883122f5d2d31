package srv6

import (
	"errors"
	"fmt"
	"maps"
	"net/netip"

	"github.com/nrpd/nrpd/nrp"
	"github.com/nrpd/nrpd/srv6/internal/bpf"
	"github.com/nrpd/nrpd/srv6/internal/htb"
)

// Restore starts the plane with all of its settings, links, partitions and SIDs.
// It adopts what an earlier plane left in the kernel, losing no packet, and
// refuses nothing: trouble shows in the entries' state.
//
// Policies that it is not given go on forwarding until [Plane.Prune], as their
// validity may depend on the SIDs or on peers that have yet to speak.
func (p *Plane) Restore(c Change) error {
	next := p.locatorAfter(c)
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.closed || p.restored {
		return errors.New("the data plane can be restored only once, after Open")
	}
	p.beginRound()
	if err := p.adoptOnce(); err != nil {
		return fmt.Errorf("reading what is in the kernel: %w", err)
	}
	p.restored = true
	p.record(p.withoutInvalid(c), next)
	if err := p.recoverAddresses(); err != nil {
		return fmt.Errorf("reading the SIDs in the kernel: %w", err)
	}
	unclaimed, err := p.adoptAdjacencies()
	if err != nil {
		return fmt.Errorf("reading the adjacencies in the kernel: %w", err)
	}
	p.place()
	p.mend()
	for id := range unclaimed {
		p.adjacencyIDs.put(id)
	}
	return p.releaseStrayNeighbors()
}

// withoutInvalid leaves out the entries that Check would never have passed.
func (p *Plane) withoutInvalid(c Change) Change {
	refusals := c.validate()
	if len(refusals) == 0 {
		return c
	}
	c = Change{c.Settings, maps.Clone(c.Links), maps.Clone(c.Partitions), maps.Clone(c.SIDs), maps.Clone(c.Policies), c.Rollback}
	for _, r := range refusals {
		p.ignored = append(p.ignored, r.Error()+"; it is ignored")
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
	p.pruned = true
	for key := range p.heldPolicies {
		p.due.policies.add(key)
	}
	for prefix := range p.heldPrefixes {
		p.due.prefixes.add(prefix)
	}
	p.covers.resteered = true
	if port := p.findPort(device); port != nil {
		p.due.ports.add(port.Index)
	}
	if p.needed() {
		p.mend()
		return nil
	}
	// With no entry whose state could tell of a fault, the caller is told.
	p.due.merge(p.later)
	return p.pass()
}

// adopt reads the kernel, and takes over the maps of any program of ours.
func (p *Plane) adopt() error {
	if err := errors.Join(p.readPorts(), p.readForwarding()); err != nil {
		return err
	}
	var predecessor uint32
	for _, port := range p.ports {
		if err := p.inspect(port); err != nil {
			return fmt.Errorf("%s: %w", port, err)
		}
		for _, hook := range port.hooks {
			predecessor = max(predecessor, hook.ours.Program)
		}
	}
	own := p.findPort(device)
	if predecessor == 0 && own == nil {
		return nil
	}
	if err := p.load(predecessor); err != nil {
		return err
	}
	if own != nil {
		p.device = own.Index
	}
	if err := errors.Join(p.adoptPorts(), p.adoptSlots()); err != nil {
		return err
	}
	return p.adoptRoutes()
}

func (p *Plane) adoptPorts() error {
	noted, err := p.programs.Interfaces()
	for index, i := range noted {
		if port := p.ports[index]; port != nil {
			port.noted = i
		} else {
			err = errors.Join(err, p.programs.PutInterface(index, bpf.Interface{}))
		}
	}
	var gone []func() error
	err = errors.Join(err, p.programs.Classes(func(index int, id nrp.ID, class uint16) {
		if port := p.ports[index]; port != nil {
			port.classes[id] = htb.Class(class)
			port.taken.add(htb.Class(class))
		} else {
			gone = append(gone, func() error { return p.programs.PutClass(index, id, 0) })
		}
	}))
	for _, forget := range gone {
		err = errors.Join(err, forget())
	}
	return err
}

func (p *Plane) adoptSlots() error {
	var taken set[bpf.Slot]
	cover, err := p.programs.Cover()
	p.cover = cover
	err = errors.Join(err,
		p.programs.SIDs(func(addr netip.Addr, s bpf.SID) {
			p.heldSIDs[addr] = &heldSID{SID: s}
			p.widenCover(addr)
			p.due.sids.add(addr)
			taken.add(s.Slot)
		}),
		p.programs.Policies(func(slot bpf.Slot, color uint32, endpoint netip.Addr) {
			p.heldPolicies[PolicyKey{color, endpoint}] = &heldPolicy{slot: slot}
			taken.add(slot)
		}),
		p.programs.Steered(func(prefix netip.Prefix, slot bpf.Slot) {
			p.heldPrefixes[prefix] = &heldPrefix{slot: slot}
		}),
	)
	p.slots = newPool(p.programs.Slots(), taken)
	return err
}

// adoptAdjacencies gives each adjacency the place that the running SIDs know it
// by. It returns the places that come free once those have been rewritten.
func (p *Plane) adoptAdjacencies() (unclaimed set[bpf.AdjacencyID], err error) {
	if p.programs == nil {
		return nil, nil
	}
	for _, held := range p.heldSIDs {
		for _, hop := range held.Hops[:held.HopCount] {
			unclaimed.add(hop.Adjacency)
		}
	}
	p.adjacencyIDs = newPool(p.programs.AdjacencyIDs(), unclaimed)
	for id := range unclaimed {
		held, err := p.programs.Adjacency(id)
		if err != nil {
			return nil, err
		}
		port := p.ports[held.Interface]
		if port == nil {
			continue
		}
		if a := p.adjacencies[port.Name][held.NextHop]; a != nil && !a.placed {
			a.id, a.placed, a.held = id, true, held
			delete(unclaimed, id)
		}
	}
	return unclaimed, nil
}

func (p *Plane) releaseStrayNeighbors() error {
	neighbors, err := p.conn.Neighbors()
	for _, n := range neighbors {
		if port := p.ports[n.Interface]; managedByUs(n) && port != nil && p.adjacencies[port.Name][n.Address] == nil {
			p.releaseNeighbor(n.Interface, n.Address)
		}
	}
	return err
}
