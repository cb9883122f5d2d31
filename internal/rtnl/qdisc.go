package rtnl

import (
	"fmt"
	"slices"
	"time"

	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
)

// Handle names a qdisc or class: a major number, then a minor.
type Handle uint32

// The places where qdiscs and filters attach.
const (
	Root    Handle = 0xffffffff
	Clsact  Handle = 0xfffffff1
	Ingress Handle = 0xfffffff2
	Egress  Handle = 0xfffffff3
)

// MakeHandle joins a major and a minor number.
func MakeHandle(major, minor uint16) Handle { return Handle(major)<<16 | Handle(minor) }

// Major is the number of the qdisc.
func (h Handle) Major() uint16 { return uint16(h >> 16) }

// Minor is the number of the class.
func (h Handle) Minor() uint16 { return uint16(h) }

// String writes the handle as tc does.
func (h Handle) String() string {
	if h.Minor() == 0 {
		return fmt.Sprintf("%x:", h.Major())
	}
	return fmt.Sprintf("%x:%x", h.Major(), h.Minor())
}

// From linux/rtnetlink.h.
const (
	sizeofTcMsg = 20
	tcaKind     = 1
	tcaOptions  = 2
	tcaStats2   = 7
)

// tcMessage is what qdiscs, classes and filters have in common.
type tcMessage struct {
	ifindex        int
	handle, parent Handle
	info           uint32
	kind           string
	options, stats []byte
}

func decodeTC(message []byte) (tcMessage, error) {
	var m tcMessage
	err := walk(message, sizeofTcMsg, func(d *netlink.AttributeDecoder) {
		switch d.Type() {
		case tcaKind:
			m.kind = d.String()
		case tcaOptions:
			m.options = d.Bytes()
		case tcaStats2:
			m.stats = d.Bytes()
		}
	})
	if err == nil {
		m.ifindex = indexOf(message)
		m.info = native.Uint32(message[16:])
		m.handle = Handle(native.Uint32(message[8:]))
		m.parent = Handle(native.Uint32(message[12:]))
	}
	return m, err
}

func (m tcMessage) request(kind netlink.HeaderType) request {
	r := newRequest(kind, indexed(sizeofTcMsg, unix.AF_UNSPEC, m.ifindex))
	native.PutUint32(r.header[8:], uint32(m.handle))
	native.PutUint32(r.header[12:], uint32(m.parent))
	native.PutUint32(r.header[16:], m.info)
	if m.kind != "" {
		r.String(tcaKind, m.kind)
	}
	return r
}

// From linux/pkt_sched.h.
const (
	tbfParms  = 1
	tbfRate64 = 4
	tbfBurst  = 6

	fqCodelTarget   = 1
	fqCodelLimit    = 2
	fqCodelInterval = 3
	fqCodelQuantum  = 6
)

// unlimitedRate, in bytes a second, makes any frame cost a tbf less than a nanosecond.
const unlimitedRate = 1 << 50

// Qdisc is a queueing discipline. One that the kernel chose has handle zero.
type Qdisc struct {
	Interface      int
	Handle, Parent Handle
	Kind           string
	// Limit is the size of a bfifo or tbf in bytes, and of an fq_codel in packets.
	Limit uint32
	// Default is an HTB's default class.
	Default uint16
	// MaxFrame is set for a tbf that never delays. It segments a longer GSO packet,
	// and drops any other longer packet.
	MaxFrame uint32
	// Target and Interval, in whole milliseconds, and Quantum are an fq_codel's.
	Target, Interval time.Duration
	Quantum          uint32
}

func decodeQdisc(message []byte) (Qdisc, error) {
	m, err := decodeTC(message)
	q := Qdisc{Interface: m.ifindex, Handle: m.handle, Parent: m.parent, Kind: m.kind}
	switch {
	case m.kind == "bfifo" && len(m.options) == 4:
		q.Limit = native.Uint32(m.options)
	case m.kind == "htb":
		err = walk(m.options, 0, func(d *netlink.AttributeDecoder) {
			if b := d.Bytes(); d.Type() == htbInit && len(b) >= 12 {
				q.Default = uint16(native.Uint32(b[8:]))
			}
		})
	case m.kind == "tbf":
		err = q.decodeTBF(m.options)
	case m.kind == "fq_codel":
		err = q.decodeFQCodel(m.options)
	}
	return q, err
}

func (q *Qdisc) decodeTBF(options []byte) error {
	var rate uint64
	err := walk(options, 0, func(d *netlink.AttributeDecoder) {
		switch d.Type() {
		case tbfParms: // struct tc_tbf_qopt
			if b := d.Bytes(); len(b) >= 36 {
				q.Limit = native.Uint32(b[24:])
				q.MaxFrame = native.Uint32(b[32:])
			}
		case tbfRate64:
			rate = d.Uint64()
		}
	})
	if rate != unlimitedRate {
		q.MaxFrame = 0
	}
	return err
}

func (q *Qdisc) decodeFQCodel(options []byte) error {
	return walk(options, 0, func(d *netlink.AttributeDecoder) {
		// The kernel keeps times in units of 1,024 ns, and so loses a microsecond.
		duration := func() time.Duration { return (time.Duration(d.Uint32()) * time.Microsecond).Round(time.Millisecond) }
		switch d.Type() {
		case fqCodelTarget:
			q.Target = duration()
		case fqCodelInterval:
			q.Interval = duration()
		case fqCodelLimit:
			q.Limit = d.Uint32()
		case fqCodelQuantum:
			q.Quantum = d.Uint32()
		}
	})
}

// Qdiscs lists those of every interface; the kernel cannot be asked for fewer.
func (c *Conn) Qdiscs() ([]Qdisc, error) {
	return dump(c, tcMessage{}.request(unix.RTM_GETQDISC), decodeQdisc)
}

// QdiscDrops reads how many packets a qdisc and those below it have dropped. The
// count wraps.
func (c *Conn) QdiscDrops(q Qdisc) (uint32, error) {
	echo, err := c.query(tcMessage{ifindex: q.Interface, handle: q.Handle, parent: q.Parent}.request(unix.RTM_GETQDISC), netlink.Echo, unix.RTM_NEWQDISC)
	if err != nil {
		return 0, err
	}
	m, err := decodeTC(echo)
	if err != nil {
		return 0, err
	}
	stats, err := decodeStats(m.stats)
	return stats.Drops, err
}

// PutQdisc adds a qdisc, or with change set alters it, and returns it as the
// kernel then holds it. The kernel refuses to add one in place of another, unless
// it chose that one itself.
func (c *Conn) PutQdisc(q Qdisc, change bool) (Qdisc, error) {
	if change {
		return c.putQdisc(q, 0)
	}
	return c.putQdisc(q, netlink.Create|netlink.Excl)
}

// ReplaceQdisc alters the qdisc at q's parent if it has q's handle, and otherwise
// puts q in its place atomically. A kind that the kernel lacks gives ENOENT.
func (c *Conn) ReplaceQdisc(q Qdisc) (Qdisc, error) {
	return c.putQdisc(q, netlink.Create|netlink.Replace)
}

func (c *Conn) putQdisc(q Qdisc, flags netlink.HeaderFlags) (Qdisc, error) {
	r := tcMessage{ifindex: q.Interface, handle: q.Handle, parent: q.Parent, kind: q.Kind}.request(unix.RTM_NEWQDISC)
	switch q.Kind {
	case "bfifo":
		r.Uint32(tcaOptions, q.Limit)
	case "htb":
		const version, rateToQuantum = 3, 10
		r.nest(tcaOptions, func(e *netlink.AttributeEncoder) {
			e.Bytes(htbInit, words(version, rateToQuantum, uint32(q.Default), 0, 0))
		})
	case "tbf":
		// The kernel does not report the burst, so the mtu field repeats it. Without
		// a peak rate that field has no effect.
		r.nest(tcaOptions, func(e *netlink.AttributeEncoder) {
			e.Bytes(tbfParms, slices.Concat(rateSpec(unlimitedRate, 0, 0), rateSpec(0, 0, 0), words(q.Limit, 0, q.MaxFrame)))
			e.Uint64(tbfRate64, unlimitedRate)
			e.Uint32(tbfBurst, q.MaxFrame)
		})
	case "fq_codel":
		r.nest(tcaOptions, func(e *netlink.AttributeEncoder) {
			e.Uint32(fqCodelTarget, uint32(q.Target.Microseconds()))
			e.Uint32(fqCodelInterval, uint32(q.Interval.Microseconds()))
			e.Uint32(fqCodelLimit, q.Limit)
			e.Uint32(fqCodelQuantum, q.Quantum)
		})
	}
	echo, err := c.change(r, flags|netlink.Echo)
	if err != nil {
		return Qdisc{}, err
	}
	return decodeQdisc(echo)
}

// DeleteQdisc removes a qdisc, but not another that has taken its place.
func (c *Conn) DeleteQdisc(q Qdisc) error {
	return ignoreNotFound(c.do(tcMessage{ifindex: q.Interface, handle: q.Handle, parent: q.Parent}.request(unix.RTM_DELQDISC), 0))
}

func words(values ...uint32) (b []byte) {
	for _, v := range values {
		b = native.AppendUint32(b, v)
	}
	return b
}
