package sched

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/nrpd/nrpd/internal/admit"
	"github.com/nrpd/nrpd/internal/rtnl"
	"github.com/nrpd/nrpd/nrp"
	"github.com/nrpd/nrpd/srv6/internal/bpf"
	"github.com/nrpd/nrpd/srv6/internal/pass"
)

// InvalidateLink has a link reconciled with all its partitions.
func (s *Scheduler) InvalidateLink(name string) {
	if l := s.links[name]; l != nil {
		l.allDirty = true
		s.dirtyLinks.Add(name)
	}
}

// InvalidateQueues has an interface's qdiscs and classes read again.
func (s *Scheduler) InvalidateQueues(index int) {
	if q := s.queues[index]; q != nil {
		q.current = false
	}
	s.dirtyInterfaces.Add(index)
}

// InterfaceChanged has an interface checked for queues that it should no longer have.
func (s *Scheduler) InterfaceChanged(index int) { s.dirtyInterfaces.Add(index) }

// InterfaceGone forgets an interface, since the kernel may give its index to another.
func (s *Scheduler) InterfaceGone(index int) {
	q := s.queues[index]
	if q == nil {
		return
	}
	delete(s.queues, index)
	if err := q.forget(); err != nil {
		s.pass.Log.Warn("cannot remove a deleted interface's classes from the eBPF map", "ifindex", index, "error", err)
	}
}

// Retry marks what failed for the next pass.
func (s *Scheduler) Retry() {
	s.dirtyInterfaces.Retry()
	for name := range s.failedLinks.Take() {
		s.InvalidateLink(name)
	}
}

// Reconcile adds and changes queues. It removes none, as SIDs may still use them.
func (s *Scheduler) Reconcile() Changes {
	for name := range s.dirtyLinks.Take() {
		if l := s.links[name]; l != nil {
			s.reconcileLink(l)
		}
	}
	changes := s.changes
	s.changes = Changes{}
	return changes
}

func (s *Scheduler) queuesOf(index int) *htbQueues {
	if s.queues[index] == nil {
		s.queues[index] = newHTBQueues(s.pass, s.programs, index)
	}
	return s.queues[index]
}

func (s *Scheduler) reconcileLink(l *link) {
	iface, speed, err := s.interfaces.Link(l.name)
	was := l.state
	l.speed = speed
	l.state = LinkState{Interface: iface, Capacity: cmp.Or(l.Capacity, speed), Reserved: l.reserved, Err: err}
	var q *htbQueues
	if err == nil {
		q = s.queuesOf(iface.Index)
		l.allDirty = l.allDirty || !q.current
		l.state.Err = s.fail(l, s.installLink(l, q))
	}
	s.dirtyInterfaces.Add(iface.Index)
	s.changes.Links.Add(l.name)

	ids := l.dirty.Take()
	if l.allDirty || !pass.SameError(l.state.Err, was.Err) {
		for id := range l.partitions {
			ids.Add(id)
		}
		s.changes.Usability.Add(l.name)
	}
	l.allDirty = false
	for _, id := range slices.Sorted(maps.Keys(ids)) {
		if part := l.partitions[id]; part != nil {
			s.reconcilePartition(l, q, id, part)
		}
	}
}

// installLink gives a link its egress program and the queues that are not partitions.
func (s *Scheduler) installLink(l *link, q *htbQueues) error {
	if err := q.read(l.name); err != nil || len(l.partitions) == 0 {
		return err
	}
	index, hasCapacity := l.state.Interface.Index, l.state.Capacity != 0
	// An earlier release's tree gets our classes before our program names them.
	if q.exists() && hasCapacity {
		if err := q.install(l); err != nil {
			return err
		}
	}
	if err := s.interfaces.AttachEgress(index, q.egressProgram()); err != nil {
		return err
	}
	if err := q.foreignQdisc(); err != nil {
		return err
	}
	if !hasCapacity {
		return pass.Blocked(errors.New("the interface reports no speed: give the link a capacity"))
	}
	if err := q.install(l); err != nil {
		return err
	}
	// Installing the queues may have changed which program they need.
	return s.interfaces.AttachEgress(index, q.egressProgram())
}

func (s *Scheduler) reconcilePartition(l *link, q *htbQueues, id nrp.ID, part *partition) {
	var state PartitionState
	var tag bpf.QueueTag
	if l.state.Err != nil {
		state.Err = fmt.Errorf("link %q: %w", l.name, l.state.Err)
	} else {
		tag, state.QueueLimit, state.Err = q.putPartition(l, id, part.Partition)
		state.Err = s.fail(l, state.Err)
	}
	sameErr := pass.SameError(state.Err, part.state.Err)
	if !sameErr || tag != part.tag {
		s.changes.Queues.Add(Key{l.name, id})
	}
	if !sameErr || state.QueueLimit != part.state.QueueLimit {
		s.changes.Partitions.Add(Key{l.name, id})
	}
	part.tag = tag
	part.state = state
}

// fail records a kernel error, and has the link tried again.
func (s *Scheduler) fail(l *link, err error) error {
	if err == nil || pass.IsBlocked(err) {
		return err
	}
	s.failedLinks.Add(l.name)
	return s.failInterface(l.state.Interface, err)
}

func (s *Scheduler) failInterface(iface rtnl.Link, err error) error {
	s.queuesOf(iface.Index).current = false
	s.pass.InvalidateQdiscs()
	s.dirtyInterfaces.AddLater(iface.Index)
	return s.pass.Fail(interfaceName(iface.Name), err)
}

type interfaceName string

func (n interfaceName) String() string { return fmt.Sprintf("interface %q", string(n)) }

// Prune removes the queues that no partition has, and all queues of an interface
// that has no partitions.
func (s *Scheduler) Prune() {
	for index := range s.dirtyInterfaces.Take() {
		iface, exists := s.interfaces.ByIndex(index)
		if !exists {
			continue
		}
		l := &link{}
		if s.interfaces.IsLink(index) {
			l = cmp.Or(s.links[iface.Name], l)
		}
		q := s.queuesOf(index)
		err := q.read(iface.Name)
		if err == nil {
			err = q.prune(l)
		}
		if err != nil {
			_ = s.failInterface(iface, err) // The pass has the error.
		}
	}
}

// Adopt reads which queues an earlier daemon gave the partitions.
func (s *Scheduler) Adopt() error {
	type stale struct {
		index int
		id    nrp.ID
	}
	var gone []stale
	err := s.programs.Classes(func(index int, id nrp.ID, class uint16) {
		if _, exists := s.interfaces.ByIndex(index); exists {
			s.queuesOf(index).adopt(id, class)
		} else {
			gone = append(gone, stale{index, id})
		}
	})
	for _, g := range gone {
		err = errors.Join(err, s.programs.PutClass(g.index, g.id, 0))
	}
	return err
}

// Warnings tells of what keeps a link's queues from protecting its partitions.
func (s *Scheduler) Warnings() (warnings []string) {
	for name, l := range s.links {
		if capacity := l.state.Capacity; capacity != 0 && l.reserved > admit.Reservable(capacity) {
			warnings = append(warnings, fmt.Sprintf(
				"link %q now has room for %s, and its partitions reserve %s: restore its speed, or lower their bandwidth",
				name, admit.Reservable(capacity), l.reserved))
		}
		q := s.queues[l.state.Interface.Index]
		if q == nil || len(l.partitions) == 0 {
			continue
		}
		if l.state.Interface.Kind == "bond" && l.speed != 0 && l.speed < l.Capacity {
			warnings = append(warnings, fmt.Sprintf(
				"link %q has a capacity of %s, but the bond now carries %s: restore its members, or lower the capacity", name, l.Capacity, l.speed))
		}
		warnings = append(warnings, q.warnings(name)...)
	}
	return warnings
}

// QueueCounters are those of one queue. The backlog is a gauge.
type QueueCounters struct {
	OutPackets, OutOctets, DroppedPackets uint64
	BacklogPackets, BacklogOctets         uint32
}

// LinkCounters are those of all of a link's queues.
type LinkCounters struct {
	Control, BestEffort QueueCounters
	Partitions          map[nrp.ID]QueueCounters
}

// Selection is all of a link's partitions, or those of some NRPs.
type Selection struct {
	All  bool
	NRPs []nrp.ID
}

// Counters reads a link's counters. A link without queues has none.
func (s *Scheduler) Counters(name string, partitions Selection) (LinkCounters, error) {
	l := s.links[name]
	if l == nil || s.queues[l.state.Interface.Index] == nil {
		return LinkCounters{}, nil
	}
	counters, err := s.queues[l.state.Interface.Index].counters(l, partitions)
	if err != nil {
		return LinkCounters{}, fmt.Errorf("reading the queues of link %q: %w", name, err)
	}
	return counters, nil
}
