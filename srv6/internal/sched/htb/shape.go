package htb

import (
	"slices"
	"time"

	"github.com/nrpd/nrpd/internal/rtnl"
	"github.com/nrpd/nrpd/nrp"
	"github.com/nrpd/nrpd/srv6/internal/bpf"
)

// Class is the minor number of a class.
type Class uint16

// Partitions take the classes from 1 to LastPartition. A class's queue has the
// class's number as its handle, so all stay clear of the root's.
const (
	LastPartition Class = 0x4800
	trunk         Class = 0x4e00
	BestEffort    Class = bpf.ClassBestEffort

	// Control has this router's BFD and hellos, and sessions its routing updates.
	// The transit classes have the same from other routers.
	Control         Class = bpf.ClassControl
	sessions              = Class(bpf.ClassSessions)
	TransitControl  Class = bpf.ClassTransitControl
	transitSessions       = Class(bpf.ClassTransitSessions)
	// An outsider can fill these two: with requests for neighbors that do not
	// exist, and with resets and other answers.
	resolution = Class(bpf.ClassResolution)
	replies    = Class(bpf.ClassReplies)
)

// ControlClasses lists the classes that share the control rate.
func ControlClasses() []Class {
	return []Class{Control, sessions, TransitControl, transitSessions, resolution, replies}
}

func (c Class) isBase() bool {
	return c == trunk || c == BestEffort || slices.Contains(ControlClasses(), c)
}

// UsualClass is the class of an NRP's partition unless another has taken it.
// For small IDs it is the ID, so that tc's output can be read.
func UsualClass(id nrp.ID) Class { return Class((id-1)%nrp.ID(LastPartition)) + 1 }

// Next is the class to try when c is taken.
func (c Class) Next() Class { return c%LastPartition + 1 }

func (c Class) handle() rtnl.Handle { return rtnl.MakeHandle(bpf.HTBMajor, uint16(c)) }

const (
	// A partition may make up for a late timer or a bursty sender.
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
	// Ethernet pads a frame to this length, before the check sequence.
	shortestFrame = 60
	// A frame may exceed the MTU by its Ethernet header and tags, and the kernel
	// can overestimate a segment's headers. This must stay below BEYOND_MTU of
	// the egress program.
	frameSlack = 128
)

// These priorities say which class sends and borrows first when several can.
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
	// MaxFrame, if set, has merged packets segmented before they are queued, so
	// that each frame is charged and sent by itself.
	MaxFrame uint32
	// Fair, if set, is the fq_codel to use in place of a FIFO.
	Fair *rtnl.Qdisc
}

// maxFrameLen is the length of the largest Ethernet frame, with a VLAN tag.
func (l Link) maxFrameLen() uint64 { return uint64(l.MTU) + 18 }

func bytesPerSecond(r nrp.Rate) uint64 { return (uint64(max(r, leastRate)) + 7) / 8 }

func bytesIn(d time.Duration, r nrp.Rate) uint64 {
	return uint64(d.Seconds() * float64(bytesPerSecond(r)))
}

// burst is at least the time of two frames. HTB saves up at most a minute.
func (l Link) burst(least time.Duration, r nrp.Rate) time.Duration {
	frames := time.Duration(2*(l.maxFrameLen()+uint64(l.Overhead))) * time.Second / time.Duration(bytesPerSecond(r))
	return min(max(least, frames), time.Minute).Truncate(rtnl.Tick)
}

func (l Link) queue(r nrp.Rate) uint32 {
	size := max(bytesIn(queueTime, r), min(bytesIn(longestQueue, r), 2*offloaded), 4*l.maxFrameLen())
	return uint32(min(size, largestQueue))
}

func (l Link) leaf(c Class, rate, ceil nrp.Rate, burst time.Duration, priority, limit uint32) Shape {
	return Shape{
		Class: rtnl.Class{
			Handle: c.handle(), Parent: trunk.handle(),
			Rate: bytesPerSecond(rate), Ceil: bytesPerSecond(ceil),
			Burst: l.burst(burst, rate), CeilBurst: l.burst(burst, ceil),
			Quantum:  uint32(max(min(bytesIn(turn, rate), offloaded), l.maxFrameLen())),
			Priority: priority, Overhead: l.Overhead, MPU: shortestFrame + l.Overhead,
		},
		Limit: limit,
	}
}

// Partition shapes a partition. Zero for ceil or limit gives the default.
func (l Link) Partition(c Class, rate, ceil nrp.Rate, limit uint32) Shape {
	if limit == 0 {
		limit = l.queue(rate)
	}
	s := l.leaf(c, rate, max(rate, min(ceil, l.Capacity)), partitionBurst, partitionPriority, limit)
	// Within its rate a class ignores the trunk. So a slow partition borrows the
	// rest of its two frames, or many of them at once would overrun the link.
	s.Burst = partitionBurst
	return s
}

// shared shapes a class that may borrow the whole link and gets merged packets.
func (l Link) shared(c Class, rate nrp.Rate, priority, limit uint32) Shape {
	s := l.leaf(c, rate, l.Capacity, sharedBurst, priority, limit)
	s.MaxFrame = l.MTU + frameSlack
	return s
}

// fair sizes best effort's fq_codel. Its target is at least the time of one and
// a half frames, or a slow link could not be kept busy (RFC 8290 §5.2.2).
func (l Link) fair() *rtnl.Qdisc {
	const (
		target, interval = 5 * time.Millisecond, 100 * time.Millisecond
		smallPacket      = 256
		fewest, most     = 64, 10240
	)
	frames := time.Duration(3*l.maxFrameLen()/2) * time.Second / time.Duration(bytesPerSecond(l.Capacity))
	longer := min(max(frames-target, 0), time.Second).Round(time.Millisecond)
	return &rtnl.Qdisc{
		Kind: "fq_codel", Target: target + longer, Interval: interval + longer,
		Limit: min(max(l.queue(l.Capacity)/smallPacket, fewest), most), Quantum: uint32(l.maxFrameLen()),
	}
}

// BaseClasses shapes the classes that every link with partitions has, parent first.
func (l Link) BaseClasses() []Shape {
	top := l.leaf(trunk, l.Capacity, l.Capacity, sharedBurst, 0, 0)
	// The kernel does not alter the quantum of a class with children.
	top.Parent, top.Quantum = rtnl.Root, offloaded
	// HTB serves every class that is within its rate before any that borrows. So
	// a tenth of the rest is promised to nobody, and lent by priority.
	rest := l.Capacity - min(l.Capacity, l.Control+l.Reserved)
	bestEffort := l.shared(BestEffort, rest-rest/10, bestEffortPriority, l.queue(l.Capacity))
	bestEffort.Fair = l.fair()
	// What an outsider can fake or provoke borrows no sooner than best effort.
	short, long := l.queue(l.Control), max(l.queue(l.Control), 2*offloaded)
	return []Shape{
		top,
		bestEffort,
		l.leaf(Control, l.Control/2, l.Capacity, sharedBurst, controlPriority, long),
		l.shared(sessions, l.Control/8, controlPriority, long),
		l.leaf(TransitControl, l.Control/8, l.Capacity, sharedBurst, bestEffortPriority, long),
		l.shared(transitSessions, l.Control/8, bestEffortPriority, long),
		l.shared(resolution, l.Control/16, bestEffortPriority, short),
		l.shared(replies, l.Control/16, bestEffortPriority, short),
	}
}
