package daemon

import (
	"context"
	"maps"
	"net/netip"
	"sync"

	"github.com/nrpd/nrpd/nrp"
	"github.com/nrpd/nrpd/srv6"
)

// memoryPlane remembers what it is told, and installs nothing.
type memoryPlane struct {
	mu         sync.Mutex
	links      map[string]*srv6.Link
	partitions map[srv6.PartitionKey]*srv6.Partition
	sids       map[string]*srv6.SID
	policies   map[srv6.PolicyKey]*srv6.Policy
	// refuse and fail, if set, are what Check and Apply return.
	refuse, fail error
	// failPolicy is what Apply returns when it is to install one of these.
	failPolicy map[srv6.PolicyKey]error
}

func newMemoryPlane() *memoryPlane {
	return &memoryPlane{
		links: map[string]*srv6.Link{}, partitions: map[srv6.PartitionKey]*srv6.Partition{},
		sids: map[string]*srv6.SID{}, policies: map[srv6.PolicyKey]*srv6.Policy{},
	}
}

// swap writes changes into entries, and returns the changes that take them back.
func swap[K comparable, V any](entries, changes map[K]*V) map[K]*V {
	back := maps.Clone(changes)
	for key, entry := range changes {
		back[key], entries[key] = entries[key], entry
		if entry == nil {
			delete(entries, key)
		}
	}
	return back
}

func (p *memoryPlane) write(c srv6.Change) (back srv6.Change) {
	p.mu.Lock()
	defer p.mu.Unlock()
	return srv6.Change{
		Links: swap(p.links, c.Links), Partitions: swap(p.partitions, c.Partitions),
		SIDs: swap(p.sids, c.SIDs), Policies: swap(p.policies, c.Policies),
	}
}

func (p *memoryPlane) Apply(c srv6.Change) (func() error, error) {
	if p.fail != nil {
		return nil, p.fail
	}
	for key, policy := range c.Policies {
		if err := p.failPolicy[key]; err != nil && policy != nil {
			return nil, err
		}
	}
	back := p.write(c)
	return func() error { return p.Restore(back) }, nil
}

func (p *memoryPlane) CheckKeeps(srv6.Change) error { return nil }

func (p *memoryPlane) Restore(c srv6.Change) error {
	p.write(c)
	return nil
}

func (p *memoryPlane) Run(ctx context.Context) error {
	<-ctx.Done()
	return nil
}

func holds[K comparable, V any](p *memoryPlane, entries map[K]*V, key K) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return entries[key] != nil
}

var noKernel = srv6.Status{LastError: "there is no kernel"}

func (p *memoryPlane) Link(name string) (srv6.LinkState, bool) {
	return srv6.LinkState{Status: noKernel}, holds(p, p.links, name)
}

func (p *memoryPlane) Partition(key srv6.PartitionKey) (srv6.PartitionState, bool) {
	return srv6.PartitionState{Status: noKernel}, holds(p, p.partitions, key)
}

func (p *memoryPlane) SID(name string) (srv6.SIDState, bool) {
	return srv6.SIDState{Status: noKernel}, holds(p, p.sids, name)
}

func (p *memoryPlane) Policy(key srv6.PolicyKey) (srv6.Status, bool) {
	return noKernel, holds(p, p.policies, key)
}

func (p *memoryPlane) Check(srv6.Change) error                        { return p.refuse }
func (p *memoryPlane) Peers() map[srv6.Peer]netip.Addr                { return nil }
func (p *memoryPlane) Redirect(srv6.Peer, netip.Addr)                 {}
func (p *memoryPlane) Explain(srv6.Peer, string)                      {}
func (p *memoryPlane) Prune() error                                   { return nil }
func (p *memoryPlane) Close() error                                   { return nil }
func (p *memoryPlane) State() srv6.State                              { return srv6.State{} }
func (p *memoryPlane) PolicyMTU(srv6.PolicyKey) uint32                { return 0 }
func (p *memoryPlane) Resolve(netip.Addr) srv6.Resolution             { return srv6.Resolution{} }
func (p *memoryPlane) SIDCounters() (map[string]srv6.Counters, error) { return nil, nil }
func (p *memoryPlane) PolicyCounters() (map[srv6.PolicyKey]srv6.Counters, error) {
	return nil, nil
}
func (p *memoryPlane) LinkCounters(string) (srv6.LinkCounters, error) {
	return srv6.LinkCounters{}, nil
}
func (p *memoryPlane) Drops() (srv6.Drops, error) { return srv6.Drops{}, nil }
func (p *memoryPlane) LinkCountersOf(string, []nrp.ID) (srv6.LinkCounters, error) {
	return srv6.LinkCounters{}, nil
}
func (p *memoryPlane) SIDTraffic(string) (*srv6.Traffic, error)            { return nil, nil }
func (p *memoryPlane) PolicyTraffic(srv6.PolicyKey) (*srv6.Traffic, error) { return nil, nil }
func (p *memoryPlane) TakeRerouted() (sids []netip.Addr, all bool)         { return nil, false }

func (*memoryPlane) Inherited() (map[srv6.PolicyKey][][]netip.Addr, error) { return nil, nil }
