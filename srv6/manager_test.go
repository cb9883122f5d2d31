//go:build kernel

package srv6_test

import (
	"maps"
	"net/netip"
	"path/filepath"
	"strings"
	"testing"

	"github.com/nrpd/nrpd/internal/test/lab"
	"github.com/nrpd/nrpd/srv6"
	"github.com/nrpd/nrpd/zapi"
)

// Two locators in one block make FRR 10.2 to 10.4 lose functions on a reload.
const sharedBlock = `segment-routing
 srv6
  locators
   locator main
    prefix fc00:0:101::/48 func-bits 16
   exit
   locator slices
    prefix fc00:0:1::/48 func-bits 16
   exit
`

func newZebraRig(t *testing.T, daemons ...string) *rig {
	r := newRig(t, fast)
	r.frr = r.router.StartFRR(sharedBlock, daemons...)
	r.config.Settings = &srv6.Settings{Locator: "slices", Source: source}
	r.restart()
	lab.Until(t, "the locator", func() bool { return r.State().Locator == locator })
	return r
}

func otherCodec(t *testing.T) *zapi.Codec {
	release, err := zapi.ParseRelease(lab.FRRRelease(t))
	lab.Check(t, err)
	codec, err := zapi.NewCodec(release, 1)
	lab.Check(t, err)
	return codec
}

// holdSID has another client take a SID from the SID manager, with no route.
func (r *rig) holdSID(t *testing.T, sid netip.Addr) {
	if !r.tryHoldSID(t, sid) {
		t.Fatalf("zebra refused the other client %s", sid)
	}
}

func (r *rig) tryHoldSID(t *testing.T, sid netip.Addr) bool {
	other, err := zapi.Dial(t.Context(), filepath.Join(r.frr.Dir, "zserv.api"), otherCodec(t))
	lab.Check(t, err)
	t.Cleanup(func() { lab.Check(t, other.Close()) })
	lab.Check(t, other.Send(zapi.ReserveSID{Locator: "slices", SID: sid}))
	for {
		event, err := other.Receive()
		lab.Check(t, err)
		if note, ok := event.(zapi.SIDNote); ok {
			return note.Result == zapi.SIDReserved
		}
	}
}

// Each release has its way of refusing what it once granted: the SID manager after
// a reload, and an older zebra when bgpd gets to the locator first.
func TestGrantedSIDsAreNeverWithdrawn(t *testing.T) {
	r := newZebraRig(t, "bgpd")
	explicit := r.addSID("fc00:0:1:fe01::", 0, north)
	want := r.addInTurn(sids{"a": allocated(gold, north), "b": allocated(silver, south)})
	lab.Until(t, "the grants to be stored", func() bool {
		stored, _ := r.ledger.Load()
		return strings.Contains(string(stored[explicit.String()]), "granted")
	})
	if otherCodec(t).HasSIDManager() {
		r.frr.Configure(sharedBlock)
	} else {
		r.stop()
		r.frr.Configure("router bgp 65001\n segment-routing srv6\n  locator slices")
		lab.Until(t, "bgpd to take the locator", func() bool {
			return strings.Contains(r.frr.Vtysh("show segment-routing srv6 locator slices detail"), "owner: bgp")
		})
		r.start()
	}
	expectService := func(when string) {
		t.Helper()
		for name, addr := range want {
			lab.Until(t, when+": zebra to refuse "+name, func() bool { return r.bridge.SIDError(addr) != nil })
		}
		// Changing a SID has the plane judge it again.
		r.apply(srv6.Change{SIDs: r.config.SIDs})
		for name := range want {
			r.awaitSID(name, when, installed)
		}
		r.expectAddresses(when, want)
	}
	expectService("at first")

	all := maps.Clone(r.config.SIDs)
	r.apply(srv6.Change{SIDs: sids{"a": nil, explicit.String(): nil}})
	r.apply(srv6.Change{SIDs: all})
	expectService("deleted and added")
	r.reboot()
	expectService("with an empty kernel")
	r.stop()
	r.ledger = &records{}
	r.start()
	expectService("after an upgrade from a release with no ledger")
}

func TestNewSIDsNeedZebrasConsent(t *testing.T) {
	r := newZebraRig(t, "bgpd")
	if otherCodec(t).HasSIDManager() {
		for _, sid := range []string{"fc00:0:1:ffff::1", "fc00:0:1:fffe::1", "fc00:0:1:fe01::1"} {
			r.holdSID(t, ip(sid))
		}
		r.apply(srv6.Change{SIDs: sids{"a": allocated(gold, north)}})
		// The first address that is shown must be the one that stays.
		r.awaitSID("a", "an address", func(s srv6.SIDState) bool { return s.Address.IsValid() })
		r.expectAddresses("beside another client", map[string]netip.Addr{"a": ip("fc00:0:1:fffd::")})
		r.awaitSID("a", "installed", installed)
	} else {
		r.stop()
		r.frr.Configure("router bgp 65001\n segment-routing srv6\n  locator slices")
		lab.Until(t, "bgpd to take the locator", func() bool {
			return strings.Contains(r.frr.Vtysh("show segment-routing srv6 locator slices detail"), "owner: bgp")
		})
		r.start()
	}
	r.apply(sidChange("fc00:0:1:fe01::", north))
	if routes := r.router.Run("ip", "-6", "route", "show", "fc00:0:1:fe01::"); routes != "" {
		t.Errorf("without zebra's consent, the kernel has %s", routes)
	}
	r.awaitSID("fc00:0:1:fe01::", "refused", func(s srv6.SIDState) bool { return strings.Contains(s.LastError, `locator "slices"`) })
}

func TestLocatorChangedAndChangedBack(t *testing.T) {
	r := newZebraRig(t)
	want := r.addInTurn(sids{"a": allocated(gold, north), "b": allocated(silver, south)})
	for _, to := range []string{"fc00:0:5::/48", locator.String()} {
		r.frr.Configure("segment-routing\n srv6\n  locators\n   no locator slices\n   locator slices\n    prefix " + to + " func-bits 16")
		for name := range want {
			r.awaitSID(name, "in "+to, func(s srv6.SIDState) bool { return s.Installed && prefix(to).Contains(s.Address) })
		}
	}
	r.expectAddresses("back in the first locator", want)
}
