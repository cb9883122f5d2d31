package firewall

import (
	"bytes"
	"net/netip"
	"testing"

	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
	"pgregory.net/rapid"

	_ "github.com/nrpd/nrpd/internal/test/seeded"
)

// A yes or a no about partly known bits must hold for any value that they may have.
func TestAnswersHoldForEveryValue(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		two := rapid.SliceOfN(rapid.SampledFrom([]byte{0, 1, 0x0f, 0xf0, 0xff}), 2, 2)
		actual, known, other := two.Draw(t, "actual"), two.Draw(t, "known"), two.Draw(t, "other")
		mask, xor := two.Draw(t, "mask"), two.Draw(t, "xor")
		b := bits{[]byte{actual[0] & known[0], actual[1] & known[1]}, known}.masked(mask, xor)
		order := bytes.Compare([]byte{actual[0]&mask[0] ^ xor[0], actual[1]&mask[1] ^ xor[1]}, other)
		for want, answer := range map[int]truth{-1: b.below(other), 0: b.equals(other), 1: b.above(other)} {
			if answer != maybe && (answer == yes) != (order == want) {
				t.Fatalf("the order is %d, and the answer about %d is %d", order, want, answer)
			}
		}
	})
}

// No expression may crash the daemon, and one that is not understood is never taken for a drop.
func FuzzExpression(f *testing.F) {
	marshal := func(a ...netlink.Attribute) []byte {
		b, _ := netlink.MarshalAttributes(a)
		return b
	}
	for _, kind := range []string{"payload", "cmp", "bitwise", "immediate", "lookup", "range", "meta", "ct", "future"} {
		for _, n := range []byte{0, 1, 9, 0xff} {
			word := []byte{n & 0x80, 0, 0, n}
			f.Add(kind, marshal(netlink.Attribute{Type: 1, Data: word}, netlink.Attribute{Type: 2, Data: word}, netlink.Attribute{Type: 4, Data: word}))
		}
	}
	f.Fuzz(func(t *testing.T, kind string, data []byte) {
		if len(kind)+len(data) > 1<<15 {
			return
		}
		c := &chain{name: name{unix.NFPROTO_INET, "t", "c"}, hook: unix.NF_INET_FORWARD, drops: true}
		s := &set{keyLength: 4, intervals: true}
		r := &Ruleset{chains: map[name]*chain{c.name: c}, bases: []*chain{c}}
		if s.add(parse(data)) {
			r.sets = map[name]*set{c.sibling(""): s}
		}
		item := marshal(netlink.Attribute{Type: unix.NFTA_EXPR_NAME, Data: []byte(kind)}, netlink.Attribute{Type: unix.NFTA_EXPR_DATA, Data: data})
		r.addRule(c, attributes{{Type: unix.NFTA_RULE_EXPRESSIONS, Data: marshal(netlink.Attribute{Type: unix.NFTA_LIST_ELEM, Data: item})}})
		fate, by := r.Judge(Packets{To: netip.MustParsePrefix("198.51.100.0/24")})
		if (fate == Passed) != (by == "") || kind == "future" && fate != Undecided {
			t.Errorf("the fate is %d, by %q", fate, by)
		}
	})
}
