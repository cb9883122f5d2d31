//go:build kernel

package e2e

import (
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/nrpd/nrpd/internal/test/lab"
	"github.com/nrpd/nrpd/internal/test/lab/sidecar"
	"github.com/nrpd/nrpd/internal/test/lab/traffic"
)

func TestTwentyRestartsLoseNoPacket(t *testing.T) {
	c := startChain(t, "fast-path: true")
	daemons := []*sidecar.Daemon{c.head, c.mid, c.tail}
	before := map[*sidecar.Daemon]sidecar.SID{}
	for _, d := range daemons {
		before[d] = d.SID("line")
	}
	sent := c.losesNothing(func(stream *traffic.Stream) {
		for restart := range 20 {
			for _, d := range daemons {
				if restart%2 == 0 {
					d.Kill()
				} else {
					lab.Check(t, d.Stop())
				}
			}
			stream.Flowing() // with no daemon anywhere
			for _, d := range daemons {
				d.Start()
			}
			for _, d := range daemons {
				d.AwaitHealthy()
			}
		}
	})
	for _, d := range daemons {
		was := before[d]
		now := d.SID("line")
		if counted := now.Counters.InPackets - was.Counters.InPackets; now.Address != was.Address || counted != sent {
			t.Errorf("%s: SID %s is now %s, and counted %d of %d packets", d.Node.Name, was.Address, now.Address, counted, sent)
		}
		if queued := d.Partition("east", 1).Packets; queued != now.Counters.InPackets {
			t.Errorf("%s: the partition sent %d of the SID's %d packets", d.Node.Name, queued, now.Counters.InPackets)
		}
	}
}

func TestSecondDaemonRefusesToStart(t *testing.T) {
	c := startChain(t, "fast-path: true")
	c.losesNothing(func(*traffic.Stream) {
		nrpd := sidecar.Program(t, "nrpd")
		node := c.mid.Node
		for _, args := range [][]string{
			{"--config", node.WriteFile("second.yaml", "{}\n"), "--run-dir", node.Dir + "/2", "--state-dir", node.Dir + "/2"},
			{"cleanup"},
		} {
			second := node.StartCommand("second"+args[0], node.Command(nrpd, args...))
			if err := second.Wait(); err == nil || !strings.Contains(second.Log(), "namespace") {
				t.Errorf("nrpd %s beside a running one: %v: %s", args[0], err, second.Log())
			}
		}
	})
}

func (c *chain) awaitZebra(connected bool) {
	c.t.Helper()
	lab.Until(c.t, "nrpd to see zebra come or go", func() bool {
		var status struct{ FRR struct{ Connected bool } }
		lab.JSON(c.t, c.mid.Ctl("--json", "status"), &status)
		return status.FRR.Connected == connected
	})
}

func TestZebraRestartLosesNoPacket(t *testing.T) {
	c := startChain(t, "install-via: netlink")
	c.losesNothing(func(stream *traffic.Stream) {
		for _, end := range []func(...string){c.frr.Stop, c.frr.Kill} {
			end()
			c.awaitZebra(false)
			stream.Flowing()
			if sid := c.mid.SID("line"); !sid.Installed {
				t.Errorf("the SID forwards without zebra, but its state is %+v", sid)
			}
			c.frr.Start()
			c.awaitZebra(true)
			c.mid.AwaitHealthy()
		}
		// As at an upgrade of both packages, nrpd comes back first.
		c.frr.Stop()
		c.mid.Restart()
		stream.Flowing()
		c.frr.Start()
		c.mid.AwaitHealthy()
	})
}

func TestRouteThroughZebraReturnsWithIt(t *testing.T) {
	c := startChain(t, "install-via: zebra")
	stream := traffic.Start(c.flow())
	for _, end := range []func(...string){c.frr.Stop, c.frr.Kill} {
		end()
		c.awaitZebra(false)
		c.frr.Start()
		c.awaitZebra(true)
		c.mid.AwaitHealthy()
		sid := c.mid.SID("line").Address.String()
		lab.Until(t, "zebra's route to the SID", func() bool {
			return strings.Contains(c.frr.Vtysh("show ipv6 route "+sid+"/128"), "sharp") &&
				c.mid.Node.Run("ip", "-6", "route", "show", sid, "proto", "194") != ""
		})
		stream.Flowing()
	}
	c.frr.Stop()
	sid := c.mid.AwaitSID("line", false)
	if !strings.Contains(sid.LastError, "route") {
		t.Errorf("zebra took its route away, and the state is %+v", sid)
	}
}

func TestZebraStartingLate(t *testing.T) {
	c := newChain(t)
	c.startMid("install-via: netlink")
	c.head.Start()
	if sid := c.mid.SID("line"); sid.Installed || !strings.Contains(sid.LastError, "slices") {
		t.Errorf("before zebra, the state is %+v", sid)
	}
	c.frr.Start()
	c.steerThroughMid()
	c.losesNothing(func(*traffic.Stream) { c.mid.AwaitHealthy() })
}

func TestLocatorRemovedAndChanged(t *testing.T) {
	const remove = "segment-routing\n srv6\n  locators\n   no locator slices"
	c := startChain(t, "install-via: netlink")
	first := c.mid.SID("line").Address
	stream := traffic.Start(c.flow())
	stream.Flowing()

	c.frr.Configure(remove)
	sid := c.mid.AwaitSID("line", false)
	if !strings.Contains(sid.LastError, "slices") {
		t.Errorf("without its locator, the state is %+v", sid)
	}
	c.wantSilence("a SID without a locator")

	c.frr.Configure(chainLocator("fc00:0:2::/48"))
	sid = c.mid.AwaitSID("line", true)
	if sid.Address != first {
		t.Errorf("the SID was %s, and came back as %s", first, sid.Address)
	}
	stream.Flowing()

	moved := netip.MustParsePrefix("fc00:0:22::/48")
	c.frr.Configure(remove + "\n" + chainLocator(moved.String()))
	lab.Until(t, "the SID to follow its locator", func() bool { return moved.Contains(c.mid.SID("line").Address) })
	c.wantSilence("the SID's old address")
	if route := c.mid.Node.Run("ip", "-6", "route", "show", first.String()); route != "" {
		t.Errorf("the old address still has the route %s", route)
	}
	c.steerThroughMid()
	stream.Flowing()
}

func (c *chain) wantSilence(through string) {
	c.t.Helper()
	r := traffic.Run(100*time.Millisecond, c.flow())[0]
	if r.Sent == 0 || r.Received != 0 {
		c.t.Errorf("%d of %d packets passed %s", r.Received, r.Sent, through)
	}
}
