//go:build kernel

package lab_test

import (
	"net/netip"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/nrpd/nrpd/internal/test/lab"
	"github.com/nrpd/nrpd/internal/test/lab/traffic"
)

func TestFramesCrossALinkAndGROMergesThem(t *testing.T) {
	l := lab.New(t)
	a, r, b := l.Host("a"), l.Router("r"), l.Host("b")
	l.Link(a.End("eth0", "2001:db8:a::2/64", "192.0.2.2/24"), r.End("to-a", "2001:db8:a::1/64", "192.0.2.1/24"))
	l.Link(b.End("eth0", "2001:db8:b::2/64", "203.0.113.2/24"), r.End("to-b", "2001:db8:b::1/64", "203.0.113.1/24"))
	a.IP("route add default via 2001:db8:a::1\nroute add default via 192.0.2.1")
	b.IP("route add default via 2001:db8:b::1\nroute add default via 203.0.113.1")

	merges := func(destination string) bool {
		merged := traffic.WatchMerged(r, "to-a")
		traffic.TCP(a, b, netip.MustParseAddr(destination), 1<<20)
		return merged.Seen()
	}
	for _, destination := range []string{"2001:db8:b::2", "203.0.113.2"} {
		if !merges(destination) {
			t.Errorf("no merged packet for %s reached the router", destination)
		}
	}
	r.Run("ethtool", "-K", "to-a", "gro", "off")
	if merges("2001:db8:b::2") {
		t.Error("without GRO, a packet longer than the MTU crossed the link")
	}
}

// The manual's settings are applied to a bare namespace, which must then equal a router of the lab.
// Those under net.core belong to the machine, and no namespace has its own.
func TestARouterHasOnlyTheManualsSysctls(t *testing.T) {
	l := lab.New(t)
	r := l.Router("r")
	l.Link(r.End("eth0"), l.Host("customer").End("eth0"))
	l.Link(r.End("eth1"), l.Router("core").End("eth0"))

	const dump = `grep -rs . /proc/sys/net/ipv[46]/conf/all /proc/sys/net/ipv[46]/conf/default \
		/proc/sys/net/ipv[46]/conf/lo /proc/sys/net/ipv[46]/conf/eth? || true`
	const bare = `ip link add eth0 type veth peer name eth1
		cd /proc/sys/net
		for file in ipv4/conf/*/rp_filter; do echo 0 >$file; done # inherited from the machine
		ip link set lo up
		sed -nE 's/^ +(net\.ipv[a-z0-9_.]+) = (.*)/\1 \2/p' "$OLDPWD/../../../docs/install.md" |
			while read -r key value; do echo "$value" >"/proc/sys/$(echo "$key" | tr . /)"; done
		`
	want, err := lab.Output(exec.Command("unshare", "--net", "sh", "-ec", bare+dump))
	lab.Check(t, err)
	lines := func(s string) []string { return slices.Sorted(strings.Lines(s)) }
	if !strings.Contains(want, "eth1/seg6_enabled:1") {
		t.Fatalf("the manual's settings were not found:\n%s", want)
	}
	if diff := cmp.Diff(lines(want), lines(r.Run("sh", "-c", dump))); diff != "" {
		t.Errorf("sysctls (-manual +lab):\n%s", diff)
	}
}
