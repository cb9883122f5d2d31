package neighbors

import (
	"crypto/rand"
	"maps"
	"net/netip"
	"slices"

	"github.com/nrpd/nrpd/srv6"
)

// A follower chooses the next hop for a peer that has a router address.
type follower struct {
	peer srv6.Peer
	// card is the MAC behind a next hop that is not the configured one. proven is
	// false while that next hop has only been adopted from an earlier daemon.
	card   mac
	proven bool
	// challenges is nil unless a search is running.
	challenges map[netip.Addr]*challenge
}

// A challenge asks one station whether it owns the router address.
type challenge struct {
	mac    mac
	token  token
	passed bool
}

func (f *follower) searching() bool { return f.challenges != nil }

// round returns the next hop to use from now on, in place of active.
func (f *follower) round(l *link, active netip.Addr) netip.Addr {
	if l.index == 0 || f.settled(l, active) {
		f.challenges = nil
		return active
	}
	f.challenge(l)
	next := f.choose(l, active)
	if c := f.challenges[next]; c != nil && c.passed {
		// The kernel learns the MAC first, so that the SIDs do not go down for the change.
		if !l.net.resolve(l.index, next) {
			return active
		}
		f.card = c.mac
		f.proven = true
	}
	if next != active {
		f.challenges = nil
	}
	return next
}

// settled reports whether there is nothing to look for.
func (f *follower) settled(l *link, active netip.Addr) bool {
	configured := l.stations[f.peer.NextHop]
	if active == f.peer.NextHop {
		return configured == nil || configured.unanswered < silentRounds-1
	}
	if s := l.stations[active]; f.card == (mac{}) && s.answers() {
		f.card = s.mac
	}
	return f.holds(l, active) && !configured.answers()
}

// holds reports whether the card that passed a challenge still answers at an address.
func (f *follower) holds(l *link, addr netip.Addr) bool {
	s := l.stations[addr]
	return f.proven && s.answers() && s.mac == f.card
}

// challenge asks each router that has not yet passed.
func (f *follower) challenge(l *link) {
	routers, earlier := l.routers(), f.challenges
	f.challenges = make(map[netip.Addr]*challenge, len(routers))
	for addr, card := range routers {
		c := earlier[addr]
		if c == nil || c.mac != card {
			c = &challenge{mac: card}
			rand.Read(c.token[:])
		}
		f.challenges[addr] = c
		if !c.passed {
			l.net.challenge(l.index, card, l.stations[addr].asker, f.peer.Router, c.token)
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
	owners := slices.DeleteFunc(slices.SortedFunc(maps.Keys(f.challenges), netip.Addr.Compare), func(addr netip.Addr) bool {
		return !f.challenges[addr].passed
	})
	// Two cards with the router address may be two routers with an anycast address.
	isUnique := len(owners) > 0 && !slices.ContainsFunc(owners, func(addr netip.Addr) bool {
		return f.challenges[addr].mac != f.challenges[owners[0]].mac
	})
	current := l.stations[active]
	switch {
	case slices.Contains(owners, configured):
		return configured
	case active == configured && !current.silent():
		return configured
	case active != configured && f.holds(l, active):
		return active
	case l.stations[configured].answers():
		return configured
	case slices.Contains(owners, active):
		return active
	case isUnique:
		return owners[0]
	case active != configured && current.answers() && current.mac != f.card:
		return configured // Another card has taken the address, and has not passed.
	}
	return active
}
