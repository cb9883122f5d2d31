//go:build kernel

package fib

import (
	"net/netip"
	"strings"
	"testing"

	"github.com/nrpd/nrpd/internal/rtnl"
	"github.com/nrpd/nrpd/internal/test/lab"
	"github.com/nrpd/nrpd/srv6/internal/parttest"
	"github.com/nrpd/nrpd/srv6/internal/pass"
)

// oneLink is a namespace whose only interface is a link.
type oneLink struct{ iface rtnl.Link }

func (o oneLink) ByIndex(index int) (rtnl.Link, bool) { return o.iface, index == o.iface.Index }
func (o oneLink) IsLink(index int) bool               { return index == o.iface.Index }
func (o oneLink) HasLinks() bool                      { return true }
func (o oneLink) SmallestLinkMTU() uint32             { return o.iface.MTU }
func (o oneLink) Routable() []int                     { return []int{o.iface.Index} }

func newTable(t *testing.T) (*parttest.Router, *Table) {
	r := parttest.NewRouter(t)
	r.IP("link add device up type veth peer name other\nlink set other up")
	table := New(r.Pass, oneLink{r.Eth0}, nil)
	table.SetDevice(r.Interface("device").Index)
	return r, table
}

func TestAnAddressMovesFromSteeringToASID(t *testing.T) {
	r, table := newTable(t)
	prefix := netip.MustParsePrefix("fc00::1/128")
	route := func() string { return r.Run("ip", "-6", "route", "show", prefix.String()) }
	lab.Check(t, table.Steering.Claim(prefix))
	lab.Check(t, table.Steering.Steer(prefix, 1400))

	// A pass writes SIDs first, so steering deletes its route only afterwards.
	lab.Check(t, table.SIDs.Claim(prefix.Addr()))
	lab.Check(t, table.SIDs.Put(prefix.Addr(), netip.Addr{}))
	if err := table.Steering.Claim(prefix); !pass.IsBlocked(err) {
		t.Errorf("steering the SID's address gives %v", err)
	}
	lab.Check(t, table.Steering.Delete(prefix))
	if got := route(); !strings.Contains(got, "dev device") || strings.Contains(got, "mtu") {
		t.Errorf("the SID's route is %q", got)
	}
	lab.Check(t, table.SIDs.Delete(prefix.Addr()))
	if got := route(); got != "" {
		t.Errorf("left behind: %s", got)
	}

	r.IP("route add %s via 2001:db8::2", prefix)
	r.Pass.Reset()
	if forSID, forSteering := table.SIDs.CheckFree(prefix.Addr()), table.Steering.CheckFree(prefix); !pass.IsBlocked(forSID) || forSteering != nil {
		t.Errorf("another owner's route with a high metric gives a SID %v, and steering %v", forSID, forSteering)
	}
}

func TestOnlyRoutesToAFirstSIDOutdateItsPath(t *testing.T) {
	r, table := newTable(t)
	sid := netip.MustParseAddr("fc00:0:2::1")
	r.IP("route add fc00:0:2::/48 via 2001:db8::2 mtu 1400")
	table.Resolver.Reconcile()
	if path := table.Resolver.PathTo(sid); path != (Path{MTU: 1400}) {
		t.Fatalf("the path is %+v", path)
	}
	for route, outdates := range map[string]bool{"fc00:0:3::/48": false, "192.0.2.0/24": false, "fc00::/16": true} {
		table.Resolver.PathTo(sid)
		table.RouteChanged(netip.MustParsePrefix(route))
		if forgotten := table.Resolver.Reconcile(); (len(forgotten) == 1) != outdates {
			t.Errorf("an event about %s forgets %v", route, forgotten)
		}
	}
}
