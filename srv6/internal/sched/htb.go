package sched

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/nrpd/nrpd/internal/admit"
	"github.com/nrpd/nrpd/internal/rtnl"
	"github.com/nrpd/nrpd/internal/set"
	"github.com/nrpd/nrpd/nrp"
	"github.com/nrpd/nrpd/srv6/internal/bpf"
	"github.com/nrpd/nrpd/srv6/internal/pass"
	"github.com/nrpd/nrpd/srv6/internal/sched/htb"
)

const vlanTagLen = 4

// htbQueues schedules one interface with an HTB. A partition's tag is its class.
type htbQueues struct {
	pass     *pass.Pass
	programs *bpf.Datapath
	index    int
	tree     *htb.Tree
	// current is set while tree matches the kernel.
	current bool

	classes map[nrp.ID]htb.Class
	taken   set.Set[htb.Class]
	// retiring holds the NRPs whose classes may have to go. While sweep is set, any may.
	retiring set.Set[nrp.ID]
	sweep    bool
}

func newHTBQueues(p *pass.Pass, programs *bpf.Datapath, index int) *htbQueues {
	q := &htbQueues{pass: p, programs: programs, index: index, classes: map[nrp.ID]htb.Class{}}
	q.tree = htb.New(p.Conn, index, q.classGone)
	return q
}

func (q *htbQueues) classGone(class htb.Class) {
	if !q.programs.Loaded() {
		return
	}
	if err := q.programs.ClearUncounted(q.index, uint16(class)); err != nil {
		q.pass.Log.Warn("cannot clear the packet count of a removed class", "error", err)
	}
}

// read brings the tree up to date, unless it is.
func (q *htbQueues) read(name string) error {
	if q.current {
		return nil
	}
	qdiscs, err := q.pass.Qdiscs(q.index)
	if err != nil {
		return err
	}
	altered, err := q.tree.Read(qdiscs)
	if err != nil {
		return err
	}
	if altered {
		q.pass.Repaired("a link's queues were altered", "interface", name)
	}
	q.sweep = true
	q.current = true
	return nil
}

// exists reports whether the interface has nrpd's root qdisc.
func (q *htbQueues) exists() bool { return q.tree.Ours() }

func (q *htbQueues) foreignQdisc() error {
	if err := q.tree.Foreign(); err != nil {
		return pass.Blocked(err)
	}
	return nil
}

// egressProgram leaves the choice of class to the HTB's filter only where that is in place.
func (q *htbQueues) egressProgram() bpf.Program {
	if q.tree.HasClassifier() {
		return q.programs.StackedEgress
	}
	return q.programs.Egress
}

func sizing(l *link) htb.Link {
	iface, capacity := l.state.Interface, l.state.Capacity
	overhead := l.Overhead
	if iface.Kind == "vlan" {
		overhead += vlanTagLen // The tag is added after the queues.
	}
	return htb.Link{Capacity: capacity, Control: admit.ControlRate(capacity), Reserved: l.reserved, MTU: iface.MTU, Overhead: overhead}
}

// install adds the root qdisc, and the classes for control traffic and best effort.
func (q *htbQueues) install(l *link) error {
	if err := q.tree.AddRoot(); err != nil {
		return err
	}
	for _, shape := range sizing(l).BaseClasses() {
		if err := q.tree.Put(shape); err != nil {
			return err
		}
	}
	// A VLAN or bond passes skb->priority on to its ports, so it cannot carry the class.
	if kind := l.state.Interface.Kind; kind == "" || kind == "veth" {
		return nil
	}
	return q.tree.PutClassifier(q.programs.Classifier)
}

func (q *htbQueues) putPartition(l *link, id nrp.ID, part Partition) (tag bpf.QueueTag, queueLimit uint32, err error) {
	class, err := q.takeClass(id)
	if err != nil {
		return 0, 0, err
	}
	shape := sizing(l).Partition(class, part.Bandwidth, part.MaxBandwidth, part.QueueLimit)
	return bpf.QueueTag(class), shape.Limit, q.tree.Put(shape)
}

// classOf returns an NRP's class, or the one that it would usually get. q may be nil.
func (q *htbQueues) classOf(id nrp.ID) htb.Class {
	if q == nil {
		return htb.UsualClass(id)
	}
	return cmp.Or(q.classes[id], htb.UsualClass(id))
}

// takeClass gives an NRP a class, which it then keeps.
func (q *htbQueues) takeClass(id nrp.ID) (htb.Class, error) {
	if class, ok := q.classes[id]; ok {
		return class, nil
	}
	if len(q.taken) >= int(htb.LastPartition) {
		return 0, errors.New("all classes are taken: delete partitions first")
	}
	class := htb.UsualClass(id)
	for q.taken.Has(class) {
		class = class.Next()
	}
	// The next daemon could not work out an unusual class by itself.
	if class != htb.UsualClass(id) {
		if err := q.programs.PutClass(q.index, id, uint16(class)); err != nil {
			return 0, err
		}
	}
	q.adopt(id, uint16(class))
	return class, nil
}

func (q *htbQueues) adopt(id nrp.ID, class uint16) {
	q.classes[id] = htb.Class(class)
	q.taken.Add(htb.Class(class))
}

func (q *htbQueues) releaseClass(id nrp.ID) error {
	class := q.classes[id]
	if class != htb.UsualClass(id) && q.programs.Loaded() {
		if err := q.programs.PutClass(q.index, id, 0); err != nil {
			return err
		}
	}
	delete(q.classes, id)
	delete(q.taken, class)
	return nil
}

// forget clears the maps of an interface that is gone.
func (q *htbQueues) forget() (err error) {
	q.tree.Forget()
	for id := range q.classes {
		err = cmp.Or(err, q.releaseClass(id))
	}
	return err
}

// prune removes the classes that are not for the link's partitions.
func (q *htbQueues) prune(l *link) error {
	if len(l.partitions) == 0 {
		q.sweep = true
		if err := q.tree.DeleteRoot(); err != nil {
			return err
		}
	}
	retiring := q.retiring.Take()
	if q.sweep {
		for id := range q.classes {
			retiring.Add(id)
		}
	}
	for id := range retiring {
		class, ok := q.classes[id]
		if !ok || l.partitions[id] != nil {
			continue
		}
		if err := cmp.Or(q.tree.Remove(class), q.releaseClass(id)); err != nil {
			return err
		}
	}
	// Until a link is installed, not all of its partitions know their class.
	if !q.sweep || l.state.Err != nil {
		return nil
	}
	for _, class := range q.tree.Partitions() {
		if q.taken.Has(class) {
			continue
		}
		if err := q.tree.Remove(class); err != nil {
			return err
		}
	}
	q.sweep = false
	return nil
}

func (q *htbQueues) warnings(name string) []string {
	if q.tree.Segments() {
		return nil
	}
	return []string{fmt.Sprintf(
		"GRO and GSO packets can overrun the capacity of link %q, because the kernel has no tbf qdisc: install the module sch_tbf and restart nrpd", name)}
}

// installedClasses returns the classes of the selected partitions that are installed.
func installedClasses(l *link, selected Selection) map[nrp.ID]htb.Class {
	ids := slices.Values(selected.NRPs)
	if selected.All {
		ids = maps.Keys(l.partitions)
	}
	classes := map[nrp.ID]htb.Class{}
	for id := range ids {
		if part := l.partitions[id]; part != nil && part.state.Err == nil {
			classes[id] = htb.Class(part.tag)
		}
	}
	return classes
}

func (q *htbQueues) counters(l *link, selected Selection) (LinkCounters, error) {
	partitions := installedClasses(l, selected)
	read := q.tree.Counters
	if !selected.All {
		ids := slices.AppendSeq(append(htb.ControlClasses(), htb.BestEffort), maps.Values(partitions))
		read = func() (map[htb.Class]htb.Counters, error) { return q.tree.CountersOf(ids) }
	}
	classes, err := read()
	if err != nil {
		return LinkCounters{}, err
	}
	sum := func(ids ...htb.Class) (total QueueCounters) {
		for _, id := range ids {
			c, ok := classes[id]
			if ok && q.programs.Loaded() {
				c.Packets += q.programs.Uncounted(q.index, uint16(id))
			}
			total.OutPackets += c.Packets
			total.OutOctets += c.Bytes
			total.DroppedPackets += c.Drops
			total.BacklogPackets += c.BacklogPackets
			total.BacklogOctets += c.BacklogBytes
		}
		return total
	}
	counters := LinkCounters{
		Control: sum(htb.ControlClasses()...), BestEffort: sum(htb.BestEffort),
		Partitions: make(map[nrp.ID]QueueCounters, len(partitions)),
	}
	for id, class := range partitions {
		counters.Partitions[id] = sum(class)
	}
	return counters, nil
}

// checkKeeps fails if the kernel has a class that the partitions lack, or give a
// rate that looks cut short.
func (q *htbQueues) checkKeeps(name string, wanted map[nrp.ID]*Partition) error {
	if !q.exists() {
		return nil
	}
	byClass := map[htb.Class]*Partition{}
	for id, part := range wanted {
		byClass[q.classOf(id)] = part
	}
	reports, err := q.pass.Conn.Classes(q.index, rtnl.MakeHandle(bpf.HTBMajor, 0))
	if err != nil {
		return fmt.Errorf("reading the queues of link %q: %w", name, err)
	}
	classes := map[htb.Class]rtnl.Class{}
	for _, report := range reports {
		classes[htb.Class(report.Handle.Minor())] = report.Class
	}
	for _, id := range q.tree.Partitions() {
		class, part := classes[id], byClass[id]
		if part == nil {
			return pass.Lacks("the partition in class %s of link %q", class.Handle, name)
		}
		// A rate that has lost a digit is a tenth or less. The margin allows for rounding.
		ceiling := max(part.Bandwidth, part.MaxBandwidth)
		shortened := class.Rate*8 > 5*uint64(part.Bandwidth) || class.Ceil*8 > 5*uint64(ceiling)
		if shortened || class.Ceil > class.Rate && part.MaxBandwidth == 0 {
			return pass.Lacks("the rate of class %s of link %q", class.Handle, name)
		}
	}
	return nil
}
