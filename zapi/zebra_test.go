//go:build kernel

package zapi

import (
	"net/netip"
	"path/filepath"
	"testing"
	"time"

	"github.com/nrpd/nrpd/internal/test/lab"
)

// await reads events until one of a type passes a test.
func await[E Event](t *testing.T, c *Client, passes func(E) bool) {
	t.Helper()
	for {
		event, err := c.Receive()
		lab.Check(t, err)
		if e, ok := event.(E); ok && passes(e) {
			return
		}
	}
}

// Routes, locators and SIDs meet the real zebra in frrbridge's tests.
func TestZebraTellsOfInterfacesAndNextHops(t *testing.T) {
	l := lab.New(t)
	r := l.Router("r")
	l.Link(r.End("eth0", "2001:db8::1/64", "192.0.2.1/24"), l.Host("h").End("eth0", "2001:db8::2/64"))
	index, frr := r.Interface("eth0").Index, r.StartFRR("")
	c, err := Dial(t.Context(), filepath.Join(frr.Dir, "zserv.api"), codecOf(t, lab.FRRRelease(t)))
	lab.Check(t, err)
	defer c.Close()
	lab.Check(t, c.conn.SetDeadline(time.Now().Add(lab.Patience)))

	lab.Check(t, c.Send(WatchInterfaces{}))
	await(t, c, func(i Interface) bool { return i.Name == "eth0" && i.Index == index && i.MTU == 1500 && i.Running })
	await(t, c, func(a Address) bool { return a == Address{Interface: index, Prefix: prefix("2001:db8::1/64")} })
	r.IP("address del 192.0.2.1/24 dev eth0")
	await(t, c, func(a Address) bool {
		return a == Address{Interface: index, Prefix: prefix("192.0.2.1/24"), Deleted: true}
	})

	far, route, gateway := addr("fc00::1"), prefix("fc00::/48"), addr("2001:db8::2")
	resolvesBy := func(route netip.Prefix) func(Resolution) bool {
		return func(r Resolution) bool {
			return r.Addr == far && r.Route == route && len(r.NextHops) == 1 && r.NextHops[0].Interface == index && r.NextHops[0].Gateway == gateway
		}
	}
	unresolved := func(r Resolution) bool { return r.Addr == far && len(r.NextHops) == 0 }
	lab.Check(t, c.Send(Track{far}))
	await(t, c, unresolved)
	lab.Check(t, c.Send(AddRoute{route, []NextHop{{Interface: index, Gateway: gateway}}}))
	await(t, c, resolvesBy(route))
	lab.Check(t, c.Send(Untrack{far}, Track{far}))
	await(t, c, resolvesBy(route))
	lab.Check(t, c.Send(DeleteRoute{route}))
	await(t, c, unresolved)

	r.IP("link set eth0 down")
	await(t, c, func(i Interface) bool { return i.Change == InterfaceDown && i.Index == index && !i.Running })
	r.IP("link del eth0")
	await(t, c, func(i Interface) bool { return i.Change == InterfaceDeleted && i.Name == "eth0" })
}
