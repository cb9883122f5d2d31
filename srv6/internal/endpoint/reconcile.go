package endpoint

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/nrpd/nrpd/internal/set"
	"github.com/nrpd/nrpd/nrp"
	"github.com/nrpd/nrpd/srv6/internal/bpf"
	"github.com/nrpd/nrpd/srv6/internal/pass"
)

// InvalidateAll marks every SID for the next pass.
func (t *Table) InvalidateAll() {
	for addr := range t.byAddress {
		t.dirty.Add(addr)
	}
}

func (t *Table) invalidate(sids set.Set[*sid]) {
	for s := range sids {
		if s.addr.IsValid() {
			t.dirty.Add(s.addr)
		}
	}
}

// LinkChanged marks the adjacencies on a link.
func (t *Table) LinkChanged(link string) { t.adjacencies.linkChanged(link) }

// NeighborChanged marks the adjacency to a neighbor, if there is one.
func (t *Table) NeighborChanged(index int, addr netip.Addr) {
	t.adjacencies.neighborChanged(index, addr)
}

// QueueChanged marks the SIDs that use a partition.
func (t *Table) QueueChanged(link string, id nrp.ID) {
	t.invalidate(t.byPartition[partitionKey{link, id}])
}

// RouteChanged marks the SIDs that a route is for, or that may shadow it.
func (t *Table) RouteChanged(prefix netip.Prefix) {
	l, first := t.locator, prefix.Addr()
	inLocator := prefix.Bits() > l.Prefix.Bits() && l.Prefix.Contains(first)
	switch {
	case prefix.IsSingleIP() || inLocator && prefix.Bits() >= l.FunctionLength():
		if t.byAddress[first] != nil || t.IsInstalled(first) {
			t.dirty.Add(first)
		}
	case inLocator:
		for addr := range t.byAddress {
			if prefix.Contains(addr) {
				t.dirty.Add(addr)
			}
		}
	}
}

// Retry marks what failed for the next pass.
func (t *Table) Retry() {
	t.dirty.Retry()
	t.adjacencies.dirty.Retry()
}

// Reconcile writes the adjacencies, and then writes or removes the SIDs.
func (t *Table) Reconcile() Changes {
	t.adjacencies.reconcile(t.invalidate)
	addrs := t.dirty.Take()
	// The SIDs that go make room for those that come.
	for addr := range addrs {
		if t.byAddress[addr] == nil {
			t.grants.reserve(addr, false, t.locator)
			t.withdraw(addr, addr)
			t.changes.Rerouted = true
		}
	}
	for addr := range addrs {
		if s := t.byAddress[addr]; s != nil {
			t.grants.reserve(addr, true, t.locator)
			t.reconcileSID(s)
		}
	}
	changes := t.changes
	changes.Addresses = addrs
	t.changes = Changes{}
	return changes
}

// Prune releases the adjacencies and peers that no SID has.
func (t *Table) Prune() {
	t.adjacencies.prune()
	t.peers.prune()
}

func (t *Table) withdraw(what fmt.Stringer, addr netip.Addr) {
	if err := t.options.Pass.Fail(what, t.kernel.remove(addr)); err != nil {
		t.dirty.AddLater(addr)
	}
}

// failLater records an error, and has the SID tried again.
func (t *Table) failLater(s *sid, err error) error {
	if err != nil {
		t.dirty.AddLater(s.addr)
	}
	return t.options.Pass.Fail(s, err)
}

func (t *Table) reconcileSID(s *sid) {
	entry, adjacencies := t.entryFor(s)
	state := State{Address: s.addr, Seg6Local: entry.Seg6Local, Adjacencies: adjacencies}
	down := t.checkAllowed(s)
	if down == nil {
		down = t.failLater(s, t.kernel.put(s.addr, entry))
	}
	if down != nil {
		t.withdraw(s, s.addr)
	} else {
		// The programs forward without the route, so a late route does not make the SID down.
		state.Err = t.failLater(s, t.options.Routes.Put(s.addr, t.seg6localNextHop(s)))
		down = checkAnyUp(adjacencies)
	}
	if down != nil {
		state.Err = down
	}
	s.tentative = s.tentative && s.awaitsZebra(down)
	if s.tentative {
		state.Address = netip.Addr{}
	} else {
		s.moves = 0
	}
	t.setState(s, state, down)
}

func checkAnyUp(adjacencies []AdjacencyState) error {
	if slices.ContainsFunc(adjacencies, func(a AdjacencyState) bool { return a.Up }) {
		return nil
	}
	first := adjacencies[0]
	return fmt.Errorf("no adjacency is up: %s on %q: %s", first.NextHop, first.Interface, first.Reason)
}

func (t *Table) setState(s *sid, state State, down error) {
	was := s.state
	if !pass.SameError(state.Err, was.Err) || state.Address != was.Address || state.Seg6Local != was.Seg6Local ||
		!slices.Equal(state.Adjacencies, was.Adjacencies) {
		t.changes.Names.Add(s.name)
	}
	if !pass.SameError(down, s.down) {
		t.changes.Rerouted = true
	}
	s.state = state
	s.down = down
}

// entryFor makes a SID's map entry, with the adjacencies that it can send on.
func (t *Table) entryFor(s *sid) (bpf.SID, []AdjacencyState) {
	var up, unresolved []bpf.Hop
	states := make([]AdjacencyState, len(s.Adjacencies))
	for i, key := range s.Adjacencies {
		a := t.adjacencies.get(t.peers.active(s.peer(i)))
		states[i] = AdjacencyState{Adjacency: key, Reason: t.peers.reason(s.peer(i), a.down), ActiveNextHop: a.NextHop}
		if a.down != nil && !errors.Is(a.down, errUnresolved) {
			continue
		}
		queue, err := t.options.Links.Queue(key.Interface, s.NRP)
		switch {
		case err != nil:
			states[i].Reason = err.Error()
		case a.down == nil:
			states[i].Up = true
			up = append(up, bpf.Hop{Adjacency: a.id, Queue: queue})
		default:
			unresolved = append(unresolved, bpf.Hop{Adjacency: a.id, Queue: queue})
		}
	}
	// With nothing better, packets can wait for neighbor discovery.
	if len(up) == 0 {
		up = unresolved
	}
	entry := behaviors[s.Behavior].entry(&s.SID)
	entry.Seg6Local = t.seg6localNextHop(s).IsValid()
	entry.HopCount = copy(entry.Hops[:], up)
	return entry, states
}

// checkAllowed says why a SID may not be in the kernel at all.
func (t *Table) checkAllowed(s *sid) error {
	l, installed := t.locator, t.IsInstalled(s.addr)
	switch {
	// A SID that already forwards does not stop because zebra is unreachable.
	case l.Err != nil && (!l.Unknown || !installed):
		return l.Err
	case l.Err == nil && l.Prefix.IsValid() && !l.Prefix.Contains(s.addr):
		return l.errOutside(s.addr)
	}
	err := t.options.Routes.CheckShadow(l.Locator, s.addr, installed)
	if err != nil && !installed {
		return t.failLater(s, err)
	}
	// A SID that was there before the other owner's route stays, since it carries a line.
	if err != nil {
		t.dirty.AddLater(s.addr)
	}
	return t.grants.check(s.addr, l, installed)
}
