//go:build kernel

package compat

import (
	"fmt"
	"net/netip"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/nrpd/nrpd/internal/ctl/client"
	"github.com/nrpd/nrpd/internal/ctl/top"
	"github.com/nrpd/nrpd/internal/model/revision"
	"github.com/nrpd/nrpd/internal/test/lab"
	"github.com/nrpd/nrpd/internal/test/lab/figure1"
	"github.com/nrpd/nrpd/internal/test/lab/sidecar"
	"github.com/nrpd/nrpd/internal/test/lab/traffic"
	"github.com/nrpd/nrpd/yang"
	"github.com/nrpd/nrpd/yang/tree"
)

// spareSIDs is how many SIDs each router has besides those of its lines.
const spareSIDs = 2000

func withSpareSIDs(r *figure1.Router) sidecar.Options {
	return sidecar.Options{Config: routerConfig(r, spareSIDs)}
}

// A leasedLine is one that the last release created, and that stays under traffic.
type leasedLine struct {
	name         string
	nrp          uint64
	path         []string
	destinations []netip.Addr
}

// Routing prefers the north, so silver's packets take another path if they are not steered.
var leasedLines = []leasedLine{
	{"gold", 1, []string{"pe1", "p1", "p2", "pe2"}, []netip.Addr{figure1.Far1}},
	{"silver", 2, []string{"pe1", "p3", "p4", "pe2"}, []netip.Addr{figure1.Far2, figure1.Far4}},
}

// The test sees only what an operator sees: commands, state and packets.
func TestUpgradeUnderTraffic(t *testing.T) {
	old := lastRelease(t)
	next := thisCheckout(t)
	n := startNetwork(t, old, withSpareSIDs)
	for _, l := range leasedLines {
		n.create(old, l)
	}
	sids, configs := map[string]map[string]string{}, map[string]string{}
	for _, r := range n.Routers {
		sids[r.Name] = n.installedSIDs(r)
		configs[r.Name] = n.ctl(old, "export --run-dir "+r.Daemon.RunDir)
		if len(sids[r.Name]) < spareSIDs {
			t.Fatalf("%s has installed %d SIDs", r.Name, len(sids[r.Name]))
		}
	}
	upgrade := func(flowing func(), routers ...string) {
		for _, name := range routers {
			r := n.Router(name)
			n.install(r, next)
			flowing()
			lab.Until(t, "zebra of "+name+" to forget nrpd's routes", func() bool {
				return !strings.Contains(r.FRR.Vtysh("show ip route kernel", "show ipv6 route kernel"), "nrpd0")
			})
			if diff := cmp.Diff(sids[name], n.installedSIDs(r)); diff != "" {
				t.Errorf("the SIDs of %s have changed:\n%.2000s", name, diff)
			}
			if diff := cmp.Diff(configs[name], n.ctl(old, "export --run-dir "+r.Daemon.RunDir)); diff != "" {
				t.Errorf("the configuration of %s has changed:\n%.2000s", name, diff)
			}
		}
	}

	// Halfway, the lines cross from old to new routers, and from new to old.
	n.keepsEveryPacket(func(flowing func()) {
		upgrade(flowing, "p1", "pe2", "p4")
		n.manage(old)
		n.manage(next)
		n.askForWhatIsNew(old, next, n.Router("pe1"), n.Router("p1"))
	})
	n.verify(old, next)
	n.keepsEveryPacket(func(flowing func()) { upgrade(flowing, "pe1", "p2", "p3") })
	n.verify(old, next)

	// What the last release made can also be taken away.
	for _, l := range leasedLines {
		n.ctl(next, "line delete "+l.name, "Deleted")
	}
	for _, r := range n.Routers {
		r.Daemon.AwaitHealthy()
		if left := len(n.installedSIDs(r)); left != spareSIDs {
			t.Errorf("%s has %d SIDs left, want %d", r.Name, left, spareSIDs)
		}
	}
	traffic.Await(n.Flow(figure1.Far1))
}

func (n *network) create(rel release, l leasedLine) {
	var steer []string
	for _, destination := range l.destinations {
		steer = append(steer, figure1.Prefix(destination).String())
	}
	// Two lines of this size do not fit on one path.
	n.ctl(rel, fmt.Sprintf("line create %s --from pe1 --to pe2 --bandwidth 60M --steer %s", l.name, strings.Join(steer, ",")),
		fmt.Sprint("NRP ", l.nrp), strings.Join(l.path, " > "))
	for _, destination := range l.destinations {
		traffic.Await(n.Flow(destination))
	}
}

// verify is kept apart from keepsEveryPacket, as its probes count in the partitions.
func (n *network) verify(releases ...release) {
	for _, rel := range releases {
		for _, l := range leasedLines {
			n.ctl(rel, "line verify --count 2 --wait 5s "+l.name, "is sound")
		}
	}
}

// manage uses a release's nrpctl on every router, and leaves them as they were.
func (n *network) manage(rel release) {
	n.t.Logf("nrpctl of %s manages the network", rel.name)
	n.ctl(rel, "line list", "pe1 > p1 > p2 > pe2  up", "pe1 > p3 > p4 > pe2  up")
	n.ctl(rel, "line create bronze --from pe2 --to pe1 --bandwidth 5M --steer "+figure1.Prefix(figure1.Near).String(), "Created")
	n.ctl(rel, "line verify bronze --count 2 --wait 5s", "is sound")
	n.ctl(rel, "line resize bronze --bandwidth 8M", "Resized")
	n.ctl(rel, "line delete bronze", "Deleted")
	n.ctl(rel, "line resize gold --bandwidth 70M", "Resized")
	n.ctl(rel, "line resize gold --bandwidth 60M", "Resized")
	n.ctl(rel, "line show gold --interval 200ms", "main (active)")
	for _, r := range n.Routers {
		n.ctl(rel, "status --exit-code --run-dir "+r.Daemon.RunDir, "No troubles")
	}
	var frame top.Frame
	lab.JSON(n.t, n.ctl(rel, "top --json --count 1 --line silver"), &frame)
	if len(frame.Unreachable) > 0 || len(frame.Queues) != 3 {
		n.t.Errorf("top, of %s, shows %+v", rel.name, frame)
	}
}

// askForWhatIsNew tries each subject of show across the releases, and each node
// that the model has gained on the router that lacks it.
func (n *network) askForWhatIsNew(old, next release, oldRouter, nextRouter *figure1.Router) {
	tooOld := regexp.MustCompile(`is too old for .*: it runs nrpd \S+ \(model \S+\), and that needs nrpd \S+ \(model \S+\)`)
	oldSubjects := facts{}.addHelp("show", n.ctl(old, "show --help"))
	for _, subject := range oldSubjects {
		n.ctl(old, "show "+subject+" --run-dir "+nextRouter.Daemon.RunDir)
	}
	for _, subject := range (facts{}).addHelp("show", n.ctl(next, "show --help")) {
		output, err := n.command(next, "show "+subject+" --run-dir "+oldRouter.Daemon.RunDir).CombinedOutput()
		if err != nil && (slices.Contains(oldSubjects, subject) || !tooOld.Match(output)) {
			n.t.Errorf("show %s, on a router of the last release: %v\n%s", subject, err, output)
		}
	}

	daemon, err := client.Dial(client.Options{RunDir: oldRouter.Daemon.RunDir})
	lab.Check(n.t, err)
	defer daemon.Close()
	model, err := daemon.Model(n.t.Context())
	lab.Check(n.t, err)
	for _, name := range revision.Names(yang.Schema()) {
		if revision.Known().Since(name).Date <= model || strings.Contains(name, "=") {
			continue
		}
		path := yang.Schema().Path(name[1:])
		if _, _, err := daemon.Once(n.t.Context(), path); !tooOld.MatchString(fmt.Sprint(err)) {
			n.t.Errorf("reading %s alone gives %v", name, err)
		}
		if _, _, err := daemon.Once(n.t.Context(), path, yang.Schema().Path("system/state")); err != nil {
			n.t.Errorf("reading %s beside an older node gives %v", name, err)
		}
	}
}

// keepsEveryPacket sends traffic over the lines during a change. Each packet must
// arrive, and each hop must count it once in its SID and once in its partition.
// A counter that starts afresh fails that too. The change is given a function
// that waits for another packet of each flow.
func (n *network) keepsEveryPacket(change func(flowing func())) {
	n.t.Helper()
	before := map[string]map[string]uint64{}
	streams := map[netip.Addr]*traffic.Stream{}
	for _, l := range leasedLines {
		before[l.name] = n.counters(l)
		for _, destination := range l.destinations {
			flow := n.Flow(destination)
			flow.Size, flow.Rate = 125, 1e6 // a packet each millisecond
			streams[destination] = traffic.Start(flow)
		}
	}
	flowing := func() {
		for _, stream := range streams {
			stream.Flowing()
		}
	}
	flowing()
	change(flowing)
	flowing()
	for _, l := range leasedLines {
		var sent uint64
		for _, destination := range l.destinations {
			result := streams[destination].Stop()
			sent += result.Sent
			if result.Lost() != 0 {
				n.t.Errorf("%s lost %d of %d packets to %s", l.name, result.Lost(), result.Sent, destination)
			}
		}
		n.t.Logf("%s was sent %d packets", l.name, sent)
		for counter, now := range n.counters(l) {
			if was := before[l.name][counter]; now != was+sent {
				n.t.Errorf("%s was sent %d packets, but %s went from %d to %d", l.name, sent, counter, was, now)
			}
		}
	}
}

// counters returns the packet counters that each of a line's packets passes.
func (n *network) counters(l leasedLine) map[string]uint64 {
	n.t.Helper()
	all := map[string]uint64{}
	for hop, name := range l.path[:len(l.path)-1] {
		r := n.Router(name)
		link := r.Toward(n.Router(l.path[hop+1]))
		paths := []tree.Path{
			yang.Schema().Path("links/link/partitions/partition/state/counters/out-pkts", tree.StringValue(link), tree.UintValue(l.nrp)),
			yang.Schema().Path("srv6/sids/sid/state/counters/in-pkts", tree.StringValue(l.name+"/main")),
		}
		if hop == 0 {
			endpoint := tree.StringValue(n.Router("pe2").Loopback().String())
			paths = append(paths, yang.Schema().Path("policies/policy/state/counters/in-pkts", tree.UintValue(l.nrp), endpoint))
		}
		root := n.read(r, paths...)
		for _, path := range paths {
			all[name+path.String()] = root.Get(path).Value().Uint()
		}
	}
	return all
}
