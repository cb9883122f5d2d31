//go:build kernel

package e2e

import (
	"strings"
	"testing"

	"github.com/nrpd/nrpd/internal/test/lab"
	"github.com/nrpd/nrpd/internal/test/lab/traffic"
)

func TestShowDropsSaysWhereAndWhy(t *testing.T) {
	c := startChain(t, "fast-path: true")
	awaitShown(c.head, "show drops", "No packet has been dropped")

	_, _ = c.ce1.Try("ping", "-c1", "-W1", "-t2", chainFar.String()) // it expires at the last SID
	awaitShown(c.tail, "show drops", `SID line hop-limit-exceeded 1\n`)

	flood := c.flow()
	flood.Size = 1200
	flood.Rate = 300e6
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

func TestRPSIsKeptOffOwnInterfaces(t *testing.T) {
	c := startChain(t, "fast-path: true")
	const mask = "/sys/class/net/nrpd0/queues/rx-0/rps_cpus"
	c.head.Node.Run("sh", "-c", "echo 1 >"+mask)
	lab.Until(t, "RPS to be off", func() bool { return strings.Trim(c.head.Node.Run("cat", mask), "0,\n") == "" })
}

func TestStatusNamesAnActivePathThatIsSilent(t *testing.T) {
	c := startChain(t, "fast-path: true")
	c.head.Apply(strings.Replace(c.head.Ctl("export"), "discriminator: 1\n", "discriminator: 1\n        liveness-detection: true\n", 1))
	c.mid.Node.IP("link set east down")
	awaitShown(c.head, "status", "policies-silent")
}
