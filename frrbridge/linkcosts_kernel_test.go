//go:build kernel

package frrbridge

import (
	"fmt"
	"maps"
	"slices"
	"testing"
	"time"

	"github.com/nrpd/nrpd/internal/test/lab"
)

const costsConfig = `router isis 1
 net 49.0001.0000.0000.0001.00
router ospf6
 ospf6 router-id 192.0.2.1
exit
interface te
 ipv6 router isis 1
 isis metric 100
 link-params
  enable
  metric 77
  delay 1500
 exit-link-params
interface delayed
 ipv6 router isis 1
 link-params
  enable
  delay 20 min 10 max 30
 exit-link-params
interface both
 ipv6 router isis 1
 isis metric level-1 5
 isis metric level-2 100
 ipv6 ospf6 area 0
 ipv6 ospf6 cost 8
interface ospf
 ipv6 ospf6 area 0
 ipv6 ospf6 cost 9
`

func TestLinkCostsOfRealDaemons(t *testing.T) {
	t.Parallel()
	l := lab.New(t)
	r, h := l.Router("r"), l.Host("h")
	// zebra could take the last two names for keywords.
	names := []string{"te", "delayed", "both", "ospf", "plain", "brief", "v"}
	for _, name := range names {
		l.Link(r.End(name), h.End("to-"+name))
	}
	names = slices.Concat(names, []string{"absent", "a|b"})
	frr := r.StartFRR("", "isisd", "ospf6d")
	b := New(Options{Dir: frr.Dir})
	await := func(what string, want map[string]LinkCost) {
		t.Helper()
		lab.Eventually(t, what, func() error {
			got, err := b.LinkCosts(t.Context(), names)
			lab.Check(t, err)
			maps.DeleteFunc(got, func(_ string, cost LinkCost) bool { return cost == LinkCost{} })
			if !maps.Equal(got, want) {
				return fmt.Errorf("got %v, want %v", got, want)
			}
			return nil
		})
	}
	await("no costs before any configuration", nil)

	frr.Configure(costsConfig)
	want := map[string]LinkCost{
		"te": {77, 1500 * time.Microsecond}, "delayed": {10, 20 * time.Microsecond}, "both": {Metric: 100}, "ospf": {Metric: 9},
	}
	await("the configured costs", want)

	frr.Kill("isisd")
	want["both"] = LinkCost{Metric: 8}
	want["delayed"] = LinkCost{Delay: 20 * time.Microsecond}
	await("the costs without isisd", want)
}
