//go:build kernel

package headend

import (
	"fmt"
	"log/slog"
	"net/netip"
	"slices"
	"testing"

	"github.com/nrpd/nrpd/srv6/internal/bpf"
	"github.com/nrpd/nrpd/srv6/internal/parttest"
	"github.com/nrpd/nrpd/srv6/internal/pass"
)

// routeLog records the writes that the headend asks for.
type routeLog struct{ writes []string }

func (r *routeLog) SetConfigured(netip.Prefix, bool) {}
func (r *routeLog) CheckFree(netip.Prefix) error     { return nil }
func (r *routeLog) Claim(netip.Prefix) error         { return nil }
func (r *routeLog) CheckCovered(netip.Prefix) error  { return nil }

func (r *routeLog) Steer(prefix netip.Prefix, mtu uint32) error {
	return r.add("steer ", prefix, " ", mtu)
}
func (r *routeLog) Bypass(prefix, _ netip.Prefix) error { return r.add("bypass ", prefix) }
func (r *routeLog) Delete(prefix netip.Prefix) error    { return r.add("delete ", prefix) }

func (r *routeLog) add(words ...any) error {
	r.writes = append(r.writes, fmt.Sprint(words...))
	return nil
}

func TestRoutesAreWrittenInASafeOrderAndOnlyWhenNeeded(t *testing.T) {
	routes := &routeLog{}
	current := &pass.Pass{Log: slog.New(slog.DiscardHandler)}
	table := New(current, parttest.Programs(t), routes, func(netip.Addr) (uint32, error) { return 1500, nil })
	table.SetSource(netip.MustParseAddr("fc00::1"))
	endpoint := netip.MustParseAddr("fc00::9")
	set := func(color uint32, prefix, firstSID string) {
		pol := &Policy{Steer: []netip.Prefix{netip.MustParsePrefix(prefix)}, Bypass: firstSID == ""}
		if firstSID != "" {
			pol.Lists = []bpf.List{{Weight: 1, Segments: []netip.Addr{netip.MustParseAddr(firstSID)}}}
		}
		table.Set(Key{color, endpoint}, pol)
	}
	expect := func(want ...string) {
		t.Helper()
		routes.writes = nil
		table.Reconcile()
		if current.Err() != nil || !slices.Equal(routes.writes, want) {
			t.Fatalf("got %q and %v, want %q", routes.writes, current.Err(), want)
		}
	}

	set(1, "10.0.0.0/8", "fc00::2")
	set(2, "10.1.0.0/16", "fc00::2")
	expect("steer 10.1.0.0/16 1436", "steer 10.0.0.0/8 1436")
	set(2, "10.1.0.0/16", "fc00::3")
	expect()
	set(2, "10.1.0.0/16", "")
	expect("bypass 10.1.0.0/16")
	set(1, "10.0.0.0/8", "")
	expect("delete 10.0.0.0/8", "delete 10.1.0.0/16")
}
