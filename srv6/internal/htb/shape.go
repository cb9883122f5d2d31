package htb

import (
	"time"

	"github.com/nrpd/nrpd/nrp"
	"github.com/nrpd/nrpd/srv6/internal/bpf"
	"github.com/nrpd/nrpd/srv6/internal/rtnl"
)

// Class is the minor number of a class.
type Class uint16

// Partitions take the classes from 1 to LastPartition. A class's queue has the
// class's number as its handle, so all stay clear of the root's.
const (
	LastPartition  Class = 0x4800
	trunk          Class = 0x4e00
	Control        Class = bpf.ClassControl
	TransitControl Class = bpf.ClassTransitControl
	BestEffort     Class = bpf.ClassBestEffort
)

// UsualClass is the class of an NRP's partition unless another has taken it.
// For small IDs it is the ID, so that tc's output can be read.
func UsualClass(id nrp.ID) Class { return Class((id-1)%nrp.ID(LastPartition)) + 1 }

// Next is the class to try when c is taken.
func (c Class) Next() Class { return c%LastPartition + 1 }

func (c Class) handle() rtnl.Handle { return rtnl.MakeHandle(bpf.HTBMajor, uint16(c)) }

const (
	// A partition may make up for a late timer or a bunched sender.
	partitionBurst = 10 * time.Millisecond
	// What best effort saves up lands in the NIC's queue, ahead of partitions.
	sharedBurst = time.Millisecond
	// Classes that wait at once take turns of this length.
	turn = 100 * time.Microsecond
	// A queue holds queueTime of its rate. Slow ones get more, up to
	// longestQueue, to have room for offloaded packets of 64 KiB.
	queueTime    = 50 * time.Millisecond
	longestQueue = 250 * time.Millisecond
	offloaded    = 64 << 10
	largestQueue = 128 << 20
	// HTB has no rate of zero.
	leastRate = 1 * nrp.Kbps
)

// Who sends first, and borrows first, when several can.
const (
	controlPriority    = 0
	partitionPriority  = 1
	bestEffortPriority = 7
)

// Link is what a link's classes are sized from.
type Link struct {
	Capacity nrp.Rate
	// Control and Reserved are the parts of Capacity kept for control traffic
	// and for partitions.
	Control, Reserved nrp.Rate
	MTU               uint32
	Overhead          uint16
}

// Shape is a class with its queue.
type Shape struct {
	rtnl.Class
	// Limit is the queue's size in bytes, or zero for a class with no queue.
	Limit uint32
}

// frame is the length of the largest Ethernet frame, with a VLAN tag.
func (l Link) frame() uint64 { return uint64(l.MTU) + 18 }

func bytesPerSecond(r nrp.Rate) uint64 { return (uint64(max(r, leastRate)) + 7) / 8 }

func bytesIn(d time.Duration, r nrp.Rate) uint64 {
	return uint64(d.Seconds() * float64(bytesPerSecond(r)))
}

// burst is at least the time of two frames. HTB saves up at most a minute.
func (l Link) burst(least time.Duration, r nrp.Rate) time.Duration {
	frames := time.Duration(2*(l.frame()+uint64(l.Overhead))) * time.Second / time.Duration(bytesPerSecond(r))
	return min(max(least, frames), time.Minute).Truncate(rtnl.Tick)
}

func (l Link) queue(r nrp.Rate) uint32 {
	size := max(bytesIn(queueTime, r), min(bytesIn(longestQueue, r), 2*offloaded), 4*l.frame())
	return uint32(min(size, largestQueue))
}

func (l Link) leaf(c Class, rate, ceil nrp.Rate, burst time.Duration, priority, limit uint32) Shape {
	return Shape{
		Class: rtnl.Class{
			Handle: c.handle(), Parent: trunk.handle(),
			Rate: bytesPerSecond(rate), Ceil: bytesPerSecond(ceil),
			Burst: l.burst(burst, rate), CeilBurst: l.burst(burst, ceil),
			Quantum:  uint32(max(min(bytesIn(turn, rate), offloaded), l.frame())),
			Priority: priority, Overhead: l.Overhead,
		},
		Limit: limit,
	}
}

// Partition shapes a partition. Zero for ceil or limit gives the default.
func (l Link) Partition(c Class, rate, ceil nrp.Rate, limit uint32) Shape {
	if limit == 0 {
		limit = l.queue(rate)
	}
	return l.leaf(c, rate, max(rate, min(ceil, l.Capacity)), partitionBurst, partitionPriority, limit)
}

// Frame shapes the classes that every link with partitions has, parent first.
func (l Link) Frame() []Shape {
	top := l.leaf(trunk, l.Capacity, l.Capacity, sharedBurst, 0, 0)
	// The kernel does not alter the quantum of a class with children.
	top.Parent, top.Quantum = rtnl.Root, offloaded
	// Control traffic of other routers is easily faked, so it is kept apart
	// from our own and borrows no sooner than best effort.
	transit := l.Control / 4
	rest := l.Capacity - min(l.Capacity, l.Control+l.Reserved)
	controlQueue := max(l.queue(l.Control), 2*offloaded)
	return []Shape{
		top,
		l.leaf(BestEffort, rest, l.Capacity, sharedBurst, bestEffortPriority, l.queue(l.Capacity)),
		l.leaf(Control, l.Control-transit, l.Capacity, sharedBurst, controlPriority, controlQueue),
		l.leaf(TransitControl, transit, l.Capacity, sharedBurst, bestEffortPriority, controlQueue),
	}
}
