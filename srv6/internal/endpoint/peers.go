package endpoint

import (
	"cmp"
	"iter"
	"net/netip"
	"slices"

	"github.com/nrpd/nrpd/internal/set"
	"github.com/nrpd/nrpd/srv6/internal/pass"
)

// Peer is a configured adjacency, with the address of the router behind it.
type Peer struct {
	Adjacency
	Router netip.Addr
}

// movable reports whether the peer may be reached at another next hop. A global next
// hop stays with its router, but a link-local one often changes with the card.
func (p Peer) movable() bool { return p.Router.IsValid() && p.NextHop.IsLinkLocalUnicast() }

func (s *SID) peer(i int) Peer {
	p := Peer{Adjacency: s.Adjacencies[i]}
	if len(s.Routers) > 0 {
		p.Router = s.Routers[i]
	}
	return p
}

// peers knows where the movable peers are now.
type peers struct {
	byKey map[Peer]*peer
	// toPrune waits for the end of a pass, so that an edit of a SID keeps its redirection.
	toPrune set.Set[Peer]
}

type peer struct {
	nextHop netip.Addr
	sids    set.Set[*sid]
	// explanation says why it is not redirected.
	explanation string
}

func (t *peers) add(s *sid) {
	for i := range s.Routers {
		key := s.peer(i)
		if !key.movable() {
			continue
		}
		if t.byKey == nil {
			t.byKey = map[Peer]*peer{}
		}
		if t.byKey[key] == nil {
			t.byKey[key] = &peer{nextHop: key.NextHop}
		}
		t.byKey[key].sids.Add(s)
	}
}

func (t *peers) remove(s *sid) {
	for i := range s.Routers {
		if p := t.byKey[s.peer(i)]; p != nil {
			delete(p.sids, s)
			t.toPrune.Add(s.peer(i))
		}
	}
}

func (t *peers) prune() {
	for key := range t.toPrune.Take() {
		if len(t.byKey[key].sids) == 0 {
			delete(t.byKey, key)
		}
	}
}

// active returns the adjacency that carries a peer's packets.
func (t *peers) active(key Peer) Adjacency {
	if p := t.byKey[key]; p != nil {
		return Adjacency{key.Interface, p.nextHop}
	}
	return key.Adjacency
}

// reason says why a peer's adjacency is down. It is empty if down is nil.
func (t *peers) reason(key Peer, down error) string {
	if p := t.byKey[key]; down != nil && p != nil && p.explanation != "" {
		return down.Error() + "; " + p.explanation
	}
	return pass.Message(down)
}

func (t *Table) useAdjacencies(s *sid) {
	for i := range s.Adjacencies {
		t.adjacencies.use(t.peers.active(s.peer(i)), s)
	}
}

func (t *Table) releaseAdjacencies(s *sid) {
	for i := range s.Adjacencies {
		t.adjacencies.release(t.peers.active(s.peer(i)), s)
	}
}

// Peers lists the movable peers with their next hops, and then each adjacency in use
// as a peer without a router.
func (t *Table) Peers() iter.Seq2[Peer, netip.Addr] {
	return func(yield func(Peer, netip.Addr) bool) {
		for key, p := range t.peers.byKey {
			if !yield(key, p.nextHop) {
				return
			}
		}
		for _, onLink := range t.adjacencies.byLink {
			for _, a := range onLink {
				if !yield(Peer{Adjacency: a.Adjacency}, a.NextHop) {
					return
				}
			}
		}
	}
}

// Redirect gives a movable peer another link-local next hop.
func (t *Table) Redirect(key Peer, nextHop netip.Addr) {
	p := t.peers.byKey[key]
	if p == nil || p.nextHop == nextHop || !nextHop.Is6() || !nextHop.IsLinkLocalUnicast() {
		return
	}
	for s := range p.sids {
		t.releaseAdjacencies(s)
	}
	p.nextHop = nextHop.WithZone("")
	for s := range p.sids {
		t.useAdjacencies(s)
	}
	t.invalidate(p.sids)
}

// Explain says why a movable peer is not redirected.
func (t *Table) Explain(key Peer, reason string) {
	if p := t.peers.byKey[key]; p != nil && p.explanation != reason {
		p.explanation = reason
		t.invalidate(p.sids)
	}
}

// adoptRedirections keeps the next hops to which an earlier daemon redirected peers. After
// the loss of the store they may be only an older configuration's, so the caller of Peers checks them.
func (t *Table) adoptRedirections() error {
	for key, p := range t.peers.byKey {
		for s := range p.sids {
			nextHop, err := t.adoptedNextHop(s, key)
			if err != nil {
				return err
			}
			if nextHop.IsValid() {
				t.Redirect(key, nextHop)
				break
			}
		}
	}
	return nil
}

// adoptedNextHop returns the next hop by which the kernel's entry for a SID reaches a
// peer. It is the zero value if the entry does not tell.
func (t *Table) adoptedNextHop(s *sid, key Peer) (netip.Addr, error) {
	addr := cmp.Or(s.Address, t.options.Allocator.Address(s.name))
	iface, exists := t.options.Interfaces.ByName(key.Interface)
	if !exists || !t.IsInstalled(addr) {
		return netip.Addr{}, nil
	}
	f, err := t.matcher().forwardingAt(addr)
	if err != nil {
		return netip.Addr{}, err
	}
	var running []netip.Addr
	for _, e := range f.exits[:f.count] {
		if e.index == iface.Index {
			running = append(running, e.nextHop)
		}
	}
	if slices.Contains(running, key.NextHop) {
		return key.NextHop, nil
	}
	for i, a := range s.Adjacencies {
		if a.Interface != key.Interface || a == key.Adjacency {
			continue
		}
		at := slices.Index(running, a.NextHop)
		switch {
		case at >= 0:
			running = slices.Delete(running, at, at+1)
		case s.peer(i).movable():
			return netip.Addr{}, nil // Either of the two peers may be the redirected one.
		}
	}
	if len(running) != 1 {
		return netip.Addr{}, nil
	}
	return running[0], nil
}
