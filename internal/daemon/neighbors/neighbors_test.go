package neighbors

import (
	"net/netip"
	"slices"
	"testing"

	"golang.org/x/net/ipv6"
	"pgregory.net/rapid"

	"github.com/nrpd/nrpd/internal/set"
	_ "github.com/nrpd/nrpd/internal/test/seeded"
	"github.com/nrpd/nrpd/srv6"
)

func advertisement(target netip.Addr, card mac, before []byte) []byte {
	header := []byte{byte(ipv6.ICMPTypeNeighborAdvertisement), 0, 0, 0, flagRouter, 0, 0, 0}
	return slices.Concat(header, target.AsSlice(), before, []byte{optionTargetMAC, 1}, card[:])
}

func TestOnlyWholeAdvertisementsFromTheLinkAreRead(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		target, card := address(rapid.Byte().Draw(t, "target")), mac{2, rapid.Byte().Draw(t, "MAC")}
		others := slices.Repeat([]byte{14, 1, 2, 1, 0, 0, 0, 0}, rapid.IntRange(0, 3).Draw(t, "options"))
		b := advertisement(target, card, others)
		if m, ok := parse(b, onLinkHopLimit); !ok || m.target != target || m.mac != card || !m.router {
			t.Fatalf("got %+v, %t", m, ok)
		}
		_, forwarded := parse(b, onLinkHopLimit-1)
		_, cut := parse(b[:rapid.IntRange(0, len(b)-1).Draw(t, "length")], onLinkHopLimit)
		if forwarded || cut {
			t.Fatalf("read a forwarded message: %t; a short one: %t", forwarded, cut)
		}
	})
}

func FuzzParse(f *testing.F) {
	f.Add(advertisement(address(1), mac{2}, nil))
	f.Add(advertisement(address(1), mac{2}, make([]byte, optionUnit)))
	f.Fuzz(func(t *testing.T, b []byte) {
		m, ok := parse(b, onLinkHopLimit)
		if ok && m.kind == ipv6.ICMPTypeNeighborAdvertisement && (m.mac == mac{} || m.mac[0]&1 != 0) {
			t.Fatalf("accepted the MAC %x", m.mac)
		}
	})
}

func address(i byte) netip.Addr { return netip.AddrFrom16([16]byte{0xfe, 0x80, 14: 1, 15: i}) }

// A card is a router's interface. owner is set if that router has the router address.
type card struct {
	mac   mac
	owner bool
}

// lan is a link with one peer, whose configured next hop is address(0).
type lan struct {
	cards    map[netip.Addr]card
	replies  []message
	link     *link
	follower follower
	active   netip.Addr
	// used holds each next hop that has been active.
	used set.Set[netip.Addr]
}

func newLAN(cards map[netip.Addr]card) *lan {
	n := &lan{cards: cards, active: address(0)}
	n.follower.peer = srv6.Peer{Adjacency: srv6.Adjacency{NextHop: n.active}, Router: netip.MustParseAddr("fc00::1")}
	n.link = newLink(n)
	n.link.setPort(port{index: 1})
	return n
}

func (n *lan) resolve(int, netip.Addr) bool { return true }
func (n *lan) doubt(int, netip.Addr)        {}

func (n *lan) callRouters(_ int, t token) {
	for addr := range n.cards {
		n.replies = append(n.replies, message{kind: ipv6.ICMPTypeEchoReply, from: addr, token: t})
	}
}

func (n *lan) solicit(_ int, _ mac, target netip.Addr) {
	if c, ok := n.cards[target]; ok {
		n.replies = append(n.replies, message{kind: ipv6.ICMPTypeNeighborAdvertisement, target: target, mac: c.mac, router: true})
	}
}

func (n *lan) challenge(_ int, via mac, _, router netip.Addr, t token) {
	for _, c := range n.cards {
		if c.mac == via && c.owner {
			n.replies = append(n.replies, message{kind: ipv6.ICMPTypeEchoReply, from: router, token: t})
		}
	}
}

// settle runs ten seconds of rounds.
func (n *lan) settle() { n.run(20) }

func (n *lan) run(rounds int) {
	for range rounds {
		n.link.nextHops = set.Set[netip.Addr]{address(0): {}, n.active: {}}
		n.active = n.follower.round(n.link, n.link.routers(), n.active)
		n.used.Add(n.active)
		n.link.round(n.follower.searching())
		for len(n.replies) > 0 {
			m := n.replies[0]
			n.replies = n.replies[1:]
			n.link.hear(m)
			n.follower.hear(n.link, m.token)
		}
	}
}

func TestOnlyTheOneOwnerOfTheRouterAddressIsFollowed(t *testing.T) {
	n := newLAN(nil)
	first, second, stranger := card{mac{2, 1}, true}, card{mac{2, 2}, true}, card{mac{2, 3}, false}
	for _, step := range []struct {
		what  string
		cards map[netip.Addr]card
		want  byte
	}{
		{"two owners", map[netip.Addr]card{address(1): first, address(2): second}, 0},
		{"one owner", map[netip.Addr]card{address(1): stranger, address(2): second}, 2},
		{"a stranger at the configured address", map[netip.Addr]card{address(0): stranger, address(2): second}, 2},
		{"a stranger at the new address", map[netip.Addr]card{address(2): stranger}, 0},
		{"another new card", map[netip.Addr]card{address(1): first}, 1},
		{"the configured address again", map[netip.Addr]card{address(0): first, address(1): first}, 0},
	} {
		n.cards = step.cards
		n.settle()
		if n.active != address(step.want) {
			t.Fatalf("with %s the next hop is %s, want %s", step.what, n.active, address(step.want))
		}
	}
}

func TestACrowdedLinkIsBounded(t *testing.T) {
	n := newLAN(map[netip.Addr]card{})
	for i := range byte(200) {
		n.cards[address(i)] = card{mac: mac{2, i}}
	}
	n.settle()
	if routers, stations := len(n.link.routers()), len(n.link.stations); routers != maxRouters || stations > maxRouters+1 {
		t.Errorf("the link has %d routers and %d stations", routers, stations)
	}
}
