//go:build kernel

package e2e

import (
	"fmt"
	"net/netip"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/nrpd/nrpd/internal/ctl/client"
	"github.com/nrpd/nrpd/internal/model"
	"github.com/nrpd/nrpd/internal/model/mapping"
	"github.com/nrpd/nrpd/internal/test/lab"
	"github.com/nrpd/nrpd/internal/test/lab/sidecar"
	"github.com/nrpd/nrpd/internal/test/lab/traffic"
	"github.com/nrpd/nrpd/yang/tree"
)

// commitLab is one router between two hosts. Its only way to the far one is a
// policy through its own SID "steady", which every generation keeps.
type commitLab struct {
	t *testing.T
	*sidecar.Daemon
	far  *lab.Node
	flow traffic.Flow
}

// newCommitLab does not start the daemon, whose file holds generation 1.
func newCommitLab(t *testing.T) *commitLab {
	l := lab.New(t)
	near, router, far := l.Host("near"), l.Router("r"), l.Host("far")
	l.Link(near.End("eth0", "2001:db8:1::2/64"), router.End("in", "2001:db8:1::1/64"))
	l.Link(router.End("out", "2001:db8:2::1/64"), far.End("eth0", "2001:db8:2::2/64"))
	near.IP("route add default via 2001:db8:1::1")
	far.IP("address add 2001:db8:99::1/128 dev lo")
	return &commitLab{
		t: t, Daemon: sidecar.New(router, sidecar.Options{Config: generation(1)}), far: far,
		flow: traffic.Flow{From: near, To: far, Destination: netip.MustParseAddr("2001:db8:99::1"), Size: 1000},
	}
}

// generation is a configuration that differs from the last in two partitions
// and four SIDs, so that a half-applied change matches no generation.
func generation(g int) string {
	return fmt.Sprintf(`system: {name: g%[1]d}
nrps: [{id: 1}, {id: 2}, {id: 3}]
links:
  - name: out
    capacity: 1G
    partitions: [{nrp: 1, bandwidth: 100M}, {nrp: 2, bandwidth: %[2]dM}, {nrp: 3, bandwidth: %[2]dM}]
srv6:
  prefix: "fc00:0:1::/48"
  source-address: "fc00:0:1::1"
  sids:
    - {name: steady, address: "fc00:0:1:ffff::", nrp: 1, flavors: [usd], adjacencies: &far [{interface: out, next-hop: "2001:db8:2::2"}]}
    - {name: a%[1]d, address: "fc00:0:1:a::%[1]x", nrp: 2, adjacencies: *far}
    - {name: b%[1]d, address: "fc00:0:1:b::%[1]x", nrp: 3, adjacencies: *far}
policies:
  - color: 1
    endpoint: "fc00:0:2::1"
    steer: ["2001:db8:99::/64"]
    candidate-paths: [{discriminator: 1, segment-lists: [{id: 1, segments: ["fc00:0:1:ffff::"]}]}]
`, g, 1+g%97)
}

func mustParse(t testing.TB, text string) tree.Node {
	config, err := model.ParseFile("test", []byte(text))
	lab.Check(t, err)
	return config
}

func replaceWith(t testing.TB, text string) client.Change {
	return client.Change{Replace: []client.Put{{Node: mustParse(t, text)}}}
}

func dialDaemon(t testing.TB, d *sidecar.Daemon) *client.Client {
	c, err := client.Dial(client.Options{RunDir: d.RunDir})
	lab.Check(t, err)
	t.Cleanup(func() { _ = c.Close() }) // it may be closed already
	return c
}

// generationInForce fails unless the whole configuration is one generation's.
func (c *commitLab) generationInForce() (g int) {
	c.t.Helper()
	conn := dialDaemon(c.t, c.Daemon)
	defer conn.Close()
	config, err := conn.Config(c.t.Context())
	lab.Check(c.t, err)
	_, err = fmt.Sscanf(mapping.ConfiguredIdentity(config).Name, "g%d", &g)
	if err != nil || !tree.Equal(config, mustParse(c.t, generation(g))) {
		c.t.Fatalf("the configuration is of no generation:\n%s", tree.AppendYAML(nil, config))
	}
	return g
}

var (
	partitionClass = regexp.MustCompile(`class htb 4e52:([1-9]|1[0-9a-f]) .*? rate (\w+)`)
	routeToSID     = regexp.MustCompile(`(?m)^fc00:0:1:[0-9a-f:]+ `)
)

// inKernel lists the SIDs that have routes and the rates of partitions 1 to 31,
// as iproute2 sees them.
func inKernel(n *lab.Node) []string {
	var found []string
	for _, route := range routeToSID.FindAllString(n.Run("ip", "-6", "route", "show", "proto", "redirect"), -1) {
		found = append(found, strings.TrimSpace(route))
	}
	for _, class := range partitionClass.FindAllStringSubmatch(n.Run("tc", "class", "show", "dev", "out"), -1) {
		found = append(found, class[1]+"="+class[2])
	}
	slices.Sort(found)
	return found
}

func awaitKernel(t *testing.T, n *lab.Node, want ...string) {
	t.Helper()
	slices.Sort(want)
	lab.Eventually(t, "the kernel to match", func() error {
		if diff := cmp.Diff(want, inKernel(n)); diff != "" {
			return fmt.Errorf("-want +got:\n%s", diff)
		}
		return nil
	})
}

// wantGeneration checks the daemon and the kernel.
func (c *commitLab) wantGeneration(g int) {
	c.t.Helper()
	if got := c.generationInForce(); got != g {
		c.t.Fatalf("generation %d is in force, want %d", got, g)
	}
	c.wantKernel(g)
}

func (c *commitLab) wantKernel(g int) {
	c.t.Helper()
	awaitKernel(c.t, c.Node, "1=100Mbit", fmt.Sprintf("2=%dMbit", 1+g%97), fmt.Sprintf("3=%dMbit", 1+g%97),
		"fc00:0:1:ffff::", fmt.Sprintf("fc00:0:1:a::%x", g), fmt.Sprintf("fc00:0:1:b::%x", g))
}

// underTraffic fails the test if a packet is lost while f runs.
func (c *commitLab) underTraffic(f func()) {
	c.t.Helper()
	traffic.Await(c.flow)
	stream := traffic.Start(c.flow)
	stream.Flowing()
	f()
	stream.Flowing()
	result := stream.Stop()
	if result.Lost() > 0 {
		c.t.Errorf("%d of %d packets were lost", result.Lost(), result.Sent)
	}
}

func wantFailure(t *testing.T, err error, texts ...string) {
	t.Helper()
	for _, text := range texts {
		if err == nil || !strings.Contains(err.Error(), text) {
			t.Fatalf("got %v, want a failure with %q", err, text)
		}
	}
}
