//go:build kernel

package firewall

import (
	"net/netip"
	"testing"

	"github.com/nrpd/nrpd/internal/test/lab"
)

func TestJudgesRulesAsNftWritesThem(t *testing.T) {
	node := lab.New(t).Router("r")
	packets := Packets{To: netip.MustParsePrefix("198.51.100.0/24"), In: Interface{"core", 7}, Out: Interface{"port", 8}}
	forward := func(rules string) string { return "chain c { type filter hook forward priority 0; " + rules + "; }; " }
	for table, want := range map[string]Fate{
		forward("counter log"):                                            Passed,
		forward("policy drop"):                                            Dropped,
		"flags dormant; " + forward("policy drop"):                        Passed,
		forward("ip6 daddr ::/0 drop"):                                    Passed,
		forward("ip daddr 198.51.100.7 drop"):                             Undecided,
		forward("ip daddr 198.51.96.0/20 drop"):                           Dropped,
		forward("ip daddr != 198.51.96.0/20 drop"):                        Passed,
		forward("ip daddr 198.51.99.7-198.51.101.3 drop"):                 Dropped,
		forward("ip daddr 198.51.99.7-198.51.100.3 drop"):                 Undecided,
		forward("ip daddr != { 10.0.0.0/8, 198.51.0.0/16 } drop"):         Passed,
		forward("ip saddr 10.0.0.0/8 drop"):                               Undecided,
		forward(`iifname { "a", "core" } drop`):                           Dropped,
		forward(`iifname { "a", "co*" } drop`):                            Dropped,
		forward(`iifname . oifname { "core" . "port" } drop`):             Dropped,
		forward(`iifname . oifname { "port" . "core" } drop`):             Passed,
		forward("limit rate over 10/second drop"):                         Undecided,
		forward("policy drop; meta mark 1 accept"):                        Undecided,
		forward("ct state invalid drop; ip dscp set ef"):                  Passed,
		forward("ct state vmap { invalid : drop, new : accept }"):         Passed,
		forward("policy drop; ct state established accept"):               Dropped,
		forward("fib saddr . iif oif missing drop"):                       Undecided,
		"chain d { return; drop; }; " + forward("jump d; reject"):         Dropped,
		"chain d { counter; }; " + forward("goto d; drop"):                Passed,
		"chain d { drop; }; " + forward(`iifname vmap { core : jump d }`): Dropped,

		forward(`policy drop; ct state established accept; iifname "port" accept`):                             Undecided,
		"chain n { type nat hook prerouting priority -100; dnat ip to 192.0.2.9; }; " + forward("policy drop"): Undecided,
		"chain n { type nat hook postrouting priority 100; masquerade; }; ":                                    Passed,
		"chain i { type filter hook input priority 0; policy drop; }; ":                                        Passed,
	} {
		node.Run("nft", "flush ruleset; table inet f { "+table+"}")
		if got, by := lab.In(node, Read).Judge(packets); got != want {
			t.Errorf("%s: fate %d by %q, want %d", table, got, by, want)
		}
	}
}
