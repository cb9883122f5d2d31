//go:build kernel

package srv6_test

import (
	"errors"
	"fmt"
	"net/netip"
	"strings"
	"testing"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
	"github.com/cilium/ebpf/link"

	"github.com/nrpd/nrpd/internal/test/lab"
	"github.com/nrpd/nrpd/srv6"
)

// awaitWarning waits for a warning with these words, or for none at all.
func (r *rig) awaitWarning(words string) {
	r.tb.Helper()
	lab.Eventually(r.tb, fmt.Sprintf("the warning %q", words), func() error {
		if got := strings.Join(r.State().Warnings, "\n"); (got == "") != (words == "") || !strings.Contains(got, words) {
			return fmt.Errorf("the warnings are %q", got)
		}
		return nil
	})
}

// Each remedy is the one that the warning gives, and must end it.
func TestHarmfulHostSettingsAreNamed(t *testing.T) {
	r := newRig(t, fast)
	r.steer(1, bothFamilies, []netip.Addr{r.addSID("fc00:0:1:fe01::", 0, north), second})
	for _, c := range []struct{ setting, warning, remedy string }{
		{"sysctl net.ipv4.conf.north.rp_filter=1", `"north" is strict`, "sysctl net.ipv4.conf.north.rp_filter=0"},
		{"sysctl net.ipv4.conf.all.rp_filter=2", `"south" acts as strict`, "sysctl net.ipv4.conf.all.rp_filter=0"},
		{"sysctl net.ipv4.conf.north.forwarding=0", "net.ipv4.conf.north.forwarding=1", "sysctl net.ipv4.conf.north.forwarding=1"},
		{"sysctl net.ipv6.conf.west.disable_ipv6=1", "net.ipv6.conf.west.disable_ipv6=0", "sysctl net.ipv6.conf.west.disable_ipv6=0"},
		{
			"tc filter add dev west ingress prio 5 u32 match u32 0 0 classid 1:1",
			`the u32 filter with priority 5 at the ingress of "west"`,
			"tc filter del dev west ingress prio 5; tc filter add dev west ingress prio 11 u32 match u32 0 0 classid 1:1",
		},
		{
			"ip -6 route add default via 2001:db8:c::2 table 7; ip -6 rule add pref 100 to fc00::/16 lookup 7",
			"ip -6 rule add pref 99 to fc00:0:1::/48 lookup main",
			"ip -6 rule add pref 99 to fc00:0:1::/48 lookup main",
		},
		{
			"ip rule add pref 100 to 198.51.0.0/16 prohibit",
			"routing rule 100 rejects packets for the steered prefix 198.51.100.0/24",
			"ip -4 rule add pref 99 to 198.51.100.0/24 lookup main",
		},
		{"ip route add default via 203.0.113.2 table 7; ip rule add pref 90 from 192.0.2.128/25 lookup 7", "rule 90 gives table 7", "ip rule del pref 90"},
		{"ip rule add pref 90 to 198.51.100.9 lookup 7", "rule 90 gives table 7", "ip rule del pref 90"},
		{"ip rule add pref 90 ipproto udp lookup 7", "rule 90 gives table 7", "ip -4 rule add pref 89 to 198.51.100.0/24 lookup main"},
		{
			"ip route add 198.51.0.0/16 via 192.0.2.130 metric 20; sysctl net.ipv4.conf.edge.rp_filter=1",
			`rp_filter on "edge" is strict and drops IPv4 that comes back`,
			"sysctl net.ipv4.conf.edge.rp_filter=0",
		},
	} {
		t.Log(c.setting)
		r.router.Run("sh", "-ec", c.setting)
		r.awaitWarning(c.warning)
		r.router.Run("sh", "-ec", c.remedy)
		r.awaitWarning("")
	}
}

func TestTCXProgramIsNamed(t *testing.T) {
	r := newRig(t, fast)
	accept, err := ebpf.NewProgram(&ebpf.ProgramSpec{Type: ebpf.SchedCLS, Instructions: asm.Instructions{asm.Mov.Imm(asm.R0, 0), asm.Return()}})
	lab.Check(t, err)
	defer accept.Close()
	options := link.TCXOptions{Interface: r.router.Interface("west").Index, Program: accept, Attach: ebpf.AttachTCXIngress}
	var attached link.Link
	err = r.router.Do(func() (err error) {
		attached, err = link.AttachTCX(options)
		return err
	})
	// Before Linux 6.6 there is no TCX, and must be no warning.
	if !errors.Is(err, ebpf.ErrNotSupported) {
		lab.Check(t, err)
		r.awaitWarning(`at the ingress of "west" runs before nrpd's filter`)
		lab.Check(t, attached.Close())
	}
	r.awaitWarning("")
}

func TestLinesWorkBesideCommonSettings(t *testing.T) {
	r := newNetwork(t)
	deafen(r.north)
	r.router.Sysctl("net.ipv6.conf.default.disable_ipv6=1", "net.ipv4.conf.default.rp_filter=1")
	// sqm-scripts takes priority 10, and a rule for one host hides no SID.
	r.router.TC("qdisc add dev west clsact\nfilter add dev west ingress prio 10 u32 match u32 0 0 classid 1:1")
	r.router.IP("route add default via 192.0.2.130 table 7\nrule add from 192.0.2.129 lookup 7")
	r.start()
	r.apply(srv6.Change{
		Settings:   settingsOf(fast),
		Links:      map[string]*srv6.Link{"west": {}, "north": {}},
		Partitions: partitions{onNorth(gold): {Bandwidth: srv6.MinRate}},
	})
	s := r.addSID("fc00:0:1:fe01::", 0, north)
	r.steer(1, bothFamilies, []netip.Addr{s, second})
	west, north := r.tap(r.west), r.tap(r.north)
	in, out := through(westIP, s)
	west.send(in)
	north.expect(out)
	west.send(ip6(westIP, far6, 9, udp, datagram(20)))
	expectEncapsulated(t, north.next(), []netip.Addr{s, second}, 0, ip6(westIP, far6, 8, udp, datagram(20)))
	west.send(ip4(west4, far4, 0, 9, datagram(20)))
	expectEncapsulated(t, north.next(), []netip.Addr{s, second}, 0, ip4(west4, far4, 0, 8, datagram(20)))
	r.awaitSent("north", gold, 3)
	r.awaitWarning("")
	r.awaitOutput("pref 10 u32", "tc", "filter", "show", "dev", "west", "ingress")
}

func TestOwnInterfacesAreRepaired(t *testing.T) {
	r := newRig(t, fast)
	deafen(r.north)
	r.holdForGRO("edge")
	r.passMerged(r.north)
	r.steer(1, bothFamilies, []netip.Addr{r.addSID("fc00:0:1:fe01::", srv6.USD, north)})
	edge, north := r.tap(r.edge), r.tap(r.north)
	r.router.IP("link add br0 type bridge")
	describe := func() string {
		out, _ := r.router.Try("sh", "-c", `for i in nrpd0 nrpd1; do
			ip -br address show dev $i | cut -c 17-; ip link show dev $i | cut -d: -f3- | sed 's/qlen.*//'
			ethtool -k $i | grep -E '^(generic-receive|tx-checksumming)'
			cat /proc/sys/net/ipv6/conf/nrpd0/disable_ipv6; done`)
		return out
	}
	sound, described := r.kernel(), describe()
	for _, fault := range []string{
		"ip link set nrpd1 down",
		"ip link set nrpd0 mtu 1280",
		"ip link set nrpd1 mtu 1280",
		"ip link set nrpd0 address 02:00:00:00:00:09",
		"ip link set nrpd0 arp on",
		"ip link set nrpd0 master br0",
		"ip link set nrpd1 master br0",
		"ip address add 192.0.0.9/24 dev nrpd0",
		"ip address add 2001:db8:f::9/64 dev nrpd0",
		"ethtool -K nrpd1 tx on sg on tso on",
		"sysctl net.ipv6.conf.nrpd0.disable_ipv6=1",
		"tc qdisc add dev nrpd1 root pfifo limit 0",
		"tc filter add dev nrpd0 egress prio 1 u32 match u32 0 0 classid 1:1",
		"tc filter del dev nrpd0 ingress",
		"printf 'link set nrpd0 down\nlink set nrpd0 name other\n' | ip -batch - || ip link set nrpd0 down",
		"ip link set nrpd1 netns " + r.west.Namespace,
	} {
		t.Log(fault)
		repairs := r.State().Repairs
		r.router.Run("sh", "-ec", fault)
		lab.Until(t, "a repair to be counted", func() bool { return r.State().Repairs > repairs })
		await(t, "the interfaces", described, describe)
		lab.Eventually(t, "the kernel as before", func() error { return r.kernelDiffers(sound) })
		for _, flow := range []train{tcpTrain(edge4, far4, 1200), tcpTrain(edgeIP, far6, 1200)} {
			r.sendMerged(edge, 4, func(i int) []byte { return flow(i, 9) }, func(i int) { north.expect(flow(i, 7)) })
		}
	}
}
