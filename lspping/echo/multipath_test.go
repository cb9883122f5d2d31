package echo_test

import (
	"bytes"
	"net/netip"
	"testing"

	"github.com/nrpd/nrpd/lspping/echo"
)

// The set and the masks are the examples of RFC 8029 §3.4.1.1.1.
func TestMultipath(t *testing.T) {
	inExample := func(a netip.Addr) bool {
		n := a.As16()[15]
		return n == 0 || (n >= 5 && n <= 15) || (n >= 20 && n <= 29)
	}
	const mapped = "00000000 00000000 0000ffff"
	for _, c := range []struct {
		kind        echo.MultipathKind
		ipv6        bool
		offer, want string
	}{
		{echo.MultipathAddrMask, false, "7f020100 ffffffff", "7f020100 87ff0ffc"},
		{echo.MultipathAddrMask, true, mapped + "7f020100 ffffffff", mapped + "7f020100 87ff0ffc"},
		{echo.MultipathRanges, false, "7f020100 7f02011f", "7f020100 7f020100 7f020105 7f02010f 7f020114 7f02011d"},
		{echo.MultipathAddrs, false, "7f020104 7f020105", "7f020105"},
	} {
		got := echo.Multipath{Kind: c.kind, Info: unhex(c.offer)}.FilterAddrs(c.ipv6, inExample)
		if got.Kind != c.kind || !bytes.Equal(got.Info, unhex(c.want)) {
			t.Errorf("%s: kind %d, %x; want %s", c.offer, got.Kind, got.Info, c.want)
		}
		if again := echo.AddrMask(got.Addrs(c.ipv6)); c.kind == echo.MultipathAddrMask && !bytes.Equal(again.Info, got.Info) {
			t.Errorf("AddrMask gave %x, want %s", again.Info, c.want)
		}
	}
	labels := echo.Multipath{Kind: echo.MultipathLabelMask, Info: unhex("00000480 ffffffff ffffffff ffffffff ffffffff")}
	odd := labels.FilterLabels(func(l echo.Label) bool { return l%2 == 1 && l >= 1152 && l <= 1279 })
	if !bytes.Equal(odd.Info, unhex("00000480 55555555 55555555 55555555 55555555")) {
		t.Errorf("odd labels: %x", odd.Info)
	}
	if none := labels.FilterLabels(func(echo.Label) bool { return false }); none.Kind != echo.MultipathNone {
		t.Errorf("an empty set has kind %d", none.Kind)
	}
	if n := len(echo.Multipath{Kind: echo.MultipathRanges, Info: unhex("7f000000 7fffffff")}.Addrs(false)); n != echo.MaxMultipath {
		t.Errorf("looked at %d addresses of 127/8", n)
	}
}
