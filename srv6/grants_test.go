//go:build kernel

package srv6_test

import (
	"net/netip"
	"strings"
	"testing"

	"github.com/nrpd/nrpd/internal/test/lab"
	"github.com/nrpd/nrpd/srv6"
)

func inLocator(name string) srv6.Change {
	return srv6.Change{Settings: &srv6.Settings{Locator: name, Source: source}}
}

func needSIDManager(t *testing.T) {
	if !otherCodec(t).HasSIDManager() {
		t.Skip("this zebra grants no single SIDs")
	}
}

// takeFunction has another client take a SID's function, once nrpd has let it go.
func (r *rig) takeFunction(t *testing.T, sid netip.Addr) {
	t.Helper()
	lab.Until(t, "the function to be free", func() bool { return r.tryHoldSID(t, sid.Next()) })
}

func (r *rig) expectRefused(name string, addr netip.Addr) {
	r.tb.Helper()
	r.awaitSID(name, "refused", func(s srv6.SIDState) bool { return strings.Contains(s.LastError, "zebra refused") })
	if routes := r.router.Run("ip", "-6", "route", "show", addr.String()); routes != "" {
		r.tb.Errorf("in another client's function, the kernel has %s", routes)
	}
}

func TestGrantEndsWithItsReservation(t *testing.T) {
	needSIDManager(t)
	whileStopped := func(c srv6.Change) func(*rig) {
		return func(r *rig) {
			r.stop()
			r.remember(c)
			r.start()
		}
	}
	deleted := srv6.Change{SIDs: sids{"a": nil}}
	// An allocated SID would take the same function in the other locator of the block.
	moved := inLocator("main")
	moved.SIDs = sids{"a": {Address: ip("fc00:0:1:ffff::"), NRP: gold, Adjacencies: []srv6.Adjacency{north}}}
	for name, giveUp := range map[string]func(*rig){
		"deleted":                       func(r *rig) { r.apply(deleted) },
		"deleted while stopped":         whileStopped(deleted),
		"another locator":               func(r *rig) { r.apply(inLocator("main")) },
		"another locator while stopped": whileStopped(moved),
		"a mistyped locator":            func(r *rig) { r.apply(inLocator("typo")) },
	} {
		t.Run(name, func(t *testing.T) {
			r := newZebraRig(t)
			addr := r.addInTurn(sids{"a": allocated(gold, north)})["a"]
			giveUp(r)
			r.takeFunction(t, addr)
			back := inLocator("slices")
			back.SIDs = sids{"a": {Address: addr, NRP: gold, Adjacencies: []srv6.Adjacency{north}}}
			r.apply(back)
			r.expectRefused("a", addr)
		})
	}
}

func TestRestartInventsNoGrant(t *testing.T) {
	needSIDManager(t)
	r := newZebraRig(t)
	r.apply(inPrefix(locator.String()))
	addr := r.addSID("fc00:0:1:fe01::", 0, north)
	r.takeFunction(t, addr)
	r.stop()
	r.remember(inLocator("slices"))
	r.start()
	r.expectRefused(addr.String(), addr)
}

// FRR 10.3 loses the functions of a locator that is made anew in a shared block.
func TestGrantOutlastsALostFunction(t *testing.T) {
	r := newZebraRig(t)
	want := r.addInTurn(sids{"a": allocated(gold, north), "b": allocated(silver, south)})
	for _, to := range []netip.Prefix{prefix("fc00:0:1::/64"), locator} {
		r.frr.Configure("segment-routing\n srv6\n  locators\n   no locator slices\n   locator slices\n    prefix " + to.String() + " func-bits 16")
		lab.Until(t, "the locator", func() bool { return r.State().Locator == to })
		for name := range want {
			r.awaitSID(name, "in "+to.String(), func(s srv6.SIDState) bool { return s.Installed && to.Contains(s.Address) })
		}
		r.restart()
	}
	for name := range want {
		r.awaitSID(name, "installed", installed)
	}
	r.expectAddresses("back in the first locator", want)
}
