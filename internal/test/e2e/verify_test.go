//go:build kernel

package e2e

import (
	"cmp"
	"fmt"
	"strings"
	"testing"

	"github.com/nrpd/nrpd/internal/ctl/client"
	"github.com/nrpd/nrpd/internal/test/lab"
	"github.com/nrpd/nrpd/internal/test/lab/traffic"
	"github.com/nrpd/nrpd/yang"
	"github.com/nrpd/nrpd/yang/tree"
)

// A verifyCase is a change to one router of a verifyLab.
type verifyCase struct {
	name, node string
	// do and undo are shell commands. remove is an entry of the line to delete instead.
	do, undo string
	remove   func() tree.Path
	// cause is part of the reason that verify must give. A harmless change has none.
	cause string
	// blamed is the router that verify must name, if that is not node.
	blamed string
	// doubt is part of what verify must say that it could not check.
	doubt string
	// busy is the customer's rate while verify runs. By default the line is idle.
	busy float64
}

func sysctlCase(name, node, key string, bad, good int, cause string) verifyCase {
	const set = "sysctl -w net.%s=%d"
	return verifyCase{name: name, node: node, do: fmt.Sprintf(set, key, bad), undo: fmt.Sprintf(set, key, good), cause: cause}
}

// ipCase adds a route or a rule.
func ipCase(name, node, object, arguments, cause string) verifyCase {
	return verifyCase{name: name, node: node, do: "ip " + object + " add " + arguments, undo: "ip " + object + " del " + arguments, cause: cause}
}

func firewallCase(name, node, family, hook, rules, cause string) verifyCase {
	return verifyCase{
		name: name, node: node, cause: cause, undo: "nft delete table " + family + " f",
		do: fmt.Sprintf("nft 'table %s f { chain c { type filter hook %s priority 0; %s; }; }'", family, hook, rules),
	}
}

// dropCase loses the IPv6 packets that match as they leave, as a bad wire would.
func dropCase(name, node, link, match, cause string) verifyCase {
	filter := " dev " + link + " egress protocol ipv6 prio 1"
	return verifyCase{
		name: name, node: node, cause: cause, undo: "tc filter del" + filter + "; ip link del void",
		do: "ip link add void type veth; tc filter add" + filter + " u32 match " + match + " action mirred egress redirect dev void",
	}
}

func (c verifyCase) doubting(doubt string) verifyCase {
	c.doubt = doubt
	return c
}

func (c verifyCase) blaming(node string) verifyCase {
	c.blamed = node
	return c
}

func headendCases() []verifyCase {
	return []verifyCase{
		sysctlCase("IPv4 forwarding off on the port", "pe1", "ipv4.conf.west.forwarding", 0, 1, "IPv4 forwarding is off on west"),
		sysctlCase("IPv6 forwarding off", "pe1", "ipv6.conf.all.forwarding", 0, 1, "IPv6 forwarding is off"),
		sysctlCase("IPv4 forwarding off on the core link", "pe1", "ipv4.conf.east.forwarding", 0, 1, ""),
		sysctlCase("rp_filter that the sender passes", "pe1", "ipv4.conf.west.rp_filter", 1, 0, ""),
		ipCase("a rule for the port", "pe1", "-6 rule", "pref 10 iif west to 2001:db8:c::/48 prohibit", "prohibit"),
		ipCase("a rule for other senders", "pe1", "rule", "pref 10 from 10.0.0.0/8 blackhole", ""),
		ipCase("a longer route", "pe1", "route", "blackhole 198.51.100.2/32", "blackhole drops packets for 198.51.100.2/32"),
		ipCase("a better route", "pe1", "route", "2001:db8:c::/64 via 2001:db8:2::2 metric 1", "2001:db8:c::/64 proto 3 metric 1"),
		{
			name: "a rule for another table", node: "pe1", cause: "do not enter the line", undo: "ip -6 rule del pref 10; ip -6 route flush table 7",
			do: "ip route add 2001:db8:c::/48 via 2001:db8:2::2 table 7; ip -6 rule add pref 10 iif west lookup 7",
		},
		{
			name: "a dead subnet of its own in the prefix", node: "pe1", undo: "ip link del spare",
			do: "ip link add spare up type veth; ip address add 198.51.100.129/25 dev spare",
		},
		ipCase("a shorter route", "pe1", "route", "blackhole 198.51.0.0/16", ""),
		firewallCase("a firewall that forwards nothing", "pe1", "inet", "forward", "policy drop", `the policy of chain "c"`),
		firewallCase("a firewall that admits the line", "pe1", "inet", "forward", `policy drop; iifname "west" oifname "nrpd*" accept`, ""),
		firewallCase("a firewall on the port", "pe1", "netdev", "ingress device west", "ip daddr 198.51.100.0/24 drop", "firewall drops packets for 198.51.100.0/24"),
		{name: "no policy", node: "pe1", cause: "is missing", remove: func() tree.Path {
			return yang.Schema().Path("policies")
		}},
		{name: "an overflowing queue", node: "pe1", busy: 40e6, cause: "overflows"},
	}
}

func transitCases() []verifyCase {
	return []verifyCase{
		firewallCase("a firewall that the fast path skips", "p1", "inet", "forward", "policy drop; ip6 daddr fc00:0:1::1 accept", ""),
		sysctlCase("IPv4 forwarding off", "p2", "ipv4.ip_forward", 0, 1, ""),
		dropCase("a silently narrow link", "p1", "east", "u16 0x0600 0xfe00 at 4", "between p1 and p2, though small ones arrive"),
		{name: "a link that is just wide enough", node: "p1", do: "ip link set east mtu 1596", undo: "ip link set east mtu 1700"},
		{name: "a narrow end of a link", node: "p2", do: "ip link set west mtu 1500", undo: "ip link set west mtu 1700", cause: "MTU is 1500, and they need 1596"},
		firewallCase("a narrow way back", "p2", "inet", "forward", "meta length > 1000 drop", ""),
		ipCase("no way back", "p1", "route", "blackhole fc00:0:1::1/128", "").doubting("the probes arrive but their replies are lost"),
		{
			name: "a wrong MAC", node: "p1", cause: "probes were lost between p1 and p2",
			do:   "ip neighbor replace 2001:db8:3::2 dev east lladdr 02:00:00:00:00:99 nud permanent",
			undo: "ip neighbor del 2001:db8:3::2 dev east",
		},
		{name: "no SID", node: "p2", cause: "SID gold/main is missing", remove: func() tree.Path {
			return yang.Schema().Path("srv6/sids/sid", tree.StringValue("gold/main"))
		}},
		{
			name: "a link down", node: "p1", cause: "the link is down",
			do: "sysctl -w net.ipv6.conf.east.keep_addr_on_down=1 net.ipv6.conf.east.accept_dad=0; ip link set east down", undo: "ip link set east up",
		},
	}
}

func tailCases() []verifyCase {
	return []verifyCase{
		sysctlCase("IPv4 forwarding off", "pe2", "ipv4.ip_forward", 0, 1, "IPv4 forwarding is off on west"),
		sysctlCase("IPv4 forwarding off on the link", "pe2", "ipv4.conf.west.forwarding", 0, 1, "net.ipv4.conf.west.forwarding=1"),
		sysctlCase("IPv4 forwarding off on the port", "pe2", "ipv4.conf.east.forwarding", 0, 1, ""),
		sysctlCase("IPv6 forwarding off", "pe2", "ipv6.conf.all.forwarding", 0, 1, "IPv6 forwarding is off"),
		sysctlCase("IPv6 forwarding off on the link", "pe2", "ipv6.conf.west.forwarding", 0, 1, ""),
		sysctlCase("rp_filter", "pe2", "ipv4.conf.west.rp_filter", 1, 0, "rp_filter drops packets from 203.0.113.0/24"),
		sysctlCase("no answers to ping", "pe2", "ipv6.icmp.echo_ignore_all", 1, 0, "").doubting("the probes arrive"),
		{name: "no IPv4 route", node: "pe2", do: "ip route del 198.51.100.0/24", undo: verifyRoutes, cause: "no route to 198.51.100.0/24"},
		{name: "no IPv6 route", node: "pe2", do: "ip route del 2001:db8:c::/64", undo: verifyRoutes, cause: "no route to 2001:db8:c::/64"},
		ipCase("a blackhole", "pe2", "route", "blackhole 2001:db8:c::/64 metric 1", "blackhole"),
		{
			name: "an aggregate's blackhole", node: "pe2", doubt: "outside its longer routes",
			do:   "ip route replace blackhole 198.51.100.0/24; ip route add 198.51.100.0/25 via 192.0.2.2",
			undo: "ip route del 198.51.100.0/25; " + verifyRoutes,
		},
		{
			name: "a route for one protocol only", node: "pe2", doubt: "routing rule 10", undo: "ip rule del pref 10; " + verifyRoutes,
			do: "ip route del 198.51.100.0/24; ip route add 198.51.100.0/24 via 192.0.2.2 table 7; ip rule add pref 10 iif west ipproto udp dport 1-65534 lookup 7",
		},
		ipCase("a rule for the link", "pe2", "rule", "pref 10 iif west unreachable", "a routing rule"),
		{
			name: "a next hop that is not there", node: "pe2", busy: 1e6, cause: "2001:db8:5::9 on east, does not answer",
			do: "ip route replace 2001:db8:c::/64 via 2001:db8:5::9", undo: verifyRoutes,
		},
		firewallCase("a firewall that rejects a set", "pe2", "inet", "forward", "ip daddr { 10.0.0.0/8, 198.51.100.0/23 } reject", "the rule with handle"),
		firewallCase("a firewall for other prefixes", "pe2", "inet", "forward", "ip daddr { 10.0.0.0/8, 198.51.101.0/24 } reject", ""),
		firewallCase("a firewall for replies only", "pe2", "ip6", "forward", "policy drop; ct state established,related accept", "the policy"),
		firewallCase("a silently narrow last link", "pe2", "netdev", "ingress device west", "meta length >= 1500 drop", "between p2 and pe2").blaming("p2"),
		firewallCase("a firewall for one port", "pe2", "inet", "forward", "tcp dport 25 drop", "").doubting("which packets the firewall stops"),
		firewallCase("a firewall for the router itself", "pe2", "inet", "input", "icmpv6 type echo-request drop", "").doubting("answers no probes"),
		{
			name: "the port down", node: "pe2", cause: "no route to",
			do: "sysctl -w net.ipv6.conf.east.keep_addr_on_down=1 net.ipv6.conf.east.accept_dad=0; ip link set east down", undo: "ip link set east up; " + verifyRoutes,
		},
	}
}

// Verify fails if and only if the customer loses packets, blames the router that was
// changed, and sends the customer nothing.
func TestVerifyAgreesWithTraffic(t *testing.T) {
	v := newVerifyLab(t)
	const sound = "main: entry at pe1 ok, exit at pe2 ok, 1500-byte packets ok\nLine gold is sound.\n"
	if output, status := v.operate("line verify gold --count 2"); status != 0 || !strings.HasSuffix(output, sound) {
		t.Fatalf("a healthy line has status %d:\n%s", status, output)
	}
	v.namesTheSender()
	for _, cases := range [][]verifyCase{headendCases(), transitCases(), tailCases()} {
		for _, c := range cases {
			v.try(c)
		}
	}
}

func (v *verifyLab) try(c verifyCase) {
	t, name := v.t, c.node+", "+c.name
	v.sh(c.node, c.do)
	if c.remove != nil {
		_, err := dialDaemon(t, v.daemons[c.node]).Set(t.Context(), client.Change{Delete: []tree.Path{c.remove()}})
		lab.Check(t, err)
	}
	if lost := v.loses(cmp.Or(c.busy, 1e6)); lost != (c.cause != "") {
		t.Errorf("%s: the customer loses packets: %t", name, lost)
	}
	flags := "--count 2 --wait 300ms"
	if c.cause == "" && !strings.Contains(c.doubt, "probes") {
		flags = "--count 2 --wait 5s" // A busy machine must not fail a healthy line.
	}
	var streams []*traffic.Stream
	if c.busy > 0 {
		flags = "--count 20 --wait 300ms"
		for _, flow := range v.flows(c.busy) {
			streams = append(streams, traffic.Start(flow))
		}
	}
	udpBefore, otherBefore := v.received()
	report, status := v.verify(flags)
	if udp, other := v.received(); other != otherBefore || c.busy == 0 && udp != udpBefore {
		t.Errorf("%s: the customer received %d packets during verify", name, udp+other-udpBefore-otherBefore)
	}
	for _, s := range streams {
		s.Stop()
	}
	blame := report.Routes[0].Blame
	t.Logf("%s: %+v %v", name, blame, report.Unchecked)
	switch {
	case c.cause == "" && (status != 0 || blame != nil):
		t.Errorf("%s: a healthy line has status %d", name, status)
	case c.cause != "" && (status != 1 || blame == nil || blame.Node != cmp.Or(c.blamed, c.node) || !strings.Contains(blame.Reason, c.cause)):
		t.Errorf("%s: status %d; want 1, with %s blamed for %q", name, status, c.node, c.cause)
	case !strings.Contains(fmt.Sprint(report.Unchecked), c.doubt):
		t.Errorf("%s: nothing unchecked mentions %q", name, c.doubt)
	}
	if closed := c.node == "pe2" && strings.Contains(c.cause, "forwarding"); closed || c.cause == "" {
		if output, _ := v.operate("line list"); !strings.HasSuffix(output, map[bool]string{true: " down (pe2)\n", false: " up\n"}[closed]) {
			t.Errorf("%s: the list is\n%s", name, output)
		}
	}
	v.sh(c.node, c.undo)
	if c.remove != nil {
		v.restore()
	} else {
		v.awaitTraffic()
	}
}

// A firewall that admits some senders is no fault, until the operator names one that it stops.
func (v *verifyLab) namesTheSender() {
	c := firewallCase("", "pe2", "ip", "forward", "policy drop; ip saddr 203.0.113.2 accept", "")
	v.sh(c.node, c.do)
	defer v.sh(c.node, c.undo)
	for flags, want := range map[string]string{
		"":                     "Line gold is sound, as far as it was checked.",
		"--sender 203.0.113.2": "Line gold is sound.",
		"--sender 203.0.113.3": "is broken at its exit, pe2: the firewall drops",
	} {
		if output, _ := v.operate("line verify gold --count 2 --wait 5s " + flags); !strings.Contains(output, want) {
			v.t.Errorf("with %q, the output lacks %q:\n%s", flags, want, output)
		}
	}
}
