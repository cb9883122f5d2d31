package rtnl

import (
	"fmt"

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
		m.ifindex, m.info = indexOf(message), native.Uint32(message[16:])
		m.handle, m.parent = Handle(native.Uint32(message[8:])), Handle(native.Uint32(message[12:]))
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

// Qdisc is a queueing discipline. One that the kernel chose has handle zero.
type Qdisc struct {
	Interface      int
	Handle, Parent Handle
	Kind           string
	// Limit is a bfifo's size in bytes, and Default an HTB's default class.
	Limit   uint32
	Default uint16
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
	}
	return q, err
}

// Qdiscs lists those of every interface; the kernel cannot be asked for fewer.
func (c *Conn) Qdiscs() ([]Qdisc, error) {
	return dump(c, tcMessage{}.request(unix.RTM_GETQDISC), decodeQdisc)
}

// PutQdisc adds an htb, bfifo or clsact qdisc, or with change set alters it,
// and returns it as the kernel then holds it. The kernel refuses to add one in
// place of another, unless it chose that one itself.
func (c *Conn) PutQdisc(q Qdisc, change bool) (Qdisc, error) {
	r := tcMessage{ifindex: q.Interface, handle: q.Handle, parent: q.Parent, kind: q.Kind}.request(unix.RTM_NEWQDISC)
	switch q.Kind {
	case "bfifo":
		r.Uint32(tcaOptions, q.Limit)
	case "htb":
		const version, rateToQuantum = 3, 10
		r.nest(tcaOptions, func(e *netlink.AttributeEncoder) {
			e.Bytes(htbInit, words(version, rateToQuantum, uint32(q.Default), 0, 0))
		})
	}
	flags := netlink.Create | netlink.Excl
	if change {
		flags = 0
	}
	echo, err := c.change(r, flags|netlink.Echo)
	if err != nil {
		return Qdisc{}, err
	}
	return decodeQdisc(echo)
}

// DeleteQdisc removes a qdisc, but not another that has taken its place.
func (c *Conn) DeleteQdisc(q Qdisc) error {
	return absentIsFine(c.do(tcMessage{ifindex: q.Interface, handle: q.Handle, parent: q.Parent}.request(unix.RTM_DELQDISC), 0))
}

func words(values ...uint32) (b []byte) {
	for _, v := range values {
		b = native.AppendUint32(b, v)
	}
	return b
}
