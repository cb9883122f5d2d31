package passage

import (
	"net/netip"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	_ "github.com/nrpd/nrpd/internal/test/seeded"
)

func TestBadRequestsNameTheCause(t *testing.T) {
	good := []string{"192.0.2.0/24"}
	for want, request := range map[string][2][]string{
		"no prefixes":                    {nil, good},
		`prefixes: "192.0.2.1" is not a`: {{"192.0.2.1"}, nil},
		`senders: "::ffff:0.0.0.0/96"`:   {good, {"::ffff:0.0.0.0/96"}},
		"257 senders; want at most 256":  {good, slices.Repeat(good, 257)},
	} {
		if _, err := parseTraffic(request[0], request[1]); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("the error is %v, want %q", err, want)
		}
	}
}

// A target's address must not be one that a longer route takes.
func TestTargetsStandForTheirOwnRoute(t *testing.T) {
	whole := netip.MustParsePrefix("192.0.2.0/24")
	part := rapid.Custom(func(t *rapid.T) netip.Prefix {
		addr := netip.AddrFrom4([4]byte{192, 0, 2, rapid.Byte().Draw(t, "host")})
		return netip.PrefixFrom(addr, rapid.IntRange(25, 32).Draw(t, "bits")).Masked()
	})
	rapid.Check(t, func(t *rapid.T) {
		s := survey{parts: slices.SortedFunc(slices.Values(rapid.SliceOfN(part, 0, 12).Draw(t, "parts")), netip.Prefix.Compare)}
		targets := s.targets(whole)
		for _, to := range targets {
			taken := slices.ContainsFunc(s.parts, func(p netip.Prefix) bool { return inside(p, to.prefix) && p.Contains(to.addr) })
			if taken || !to.prefix.Contains(to.addr) {
				t.Fatalf("%s stands for %s", to.addr, to.prefix)
			}
		}
		if len(targets) == 0 {
			t.Fatal("no target stands for any of the prefix")
		}
	})
}
