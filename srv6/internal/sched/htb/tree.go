// Package htb keeps one link's queues: an HTB with a class and a queue for each
// partition, for each kind of control traffic and for best effort. It is not for
// use outside nrpd.
package htb

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/nrpd/nrpd/internal/rtnl"
	"github.com/nrpd/nrpd/srv6/internal/bpf"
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
	// classifier is the ID of the program on the root, or zero.
	classifier uint32
	// lacking holds the kinds of qdisc that the kernel has refused as unknown.
	lacking []string
}

type class struct {
	rtnl.Class
	level uint32
	// inner is the qdisc below queue, if that is a tbf.
	queue, inner rtnl.Qdisc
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
	t.root, t.classes, t.classifier, t.lacking = rtnl.Qdisc{}, map[Class]*class{}, 0, nil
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
	before, classifier := t.classes, t.classifier
	defer func() {
		for id := range before {
			if t.classes[id] == nil {
				t.gone(id)
			}
		}
	}()
	t.root, t.classes, t.classifier = rtnl.Qdisc{}, map[Class]*class{}, 0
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
		t.classes[Class(r.Handle.Minor())] = &class{Class: r.Class, level: r.Level}
	}
	below := map[rtnl.Handle]rtnl.Qdisc{}
	for _, q := range qdiscs {
		if q.Handle != 0 {
			below[q.Parent] = q
		}
	}
	for _, c := range t.classes {
		c.queue = below[c.Handle]
		if c.queue.Kind == "tbf" {
			c.inner = below[onlyClass(c.queue)]
		}
	}
	t.classifier, err = t.conn.Classifier(t.ifindex, t.root.Handle)
	if err != nil {
		return false, fmt.Errorf("reading the HTB's filter: %w", err)
	}
	for id, old := range before {
		c := t.classes[id]
		if c == nil || c.Class != old.Class || c.queue != old.queue || c.inner != old.inner {
			altered = true
		} else {
			c.drops = old.drops
		}
	}
	altered = altered || len(before) != len(t.classes) || classifier != t.classifier
	if altered {
		t.lacking = nil // the refusal may have been for a missing parent
	}
	return before != nil && altered, nil
}

// AddRoot makes the root qdisc, if the link still has the kernel's default.
func (t *Tree) AddRoot() error {
	if err := t.Foreign(); err != nil || t.Ours() {
		return err
	}
	root, err := t.conn.PutQdisc(t.ourRoot(), false)
	if err != nil {
		return fmt.Errorf("adding the HTB qdisc: %w", err)
	}
	t.root = root
	t.classes = map[Class]*class{}
	if !t.Ours() {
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
		c.Class = held
		if held != s.Class {
			return fmt.Errorf("the kernel made the class %+v in place of %+v", held, s.Class)
		}
	}
	if s.Limit == 0 {
		return nil
	}
	if err := t.putQueue(c, s); err != nil {
		return fmt.Errorf("setting the queue of class %s: %w", s.Handle, err)
	}
	return nil
}

// HasClassifier reports whether the root has a program that picks the class.
func (t *Tree) HasClassifier() bool { return t.classifier != 0 }

// PutClassifier gives the root that program.
func (t *Tree) PutClassifier(program bpf.Program) error {
	if t.classifier == program.ID {
		return nil
	}
	running, err := t.conn.PutClassifier(t.ifindex, t.root.Handle, program.FD)
	if err != nil {
		return fmt.Errorf("attaching a filter to the HTB: %w", err)
	}
	t.classifier = running
	if running != program.ID {
		return fmt.Errorf("the kernel runs program %d in place of %d", running, program.ID)
	}
	return nil
}

// Partitions lists the classes that are not base classes.
func (t *Tree) Partitions() (ids []Class) {
	for id := range t.classes {
		if !id.isBase() {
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

// DeleteRoot gives the link back the kernel's default qdisc, if the root is ours.
func (t *Tree) DeleteRoot() error {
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
	if err != nil {
		return nil, err
	}
	return t.countersIn(reports)
}

// CountersOf reads those of some classes, one by one.
func (t *Tree) CountersOf(ids []Class) (map[Class]Counters, error) {
	var reports []rtnl.ClassReport
	for _, id := range ids {
		if t.classes[id] == nil {
			continue
		}
		switch report, err := t.conn.Class(t.ifindex, id.handle()); {
		case err == nil:
			reports = append(reports, report)
		case !isGone(err):
			return nil, err
		}
	}
	return t.countersIn(reports)
}

// isGone reports whether an error says that a class or qdisc has just gone. It will be repaired.
func isGone(err error) bool {
	return errors.Is(err, unix.ENOENT) || errors.Is(err, unix.EINVAL) || errors.Is(err, unix.ENODEV)
}

func (t *Tree) countersIn(reports []rtnl.ClassReport) (counters map[Class]Counters, err error) {
	counters = make(map[Class]Counters, len(reports))
	for _, r := range reports {
		id := Class(r.Handle.Minor())
		c := t.classes[id]
		if c == nil {
			continue
		}
		// HTB counts only what a queue turns away. It misses single segments of a
		// merged packet, and what fq_codel drops later.
		if c.queue.Kind == "tbf" || c.queue.Kind == "fq_codel" {
			r.Drops, err = t.conn.QdiscDrops(c.queue)
			if isGone(err) {
				r.Drops, err = uint32(c.drops), nil
			}
			if err != nil {
				return nil, err
			}
		}
		c.drops = widen(c.drops, r.Drops)
		counters[id] = Counters{r.Packets, r.Bytes, c.drops, r.BacklogPackets, r.BacklogBytes}
	}
	return counters, nil
}

// widen carries a count on past the 32 bits in which the kernel keeps it.
func widen(total uint64, now uint32) uint64 { return total + uint64(now-uint32(total)) }
