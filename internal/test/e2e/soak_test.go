//go:build soak

package e2e

import (
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/nrpd/nrpd/internal/test/lab"
	"github.com/nrpd/nrpd/internal/test/lab/traffic"
)

const (
	soakTime    = 10 * time.Minute
	soakMetrics = "127.0.0.1:9340"
)

// These are the allowed increases from the middle third of the soak to the last.
// A leak of one item or one kilobyte in each step would far exceed them.
var soakAllowance = map[string]float64{
	"go_goroutines":                 2,
	"process_open_fds":              2,
	"go_memstats_next_gc_bytes":     1 << 20, // twice the live heap
	"process_resident_memory_bytes": 8 << 20,
}

func TestSoak(t *testing.T) {
	c := newChain(t)
	c.mid.Args = append(c.mid.Args, "--metrics-listen", soakMetrics)
	mid := c.mid.Node
	side := c.mid.Node.Lab.Host("side")
	connectSide := func() { mid.Lab.Link(mid.End("side", "2001:db8:9::1/64"), side.End("mid", "2001:db8:9::2/64")) }
	connectSide()
	c.frr.Start()
	c.startMid("install-via: netlink")
	c.head.Start()
	c.steerThroughMid()

	random := rand.New(rand.NewPCG(1, 1))
	change := func() { c.mid.Apply(soakConfig(random)) }
	change()
	steps := []func(){
		change, change, change, change, change, change,
		func() { mid.IP("link set side down"); mid.Up("side") },
		func() { side.IP("link set mid down"); side.Up("mid") },
		func() { mid.IP("link set side mtu %d", 1400+random.IntN(600)) },
		func() { mid.IP("link del side"); connectSide() },
		func() { mid.TC("qdisc del dev side root"); c.awaitQueues("side") },
		func() { c.mid.Ctl("show", "sids"); c.mid.Ctl("history"); c.mid.Ctl("export") },
		func() {
			if random.IntN(4) == 0 {
				c.frr.Restart()
			}
		},
	}

	samples := map[string][]float64{}
	var count int
	sent := c.losesNothing(func(*traffic.Stream) {
		for start := time.Now(); time.Since(start) < soakTime; count++ {
			steps[random.IntN(len(steps))]()
			c.mid.AwaitHealthy()
			c.awaitQueues("side")
			metrics := scrapeSoak(t, mid)
			for name := range soakAllowance {
				var value float64
				_, rest, _ := strings.Cut(metrics, "\n"+name+" ")
				_, err := fmt.Sscan(rest, &value)
				lab.Check(t, err)
				samples[name] = append(samples[name], value)
			}
		}
	})

	t.Logf("%d steps, beside %d packets", count, sent)
	for name, values := range samples {
		var medians [3]float64
		for i := range medians {
			third := slices.Sorted(slices.Values(values[i*count/3 : (i+1)*count/3]))
			medians[i] = third[len(third)/2]
		}
		t.Logf("%s, by thirds: %.0f", name, medians)
		if medians[2] > medians[1]+soakAllowance[name] {
			t.Errorf("%s grew", name)
		}
	}
}

func (c *chain) awaitQueues(link string) {
	lab.Until(c.t, "the queues of "+link, func() bool { return strings.Contains(c.mid.Node.TC("qdisc show dev %s", link), "htb") })
}

// soakConfig keeps the chain's line, and randomizes the rest. Names are seldom
// used twice, so that whatever is kept by name would pile up.
func soakConfig(random *rand.Rand) string {
	var nrps, partitions, sids, policies strings.Builder
	for _, slot := range random.Perm(200)[:20] {
		id := 2 + slot + 200*random.IntN(1000)
		fmt.Fprintf(&nrps, "{id: %d}, ", id)
		fmt.Fprintf(&partitions, "{nrp: %d, bandwidth: %dM}, ", id, 1+random.IntN(20))
		for i := range 3 {
			fmt.Fprintf(&sids, `{name: s%d-%d, nrp: %[1]d, address: "fc00:0:2:%[3]x::", flavors: [%s], `+
				`adjacencies: [{interface: side, next-hop: "2001:db8:9::2"}]}, `, id, i, 1+3*slot+i, []string{"", "psp", "usd"}[i])
		}
		fmt.Fprintf(&policies, `{color: %d, endpoint: "fc00:0:9::1", steer: ["2001:db8:100:%x::/64"], candidate-paths: `+
			`[{discriminator: 1, segment-lists: [{id: 1, segments: ["fc00:0:2:%x::", "fc00:0:9::1"]}]}]}, `, id, slot, 1+3*slot)
	}
	return fmt.Sprintf(`
nrps: [%s{id: 1}]
links:
  - {name: west, capacity: 1G}
  - {name: east, capacity: 1G, partitions: [{nrp: 1, bandwidth: %dM}]}
  - {name: side, capacity: 1G, partitions: [%s]}
srv6: {locator: slices, source-address: "fc00:0:2::1", fast-path: %t, sids: [
  %s{name: line, nrp: 1, adjacencies: [{interface: east, next-hop: "2001:db8:3::2"}]}]}
policies: [%s]
`, &nrps, 100+random.IntN(100), &partitions, random.IntN(2) == 0, &sids, &policies)
}

func scrapeSoak(t *testing.T, n *lab.Node) string {
	conn := lab.In(n, func() (net.Conn, error) { return net.Dial("tcp", soakMetrics) })
	defer conn.Close()
	lab.Check(t, conn.SetDeadline(time.Now().Add(lab.Patience)))
	_, err := io.WriteString(conn, "GET /metrics HTTP/1.0\r\n\r\n")
	lab.Check(t, err)
	response, err := io.ReadAll(conn)
	lab.Check(t, err)
	return string(response)
}
