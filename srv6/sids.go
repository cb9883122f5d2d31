package srv6

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/nrpd/nrpd/srv6/internal/bpf"
)

type sid struct {
	SID
	name string
	// addr is its explicit or allocated address, once it has one.
	addr netip.Addr
	// restore is the address that a rollback gives back, until it is placed.
	restore netip.Addr
	// tentative is set while an allocated address waits for zebra. It is not
	// shown, and so can change; moves counts how often it has.
	tentative bool
	moves     int
	state     SIDState
	// down says why the programs do not forward its packets. Unlike state, it
	// leaves the route aside, which a headend does not need.
	down error
}

// heldSID is what the kernel has at an address.
type heldSID struct {
	bpf.SID
	route heldRoute
}

func (s *sid) entry() Entry { return Entry{Kind: KindSID, Name: s.name} }

// bySeg6Local reports whether this kernel's End.X does exactly what a SID needs.
// Linux 6.1 ignores flavors and cannot reach a link-local next hop, and among
// several next hops it would not tell which one it took.
func (p *Plane) bySeg6Local(s *SID) bool {
	return p.seg6local && s.Flavors == 0 && len(s.Adjacencies) == 1 && !s.Adjacencies[0].NextHop.IsLinkLocalUnicast()
}

func (p *Plane) addSID(name string, want SID, state SIDState) {
	want.Adjacencies = slices.Clone(want.Adjacencies)
	s := &sid{SID: want, name: name, state: state, down: errUnresolved}
	p.sids[name] = s
	for _, a := range s.Adjacencies {
		p.useAdjacency(a, s)
		p.sidsIn.add(PartitionKey{a.Interface, s.NRP}, s)
	}
	if p.bySeg6Local(&s.SID) {
		p.tally.seg6localSIDs++
	}
	p.allocator.unplaced.add(s)
}

func (p *Plane) removeSID(s *sid) {
	delete(p.sids, s.name)
	for _, a := range s.Adjacencies {
		p.leaveAdjacency(a, s)
		p.sidsIn.remove(PartitionKey{a.Interface, s.NRP}, s)
	}
	if p.bySeg6Local(&s.SID) {
		p.tally.seg6localSIDs--
	}
	p.displace(s)
	delete(p.allocator.unplaced, s)
}

func (p *Plane) touchSIDs(sids set[*sid]) {
	for s := range sids {
		if s.addr.IsValid() {
			p.due.sids.add(s.addr)
		}
	}
}

func (p *Plane) syncSIDs(addrs set[netip.Addr]) {
	// Those that go make room for those that come.
	for _, wanted := range []bool{false, true} {
		for addr := range addrs {
			if s := p.sidAt[addr]; (s != nil) == wanted {
				p.syncSID(addr, s)
			}
		}
	}
}

func (p *Plane) syncSID(addr netip.Addr, s *sid) {
	p.due.policies.merge(p.policiesVia[addr])
	p.reserve(addr, s != nil)
	delete(p.shadowing, addr)
	if s == nil {
		p.news.rerouted = true
		_ = p.faulted(addr, p.withdrawSID(addr))
		return
	}
	want, adjacencies := p.hops(s)
	down, routeErr := p.barred(s), error(nil)
	if down == nil {
		down, routeErr = p.installSID(s, want)
	}
	if down != nil {
		_ = p.faulted(s.entry(), p.withdrawSID(addr))
	} else if !slices.ContainsFunc(adjacencies, func(a AdjacencyState) bool { return a.Up }) {
		first := adjacencies[0]
		down = fmt.Errorf("no adjacency is up: %s on %q: %s", first.NextHop, first.Interface, first.Reason)
	}
	state := SIDState{Status: statusOf(down), Address: addr, Adjacencies: adjacencies}
	if down == nil {
		state.Status = statusOf(routeErr)
	}
	s.tentative = s.tentative && s.awaitsZebra(down)
	if s.tentative {
		state.Address = netip.Addr{}
	} else {
		s.moves = 0
	}
	if state.Installed {
		if state.Forwarding = EBPF; want.Seg6Local {
			state.Forwarding = Seg6Local
		}
	}
	p.settleSID(s, state, down)
}

func (p *Plane) settleSID(s *sid, state SIDState, down error) {
	was := s.state
	if state.Status != was.Status || state.Address != was.Address || state.Forwarding != was.Forwarding ||
		!slices.Equal(state.Adjacencies, was.Adjacencies) {
		p.announce(s.entry())
	}
	p.news.rerouted = p.news.rerouted || message(down) != message(s.down)
	s.state, s.down = state, down
}

// hops picks the adjacencies that a SID sends on.
func (p *Plane) hops(s *sid) (bpf.SID, []AdjacencyState) {
	var up, unresolved []bpf.Hop
	states := make([]AdjacencyState, len(s.Adjacencies))
	for i, key := range s.Adjacencies {
		a := p.adjacencies[key.Interface][key.NextHop]
		states[i] = AdjacencyState{Adjacency: key, Reason: message(a.down)}
		if a.down != nil && !errors.Is(a.down, errUnresolved) {
			continue
		}
		switch part := p.links[key.Interface].partitions[s.NRP]; {
		case part == nil:
			states[i].Reason = fmt.Sprintf("the link has no partition for NRP %d", s.NRP)
		case !part.state.Installed:
			states[i].Reason = "its partition is not installed: " + part.state.LastError
		case a.down == nil:
			states[i].Up, up = true, append(up, bpf.Hop{Adjacency: a.id, Class: uint16(part.class)})
		default:
			unresolved = append(unresolved, bpf.Hop{Adjacency: a.id, Class: uint16(part.class)})
		}
	}
	// With nothing better, packets can wait for a neighbor's answer.
	if len(up) == 0 {
		up = unresolved
	}
	want := bpf.SID{PSP: s.Flavors&PSP != 0, USP: s.Flavors&USP != 0, USD: s.Flavors&USD != 0, Seg6Local: p.bySeg6Local(&s.SID)}
	want.HopCount = copy(want.Hops[:], up)
	return want, states
}

// barred says why a SID may not be in the kernel at all.
func (p *Plane) barred(s *sid) error {
	switch l := p.locator; {
	case l.err != nil && (!l.unknown || p.heldSIDs[s.addr] == nil):
		// What forwards already does not stop because zebra is away.
		return l.err
	case l.err == nil && l.Prefix.IsValid() && !l.Prefix.Contains(s.addr):
		return l.outside(s.addr)
	}
	if err := p.checkFunction(s); err != nil || !p.reserved.has(s.addr) {
		return err
	}
	return p.checkGrant(s.addr)
}

// installSID writes a SID to its map and then its route. Failing at the map, or
// meeting another owner's route, bars it; a route that lags does not.
func (p *Plane) installSID(s *sid, want bpf.SID) (barred, routeErr error) {
	held := p.heldSIDs[s.addr]
	fresh := held == nil
	if fresh {
		held = &heldSID{}
	}
	err := p.checkRoute(&held.route, host(s.addr), true)
	if err == nil && fresh {
		p.widenCover(s.addr)
		if err = p.writeSettings(); err == nil {
			held.Slot, err = p.counterSlot()
		}
		if err == nil {
			p.heldSIDs[s.addr] = held
		}
	}
	if want.Slot = held.Slot; err == nil && (fresh || held.SID != want) {
		if err = p.programs.PutSID(s.addr, want); err == nil {
			held.SID = want
		}
	}
	if err != nil {
		p.later.sids.add(s.addr)
		return p.unlessForeign(s.entry(), err), nil
	}

	route := p.deviceRoute(host(s.addr))
	if want.Seg6Local {
		route.Gateway, route.EndX = netip.Addr{}, s.Adjacencies[0].NextHop
	}
	if p.viaZebra(&held.route) {
		routeErr = p.routeViaZebra(s.entry(), &held.route, route)
	} else {
		routeErr = p.faulted(s.entry(), p.putRoute(&held.route, route))
	}
	if routeErr != nil {
		p.later.sids.add(s.addr)
	}
	return nil, routeErr
}

// withdrawSID removes the route first: a seg6local route without the map's entry
// would forward as best effort.
func (p *Plane) withdrawSID(addr netip.Addr) error {
	held := p.heldSIDs[addr]
	if held == nil {
		return nil
	}
	err := p.deleteRoute(&held.route, host(addr))
	if err == nil {
		err = p.programs.DeleteSID(addr)
	}
	if err != nil {
		p.later.sids.add(addr)
		return err
	}
	p.slots.put(held.Slot)
	delete(p.heldSIDs, addr)
	return nil
}

func host(addr netip.Addr) netip.Prefix { return netip.PrefixFrom(addr, addr.BitLen()) }
