//go:build guest

package e2e

import (
	"fmt"
	"regexp"
	"testing"
	"time"

	"github.com/nrpd/nrpd/internal/test/lab"
	"github.com/nrpd/nrpd/internal/test/lab/sidecar"
	"github.com/nrpd/nrpd/internal/test/lab/traffic"
)

// The kernel's own SRv6 and ours share one segment list:
//
//	ce1 (encap seg6) -- ours (End.NRP) -- stock (End) -- pe (End.DT6) -- ce2
//
// and then ours is the headend in ce1's place.
func TestGuestSIDsAreSeg6LocalAndMixWithTheKernels(t *testing.T) {
	l := lab.New(t)
	ce1, ours, stock, pe, ce2 := l.Router("ce1"), l.Router("ours"), l.Router("stock"), l.Router("pe"), l.Host("ce2")
	for i, pair := range [][2]*lab.Node{{ce1, ours}, {ours, stock}, {stock, pe}, {pe, ce2}} {
		linkEastward(pair[0], pair[1], i+1)
	}
	const sid, end, dt6 = "fc00:0:1:fe01::", "fc00:0:2:1::", "fc00:0:3:1::"
	ce1.IP(`route add default via 2001:db8:1::2
		route add %s encap seg6 mode encap segs %s,%s,%s dev east`, chainFar, sid, end, dt6)
	stock.IP(`route add %s encap seg6local action End dev west
		route add %s via 2001:db8:3::2
		route add default via 2001:db8:2::1`, end, dt6)
	pe.IP(`route add %s encap seg6local action End.DT6 table main dev west
		route add default via 2001:db8:3::1`, dt6)
	ce2.IP("route add default via 2001:db8:4::1")
	d := sidecar.Start(ours, sidecar.Options{FRR: ours.StartFRR(chainLocator("fc00:0:1::/48"))})

	flow := traffic.Flow{From: ce1, To: ce2, Destination: chainFar, Size: 200, Rate: 100e3}
	carries := func(how string) {
		t.Helper()
		traffic.Await(flow)
		before := d.Partition("east", 1).Packets
		r := traffic.Run(300*time.Millisecond, flow)[0]
		if queued := d.Partition("east", 1).Packets - before; r.Sent == 0 || r.Lost() != 0 || queued != r.Sent {
			t.Errorf("%s: of %d packets, %d arrived and %d used the partition", how, r.Sent, r.Received, queued)
		}
	}

	var config string
	for _, way := range []struct {
		settings, protocol string
	}{
		{"install-via: netlink, fast-path: false", "1"},
		{"install-via: zebra, fast-path: false", "194"},
		{"install-via: netlink, fast-path: true", "1"},
	} {
		config = hopConfig(1, "locator: slices, "+way.settings, fmt.Sprintf("address: %q", sid))
		d.Apply(config)
		endX := regexp.MustCompile(`encap seg6local action End\.X nh6 2001:db8:2::2 `)
		lab.Eventually(t, "an End.X route with "+way.settings, func() error {
			if route := ours.Run("ip", "-6", "route", "show", sid, "proto", way.protocol); !endX.MatchString(route) {
				return fmt.Errorf("the routes are:\n%s", ours.Run("ip", "-6", "route"))
			}
			return nil
		})
		state := d.AwaitSID("line", true)
		if state.Forwarding != "seg6local" {
			t.Errorf("%s: the state is %+v", way.settings, state)
		}
		carries(way.settings)
	}

	ce1.IP("route del %s", chainFar)
	d.Apply(config + fmt.Sprintf(`
policies:
  - {color: 1, endpoint: "fc00:0:3::1", steer: ["%s/128"], candidate-paths: [{discriminator: 1, nrp: 1,
      segment-lists: [{id: 1, segments: [%q, %q, %q]}]}]}
`, chainFar, sid, end, dt6))
	carries("our headend")
	// The kernel's End and End.DT6 must cope with our offloaded packets too.
	traffic.TCP(ce1, ce2, chainFar, 256<<10)
}
