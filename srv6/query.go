package srv6

import (
	"cmp"
	"fmt"
	"net/netip"

	"github.com/nrpd/nrpd/srv6/internal/endpoint"
	"github.com/nrpd/nrpd/srv6/internal/headend"
	"github.com/nrpd/nrpd/srv6/internal/sched"
)

// State returns what holds for the plane as a whole. Here and in the states of
// entries, the caller must not change the slices.
func (p *Plane) State() State {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.report.state
}

// status gives an entry's status. No entry is installed while the programs or nrpd0 are missing.
func (p *parts) status(err error) Status { return statusOf(cmp.Or(p.baseErr, err)) }

// Link returns a link's state, and whether there is such a link.
func (p *Plane) Link(name string) (state LinkState, ok bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	l, ok := p.parts.sched.Link(name)
	if !ok {
		return LinkState{}, false
	}
	state = p.report.links[name]
	state.Status = p.parts.status(l.Err)
	return state, true
}

// Partition returns a partition's state, and whether there is such a partition.
func (p *Plane) Partition(key PartitionKey) (state PartitionState, ok bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	part, ok := p.parts.sched.Partition(sched.Key(key))
	if !ok {
		return PartitionState{}, false
	}
	return PartitionState{Status: p.parts.status(part.Err), QueueLimit: part.QueueLimit}, true
}

// SID returns a SID's state, and whether there is such a SID.
func (p *Plane) SID(name string) (state SIDState, ok bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	s, ok := p.parts.endpoint.State(name)
	if !ok {
		return SIDState{}, false
	}
	state = SIDState{Status: p.parts.status(s.Err), Address: s.Address}
	state.Adjacencies = convertSlice(s.Adjacencies, func(a endpoint.AdjacencyState) AdjacencyState {
		return AdjacencyState{Adjacency: Adjacency(a.Adjacency), Up: a.Up, Reason: a.Reason, ActiveNextHop: a.ActiveNextHop}
	})
	switch {
	case s.Err != nil:
		state.Forwarding = NotForwarding
	case s.Seg6Local:
		state.Forwarding = Seg6Local
	default:
		state.Forwarding = EBPF
	}
	return state, true
}

// Policy returns a policy's status, and whether there is such a policy.
func (p *Plane) Policy(key PolicyKey) (status Status, ok bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	state, ok := p.parts.headend.State(headend.Key(key))
	if !ok {
		return Status{}, false
	}
	return p.parts.status(state.Err), true
}

// PolicyMTU returns the longest packet that a policy carries, before encapsulation.
// It is zero if there is no such policy, or it has no path.
func (p *Plane) PolicyMTU(key PolicyKey) uint32 {
	p.mu.Lock()
	defer p.mu.Unlock()
	state, _ := p.parts.headend.State(headend.Key(key))
	return state.MTU
}

// Resolve says whether packets can be sent to the first SID of a segment list.
// Once the answer may have changed, Options.Rerouted is called.
func (p *Plane) Resolve(first netip.Addr) Resolution {
	p.mu.Lock()
	defer p.mu.Unlock()
	local, isLocal := p.parts.endpoint.Lookup(first)
	r := Resolution{NRP: local.NRP, Err: cmp.Or(p.usable(), p.parts.baseErr)}
	switch {
	case r.Err != nil:
	case !p.settings.Source.IsValid():
		r.Err = headend.ErrNoSource
	case !isLocal:
		r.Err = p.parts.fib.Resolver.PathTo(first).Err
		p.parts.endPass()
	case local.Down != nil:
		r.Err = fmt.Errorf("SID %q is down: %w", local.Name, local.Down)
	}
	return r
}
