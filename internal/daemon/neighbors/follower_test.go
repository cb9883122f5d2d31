package neighbors

import (
	"bytes"
	"errors"
	"log/slog"
	"maps"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/nrpd/nrpd/srv6"
)

// cards gives the card at each address. The configured one is 0.
type cards map[byte]card

var (
	oldCard   = card{mac{2, 1}, true}
	newCard   = card{mac{2, 2}, true}
	twinCard  = card{mac{2, 3}, true}
	alienCard = card{mac{2, 4}, false}
)

func (n *lan) plug(all cards) {
	n.cards = map[netip.Addr]card{}
	for i, c := range all {
		n.cards[address(i)] = c
	}
}

// restart keeps only the kernel's next hop, and what is stored.
func (n *lan) restart(stored []byte) {
	n.follower = follower{peer: n.follower.peer, memory: decodeMemory(stored)}
	n.replies = nil
	n.link = newLink(n)
	n.link.setPort(port{index: 1})
}

// expect fails if the next hop is not want in the end, or is a third one on the way.
func (n *lan) expect(t *testing.T, want byte, doubt string) {
	t.Helper()
	was := n.active
	n.used = nil
	n.settle()
	delete(n.used, was)
	delete(n.used, address(want))
	if n.active != address(want) || len(n.used) > 0 {
		t.Fatalf("with %v the next hop is %s, want %s; it was also %v", n.cards, n.active, address(want), n.used)
	}
	if got := n.follower.doubt; !strings.Contains(got, doubt) || doubt == "" && got != "" {
		t.Fatalf("with %v the doubt is %q, want %q", n.cards, got, doubt)
	}
}

func TestWhichCardIsFollowed(t *testing.T) {
	type step struct {
		cards cards
		want  byte
		doubt string
	}
	const notNew, alien = "is not a new card", "does not answer for"
	for name, steps := range map[string][]step{
		"another router takes the old address": {
			{cards{0: oldCard}, 0, ""},
			{cards{1: newCard}, 1, ""},
			{cards{0: alienCard, 1: newCard}, 1, ""},
			{cards{0: alienCard}, 1, alien},
			{cards{0: alienCard, 1: newCard}, 1, ""},
		},
		"another router takes the old address first": {
			{cards{0: oldCard}, 0, ""},
			{cards{0: alienCard}, 0, alien},
			{cards{0: alienCard, 1: newCard}, 1, ""},
		},
		"an anycast address or a second port": {
			{cards{0: oldCard, 2: twinCard}, 0, ""},
			{cards{2: twinCard}, 0, notNew},
			{cards{}, 0, ""},
			{cards{3: twinCard}, 0, notNew},
			{cards{1: newCard, 3: twinCard}, 1, ""},
			{cards{3: twinCard}, 1, notNew},
			{cards{1: twinCard}, 0, notNew},
		},
		"a second port that comes after the move": {
			{cards{1: newCard}, 1, ""},
			{cards{1: newCard, 2: twinCard}, 1, ""},
			{cards{2: twinCard}, 1, notNew},
		},
		"a spare card gets the configured address": {
			{cards{0: oldCard, 1: newCard}, 0, ""},
			{cards{1: newCard}, 0, notNew},
			{cards{0: newCard, 1: newCard}, 0, ""},
			{cards{1: newCard}, 1, ""},
		},
		"the same card has a new address": {
			{cards{0: oldCard, 2: oldCard}, 0, ""},
			{cards{1: twinCard, 2: oldCard}, 2, ""},
		},
		"two new cards": {
			{cards{0: oldCard}, 0, ""},
			{cards{1: newCard, 2: twinCard}, 0, "anycast"},
		},
		"the configured next hop ignores ping": {
			{cards{0: alienCard, 1: twinCard}, 0, ""},
		},
	} {
		for suffix, restarts := range map[string]bool{"": false, ", with restarts": true} {
			t.Run(name+suffix, func(t *testing.T) {
				n := newLAN(nil)
				for _, s := range steps {
					n.plug(s.cards)
					if restarts {
						n.restart(n.follower.encode())
					}
					n.expect(t, s.want, s.doubt)
					n.run(callRounds)
					n.expect(t, s.want, s.doubt)
				}
			})
		}
	}
}

func TestAnAdoptedNextHopMustPass(t *testing.T) {
	for name, c := range map[string]struct {
		cards cards
		want  byte
	}{
		"it passes":                        {cards{1: newCard}, 1},
		"it passes, unlike the configured": {cards{0: alienCard, 1: newCard}, 1},
		"it fails":                         {cards{1: alienCard}, 0},
		"it is silent":                     {cards{}, 0},
		"another passes":                   {cards{0: alienCard, 1: {mac: mac{2, 9}}, 2: newCard}, 2},
	} {
		t.Run(name, func(t *testing.T) {
			n := newLAN(nil)
			n.active = address(1)
			n.plug(c.cards)
			n.restart(nil)
			n.expect(t, c.want, "")
		})
	}
}

func TestACardThatIsHeardBeforeTheOldOneIsMissedIsNew(t *testing.T) {
	for phase := range nextHopRounds {
		n := newLAN(nil)
		n.plug(cards{0: oldCard})
		n.run(20 + phase)
		n.plug(cards{1: newCard})
		n.link.call()
		n.expect(t, 1, "")
	}
}

func TestTheNewestBystandersAreStored(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		m := memory{card: mac{4}}
		count := rapid.IntRange(1, 255).Draw(t, "bystanders")
		for i := range count {
			m.addBystander(mac{2, byte(i)})
		}
		got := decodeMemory(m.encode())
		if got.card != m.card || !slices.Equal(got.bystanders, m.bystanders) {
			t.Fatalf("stored %v, and read %v", m, got)
		}
		if len(got.bystanders) != min(count, maxBystanders) || !got.isBystander(mac{2, byte(count - 1)}) {
			t.Fatalf("kept %v", got.bystanders)
		}
	})
}

func FuzzDecodeMemory(f *testing.F) {
	f.Add([]byte("router"))
	f.Add([]byte("routerothersrouter"))
	f.Fuzz(func(t *testing.T, b []byte) {
		if m := decodeMemory(b); len(m.bystanders) > maxBystanders || m.isBystander(m.card) {
			t.Fatalf("read %v", m)
		}
	})
}

type bucket struct {
	entries map[string][]byte
	err     error
}

func (b *bucket) Load() (map[string][]byte, error) { return maps.Clone(b.entries), nil }

func (b *bucket) Save(changed map[string][]byte) error {
	if b.err == nil {
		maps.Copy(b.entries, changed)
		maps.DeleteFunc(b.entries, func(_ string, value []byte) bool { return len(value) == 0 })
	}
	return b.err
}

func TestTheArchiveHoldsOnlyTodaysPeersAndOutlastsAFullDisk(t *testing.T) {
	const key = "east fe80::100 fc00::1"
	peer := srv6.Peer{Adjacency: srv6.Adjacency{Interface: "east", NextHop: address(0)}, Router: netip.MustParseAddr("fc00::1")}
	disk := &bucket{entries: map[string][]byte{key: []byte("router"), "gone": []byte("router")}, err: errors.New("full")}
	a := openArchive(disk, slog.New(slog.DiscardHandler))
	m := a.claim(peer)
	m.addBystander(mac([]byte("others")))
	a.keep(peer, &m)
	a.flush()
	disk.err = nil
	a.flush()
	if len(disk.entries) != 1 || !bytes.Equal(disk.entries[key], []byte("routerothers")) {
		t.Fatalf("the bucket holds %q", disk.entries)
	}
	a.forget(peer)
	a.flush()
	if len(disk.entries) != 0 {
		t.Fatalf("the bucket still holds %q", disk.entries)
	}
}
