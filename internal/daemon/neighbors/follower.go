package neighbors

import (
	"crypto/rand"
	"fmt"
	"maps"
	"net"
	"net/netip"
	"slices"

	"github.com/nrpd/nrpd/srv6"
)

// These are counts of rounds.
const (
	// failRounds of challenges without an answer show that a card is not the router's.
	failRounds = 4
	// adoptionRounds is how long a next hop that only the kernel vouches for has to pass.
	adoptionRounds = 10
)

// A follower chooses the next hop for a peer that has a router address.
type follower struct {
	peer srv6.Peer
	memory
	// challenges is nil unless a search is running, and searched counts that search's rounds.
	challenges map[netip.Addr]*challenge
	searched   int
	// doubt says why the search has not ended, if the operator has to decide.
	doubt string
}

// A challenge asks one station whether it owns the router address.
type challenge struct {
	mac    mac
	token  token
	sent   int
	passed bool
}

func (c *challenge) hasPassed() bool { return c != nil && c.passed }
func (c *challenge) hasFailed() bool { return c != nil && !c.passed && c.sent > failRounds }

func (f *follower) searching() bool { return f.challenges != nil }

func (f *follower) endSearch() {
	f.challenges = nil
	f.searched = 0
	f.doubt = ""
}

// round returns the next hop to use from now on, in place of active. routers are the link's.
func (f *follower) round(l *link, routers map[netip.Addr]mac, active netip.Addr) netip.Addr {
	f.observe(l, routers, active)
	if l.index == 0 || f.settled(l, active) {
		f.endSearch()
		return active
	}
	f.challenge(l, routers, active)
	next := f.choose(l, active)
	if c := f.challenges[next]; c.hasPassed() {
		// The kernel learns the MAC first, so that the SIDs do not go down for the change.
		if !l.net.resolve(l.index, next) {
			return active
		}
		f.setCard(c.mac)
	}
	if next != active {
		f.endSearch()
		return next
	}
	f.doubt = f.explain(l, active)
	return active
}

// observe notes the cards that are on the link while the next hop works.
func (f *follower) observe(l *link, routers map[netip.Addr]mac, active netip.Addr) {
	current := l.stations[active]
	// The configuration vouches for the first card at its next hop.
	if f.card == (mac{}) && active == f.peer.NextHop && current.answers() {
		f.setCard(current.mac)
	}
	if !f.holds(l, active) {
		return
	}
	for addr, card := range routers {
		// A new card may be heard before the old one is missed, so the old one must have answered later.
		if s := l.stations[addr]; s.unanswered == 0 && s.firstHeard < current.lastHeard {
			f.addBystander(card)
		}
	}
}

// settled reports whether there is nothing to look for.
func (f *follower) settled(l *link, active netip.Addr) bool {
	configured := l.stations[f.peer.NextHop]
	switch {
	case active != f.peer.NextHop:
		return f.holds(l, active) && !configured.answers()
	case configured.answers() && configured.mac != f.card:
		return false
	}
	return configured == nil || configured.unanswered < silentRounds-1
}

// holds reports whether the router's card answers at an address.
func (f *follower) holds(l *link, addr netip.Addr) bool {
	s := l.stations[addr]
	return s.answers() && s.mac == f.card
}

// challenge asks each router that has not yet passed.
func (f *follower) challenge(l *link, routers map[netip.Addr]mac, active netip.Addr) {
	f.searched++
	earlier := f.challenges
	f.challenges = make(map[netip.Addr]*challenge, len(routers))
	ask := func(addr netip.Addr) {
		s, c := l.stations[addr], earlier[addr]
		if c == nil || c.mac != s.mac {
			c = &challenge{mac: s.mac}
			rand.Read(c.token[:])
		}
		f.challenges[addr] = c
		if !c.passed {
			c.sent++
			l.net.challenge(l.index, s.mac, s.asker, f.peer.Router, c.token)
		}
	}
	for addr := range routers {
		ask(addr)
	}
	// A next hop need not call itself a router.
	for _, addr := range []netip.Addr{f.peer.NextHop, active} {
		if f.challenges[addr] == nil && l.stations[addr].answers() {
			ask(addr)
		}
	}
}

// hear takes an echo reply from the router address.
func (f *follower) hear(l *link, t token) {
	for addr, c := range f.challenges {
		if c.token == t && !c.passed {
			c.passed = true
			l.net.resolve(l.index, addr)
		}
	}
}

func (f *follower) choose(l *link, active netip.Addr) netip.Addr {
	configured := f.peer.NextHop
	current, proof := l.stations[active], f.challenges[active]
	successors := f.successors()
	switch {
	case f.challenges[configured].hasPassed():
		return configured
	case f.holds(l, active):
		return active
	case active != configured && proof.hasPassed() && !f.isBystander(proof.mac):
		return active
	case (current == nil || !current.silent()) && !proof.hasPassed() && !proof.hasFailed() && !f.isAdoptionOver(active):
		return active // It may yet answer, or pass.
	case len(successors) == 1:
		return successors[0]
	case f.isAdoptionOver(active), f.card != mac{} && current.answers():
		return configured // Nothing shows that the router is at the other address.
	}
	return active
}

// isAdoptionOver reports whether a next hop from an earlier daemon has had its time to pass.
func (f *follower) isAdoptionOver(active netip.Addr) bool {
	return active != f.peer.NextHop && f.card == mac{} && f.searched > adoptionRounds
}

// owners returns the lowest address of each card that has passed.
func (f *follower) owners() (owners []netip.Addr) {
	for _, addr := range slices.SortedFunc(maps.Keys(f.challenges), netip.Addr.Compare) {
		c := f.challenges[addr]
		if c.passed && !slices.ContainsFunc(owners, func(other netip.Addr) bool { return f.challenges[other].mac == c.mac }) {
			owners = append(owners, addr)
		}
	}
	return owners
}

// successors returns the router's own card if that has passed, and else the new cards that have.
func (f *follower) successors() []netip.Addr {
	owners := f.owners()
	if i := slices.IndexFunc(owners, func(addr netip.Addr) bool { return f.challenges[addr].mac == f.card }); i >= 0 {
		return owners[i : i+1]
	}
	return slices.DeleteFunc(owners, func(addr netip.Addr) bool { return f.isBystander(f.challenges[addr].mac) })
}

// explain says what keeps the SIDs from the router. It is empty if the router is just missing.
func (f *follower) explain(l *link, active netip.Addr) string {
	configured := f.challenges[f.peer.NextHop]
	if f.holds(l, active) || l.stations[active].answers() && !f.challenges[active].hasFailed() {
		return ""
	}
	switch owners, successors := f.owners(), f.successors(); {
	case len(successors) > 1:
		return fmt.Sprintf("both %s and %s answer for %s, which may be an anycast address", successors[0], successors[1], f.peer.Router)
	case len(successors) == 0 && len(owners) > 0:
		return fmt.Sprintf("%s answers for %s but is not a new card: it was on the link while the next hop worked", owners[0], f.peer.Router)
	case configured.hasFailed():
		return fmt.Sprintf("the card %s now has the address %s, and does not answer for %s", net.HardwareAddr(configured.mac[:]), f.peer.NextHop, f.peer.Router)
	}
	return ""
}
