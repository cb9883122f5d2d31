// Package htb keeps one link's queues: an HTB with a class and a byte FIFO for
// each partition, for control traffic and for best effort.
package htb

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/nrpd/nrpd/srv6/internal/bpf"
	"github.com/nrpd/nrpd/srv6/internal/rtnl"
)

// ForeignError says that the link's root qdisc is somebody else's.
type ForeignError struct {
	Root rtnl.Qdisc
}

func (e *ForeignError) Error() string {
	return fmt.Sprintf("its root qdisc, %s %s, is not nrpd's: remove it with `tc qdisc del`", e.Root.Kind, e.Root.Handle)
}

// Tree is a link's queues as they were last read from the kernel.
type Tree struct {
	conn    *rtnl.Conn
	ifindex int
	root    rtnl.Qdisc
	classes map[Class]*class
	gone    func(Class)
}

type class struct {
	rtnl.Class
	level uint32
	queue rtnl.Qdisc
	// The kernel counts drops in 32 bits.
	drops uint64
}

// New returns a link's tree, which is empty until Read. gone is told of each
// class that has been removed, by anyone, and has taken its counters with it.
func New(conn *rtnl.Conn, ifindex int, gone func(Class)) *Tree {
	return &Tree{conn: conn, ifindex: ifindex, gone: gone}
}

// Forget takes all classes as gone.
func (t *Tree) Forget() {
	for id := range t.classes {
		t.gone(id)
	}
	t.root, t.classes = rtnl.Qdisc{}, map[Class]*class{}
}

func (t *Tree) ourRoot() rtnl.Qdisc {
	return rtnl.Qdisc{Interface: t.ifindex, Handle: Class(0).handle(), Parent: rtnl.Root, Kind: "htb", Default: uint16(BestEffort)}
}

// Ours reports whether the root qdisc is nrpd's.
func (t *Tree) Ours() bool { return t.root == t.ourRoot() }

// Foreign returns a *ForeignError if the root qdisc is another owner's.
func (t *Tree) Foreign() error {
	if t.root.Handle == 0 || t.Ours() {
		return nil
	}
	return &ForeignError{t.root}
}

// Read takes the link's qdiscs and reads its classes. It reports whether they
// differ from what was last known.
func (t *Tree) Read(qdiscs []rtnl.Qdisc) (altered bool, err error) {
	before := t.classes
	defer func() {
		for id := range before {
			if t.classes[id] == nil {
				t.gone(id)
			}
		}
	}()
	t.root, t.classes = rtnl.Qdisc{}, map[Class]*class{}
	if i := slices.IndexFunc(qdiscs, func(q rtnl.Qdisc) bool { return q.Parent == rtnl.Root }); i >= 0 {
		t.root = qdiscs[i]
	}
	if !t.Ours() {
		return len(before) > 0, nil
	}
	reports, err := t.conn.Classes(t.ifindex, t.root.Handle)
	if err != nil {
		return false, fmt.Errorf("reading the classes: %w", err)
	}
	for _, r := range reports {
		t.classes[Class(r.Handle.Minor())] = &class{Class: r.Class, level: r.Level, drops: uint64(r.Drops)}
	}
	for _, q := range qdiscs {
		if c := t.classes[Class(q.Parent.Minor())]; c != nil && q.Parent.Major() == bpf.HTBMajor && q.Handle != 0 {
			c.queue = q
		}
	}
	for id, old := range before {
		c := t.classes[id]
		if c == nil || c.Class != old.Class || c.queue != old.queue {
			altered = true
		} else {
			c.drops = widen(old.drops, uint32(c.drops))
		}
	}
	return before != nil && (altered || len(before) != len(t.classes)), nil
}

// Plant makes the root qdisc, if the link still has the kernel's default.
func (t *Tree) Plant() error {
	if err := t.Foreign(); err != nil || t.Ours() {
		return err
	}
	root, err := t.conn.PutQdisc(t.ourRoot(), false)
	if err != nil {
		return fmt.Errorf("adding the HTB qdisc: %w", err)
	}
	if t.root, t.classes = root, map[Class]*class{}; !t.Ours() {
		return fmt.Errorf("the kernel made the qdisc %+v in place of %+v", root, t.ourRoot())
	}
	return nil
}

// Put makes a class and its queue match a shape. Waiting packets stay.
func (t *Tree) Put(s Shape) error {
	id := Class(s.Handle.Minor())
	c := t.classes[id]
	// A class cannot be moved, nor have both a queue and children.
	if c != nil && (c.Parent != s.Parent || c.level != 0 && s.Limit != 0) {
		if err := t.Remove(id); err != nil {
			return err
		}
		c = nil
	}
	if c == nil || c.Class != s.Class {
		held, err := t.conn.PutClass(t.ifindex, s.Class)
		if err != nil {
			return fmt.Errorf("setting class %s: %w", s.Handle, err)
		}
		if c == nil {
			c = &class{}
			t.classes[id] = c
		}
		if c.Class = held; held != s.Class {
			return fmt.Errorf("the kernel made the class %+v in place of %+v", held, s.Class)
		}
	}
	if s.Limit == 0 {
		return nil
	}
	want := rtnl.Qdisc{Interface: t.ifindex, Handle: rtnl.MakeHandle(uint16(id), 0), Parent: s.Handle, Kind: "bfifo", Limit: s.Limit}
	if err := t.putQueue(c, want); err != nil {
		return fmt.Errorf("setting the queue of class %s: %w", s.Handle, err)
	}
	return nil
}

func (t *Tree) putQueue(c *class, want rtnl.Qdisc) error {
	if c.queue == want {
		return nil
	}
	resize := c.queue.Handle == want.Handle && c.queue.Kind == want.Kind
	if !resize && c.queue.Handle != 0 {
		if err := t.conn.DeleteQdisc(c.queue); err != nil {
			return err
		}
		c.queue = rtnl.Qdisc{}
	}
	held, err := t.conn.PutQdisc(want, resize)
	if err != nil {
		return err
	}
	if c.queue = held; held != want {
		return fmt.Errorf("the kernel made %+v in place of %+v", held, want)
	}
	return nil
}

// Partitions lists the classes that are not of the frame.
func (t *Tree) Partitions() (ids []Class) {
	for id := range t.classes {
		if id < trunk || id > BestEffort {
			ids = append(ids, id)
		}
	}
	slices.SortFunc(ids, cmp.Compare)
	return ids
}

// Remove deletes a class, and any that someone has hung below it.
func (t *Tree) Remove(id Class) error {
	c := t.classes[id]
	if c == nil {
		return nil
	}
	if c.level != 0 {
		for child, below := range t.classes {
			if below.Parent != c.Handle {
				continue
			}
			if err := t.Remove(child); err != nil {
				return err
			}
		}
	}
	if err := t.conn.DeleteClass(t.ifindex, c.Handle); err != nil {
		return fmt.Errorf("deleting class %s: %w", c.Handle, err)
	}
	delete(t.classes, id)
	t.gone(id)
	return nil
}

// Fell gives the link back the kernel's default qdisc, if the root is ours.
func (t *Tree) Fell() error {
	if !t.Ours() {
		return nil
	}
	if err := t.conn.DeleteQdisc(t.root); err != nil {
		return fmt.Errorf("deleting the HTB qdisc: %w", err)
	}
	t.Forget()
	return nil
}

// Counters are a class's counters and backlog.
type Counters struct {
	Packets, Bytes, Drops        uint64
	BacklogPackets, BacklogBytes uint32
}

// Counters reads those of all classes at once.
func (t *Tree) Counters() (map[Class]Counters, error) {
	if !t.Ours() {
		return map[Class]Counters{}, nil
	}
	reports, err := t.conn.Classes(t.ifindex, t.root.Handle)
	counters := make(map[Class]Counters, len(reports))
	for _, r := range reports {
		id := Class(r.Handle.Minor())
		if c := t.classes[id]; c != nil {
			c.drops = widen(c.drops, r.Drops)
			counters[id] = Counters{r.Packets, r.Bytes, c.drops, r.BacklogPackets, r.BacklogBytes}
		}
	}
	return counters, err
}

// widen carries a count on past the 32 bits in which the kernel keeps it.
func widen(total uint64, now uint32) uint64 { return total + uint64(now-uint32(total)) }
