//go:build kernel || guest

package bpf

import (
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"

	"github.com/cilium/ebpf"

	"github.com/nrpd/nrpd/internal/test/lab"
)

// classOf runs the ingress program on a packet for addr, and gives the class
// that it chose, or zero.
func classOf(t *testing.T, d *Datapath, addr netip.Addr) uint16 {
	t.Helper()
	const priority = 8 // its place in struct __sk_buff, in words
	source, next := netip.MustParseAddr("2001:db8::1").AsSlice(), netip.MustParseAddr("2001:db8::2").AsSlice()
	frame := slices.Concat(make([]byte, 12), []byte{0x86, 0xdd, 0x60, 0, 0, 0, 0, 24, 43, 64}, source, addr.AsSlice(), []byte{59, 2, 4, 1, 0, 0, 0, 0}, next)
	var skb [48]uint32
	_, err := d.objects.NrpIngress.Run(&ebpf.RunOptions{Data: frame, Context: skb, ContextOut: &skb})
	lab.Check(t, err)
	return uint16(skb[priority])
}

func loaded(t *testing.T) *Datapath {
	d := &Datapath{}
	lab.Check(t, d.Load(0))
	t.Cleanup(func() { lab.Check(t, d.Close()) })
	lab.Check(t, d.PutSettings(Settings{FastPath: true, Cover: netip.MustParsePrefix("::/0")}))
	lab.Check(t, d.PutAdjacency(5, Adjacency{Interface: 1, NextHop: netip.MustParseAddr("fe80::1"), MTU: 1500}))
	return d
}

func sidIn(class uint16, hops int) (s SID) {
	for s.HopCount = 0; s.HopCount < hops; s.HopCount++ {
		s.Hops[s.HopCount] = Hop{Adjacency: 5, Queue: QueueTag(class)}
	}
	return s
}

// With its hash entry gone, only the shortcut can lead to a SID.
func TestProgramsFindShortcuts(t *testing.T) {
	d, random := loaded(t), rand.New(rand.NewPCG(1, 1))
	for range 100 {
		var b [16]byte
		for i := range b {
			b[i] = byte(random.Uint32())
		}
		addr, s := netip.AddrFrom16(b), sidIn(uint16(1+random.IntN(0x4800)), 1)
		s.Slot = Slot(random.IntN(d.slots.size))
		lab.Check(t, d.PutSID(addr, s))
		lab.Check(t, remove(d.objects.NrpSids, b))
		lab.Check(t, d.clearCounters(s.Slot))
		class := classOf(t, d, addr)
		var counted Counters
		lab.Check(t, d.objects.NrpCounters.Lookup(s.Slot, &counted))
		if class != uint16(s.Hops[0].Queue) || counted != (Counters{Packets: 1, Octets: 64}) {
			t.Fatalf("%s, %+v: got class %d and %+v", addr, s, class, counted)
		}
		lab.Check(t, d.DeleteSID(addr))
	}
}

func TestSIDsThatShareAPlaceKeepTheirOwnClasses(t *testing.T) {
	d, random := loaded(t), rand.New(rand.NewPCG(1, 1))
	want := map[netip.Addr]uint16{}
	rivals := []netip.Addr{netip.MustParseAddr("fc00:0:1:7::"), netip.MustParseAddr("fc00:0:7:1::"), netip.MustParseAddr("fc00:0:1::7")}
	for step := range 500 {
		addr, class, hops := rivals[random.IntN(len(rivals))], uint16(1+step), random.IntN(4)
		if shortcutPlace(addr) != 0xfc06 {
			t.Fatalf("%s has the place %#x", addr, shortcutPlace(addr))
		}
		if hops == 3 {
			lab.Check(t, d.DeleteSID(addr))
		} else {
			lab.Check(t, d.PutSID(addr, sidIn(class, hops)))
		}
		want[addr] = 0
		if hops == 1 || hops == 2 {
			want[addr] = class
		}
		for _, addr := range rivals {
			if got := classOf(t, d, addr); got != want[addr] {
				t.Fatalf("step %d: %s went to class %d, want %d", step, addr, got, want[addr])
			}
		}
	}
}
