package bgpls

import (
	"context"
	"fmt"
	"log/slog"
	"maps"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/nrpd/nrpd/internal/test/bgptest"
	"github.com/nrpd/nrpd/internal/test/lab"
	"github.com/nrpd/nrpd/nrp"
	"github.com/nrpd/nrpd/srpolicy"
)

const asn = 65001

var (
	self, first, second = ip("127.0.0.1"), ip("127.0.0.2"), ip("127.0.0.3")
	routerID            = ip("192.0.2.1")
	gold                = srpolicy.Key{Color: 1, Endpoint: ip("fc00:0:4::1")}
)

// rig is a running Speaker, and the sum of what it has told.
type rig struct {
	*Speaker
	t      testing.TB
	config Config
	seen   Update
	stop   func()
}

func newRig(t testing.TB) *rig {
	r := &rig{
		Speaker: NewSpeaker(slog.New(slog.DiscardHandler)), t: t,
		config: Config{ASN: asn, RouterID: routerID, StaleTime: time.Hour},
		seen:   Update{Routes: map[RouteKey]*Route{}, Reports: map[ReportKey]*Report{}},
	}
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() { r.Run(ctx) })
	r.stop = func() { cancel(); running.Wait() }
	t.Cleanup(r.stop)
	return r
}

func (r *rig) edit(change func(*Config)) {
	r.config.Neighbors = maps.Collect(maps.All(r.config.Neighbors))
	change(&r.config)
	r.Configure(r.config)
}

// connect adds a neighbor with all families, and n's other settings.
func (r *rig) connect(to netip.AddrPort, n Neighbor) {
	n.Port, n.Source, n.ConnectRetry = to.Port(), self, 2*time.Second
	n.Families = LinkState | SRPolicyIPv4 | SRPolicyIPv6
	r.edit(func(c *Config) { c.Neighbors[to.Addr()] = n })
}

// peer starts a GoBGP, and connects to it.
func (r *rig) peer(address netip.Addr, n Neighbor) (*bgptest.Peer, netip.AddrPort) {
	at := bgptest.FreePort(r.t, address)
	peer := startPeer(r.t, at, n.ASN)
	r.connect(at, n)
	return peer, at
}

func startPeer(t testing.TB, at netip.AddrPort, as uint32) *bgptest.Peer {
	id := strings.Replace(at.Addr().String(), "127", "10", 1)
	return bgptest.Start(t, bgptest.Options{ASN: as, RouterID: id, Listen: at}, bgptest.Neighbor{Address: self, ASN: asn})
}

// await takes updates only when the Speaker says that there are some.
func (r *rig) await(what string, condition func() bool) {
	r.t.Helper()
	deadline := time.After(lab.Patience)
	for !condition() {
		select {
		case <-r.Changed():
		case <-deadline:
			r.t.Fatalf("waiting for %s: %+v", what, r.seen)
		}
		update := r.Take()
		r.seen.Failure, r.seen.Neighbors = update.Failure, update.Neighbors
		merge(r.seen.Routes, update.Routes)
		merge(r.seen.Reports, update.Reports)
	}
}

func merge[K comparable, V any](into, changes map[K]*V) {
	maps.Copy(into, changes)
	maps.DeleteFunc(into, func(_ K, v *V) bool { return v == nil })
}

// awaitRoutes waits for routes with just those names, a stale one's with a star.
func (r *rig) awaitRoutes(want ...string) {
	r.t.Helper()
	r.await(fmt.Sprint("routes ", want), func() bool {
		var got []string
		for _, route := range r.seen.Routes {
			got = append(got, route.Name+map[bool]string{true: "*"}[route.Stale])
		}
		slices.Sort(got)
		return slices.Equal(got, want)
	})
}

func activePath(discriminator uint32, name string, id nrp.ID) *srpolicy.PathState {
	return &srpolicy.PathState{
		Path: srpolicy.Path{
			ID:         srpolicy.PathID{Origin: srpolicy.OriginConfig, Discriminator: discriminator},
			Attributes: srpolicy.Attributes{Name: name, NRP: id},
			Lists:      []srpolicy.SegmentList{{Weight: 1, Segments: []srpolicy.Segment{{SID: sid("fc00::1")}}}},
		},
		Evaluated: true, Valid: true, Active: true, ListFaults: make([]srpolicy.Fault, 1),
	}
}

func (r *rig) advertise(paths ...*srpolicy.PathState) {
	r.t.Helper()
	for _, path := range paths {
		lab.Check(r.t, r.AdvertisePath(gold, path))
	}
}

func policy(distinguisher uint32, name string) bgptest.Policy {
	return bgptest.Policy{
		Distinguisher: distinguisher, Color: gold.Color, Endpoint: gold.Endpoint, Target: routerID,
		Name: name, Preference: 100, NRP: 7, Segments: []netip.Addr{ip("fc00::1")},
	}
}
