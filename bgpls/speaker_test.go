package bgpls

import (
	"errors"
	"fmt"
	"io"
	"maps"
	"net"
	"net/netip"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/osrg/gobgp/v4/api"

	"github.com/nrpd/nrpd/internal/test/bgptest"
	"github.com/nrpd/nrpd/internal/test/lab"
)

func TestOnlyChangesAreSent(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	r.advertise(activePath(1, "a", 1), activePath(2, "b", 2), activePath(3, "c", 0))
	r.AdvertiseSID(ip("fc00::1"), 32773)
	collector, _ := r.peer(first, Neighbor{ASN: asn})
	collector.Await("a active [1]", "b active [2]", "c active []")
	// Three paths, one SID and three End-of-RIB markers.
	lab.Until(t, "the first UPDATEs", func() bool { return collector.Updates() == 7 })
	_, sids := collector.LinkState()
	same(t, sids, map[netip.Addr]uint16{ip("fc00::1"): 32773})

	r.advertise(activePath(1, "a", 1), activePath(2, "b", 5))
	r.edit(func(c *Config) { c.StaleTime = time.Minute })
	collector.Await("a active [1]", "b active [5]", "c active []")
	r.WithdrawPath(gold, activePath(3, "", 0).ID)
	collector.Await("a active [1]", "b active [5]")
	r.WithdrawSID(ip("fc00::1"))
	lab.Until(t, "the SID to go", func() bool { _, sids := collector.LinkState(); return len(sids) == 0 })
	same(t, collector.Updates(), 10)
	r.await("the count", func() bool { return r.seen.Neighbors[first].Advertised == 2 })

	r.edit(func(c *Config) { c.RouterID, c.Identifier = ip("192.0.2.9"), 4 })
	lab.Until(t, "the new identity", func() bool {
		paths, _ := collector.LinkState()
		return len(paths) == 2 && paths[0].Identifier == 4 && paths[1].Descriptor.OriginatorAddress == ip("192.0.2.9")
	})
}

func TestLargestPathCrossesAnExternalSession(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	collector, _ := r.peer(first, Neighbor{ASN: 4200000000})
	big := activePath(1, "big", 1)
	big.Lists[0].Segments = slices.Repeat(big.Lists[0].Segments, 151)
	big.PolicyName = strings.Repeat("x", maxAttribute-12-7-16-151*25-4-12)
	r.advertise(big, activePath(2, "small", 2))
	collector.Await("big active [1]", "small active [2]")

	big.PolicyName += "x"
	if err := r.AdvertisePath(gold, big); !errors.Is(err, ErrTooBig) || !strings.Contains(err.Error(), "3841 bytes") {
		t.Errorf("one byte more gave %v", err)
	}
	collector.Await("small active [2]")
}

func TestCollectorRestartGetsEveryPath(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	r.advertise(activePath(1, "a", 1), activePath(2, "b", 2))
	collector, at := r.peer(first, Neighbor{ASN: asn})
	collector.Await("a active [1]", "b active [2]")
	collector.Stop()
	r.await("the reasons", func() bool {
		n := r.seen.Neighbors[first]
		return strings.Contains(n.LastDown, "cease") && strings.Contains(n.LastError, "connection refused") && n.Refusal == ""
	})
	r.advertise(activePath(3, "c", 3))
	startPeer(t, at, asn).Await("a active [1]", "b active [2]", "c active [3]")
	r.await("a second session", func() bool { n := r.seen.Neighbors[first]; return n.Transitions == 2 && n.LastError == "" })
}

func TestWrongASIsExplained(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	at := bgptest.FreePort(t, first)
	startPeer(t, at, 9)
	r.connect(at, Neighbor{ASN: 8})
	r.await("the reason", func() bool { return strings.Contains(r.seen.Neighbors[first].LastError, "bad peer as") })
}

func TestCollecting(t *testing.T) {
	t.Parallel()
	at := bgptest.FreePort(t, first)
	squatter, err := net.Listen("tcp", at.String())
	lab.Check(t, err)
	collector, headend := newRig(t), newRig(t)
	collector.edit(func(c *Config) {
		c.RouterID, c.Listen, c.ListenPort, c.Collect = netip.Addr{}, []netip.Addr{first}, at.Port(), true
		c.Neighbors[self] = Neighbor{ASN: asn, Families: LinkState, Passive: true}
	})
	collector.await("no router ID", func() bool { return strings.Contains(collector.seen.Failure, "no router ID") })
	collector.edit(func(c *Config) { c.RouterID = ip("192.0.2.100") })
	collector.await("the taken port", func() bool { return strings.Contains(collector.seen.Failure, "address already in use") })
	lab.Check(t, squatter.Close())
	collector.await("the listener", func() bool { return collector.seen.Failure == "" })

	stranger, err := (&net.Dialer{LocalAddr: &net.TCPAddr{IP: second.AsSlice()}}).Dial("tcp", at.String())
	lab.Check(t, err)
	if told, _ := io.ReadAll(stranger); len(told) != 0 {
		t.Errorf("an address that is no neighbor was told %x", told)
	}
	lab.Check(t, stranger.Close())

	path := activePath(1, "a", 7)
	headend.advertise(path, activePath(2, "b", 8))
	headend.AdvertiseSID(ip("fc00::1"), 32768)
	headend.connect(at, Neighbor{ASN: asn})
	collector.await("two reports", func() bool { return len(collector.seen.Reports) == 2 && collector.seen.Neighbors[self].Ignored == 1 })
	headend.WithdrawPath(gold, activePath(2, "", 0).ID)
	collector.await("one report", func() bool { return len(collector.seen.Reports) == 1 })
	for _, report := range collector.seen.Reports {
		same(t, report.NLRI.Policy, gold)
		same(t, report.Attribute.NRP, 7)
		same(t, report.Attribute.Lists, describe(path).Lists)
	}

	headend.export(exportKey{policy: gold, path: path.ID}, unhex("04c4 0008 00"))
	collector.await("the fault", func() bool { return collector.seen.Neighbors[self].Rejected == 1 })
	if reports := slices.Collect(maps.Values(collector.seen.Reports)); len(reports) != 1 || reports[0].Err == nil {
		t.Errorf("a path with a broken attribute must stay, with its fault: %+v", reports)
	}
	headend.stop()
	collector.await("no report", func() bool { return len(collector.seen.Reports) == 0 })
}

func TestRefusalOfType5BacksOff(t *testing.T) {
	t.Parallel()
	for name, notify := range map[string]bool{"with a NOTIFICATION": true, "by closing": false} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			listener, err := net.Listen("tcp", "127.0.0.2:0")
			lab.Check(t, err)
			bgptest.RefuseType5(t, listener, asn, notify)
			r := newRig(t)
			r.advertise(activePath(1, "a", 1))
			r.connect(netip.MustParseAddrPort(listener.Addr().String()), Neighbor{ASN: asn})
			var last NeighborState
			for _, want := range []time.Duration{2 * time.Second, 4 * time.Second} {
				r.await("a refusal", func() bool { return r.seen.Neighbors[first].RetryAt.After(last.RetryAt) })
				n := r.seen.Neighbors[first]
				if n.RetryAt.Sub(n.Since) != want || n.Since.Before(last.RetryAt) || !strings.Contains(n.Refusal, "NLRI type 5") {
					t.Errorf("want a wait of %v, after %v: %+v", want, last.RetryAt, n)
				}
				last = n
			}
		})
	}
}

func TestTimersAndNoLeakAcrossRestarts(t *testing.T) {
	r := newRig(t)
	before := runtime.NumGoroutine()
	collector, _ := r.peer(first, Neighbor{ASN: asn, HoldTime: 33 * time.Second})
	r.await("the session", func() bool { return r.seen.Neighbors[first].State == SessionEstablished })
	lab.Eventually(t, "the hold time", func() (wrong error) {
		lab.Check(t, collector.ListPeer(t.Context(), &api.ListPeerRequest{}, func(p *api.Peer) {
			if got := p.GetTimers().GetState().GetNegotiatedHoldTime(); got != 33 {
				wrong = fmt.Errorf("it is %d", got)
			}
		}))
		return wrong
	})
	for i := range uint64(10) {
		r.edit(func(c *Config) { c.Identifier = i + 1 })
		lab.Until(t, "a new server", func() bool {
			r.mu.Lock()
			defer r.mu.Unlock()
			return r.current != nil && r.current.config.Identifier == i+1
		})
	}
	r.edit(func(c *Config) { clear(c.Neighbors) })
	collector.Stop()
	lab.Until(t, "the goroutines to end", func() bool { return runtime.NumGoroutine() <= before })
}
