//go:build kernel

package frrbridge

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/netip"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/nrpd/nrpd/internal/test/lab"
	"github.com/nrpd/nrpd/zapi"
)

// router has one link, to a neighbor at 2001:db8::2, and FRR not yet started.
type router struct {
	*lab.Node
	frr *lab.FRR
	hop NextHop
}

func newRouter(t *testing.T, daemons ...string) router {
	l := lab.New(t)
	r := l.Router("r")
	l.Link(r.End("eth0", "2001:db8::1/64", "192.0.2.1/24"), l.Host("h").End("eth0", "2001:db8::2/64"))
	return router{r, r.FRR(daemons...), NextHop{Interface: r.Interface("eth0").Index, Gateway: netip.MustParseAddr("2001:db8::2")}}
}

func (r router) awaitRoutes(t *testing.T, want int) {
	t.Helper()
	lab.Eventually(t, fmt.Sprint(want, " routes in the kernel"), func() error {
		if got := strings.Count(r.Run("ip", "-6", "-o", "route", "show", "proto", "194"), "\n"); got != want {
			return fmt.Errorf("it has %d", got)
		}
		return nil
	})
}

// impatient asks again at once, and takes a new zebra at its word.
func impatient(t *timing) { t.retry, t.startupGrace = 2*t.poll, 0 }

func inLocators(lines string) string { return "segment-routing\n srv6\n  locators\n" + lines + "\n" }

const (
	slicesLocator = "locator slices\n prefix fc00:0:1::/48 func-bits 16\n exit"
	movedLocator  = "locator slices\n prefix fc00:0:2::/48 func-bits 16\n exit"
)

func TestZebraStartsLateAndRestarts(t *testing.T) {
	t.Parallel()
	r := newRouter(t)
	b, stop := runBridge(t, Options{Dir: r.frr.Dir})
	var installed atomic.Bool
	route := hostRoute(1, r.hop)
	defer b.Subscribe(func() { installed.Store(b.RouteError(route.Prefix) == nil) })()
	b.SetRoute(route)
	b.SetRoute(hostRoute(2, r.hop))
	awaitStatus(t, b, "zebra.vty")
	if _, err := b.Locator(t.Context(), "slices"); !errors.Is(err, ErrUnavailable) {
		t.Errorf("Locator without zebra: %v", err)
	}

	for i, end := range []func(...string){r.frr.Stop, r.frr.Kill} {
		r.frr.Start()
		awaitSession(t, b, uint64(i+1))
		lab.Until(t, "the subscriber to see the route installed", installed.Load)
		r.awaitRoutes(t, 2)
		end()
		lab.Until(t, "the subscriber to see zebra gone", func() bool { return !installed.Load() })
	}
	if got := b.RouterID(); got != netip.MustParseAddr("192.0.2.1") {
		t.Errorf("router ID while zebra is away: %s", got)
	}
	if got, want := b.Status().Release, lab.FRRRelease(t); got != want {
		t.Errorf("release %s, want %s", got, want)
	}

	// The killed zebra has left both routes in the kernel.
	b.DeleteRoute(hostRoute(2).Prefix)
	r.frr.Start()
	lab.Until(t, "the route again", installed.Load)
	r.awaitRoutes(t, 1)
	stop()
	r.awaitRoutes(t, 0)
}

func TestZebraFollowsTheLink(t *testing.T) {
	t.Parallel()
	r := newRouter(t)
	r.frr.Start()
	b, _ := runBridge(t, Options{Dir: r.frr.Dir})
	r.frr.Configure("ip router-id 203.0.113.9")
	lab.Until(t, "the new router ID", func() bool { return b.RouterID() == netip.MustParseAddr("203.0.113.9") })

	b.SetRoute(hostRoute(1, r.hop))
	b.SetRoute(hostRoute(2, NextHop{Interface: r.hop.Interface}))
	r.awaitRoutes(t, 2)
	r.IP("link set eth0 down")
	r.awaitRoutes(t, 0)
	r.Up("eth0")
	r.awaitRoutes(t, 2)

	b.DeleteRoute(hostRoute(2).Prefix)
	r.awaitRoutes(t, 1)
	b.SetRoute(hostRoute(1, NextHop{Interface: 9999}))
	lab.Until(t, "the route to fail", func() bool { return errors.Is(b.RouteError(hostRoute(1).Prefix), errFailed) })
}

// Two next hops show the context's size to be right: zebra finds the second after it.
func TestZebraReadsEndX(t *testing.T) {
	t.Parallel()
	r := newRouter(t)
	r.Lab.Link(r.End("eth1", "2001:db8:1::1/64"), r.Lab.Host("h1").End("eth0"))
	r.frr.Start()
	b, _ := runBridge(t, Options{Dir: r.frr.Dir})
	r.hop.EndX = true
	route := hostRoute(1, r.hop, NextHop{Interface: r.Interface("eth1").Index, Gateway: netip.MustParseAddr("2001:db8:1::2"), EndX: true})
	b.SetRoute(route)
	lab.Until(t, "zebra's verdict", func() bool { err := b.RouteError(route.Prefix); return err == nil || errors.Is(err, errFailed) })

	var shown map[string][]struct {
		Instance int
		NextHops []struct {
			InterfaceName string
			Seg6Local     struct{ Action string }
		}
	}
	lab.Check(t, json.Unmarshal([]byte(r.frr.Vtysh("show ipv6 route "+route.Prefix.String()+" json")), &shown))
	if got, want := fmt.Sprint(shown[route.Prefix.String()]), "[{201 [{eth0 {End.X}} {eth1 {End.X}}]}]"; got != want {
		t.Errorf("zebra has %s, want %s", got, want)
	}
}

func TestZebraTakes100000Routes(t *testing.T) {
	t.Parallel()
	const count = 100_000
	r := newRouter(t)
	r.frr.Start()
	b, _ := runBridge(t, Options{Dir: r.frr.Dir})
	awaitSession(t, b, 1)
	for n := range count {
		b.SetRoute(hostRoute(n, r.hop))
	}
	next := 0
	lab.Eventually(t, "every route", func() error {
		for ; next < count; next++ {
			if err := b.RouteError(hostRoute(next).Prefix); err != nil {
				return fmt.Errorf("route %d: %w", next, err)
			}
		}
		return nil
	})
	r.awaitRoutes(t, count)
	awaitSession(t, b, 1)
	r.frr.Kill() // spares it withdrawing them
}

func TestZebraOfAnotherRelease(t *testing.T) {
	t.Parallel()
	r := newRouter(t)
	r.frr.Start()
	for _, wrong := range []string{"9.1", "10.1", "10.7"} {
		b, stop := runBridge(t, Options{Dir: r.frr.Dir, Release: wrong})
		awaitStatus(t, b, "another release")
		stop()
	}
	b, _ := runBridge(t, Options{Dir: r.frr.Dir, Release: lab.FRRRelease(t)})
	awaitSession(t, b, 1)
}

// held reports whether zebra keeps a SID of the locator "slices" for the bridge.
func (r router) held(t *testing.T, sid netip.Addr) bool {
	codec, err := codecFor(lab.FRRRelease(t))
	lab.Check(t, err)
	if !codec.HasSIDManager() {
		return strings.Contains(r.frr.Vtysh("show segment-routing srv6 locator slices detail"), "owner: sharp")
	}
	// zebra 10.3 cannot list SIDs, so ask for the same function, in another SID.
	other, refused := r.reserve(t, sid.Next())
	lab.Check(t, other.Send(zapi.ReleaseSID{Locator: "slices", SID: sid.Next()}))
	lab.Check(t, other.Close())
	return refused
}

// reserve asks for a SID as another client.
func (r router) reserve(t *testing.T, sid netip.Addr) (other *zapi.Client, refused bool) {
	release, err := zapi.ParseRelease(lab.FRRRelease(t))
	lab.Check(t, err)
	codec, err := zapi.NewCodec(release, 1)
	lab.Check(t, err)
	other, err = zapi.Dial(t.Context(), filepath.Join(r.frr.Dir, "zserv.api"), codec)
	lab.Check(t, err)
	lab.Check(t, other.Send(zapi.ReserveSID{Locator: "slices", SID: sid}))
	for {
		event, err := other.Receive()
		lab.Check(t, err)
		if note, ok := event.(zapi.SIDNote); ok {
			return other, note.Result == zapi.SIDRefused
		}
	}
}

func TestZebraLocator(t *testing.T) {
	t.Parallel()
	r := newRouter(t)
	r.frr.Start()
	// The test's own requests may get in the way of the bridge's.
	b, stop := runBridge(t, Options{Dir: r.frr.Dir}, impatient)
	var seen atomic.Value
	defer b.Subscribe(func() {
		l, err := b.Locator(t.Context(), "slices")
		seen.Store(fmt.Sprintf("%s %d %#x-%#x %v", l.Prefix, l.FunctionBits, l.FirstFunction, l.LastFunction, err))
	})()
	await := func(want string, sid netip.Addr) {
		t.Helper()
		lab.Eventually(t, want, func() error {
			if got, _ := seen.Load().(string); !strings.Contains(got, want) {
				return errors.New(got)
			}
			return nil
		})
		if sid.IsValid() {
			lab.Until(t, "zebra to hold "+sid.String(), func() bool { return r.held(t, sid) && b.SIDError(sid) == nil })
		}
	}
	first, second := netip.MustParseAddr("fc00:0:1:fe11::"), netip.MustParseAddr("fc00:0:2:fe12::")
	b.UseLocator("slices")
	b.ReserveSID(first)
	b.ReserveSID(second)
	await(ErrNoLocator.Error(), netip.Addr{})

	r.frr.Configure(inLocators(slicesLocator))
	await("fc00:0:1::/48 16 0x8000-0xffff <nil>", first)
	r.frr.Configure(inLocators("no locator slices"))
	await(ErrNoLocator.Error(), netip.Addr{})
	r.frr.Configure(inLocators(movedLocator))
	await("fc00:0:2::/48", second)
	r.frr.Configure(inLocators("no locator slices\n" + movedLocator))
	await("fc00:0:2::/48", second)
	awaitSession(t, b, 1)

	r.frr.Restart()
	awaitSession(t, b, 2)
	await("fc00:0:2::/48", second)
	b.UseLocator("")
	lab.Until(t, "zebra to let go", func() bool { return !r.held(t, second) })
	b.UseLocator("slices")
	await("fc00:0:2::/48", second)
	stop()
	lab.Until(t, "zebra to let go at the end", func() bool { return !r.held(t, second) })
}

func TestZebraRefusesSID(t *testing.T) {
	t.Parallel()
	r := newRouter(t, "bgpd")
	r.frr.Configure(inLocators(slicesLocator))
	r.frr.Start()
	sid, want := netip.MustParseAddr("fc00:0:1:fe11::"), "zebra refused SID fc00:0:1:fe11::"
	codec, err := codecFor(lab.FRRRelease(t))
	lab.Check(t, err)
	var yield func()
	if codec.HasSIDManager() {
		other, _ := r.reserve(t, sid.Next())
		yield = func() { lab.Check(t, other.Close()) }
	} else {
		r.frr.Configure("router bgp 65001\n segment-routing srv6\n  locator slices")
		lab.Until(t, "bgpd to take the chunk", func() bool {
			return strings.Contains(r.frr.Vtysh("show segment-routing srv6 locator slices detail"), "owner: bgp")
		})
		want = `has given locator "slices" to "bgp"`
		yield = func() { r.frr.Configure("router bgp 65001\n no segment-routing srv6") }
	}
	b, _ := runBridge(t, Options{Dir: r.frr.Dir}, impatient)
	b.UseLocator("slices")
	b.ReserveSID(sid)
	lab.Until(t, want, func() bool { return strings.Contains(fmt.Sprint(b.SIDError(sid)), want) })
	yield()
	lab.Until(t, "the SID", func() bool { return b.SIDError(sid) == nil && r.held(t, sid) })
	if codec.HasSIDManager() {
		lab.Until(t, "zebra to answer every marker", func() bool {
			b.mu.Lock()
			defer b.mu.Unlock()
			return b.session.claim.lastMarker > 0 && len(b.session.claim.batches) == 0
		})
		b.ReleaseSID(sid)
		lab.Until(t, "the release", func() bool { return !r.held(t, sid) })
	}
}

// The bridge has never seen the locator: nrpd may have restarted too.
func TestNewZebraGetsTimeToBeConfigured(t *testing.T) {
	t.Parallel()
	r := newRouter(t)
	r.frr.Start()
	b, _ := runBridge(t, Options{Dir: r.frr.Dir}, func(t *timing) { t.startupGrace = time.Hour })
	awaitSession(t, b, 1)
	if _, err := b.Locator(t.Context(), "slices"); !errors.Is(err, ErrUnavailable) {
		t.Errorf("at first: got %v, want ErrUnavailable", err)
	}
	r.frr.Configure(inLocators(slicesLocator))
	_, err := b.Locator(t.Context(), "slices")
	lab.Check(t, err)
	r.frr.Configure(inLocators("no locator slices"))
	if _, err := b.Locator(t.Context(), "slices"); !errors.Is(err, ErrNoLocator) {
		t.Errorf("once removed: got %v, want ErrNoLocator", err)
	}
}
