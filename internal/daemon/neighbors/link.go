package neighbors

import (
	"crypto/rand"
	"net/netip"
	"slices"
	"time"

	"golang.org/x/net/ipv6"

	"github.com/nrpd/nrpd/internal/set"
)

// roundInterval is the unit of time. Counting rounds keeps a stalled daemon from
// taking its neighbors for dead.
const roundInterval = 500 * time.Millisecond

// These are counts of rounds.
const (
	nextHopRounds = 2  // between solicitations of a next hop, and of any router during a search
	routerRounds  = 20 // between solicitations of any other router
	silentRounds  = 3  // without an answer, after which a station is silent
	eagerRounds   = 6  // with a call each after a link's change, to outlast duplicate address detection
	callRounds    = 60 // between calls, on a link without a global subnet
	// A link with a global subnet needs calls only if its far end is not in that subnet.
	subnetCallRounds = 600
)

// maxRouters limits the routers that a link publishes, the stations that are not next
// hops, and the new stations of one round.
const maxRouters = 64

// network is what a link needs of the kernel.
type network interface {
	// callRouters sends an echo request to all routers.
	callRouters(index int, t token)
	solicit(index int, own mac, target netip.Addr)
	// challenge sends an echo request for a router address straight to one MAC.
	challenge(index int, via mac, from, router netip.Addr, t token)
	// resolve reports whether the kernel has a neighbor's MAC, and else has it ask.
	resolve(index int, addr netip.Addr) bool
	// doubt has the kernel check a next hop now.
	doubt(index int, addr netip.Addr)
}

// A link knows who answers on one interface.
type link struct {
	net network
	port
	token token
	// age counts the rounds since the port changed, and sinceCall those since the last call.
	age, sinceCall int
	// now counts all rounds.
	now int
	// met counts the new stations of this round.
	met      int
	stations map[netip.Addr]*station
	nextHops set.Set[netip.Addr]
}

// A port is a link's interface. Its index is zero while it cannot send.
type port struct {
	index     int
	mac       mac
	addresses []netip.Prefix
}

// A station is an address on a link.
type station struct {
	// mac, router and asker come from its last answer. asker is our own address.
	mac    mac
	router bool
	asker  netip.Addr
	// unanswered counts the solicitations since that answer, and idle the rounds since the last one.
	unanswered, idle int
	// firstHeard and lastHeard are the rounds of this card's first and last answers.
	firstHeard, lastHeard int
}

func (s *station) silent() bool { return s.unanswered > silentRounds }

// answers is false both for a silent station, and for one that has not answered yet.
func (s *station) answers() bool { return s != nil && s.mac != mac{} && !s.silent() }

func newLink(net network) *link {
	l := &link{net: net, stations: map[netip.Addr]*station{}}
	rand.Read(l.token[:])
	return l
}

// setPort calls the routers if the interface has changed.
func (l *link) setPort(p port) {
	if p.index == l.index && p.mac == l.mac && slices.Equal(p.addresses, l.addresses) {
		return
	}
	if p.index != l.index {
		clear(l.stations)
	}
	// A flapping interface gets at most one more call in each round.
	mayCall := l.age > 0 || l.index == 0
	l.port = p
	l.age = 0
	if p.index != 0 && mayCall {
		l.call()
	}
}

func (l *link) call() {
	l.sinceCall = 0
	l.net.callRouters(l.index, l.token)
}

func (l *link) callInterval() int {
	hasSubnet := slices.ContainsFunc(l.addresses, func(p netip.Prefix) bool { return p.Addr().IsGlobalUnicast() && !p.IsSingleIP() })
	switch {
	case l.age <= eagerRounds:
		return 1
	case hasSubnet:
		return subnetCallRounds
	}
	return callRounds
}

// round sends what is due, and forgets the routers that have gone. searching is set
// while a peer's router is missing.
func (l *link) round(searching bool) {
	if l.index == 0 {
		return
	}
	l.now++
	l.age++
	l.sinceCall++
	l.met = 0
	if searching || l.sinceCall >= l.callInterval() {
		l.call()
	}
	for addr := range l.nextHops {
		if l.stations[addr] == nil {
			l.stations[addr] = &station{idle: nextHopRounds}
		}
	}
	for addr, s := range l.stations {
		l.visit(addr, s, searching)
	}
}

func (l *link) visit(addr netip.Addr, s *station, searching bool) {
	s.idle++
	isNextHop := l.nextHops.Has(addr)
	interval := routerRounds
	switch {
	case !isNextHop && (s.silent() || !addr.IsLinkLocalUnicast() || s.answers() && !s.router):
		delete(l.stations, addr)
		return
	case s.unanswered > 0 && !s.silent():
		interval = 1
	case isNextHop || searching:
		interval = nextHopRounds
	}
	if s.idle < interval {
		return
	}
	// Each answer has renewed the kernel's entry, which would hide the loss for half a minute.
	if isNextHop && s.answers() && s.unanswered == silentRounds {
		l.net.doubt(l.index, addr)
	}
	l.solicit(addr, s)
}

func (l *link) solicit(addr netip.Addr, s *station) {
	s.idle = 0
	s.unanswered = min(s.unanswered+1, silentRounds+1)
	l.net.solicit(l.index, l.mac, addr)
}

// hear reports whether a message may have changed the list of routers.
func (l *link) hear(m message) bool {
	if m.kind != ipv6.ICMPTypeNeighborAdvertisement {
		if m.kind == ipv6.ICMPTypeNeighborSolicitation || m.token == l.token {
			l.meet(m.from)
		}
		return false
	}
	s := l.stations[m.target]
	if s == nil || m.to.IsMulticast() {
		return false
	}
	isNew := !s.answers() || s.mac != m.mac
	changed := isNew || s.router != m.router
	if isNew {
		s.firstHeard = l.now
	}
	*s = station{mac: m.mac, router: m.router, asker: m.to, idle: s.idle, firstHeard: s.firstHeard, lastHeard: l.now}
	return changed
}

// meet asks a new address for its MAC, and whether it is a router.
func (l *link) meet(addr netip.Addr) {
	isFull := len(l.stations) >= maxRouters+len(l.nextHops) || l.met >= maxRouters
	if isFull || !addr.IsLinkLocalUnicast() || l.stations[addr] != nil {
		return
	}
	l.met++
	l.stations[addr] = &station{}
	l.solicit(addr, l.stations[addr])
}

// routers returns the MACs of the routers that answer, by link-local address.
func (l *link) routers() map[netip.Addr]mac {
	var found []netip.Addr
	for addr, s := range l.stations {
		if s.answers() && s.router && addr.IsLinkLocalUnicast() {
			found = append(found, addr)
		}
	}
	slices.SortFunc(found, netip.Addr.Compare)
	routers := map[netip.Addr]mac{}
	for _, addr := range found[:min(len(found), maxRouters)] {
		routers[addr] = l.stations[addr].mac
	}
	return routers
}

// hasSilence reports whether a link that should work has a silent station.
func (l *link) hasSilence() bool {
	for _, s := range l.stations {
		if s.silent() {
			return true
		}
	}
	return false
}
