package rtnl

import (
	"math"
	"time"

	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
)

// From linux/pkt_sched.h and linux/gen_stats.h.
const (
	htbParms  = 1
	htbInit   = 2
	htbRate64 = 6
	htbCeil64 = 7

	statsBasic = 1
	statsQueue = 3
	statsPkt64 = 8
)

// Tick is the unit in which the kernel holds bursts.
const Tick = 64 * time.Nanosecond

// Class is a class of an HTB.
type Class struct {
	Handle, Parent Handle
	// Rate and Ceil are in bytes a second.
	Rate, Ceil uint64
	// Burst and CeilBurst are the token bucket sizes, as the time to send them at Rate and Ceil.
	Burst, CeilBurst  time.Duration
	Quantum, Priority uint32
	// A packet is charged its length plus Overhead, and at least MPU.
	Overhead, MPU uint16
}

// ClassStats are a class's counters and backlog. Drops wraps.
type ClassStats struct {
	Packets, Bytes                      uint64
	Drops, BacklogPackets, BacklogBytes uint32
}

// ClassReport is a class as the kernel describes it.
type ClassReport struct {
	Class
	ClassStats
	// Level is zero for a leaf.
	Level uint32
}

func decodeClass(message []byte) (ClassReport, error) {
	m, err := decodeTC(message)
	c := ClassReport{Class: Class{Handle: m.handle, Parent: m.parent}}
	if err != nil || m.kind != "htb" {
		return c, err
	}
	err = walk(m.options, 0, func(d *netlink.AttributeDecoder) {
		switch d.Type() {
		case htbParms: // struct tc_htb_opt
			if b := d.Bytes(); len(b) >= 44 {
				word := func(i int) uint32 { return native.Uint32(b[4*i:]) }
				c.Overhead = native.Uint16(b[2:])
				c.MPU = native.Uint16(b[6:])
				c.Rate = max(c.Rate, uint64(word(2)))
				c.Ceil = max(c.Ceil, uint64(word(5)))
				c.Burst = time.Duration(word(6)) * Tick
				c.CeilBurst = time.Duration(word(7)) * Tick
				c.Quantum = word(8)
				c.Level = word(9)
				c.Priority = word(10)
			}
		case htbRate64:
			c.Rate = d.Uint64()
		case htbCeil64:
			c.Ceil = d.Uint64()
		}
	})
	if err == nil {
		c.ClassStats, err = decodeStats(m.stats)
	}
	return c, err
}

func decodeStats(stats []byte) (s ClassStats, err error) {
	err = walk(stats, 0, func(d *netlink.AttributeDecoder) {
		switch d.Type() {
		case statsBasic:
			if b := d.Bytes(); len(b) >= 12 {
				s.Bytes = native.Uint64(b)
				s.Packets = uint64(native.Uint32(b[8:]))
			}
		case statsPkt64:
			s.Packets = d.Uint64()
		case statsQueue:
			if b := d.Bytes(); len(b) >= 12 {
				s.BacklogPackets = native.Uint32(b)
				s.BacklogBytes = native.Uint32(b[4:])
				s.Drops = native.Uint32(b[8:])
			}
		}
	})
	return s, err
}

// Classes lists the classes of the qdisc with the given handle.
func (c *Conn) Classes(ifindex int, qdisc Handle) ([]ClassReport, error) {
	return dump(c, tcMessage{ifindex: ifindex, parent: qdisc}.request(unix.RTM_GETTCLASS), decodeClass)
}

// Class reads one class.
func (c *Conn) Class(ifindex int, class Handle) (ClassReport, error) {
	echo, err := c.query(tcMessage{ifindex: ifindex, handle: class}.request(unix.RTM_GETTCLASS), netlink.Echo, unix.RTM_NEWTCLASS)
	if err != nil {
		return ClassReport{}, err
	}
	return decodeClass(echo)
}

// rateSpec lays out a struct tc_ratespec.
func rateSpec(rate uint64, overhead, mpu uint16) []byte {
	// If the link layer is set, the kernel does not require a rate table.
	const ethernet = 1
	b := native.AppendUint16([]byte{0, ethernet}, overhead)
	b = native.AppendUint16(append(b, 0, 0), mpu)
	return native.AppendUint32(b, uint32(min(rate, math.MaxUint32)))
}

// PutClass adds or alters a class, and returns it as the kernel then holds it.
// An altered class keeps its queue and counters.
func (c *Conn) PutClass(ifindex int, class Class) (Class, error) {
	r := tcMessage{ifindex: ifindex, handle: class.Handle, parent: class.Parent, kind: "htb"}.request(unix.RTM_NEWTCLASS)
	r.nest(tcaOptions, func(e *netlink.AttributeEncoder) {
		parameters := append(rateSpec(class.Rate, class.Overhead, class.MPU), rateSpec(class.Ceil, class.Overhead, class.MPU)...)
		e.Bytes(htbParms, append(parameters, words(uint32(class.Burst/Tick), uint32(class.CeilBurst/Tick), class.Quantum, 0, class.Priority)...))
		e.Uint64(htbRate64, class.Rate)
		e.Uint64(htbCeil64, class.Ceil)
	})
	echo, err := c.change(r, netlink.Create|netlink.Echo)
	if err != nil {
		return Class{}, err
	}
	report, err := decodeClass(echo)
	return report.Class, err
}

// DeleteClass removes a class with its queue.
func (c *Conn) DeleteClass(ifindex int, class Handle) error {
	return ignoreNotFound(c.do(tcMessage{ifindex: ifindex, handle: class}.request(unix.RTM_DELTCLASS), 0))
}
