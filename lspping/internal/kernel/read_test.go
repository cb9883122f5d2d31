//go:build amd64 || arm64

package kernel

import (
	"net/netip"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/nrpd/nrpd/internal/rtnl"
	_ "github.com/nrpd/nrpd/internal/test/seeded"
	"github.com/nrpd/nrpd/internal/test/testkit"
	"github.com/nrpd/nrpd/lspping/echo"
	"github.com/nrpd/nrpd/lspping/internal/lsptest"
)

// Label entries as a little-endian kernel lists them: struct rtmsg, then attributes.
var (
	swapRoute = testkit.Hex(`1c140000 fec10001 00000000  0800 0100 00011100
		0800 1300 0001b100  0a00 1200 0200 0a000202 0000  0800 0400 02000000`)
	// Of its two next hops, which pop, the first has lost its link.
	multipathRoute = testkit.Hex(`1c140000 febc0001 00000000  0800 0100 03e84100  2c00 0900
		1400 10 00 02000000  0a00 1200 0200 0a000202 0000
		1400 00 00 02000000  0a00 1200 0200 0a000203 0000`)
)

var east = &Link{Index: 2, Name: "east"}

func readRoute(b []byte) (map[echo.Label]Route, error) {
	s := &State{Links: map[int]*Link{east.Index: east}, Labels: map[echo.Label]Route{}}
	route, err := rtnl.DecodeLabelRoute(b)
	if route != nil {
		s.addRoute(route)
	}
	return s.Labels, err
}

func TestReadRoute(t *testing.T) {
	for _, c := range []struct {
		wire []byte
		want map[echo.Label]Route
	}{
		{swapRoute, map[echo.Label]Route{17: {echo.ProtocolLDP, []NextHop{{east, netip.MustParseAddr("10.0.2.2"), []echo.Label{27}}}}}},
		{multipathRoute, map[echo.Label]Route{16004: {echo.ProtocolOSPF, []NextHop{{east, netip.MustParseAddr("10.0.2.3"), nil}}}}},
	} {
		got, err := readRoute(c.wire)
		if diff := lsptest.Diff(c.want, got); err != nil || diff != "" {
			t.Errorf("%v (-want +got):\n%s", err, diff)
		}
	}
}

// checkRoute holds for any bytes: each next hop that is read has a link, on which the responder relies.
func checkRoute(t rapid.TB, b []byte) {
	routes, _ := readRoute(b)
	for label, route := range routes {
		if label > echo.MaxLabel || slices.ContainsFunc(route.NextHops, func(h NextHop) bool { return h.Link != east }) {
			t.Fatalf("%x gave label %d: %+v", b, label, route)
		}
	}
}

func TestReadDamagedRoutes(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		checkRoute(t, testkit.Damage(t, rapid.SampledFrom([][]byte{swapRoute, multipathRoute}).Draw(t, "route"), 0))
	})
}

func FuzzReadRoute(f *testing.F) {
	f.Add(swapRoute)
	f.Add(multipathRoute)
	f.Fuzz(func(t *testing.T, b []byte) { checkRoute(t, b) })
}
