//go:build kernel

package e2e

import (
	"testing"

	"github.com/nrpd/nrpd/internal/lab/traffic"
)

func TestShowDropsSaysWhereAndWhy(t *testing.T) {
	c := startChain(t, "fast-path: true")
	awaitShown(c.head, "show drops", "No packet has been dropped")

	_, _ = c.ce1.Try("ping", "-c1", "-W1", "-t2", chainFar.String()) // it expires at the last SID
	awaitShown(c.tail, "show drops", `SID line hop-limit-exceeded 1\n`)

	flood := c.flow()
	flood.Size, flood.Rate = 1200, 300e6
	stream := traffic.Start(flood)
	awaitShown(c.head, "show drops --json", `"link": "east",\s+"queue": "1",\s+"reason": "queue-full",\s+"packets": [1-9]`)
	stream.Stop()
}

func TestStatusNamesAFirewallsReversePathFilter(t *testing.T) {
	c := startChain(t, "fast-path: true")
	c.tail.Node.Run("nft", "add table inet fw; add chain inet fw pre { type filter hook prerouting priority 0; }; add rule inet fw pre fib saddr . iif oif missing drop")
	awaitShown(c.tail, "status", "strict reverse-path filter")
	c.tail.Node.Run("nft", `insert rule inet fw pre iifname { "west", "east", "nrpd0" } accept`)
	c.tail.AwaitHealthy()
}
