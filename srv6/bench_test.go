//go:build kernel

package srv6_test

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"runtime"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/nrpd/nrpd/internal/test/bench"
	"github.com/nrpd/nrpd/internal/test/lab"
	"github.com/nrpd/nrpd/internal/test/lab/traffic"
	"github.com/nrpd/nrpd/nrp"
	"github.com/nrpd/nrpd/srv6"
)

// A veth forwards on the sender's thread, so that thread's processor time, less
// that of sending alone, is the router's cost. North drops what it gets at once,
// for the frames have another's MAC. Sending alone is to a router without our
// programs, which drops them in the same way.
const (
	packetsPerTurn = 1000
	turns          = 20
	rounds         = 41
	strangersMAC   = "02:00:00:00:00:99"
)

// turn gives a function that sends a turn's packets from west, round and round.
func (r *rig) turn(packets [][]byte, edit func(frame []byte)) func() {
	// With TSO on, a veth skips GRO's ring, and so forwards on the sender's thread.
	r.west.Offloads("eth0", true)
	r.router.Offloads("north", true)
	west, frames := r.tap(r.west), make([][]byte, len(packets))
	for i, packet := range packets {
		frames[i] = west.frame(packet)
		if edit != nil {
			edit(frames[i])
		}
	}
	// Not the tap's socket, for which every freed packet would wake Go's poller.
	sender := traffic.NewFrames(r.tb, r.west, "eth0", frames...)
	return func() { sender.Send(packetsPerTurn) }
}

// checked runs work, which must bring so many packets to north, through the
// queue that counted reads.
func (r *rig) checked(packets uint64, counted func() uint64, work func()) {
	arrived, queued := r.received("north"), counted()
	work()
	arrived, queued = r.received("north")-arrived, counted()-queued
	if min(arrived, queued) < packets || max(arrived, queued) > packets+10 {
		r.tb.Fatalf("of %d packets, %d were in the queue and %d arrived", packets, queued, arrived)
	}
}

// cost measures what the router spends on each packet.
func (r *rig) cost(packets [][]byte, counted func() uint64) func() float64 {
	forwarded, refused := r.turn(packets, nil), newNetwork(r.tb).turn(packets, func(frame []byte) { frame[5]++ })
	return func() (ns float64) {
		r.checked(turns*packetsPerTurn, counted, func() { ns = bench.ExtraCPU(r.tb, turns, forwarded, refused) })
		return ns / packetsPerTurn
	}
}

func (r *rig) leadNorth() *rig {
	r.router.IP("neigh replace %s dev north lladdr %s nud permanent\nroute add fc00::/16 via %[1]s", north6, strangersMAC)
	return r
}

// plainRouter is untouched by nrpd. Its HTB has the same depth and rates.
func plainRouter(b *testing.B, htb bool) (*rig, func() uint64) {
	r := newNetwork(b).leadNorth()
	if !htb {
		return r, func() uint64 { return r.received("north") }
	}
	r.router.TC(`qdisc add dev north root handle 1: htb default 2
		class add dev north parent 1: classid 1:1 htb rate 800gbit burst 100m cburst 100m quantum 65536
		class add dev north parent 1:1 classid 1:2 htb rate 400gbit burst 100m cburst 100m quantum 65536
		qdisc add dev north parent 1:2 bfifo limit 100m`)
	return r, func() uint64 {
		var queues []struct{ Packets uint64 }
		lab.JSON(b, r.router.Run("tc", "-s", "-j", "qdisc", "show", "dev", "north", "parent", "1:2"), &queues)
		return queues[0].Packets
	}
}

// benchRouter has so many SIDs towards north, and gives their addresses.
func benchRouter(b *testing.B, w way, n int, flavors srv6.Flavors) (*rig, []netip.Addr) {
	r := newRig(b, w).leadNorth()
	c := srv6.Change{
		Links:      map[string]*srv6.Link{"north": {Capacity: 800 * nrp.Gbps}},
		Partitions: partitions{onNorth(gold): {Bandwidth: 400 * nrp.Gbps}},
		SIDs:       map[string]*srv6.SID{},
	}
	sids := make([]netip.Addr, n)
	for i := range sids {
		sids[i] = ip(fmt.Sprintf("fc00:0:1:%x::", 1+i))
		c.SIDs[sids[i].String()] = &srv6.SID{Address: sids[i], NRP: gold, Flavors: flavors, Adjacencies: []srv6.Adjacency{north}}
	}
	r.apply(c)
	r.awaitSID(sids[n-1].String(), "installed", installed)
	return r, sids
}

// forSIDs makes a frame of the given size for each SID, in an order that the
// processor cannot fetch ahead of.
func forSIDs(sids []netip.Addr, size int, left byte) (packets [][]byte) {
	for _, s := range sids {
		inner := ip6(westIP, far6, 64, udp, datagram(size-14-120))
		packets = append(packets, ip6(westIP, s, 64, routing, srh(ipv6, left, []netip.Addr{s, second}), inner))
	}
	rand.New(rand.NewPCG(1, 1)).Shuffle(len(packets), func(i, j int) { packets[i], packets[j] = packets[j], packets[i] })
	return packets
}

// routeForEach is a plain router that has as many routes as ours has SIDs.
func routeForEach(b *testing.B, sids []netip.Addr, packets [][]byte) bench.Baseline {
	r, inQueue := plainRouter(b, true)
	var routes strings.Builder
	for _, s := range sids {
		fmt.Fprintf(&routes, "route add %s/128 via %s\n", s, north6)
	}
	r.router.IP("%s", &routes)
	return bench.Baseline{Name: "through HTB, with a route for each SID", Measure: r.cost(packets, inQueue), Target: bench.AsFast(1.2)}
}

func packetRow(b *testing.B, name string, r *rig, packets [][]byte, target float64, more ...bench.Baseline) {
	queued, inQueue := plainRouter(b, true)
	baselines := []bench.Baseline{{Name: "plain forwarding through HTB", Measure: queued.cost(packets, inQueue), Target: bench.AsFast(target)}}
	baselines = append(baselines, more...)
	if target != 0 {
		bare, sent := plainRouter(b, false)
		baselines = append(baselines, bench.Baseline{Name: "plain forwarding, no queue", Measure: bare.cost(packets, sent), Target: bench.AsFast(0)})
	}
	bench.Run(b, bench.Row{
		Name: name, Unit: "ns/packet", Rounds: rounds, Baselines: baselines,
		Subject: r.cost(packets, func() uint64 { return r.sentIn("north", gold) }),
	})
}

func BenchmarkRowEndNRP(b *testing.B) {
	for _, n := range []int{1, 10000} {
		for _, size := range []int{158, 1514} {
			b.Run(fmt.Sprint(n, "x", size), func(b *testing.B) {
				r, sids := benchRouter(b, fast, n, 0)
				name, packets := fmt.Sprintf("End.NRP, %d bytes, ", size), forSIDs(sids, size, 1)
				if n == 1 {
					packetRow(b, name+"1 SID", r, packets, 1.2)
				} else {
					packetRow(b, name+"10,000 SIDs", r, packets, 1.2, routeForEach(b, sids, packets))
				}
			})
		}
	}
}

func BenchmarkRowEndNRPVariants(b *testing.B) {
	for _, c := range []struct {
		name    string
		way     way
		flavors srv6.Flavors
		left    byte
	}{{"PSP", fast, srv6.PSP, 1}, {"USD", fast, srv6.USD, 0}, {"fast path off", way{}, 0, 1}} {
		b.Run(c.name, func(b *testing.B) {
			r, sids := benchRouter(b, c.way, 1, c.flavors)
			packetRow(b, "End.NRP, 158 bytes, "+c.name, r, forSIDs(sids, 158, c.left), 0)
		})
	}
	b.Run("headend", func(b *testing.B) {
		r, sids := benchRouter(b, fast, 1, 0)
		r.steer(1, []string{"fc00:0:9::/48"}, []netip.Addr{sids[0], second, third})
		packetRow(b, "Headend, 158 bytes, 3 segments", r, [][]byte{ip6(westIP, earlier, 64, udp, datagram(158-54))}, 0)
	})
}

func BenchmarkRowOtherTraffic(b *testing.B) {
	packets := [][]byte{ip6(westIP, earlier, 64, udp, datagram(158-54))}
	measure := func(r *rig) func() float64 {
		return r.cost(packets, func() uint64 { return r.queues("north").BestEffort.OutPackets })
	}
	with, _ := benchRouter(b, fast, 10000, 0)
	without, _ := benchRouter(b, fast, 10000, 0)
	// A plane that does not run reads counters still, and repairs nothing.
	without.stop()
	var err error
	without.Plane, err = without.open(srv6.Options{})
	lab.Check(b, err)
	defer without.Close()
	lab.Check(b, without.Restore(without.config))
	without.router.TC("qdisc del dev west clsact\nqdisc del dev north clsact")
	bench.Run(b, bench.Row{
		Name: "Other traffic past the eBPF programs, 158 bytes", Unit: "ns/packet", Rounds: rounds, Subject: measure(with),
		Baselines: []bench.Baseline{{Name: "the same queues without them", Measure: measure(without), Target: bench.AtMost(1.08)}},
	})
}

// All of a link's packets pass one lock, that of its HTB.
func BenchmarkRowTwoCores(b *testing.B) {
	r, sids := benchRouter(b, fast, 2, 0)
	cores := []func(){r.turn(forSIDs(sids[:1], 158, 1), nil), r.turn(forSIDs(sids[1:], 158, 1), nil)}
	rate := func(cores []func()) func() float64 {
		return func() float64 {
			var took time.Duration
			packets := uint64(len(cores) * turns * packetsPerTurn)
			r.checked(packets, func() uint64 { return r.sentIn("north", gold) }, func() {
				var senders sync.WaitGroup
				start := time.Now()
				for _, send := range cores {
					senders.Go(func() {
						runtime.LockOSThread()
						for range turns {
							send()
						}
					})
				}
				senders.Wait()
				took = time.Since(start)
			})
			return float64(packets) / took.Seconds() / 1000
		}
	}
	bench.Run(b, bench.Row{
		Name: "Two sending cores, one link, 158 bytes", Unit: "kpackets/s", Rounds: rounds, Subject: rate(cores),
		Baselines: []bench.Baseline{{Name: "one core", Measure: rate(cores[:1])}},
	})
}
