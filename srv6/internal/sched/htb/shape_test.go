package htb

import (
	"math"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/nrpd/nrpd/internal/rtnl"
	_ "github.com/nrpd/nrpd/internal/test/seeded"
	"github.com/nrpd/nrpd/nrp"
)

func TestQueueSizes(t *testing.T) {
	l := Link{Capacity: 800 * nrp.Gbps, MTU: 1500}
	for rate, want := range map[nrp.Rate]uint32{
		64 * nrp.Kbps: 4 * 1518, nrp.Mbps: 31250, 10 * nrp.Mbps: 128 << 10, nrp.Gbps: 6250000, 400 * nrp.Gbps: 128 << 20,
	} {
		if got := l.Partition(1, rate, 0, 0).Limit; got != want {
			t.Errorf("at %s the queue holds %d bytes, want %d", rate, got, want)
		}
	}
}

func TestShapesKeepTheGuarantee(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		capacity := nrp.Rate(rapid.Uint64Range(80e3, 1e13).Draw(t, "capacity"))
		l := Link{Capacity: capacity, Control: max(capacity/100, 16e3), MTU: rapid.Uint32Range(1280, 65535).Draw(t, "mtu")}
		l.Reserved = nrp.Rate(rapid.Uint64Range(64e3, uint64(capacity-l.Control)).Draw(t, "reserved"))
		partition := l.Partition(1, l.Reserved, nrp.Rate(rapid.Uint64().Draw(t, "ceiling")), 0)
		frame := l.BaseClasses()
		var promised uint64
		for _, s := range append(frame[1:], partition) {
			promised += s.Rate
			if s.Rate == 0 || s.Ceil < s.Rate || s.Ceil > frame[0].Ceil || s.Quantum < l.MTU || s.Limit < l.MTU || s.Burst/rtnl.Tick > math.MaxUint32 {
				t.Fatalf("%+v", s)
			}
		}
		// Rounding, and best effort's least rate, may add a little.
		if 8*partition.Rate < uint64(l.Reserved) || promised > frame[0].Rate+bytesPerSecond(leastRate)+uint64(len(frame)) {
			t.Fatalf("%d bytes a second are promised of %d, %d of them to the partition", promised, frame[0].Rate, partition.Rate)
		}
	})
}

func TestCoDelAllowsForSlowLinks(t *testing.T) {
	for capacity, want := range map[nrp.Rate]time.Duration{nrp.Gbps: 5 * time.Millisecond, nrp.Mbps: 18 * time.Millisecond} {
		if got := (Link{Capacity: capacity, MTU: 1500}).fair(); got.Target != want || got.Interval != want+95*time.Millisecond {
			t.Errorf("at %s fq_codel is %+v, want a target of %s", capacity, got, want)
		}
	}
}

func TestDropsOutgrow32Bits(t *testing.T) {
	if got := widen(math.MaxUint32-1, 3); got != 1<<32+3 {
		t.Errorf("got %d", got)
	}
}
