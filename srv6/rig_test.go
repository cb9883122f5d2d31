//go:build kernel || guest

package srv6_test

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"net/netip"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/nrpd/nrpd/frrbridge"
	"github.com/nrpd/nrpd/internal/test/lab"
	"github.com/nrpd/nrpd/nrp"
	"github.com/nrpd/nrpd/srv6"
)

var (
	ip     = netip.MustParseAddr
	prefix = netip.MustParsePrefix

	locator = prefix("fc00:0:1::/48")
	source  = ip("fc00:0:1::1")
	north   = srv6.Adjacency{Interface: "north", NextHop: ip("2001:db8:b::2")}
	south   = srv6.Adjacency{Interface: "south", NextHop: ip("2001:db8:c::2")}
	// The same neighbor as north, which seg6local cannot reach this way.
	northLocal = srv6.Adjacency{Interface: "north", NextHop: ip("fe80::b")}
)

const (
	gold   nrp.ID = 7
	silver nrp.ID = 8

	frrLocator = "segment-routing\n srv6\n  locators\n   locator slices\n    prefix fc00:0:1::/48\n"
)

// rig is a router with a plane, between four hosts. All but edge are on links,
// and the default route leads south.
//
//	west --+        +-- north
//	       + router +
//	edge --+        +-- south
type rig struct {
	tb                               testing.TB
	router, west, edge, north, south *lab.Node
	frr                              *lab.FRR
	*srv6.Plane

	stop      func()
	allocated *memory
	ledger    *records
	bridge    *frrbridge.Bridge
	// config is all that has been applied, for the next start.
	config srv6.Change
	// resolved holds the answers of Resolve that the plane has not called stale.
	resolved map[netip.Addr]srv6.Resolution
}

// way is one way of forwarding.
type way struct {
	name            string
	fastPath, zebra bool
	via             srv6.Adjacency
}

// Where the kernel has seg6local, unflavored SIDs via north use it.
var (
	fast = way{"fast path", true, false, north}
	ways = []way{
		fast,
		{"route by netlink", false, false, north},
		{"route through zebra", false, true, north},
		{"link-local next hop", false, false, northLocal},
	}
)

func eachWay(t *testing.T, test func(*testing.T, *rig, way)) {
	for _, w := range ways {
		t.Run(w.name, func(t *testing.T) { test(t, newRig(t, w), w) })
	}
}

func newNetwork(tb testing.TB) *rig {
	l := lab.New(tb)
	r := &rig{
		tb: tb, router: l.Router("router"), allocated: &memory{}, ledger: &records{},
		west: l.Host("west"), edge: l.Host("edge"), north: l.Router("north"), south: l.Host("south"),
	}
	l.Link(r.router.End("west", "2001:db8:a::1/64", "192.0.2.1/25"), r.west.End("eth0", "2001:db8:a::2/64", "192.0.2.2/25"))
	l.Link(r.router.End("edge", "2001:db8:e::1/64", "192.0.2.129/25"), r.edge.End("eth0", "2001:db8:e::2/64", "192.0.2.130/25"))
	l.Link(r.router.End("south", "2001:db8:c::1/64"), r.south.End("eth0", "2001:db8:c::2/64"))
	r.linkNorth()
	r.router.AcceptSRH("west")
	r.router.AcceptSRH("south")
	r.router.IP("addr add %s/128 dev lo\nroute add default via 2001:db8:c::2", source)
	r.west.IP("route add default via 2001:db8:a::1\nroute add default via 192.0.2.1")
	r.edge.IP("route add default via 2001:db8:e::1\nroute add default via 192.0.2.129")
	return r
}

func (r *rig) linkNorth() {
	r.router.Lab.Link(r.router.End("north", "2001:db8:b::1/64", "203.0.113.1/24"), r.north.End("eth0", "2001:db8:b::2/64", "fe80::b/64", "203.0.113.2/24"))
}

func settingsOf(w way) *srv6.Settings {
	// A fast machine draws errors from the packet cases at over the default ICMP rate.
	s := &srv6.Settings{Prefix: locator, Source: source, FastPath: w.fastPath, ViaZebra: w.zebra, ICMPRate: 1_000_000}
	if w.zebra {
		s.Locator = "slices"
	}
	return s
}

// newRig gives north and south a gold and a silver partition each.
func newRig(tb testing.TB, w way) *rig {
	r := newNetwork(tb)
	if w.zebra {
		r.frr = r.router.StartFRR(frrLocator)
	}
	r.start()
	c := srv6.Change{Settings: settingsOf(w), Links: map[string]*srv6.Link{"west": {}}, Partitions: map[srv6.PartitionKey]*srv6.Partition{}}
	for _, name := range []string{"north", "south"} {
		c.Links[name] = &srv6.Link{Capacity: 10 * nrp.Gbps, Overhead: 24}
		c.Partitions[srv6.PartitionKey{Link: name, NRP: gold}] = &srv6.Partition{Bandwidth: 2 * nrp.Gbps}
		c.Partitions[srv6.PartitionKey{Link: name, NRP: silver}] = &srv6.Partition{Bandwidth: nrp.Gbps}
	}
	r.apply(c)
	return r
}

func (r *rig) open(o srv6.Options) (p *srv6.Plane, err error) {
	err = r.router.Do(func() error { p, err = srv6.Open(o); return err })
	return p, err
}

// start starts a plane as the daemon does.
func (r *rig) start() {
	r.tb.Helper()
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	o := srv6.Options{Allocations: r.allocated, Ledger: r.ledger, Log: slog.New(slog.DiscardHandler)}
	if r.frr != nil {
		o.FRR = frrbridge.New(frrbridge.Options{Dir: r.frr.Dir, Log: o.Log})
		r.bridge = o.FRR
		running.Go(func() { _ = o.FRR.Run(ctx) })
	}
	r.resolved = map[netip.Addr]srv6.Resolution{}
	p, err := r.open(o)
	r.Plane, r.stop = p, sync.OnceFunc(func() {
		cancel()
		running.Wait()
		if p != nil {
			lab.Check(r.tb, p.Close())
		}
	})
	r.tb.Cleanup(r.stop)
	lab.Check(r.tb, err)

	c := r.config
	c.Policies = nil
	lab.Check(r.tb, p.Restore(c))
	_, err = p.Apply(srv6.Change{Policies: r.config.Policies})
	lab.Check(r.tb, errors.Join(err, p.Prune()))
	running.Go(func() {
		if err := p.Run(ctx); err != nil {
			r.tb.Errorf("Run: %v", err)
		}
	})
}

func (r *rig) restart() {
	r.stop()
	r.start()
}

func merge[K comparable, V any](into *map[K]*V, change map[K]*V) {
	if *into == nil {
		*into = map[K]*V{}
	}
	maps.Copy(*into, change)
	maps.DeleteFunc(*into, func(_ K, v *V) bool { return v == nil })
}

func (r *rig) remember(c srv6.Change) {
	if c.Settings != nil {
		r.config.Settings = c.Settings
	}
	merge(&r.config.Links, c.Links)
	merge(&r.config.Partitions, c.Partitions)
	merge(&r.config.SIDs, c.SIDs)
	merge(&r.config.Policies, c.Policies)
}

func (r *rig) apply(c srv6.Change) {
	r.tb.Helper()
	_, err := r.Apply(c)
	lab.Check(r.tb, err)
	r.remember(c)
}

// addSID adds a gold SID named after its address, and waits for it.
func (r *rig) addSID(address string, flavors srv6.Flavors, via ...srv6.Adjacency) netip.Addr {
	r.tb.Helper()
	r.apply(srv6.Change{SIDs: map[string]*srv6.SID{address: {Address: ip(address), NRP: gold, Flavors: flavors, Adjacencies: via}}})
	r.awaitSID(address, "all adjacencies up", func(s srv6.SIDState) bool {
		for _, a := range s.Adjacencies {
			s.Installed = s.Installed && a.Up
		}
		return s.Installed
	})
	return ip(address)
}

func (r *rig) awaitSID(name, what string, condition func(srv6.SIDState) bool) {
	r.tb.Helper()
	lab.Eventually(r.tb, fmt.Sprintf("SID %s: %s", name, what), func() error {
		if s, _ := r.SID(name); !condition(s) {
			return fmt.Errorf("%+v", s)
		}
		return nil
	})
}

func installed(s srv6.SIDState) bool { return s.Installed }

func (r *rig) counters(sid netip.Addr) srv6.Counters {
	all, err := r.SIDCounters()
	lab.Check(r.tb, err)
	return all[sid.String()]
}

func (r *rig) drops() srv6.Drops {
	drops, err := r.Drops()
	lab.Check(r.tb, err)
	return drops
}

func (r *rig) queues(link string) srv6.LinkCounters {
	counters, err := r.LinkCounters(link)
	lab.Check(r.tb, err)
	return counters
}

func (r *rig) sentIn(link string, id nrp.ID) uint64 { return r.queues(link).Partitions[id].OutPackets }

// await waits for a value.
func await[T comparable](tb testing.TB, what string, want T, get func() T) {
	tb.Helper()
	lab.Eventually(tb, what, func() error {
		if got := get(); got != want {
			return fmt.Errorf("got %+v, want %+v", got, want)
		}
		return nil
	})
}

// memory is a store of allocations that can be made to fail.
type memory struct {
	mu    sync.Mutex
	addrs map[string]netip.Addr
	fail  error
	writeCount
}

func (m *memory) Load() (map[string]netip.Addr, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	return maps.Clone(m.addrs), nil
}

func (m *memory) Save(changes map[string]netip.Addr) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.fail != nil {
		return m.fail
	}
	m.count.Add(1)
	if m.addrs == nil {
		m.addrs = map[string]netip.Addr{}
	}
	maps.Copy(m.addrs, changes)
	maps.DeleteFunc(m.addrs, func(_ string, a netip.Addr) bool { return !a.IsValid() })
	return nil
}

type writeCount struct{ count atomic.Int64 }

func (w *writeCount) writes() int64 { return w.count.Load() }

// records is a ledger's store.
type records struct {
	mu     sync.Mutex
	values map[string][]byte
	writeCount
}

func (r *records) Load() (map[string][]byte, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	return maps.Clone(r.values), nil
}

func (r *records) Save(changes map[string][]byte) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.count.Add(1)
	if r.values == nil {
		r.values = map[string][]byte{}
	}
	maps.Copy(r.values, changes)
	maps.DeleteFunc(r.values, func(_ string, value []byte) bool { return len(value) == 0 })
	return nil
}
