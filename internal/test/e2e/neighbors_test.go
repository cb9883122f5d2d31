//go:build kernel

package e2e

import (
	"errors"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/nrpd/nrpd/internal/test/lab"
	"github.com/nrpd/nrpd/internal/test/lab/sidecar"
	"github.com/nrpd/nrpd/internal/test/lab/traffic"
)

// cardLab has no FRR, and its routers' links have only link-local addresses:
//
//	ce1 -- r1 -- r2 -- switch -- r3 -- ce2
//
// The switch hides the loss of r3's card from r2. No route leads to ce2.
type cardLab struct {
	*lab.Lab
	t            *testing.T
	ce1, ce2, sw *lab.Node
	r            [4]*lab.Node
	d            [4]*sidecar.Daemon
}

func newCardLab(t *testing.T) *cardLab {
	l := lab.New(t)
	c := &cardLab{Lab: l, t: t, ce1: l.Host("ce1"), ce2: l.Host("ce2"), sw: l.Host("sw")}
	for i := 1; i <= 3; i++ {
		c.r[i] = l.Router(fmt.Sprint("r", i))
		c.r[i].IP("address add fc00:0:%d::1/128 dev lo", i)
	}
	c.sw.IP("link add br0 type bridge\nlink set br0 up")
	linkEastward(c.ce1, c.r[1], 1)
	l.Link(c.r[1].End("east"), c.r[2].End("west"))
	c.plug(c.r[2].End("east"))
	c.plug(c.r[3].End("west"))
	linkEastward(c.r[3], c.ce2, 4)
	c.ce1.IP("route add default via 2001:db8:1::2")
	return c
}

// plug gives a router a new card, with a cable to the switch.
func (c *cardLab) plug(e lab.End) {
	c.Link(e, c.sw.End(e.Node.Name))
	e.Node.AcceptSRH(e.Name)
	c.sw.IP("link set %s master br0", e.Node.Name)
}

// startSIDs configures one line by hand. r2 reaches r3 at toR3.
func (c *cardLab) startSIDs(toR3 netip.Addr) {
	policy := fmt.Sprintf(`policies: [{color: 1, endpoint: "fc00:0:3::1", steer: ["%s/128"], candidate-paths: [{discriminator: 1, nrp: 1,
  segment-lists: [{id: 1, segments: ["fc00:0:1:1::", "fc00:0:2:1::", "fc00:0:3:1::"]}]}]}]`, chainFar)
	for i, hop := range map[int]netip.Addr{1: c.r[2].LinkLocal("west"), 2: toR3, 3: chainFar} {
		config := fmt.Sprintf(`
nrps: [{id: 1}]
links:
  - {name: west, capacity: 1G}
  - {name: east, capacity: 1G, partitions: [{nrp: 1, bandwidth: 100M}]}
srv6: {prefix: "fc00:0:%d::/48", source-address: "fc00:0:%[1]d::1", sids: [{name: line, nrp: 1, address: "fc00:0:%[1]d:1::", flavors: [usd],
  adjacencies: [{interface: east, next-hop: "%s", router-address: "fc00:0:%d::1"}]}]}
`, i, hop, i+1)
		if i == 1 {
			config += policy
		}
		c.d[i] = sidecar.Start(c.r[i], sidecar.Options{Config: config})
	}
	traffic.Await(c.flow())
}

const cardLabPacketsPerSecond = 1000

func (c *cardLab) flow() traffic.Flow {
	return traffic.Flow{From: c.ce1, To: c.ce2, Destination: chainFar, Size: 125, Rate: 125 * 8 * cardLabPacketsPerSecond}
}

// outage runs fault under traffic, and returns the lost packets once they flow again.
func (c *cardLab) outage(what string, fault func()) uint64 {
	c.t.Helper()
	stream := traffic.Start(c.flow())
	stream.Flowing()
	fault()
	stream.Flowing()
	lost := stream.Stop().Lost()
	c.t.Logf("%s: an outage of %s", what, time.Duration(lost)*time.Second/cardLabPacketsPerSecond)
	return lost
}

func (c *cardLab) nextHop(router int) netip.Addr {
	var sids [1]struct {
		Adjacencies struct {
			Adjacency [1]struct {
				State struct {
					Active netip.Addr `json:"active-next-hop"`
				}
			}
		}
	}
	lab.JSON(c.t, c.d[router].Ctl("--json", "show", "sid", "line"), &sids)
	return sids[0].Adjacencies.Adjacency[0].State.Active
}

func (c *cardLab) awaitNextHop(router int, want netip.Addr) {
	c.t.Helper()
	c.d[router].Await("the next hop "+want.String(), func() error {
		if got := c.nextHop(router); got != want {
			return fmt.Errorf("it is %s", got)
		}
		return nil
	})
}

// awaitNeighbors waits until a router's link to the east lists just the western ports of some routers.
func (c *cardLab) awaitNeighbors(router int, others ...*lab.Node) {
	c.t.Helper()
	var want []string
	for _, n := range others {
		want = append(want, fmt.Sprint(n.LinkLocal("west"), " ", n.Interface("west").HardwareAddr))
	}
	slices.Sort(want)
	c.d[router].Await(fmt.Sprint("the neighbors ", want), func() error {
		var links [1]struct {
			Neighbors struct {
				Neighbor []struct{ State map[string]string }
			}
		}
		lab.JSON(c.t, c.d[router].Ctl("--json", "show", "link", "east"), &links)
		var got []string
		for _, n := range links[0].Neighbors.Neighbor {
			got = append(got, n.State["address"]+" "+n.State["mac-address"])
		}
		slices.Sort(got)
		if !slices.Equal(got, want) {
			return fmt.Errorf("they are %v", got)
		}
		return nil
	})
}

func (c *cardLab) replaceCable() {
	c.r[1].IP("link del east")
	c.Link(c.r[1].End("east"), c.r[2].End("west"))
}

func (c *cardLab) replaceCardOfR3(addresses ...string) {
	c.r[3].IP("link del west")
	c.plug(c.r[3].End("west", addresses...))
}

func TestSIDsFollowANewCard(t *testing.T) {
	c := newCardLab(t)
	first := c.r[3].LinkLocal("west")
	c.startSIDs(first)
	configuration := c.d[2].Ctl("export")

	c.outage("new cards at both ends", c.replaceCable)
	c.awaitNextHop(1, c.r[2].LinkLocal("west"))
	if c.d[1].Partition("east", 1).Packets == 0 {
		t.Error("the new interface's partition has sent nothing")
	}

	c.outage("a new card behind a switch", func() { c.replaceCardOfR3() })
	second := c.r[3].LinkLocal("west")
	c.awaitNextHop(2, second)
	c.awaitNeighbors(2, c.r[3])
	if log := c.d[2].Log(); !strings.Contains(log, "active-next-hop="+second.String()) {
		t.Errorf("the log does not tell of the new next hop:\n%s", log)
	}
	if table := c.d[2].Ctl("show", "sids"); !strings.Contains(table, second.String()+"%east(moved)") {
		t.Errorf("the table does not tell of the new next hop:\n%s", table)
	}

	lost := c.outage("a restart, and the first address again", func() {
		c.d[2].Restart()
		c.awaitNeighbors(2, c.r[3])
		if got := c.nextHop(2); got != second {
			t.Errorf("after a restart the next hop is %s, want %s", got, second)
		}
		c.r[3].IP("address add %s/64 dev west nodad", first)
		c.awaitNextHop(2, first)
	})
	if lost != 0 {
		t.Errorf("lost %d packets", lost)
	}

	c.outage("a new card while nrpd is stopped", func() {
		lab.Check(t, c.d[2].Stop())
		c.replaceCardOfR3()
		c.d[2].Start()
	})
	if got := c.d[2].Ctl("export"); got != configuration {
		t.Errorf("the configuration has become:\n%s", got)
	}
	c.d[2].AwaitHealthy()
}

func TestAGlobalNextHopFollowsANewCard(t *testing.T) {
	c := newCardLab(t)
	c.r[2].IP("address add 2001:db8:3::1/64 dev east nodad")
	c.r[3].IP("address add 2001:db8:3::2/64 dev west nodad")
	// The kernel alone would trust the old MAC for longer than the lab waits.
	c.r[2].Sysctl("net.ipv6.neigh.east.base_reachable_time_ms=3600000")
	c.startSIDs(netip.MustParseAddr("2001:db8:3::2"))
	c.outage("a new card behind a switch", func() { c.replaceCardOfR3("2001:db8:3::2/64") })

	c.r[3].IP("link del west")
	c.d[2].AwaitSID("line", false)
}

func TestSIDsDoNotFollowACableToAnotherRouter(t *testing.T) {
	c := newCardLab(t)
	first := c.r[3].LinkLocal("west")
	c.startSIDs(first)

	// The other router has a route to r3's address, and r3 has one back.
	other := c.Router("other")
	c.Link(other.End("east", "2001:db8:9::1/64"), c.r[3].End("side", "2001:db8:9::2/64"))
	other.IP("route add default via 2001:db8:9::2")
	c.r[3].IP("route add default via 2001:db8:9::1\nlink del west")
	c.plug(other.End("west"))
	c.d[2].AwaitSID("line", false)
	c.awaitChallenges(other)
	if got := c.nextHop(2); got != first {
		t.Fatalf("the next hop has become %s", got)
	}

	c.plug(c.r[3].End("west"))
	traffic.Await(c.flow())
	c.awaitNeighbors(2, c.r[3], other)
	other.IP("link del west")
	c.awaitNeighbors(2, c.r[3])
}

// awaitText waits until the output of an nrpctl command on r2 has some words.
func (c *cardLab) awaitText(want string, args ...string) {
	c.t.Helper()
	c.d[2].Await(want, func() error {
		if got := c.d[2].Ctl(args...); !strings.Contains(got, want) {
			return errors.New(got)
		}
		return nil
	})
}

// awaitChallenges waits until a router that lacks r3's address has discarded several more challenges.
func (c *cardLab) awaitChallenges(n *lab.Node) {
	c.t.Helper()
	count := func() int {
		var counters struct{ Kernel map[string]int }
		lab.JSON(c.t, n.Run("nstat", "-asjz", "Ip6InHdrErrors", "Ip6InNoRoutes"), &counters)
		return counters.Kernel["Ip6InHdrErrors"] + counters.Kernel["Ip6InNoRoutes"]
	}
	before := count()
	lab.Until(c.t, "several challenges of "+n.Name, func() bool { return count() >= before+6 })
}

func (c *cardLab) eraseStoreOfR2() {
	lab.Check(c.t, c.d[2].Stop())
	lab.Check(c.t, os.Remove(filepath.Join(c.d[2].StateDir, "nrpd.db")))
}

func TestSIDsDoNotReturnToAnAddressThatAnotherRouterTook(t *testing.T) {
	c := newCardLab(t)
	first := c.r[3].LinkLocal("west")
	c.startSIDs(first)
	c.replaceCardOfR3()
	c.awaitNextHop(2, c.r[3].LinkLocal("west"))
	traffic.Await(c.flow())

	other := c.Router("other")
	c.plug(other.End("west"))
	other.IP("address add %s/64 dev west nodad", first)
	lost := c.outage("restarts with and without the store", func() {
		c.d[2].Restart()
		c.awaitChallenges(other)
		c.eraseStoreOfR2()
		c.d[2].Start()
		c.awaitChallenges(other)
	})
	if got := c.nextHop(2); got == first || lost != 0 {
		t.Errorf("the next hop is %s, and %d packets are lost", got, lost)
	}
}

func TestTheKernelsNextHopYieldsToANewFile(t *testing.T) {
	c := newCardLab(t)
	first := c.r[3].LinkLocal("west")
	c.startSIDs(first)
	c.eraseStoreOfR2()
	config, err := os.ReadFile(c.d[2].ConfigFile)
	lab.Check(t, err)
	toAnother := strings.NewReplacer(first.String(), "fe80::c", "fc00:0:3::1", "fc00:0:4::1")
	lab.Check(t, os.WriteFile(c.d[2].ConfigFile, []byte(toAnother.Replace(string(config))), 0o600))
	c.d[2].Start()
	c.awaitNextHop(2, netip.MustParseAddr("fe80::c"))
	c.d[2].AwaitSID("line", false)
	if log := c.d[2].Log(); !strings.Contains(log, "was="+first.String()) {
		t.Errorf("the log does not tell of the old next hop:\n%s", log)
	}
}

func TestSIDsDoNotFollowACardThatWasAlreadyThere(t *testing.T) {
	for name, owner := range map[string]func(*cardLab) *lab.Node{
		"anycast": func(c *cardLab) *lab.Node {
			twin := c.Router("twin")
			twin.IP("address add fc00:0:3::1/128 dev lo")
			return twin
		},
		"second port": func(c *cardLab) *lab.Node { return c.r[3] },
	} {
		t.Run(name, func(t *testing.T) {
			c := newCardLab(t)
			n := owner(c)
			c.Link(n.End("extra"), c.sw.End("extra"))
			c.sw.IP("link set extra master br0")
			first, extra := c.r[3].LinkLocal("west"), n.LinkLocal("extra")
			c.startSIDs(first)
			c.awaitText(extra.String(), "--json", "show", "link", "east")
			c.awaitSolicitations(c.r[3])

			c.r[3].IP("link del west")
			reason := extra.String() + " answers for fc00:0:3::1 but is not a new card"
			c.awaitText(reason, "show", "sids")
			c.d[2].Restart()
			c.awaitText(reason, "show", "sids")
			c.awaitText("is in doubt: "+reason, "status")
			if got := c.nextHop(2); got != first {
				t.Fatalf("the next hop has become %s", got)
			}

			c.plug(c.r[3].End("west"))
			c.awaitNextHop(2, c.r[3].LinkLocal("west"))
			traffic.Await(c.flow())
			c.awaitText("No troubles", "status")
		})
	}
}

// awaitSolicitations waits until a router's western card has answered some more times.
func (c *cardLab) awaitSolicitations(n *lab.Node) {
	c.t.Helper()
	count := func() int {
		_, rest, _ := strings.Cut(n.Run("cat", "/proc/net/dev_snmp6/west"), "Icmp6OutNeighborAdvertisements")
		answers, err := strconv.Atoi(strings.Fields(rest)[0])
		lab.Check(c.t, err)
		return answers
	}
	before := count()
	lab.Until(c.t, "answers of "+n.Name, func() bool { return count() >= before+3 })
}

func TestALineFindsLinkLocalLinks(t *testing.T) {
	c := newCardLab(t)
	inventory := "nodes:\n"
	for i := 1; i <= 3; i++ {
		c.d[i] = sidecar.Start(c.r[i], sidecar.Options{Config: fmt.Sprintf(`
links: [{name: west, capacity: 1G}, {name: east, capacity: 1G}]
srv6: {prefix: "fc00:0:%d::/48", source-address: "fc00:0:%[1]d::1"}`, i)})
		inventory += fmt.Sprintf("  - {name: r%d, run-dir: %q}\n", i, c.d[i].RunDir)
	}
	// These stand in for an IGP's routes.
	c.r[1].IP("route replace fc00::/16 via %s dev east", c.r[2].LinkLocal("west"))
	c.r[2].IP("route replace fc00:0:1::/48 via %s dev west", c.r[1].LinkLocal("east"))
	c.r[2].IP("route replace fc00:0:3::/48 via %s dev east", c.r[3].LinkLocal("west"))
	c.r[3].IP("route replace fc00::/16 via %s dev west", c.r[2].LinkLocal("east"))
	inventory = c.ce1.WriteFile("inventory.yaml", inventory)
	line := func(words string) (string, error) {
		return lab.Output(c.ce1.Command(sidecar.Program(t, "nrpctl"), strings.Fields("line --inventory "+inventory+" "+words)...))
	}
	_, err := line("create gold --from r1 --to r3 --bandwidth 10M --steer 2001:db8:4::/64")
	lab.Check(t, err)
	traffic.Await(c.flow())

	// The line follows a new card by itself, and a repair then records the new address.
	c.outage("a new card", func() { c.replaceCardOfR3() })
	lost := c.outage("the repair", func() {
		lab.Eventually(t, "the new address in the record", func() error {
			if _, err := line("repair"); err != nil {
				return err
			}
			if config := c.d[1].Ctl("export"); !strings.Contains(config, c.r[3].LinkLocal("west").String()) {
				return errors.New(config)
			}
			return nil
		})
	})
	if lost != 0 {
		t.Errorf("the repair lost %d packets", lost)
	}

	// A spare card that was plugged in early is not followed, so it needs a repair.
	c.Link(c.r[3].End("spare"), c.sw.End("spare"))
	c.sw.IP("link set spare master br0")
	c.r[3].AcceptSRH("spare")
	spare := c.r[3].LinkLocal("spare").String()
	c.d[2].Restart()
	c.awaitText(spare, "--json", "show", "link", "east")
	c.awaitSolicitations(c.r[3])
	c.r[3].IP("link del west\nlink set spare down\nlink set spare name west\nlink set west up")
	c.awaitText("is not a new card", "status")
	lab.Eventually(t, "the spare card in the record", func() error {
		_, err := line("repair")
		if config := c.d[2].Ctl("export"); !strings.Contains(config, spare) {
			return errors.Join(err, errors.New(config))
		}
		return nil
	})
	traffic.Await(c.flow())
}

func TestTheRouterAddressFollowsTheLoopback(t *testing.T) {
	r := lab.New(t).Router("r")
	d := sidecar.Start(r, sidecar.Options{})
	await := func(want string) {
		t.Helper()
		d.Await("the router address "+want, func() error {
			if got := d.Ctl("--json", "status"); !strings.Contains(got, want) {
				return fmt.Errorf("the state is %s", got)
			}
			return nil
		})
	}
	if sockets := r.Run("ss", "-Ha0"); sockets != "" {
		t.Errorf("a daemon without links has packet sockets:\n%s", sockets)
	}
	r.IP("address add fc00::5/128 dev lo")
	await("fc00::5")
	r.IP("address add fc00::4/128 dev lo")
	d.Apply("system: {name: r}")
	await("fc00::5")
	r.IP("address del fc00::5/128 dev lo")
	await("fc00::4")
	r.IP("address add fc00:0:7::1/128 dev lo")
	d.Apply("srv6:\n  prefix: fc00:0:7::/48\n")
	await("fc00:0:7::1")
	d.Apply("srv6:\n  source-address: fc00::9\n")
	await("fc00::9")
}
