// Package sched gives each link's partitions their queues. The rest of the data
// plane knows a queue only by an opaque tag, so that the kind of scheduler stays
// this package's business. It is not for use outside nrpd.
package sched

import (
	"errors"
	"fmt"
	"iter"
	"maps"

	"github.com/nrpd/nrpd/internal/rtnl"
	"github.com/nrpd/nrpd/internal/set"
	"github.com/nrpd/nrpd/nrp"
	"github.com/nrpd/nrpd/srv6/internal/bpf"
	"github.com/nrpd/nrpd/srv6/internal/pass"
)

// Interfaces is what the scheduler needs to know of, and do to, the interfaces.
type Interfaces interface {
	ByIndex(index int) (rtnl.Link, bool)
	IsLink(index int) bool
	// Link returns a link's interface and speed, and why it is not set up. The
	// index is zero if there is no interface that can be the link.
	Link(name string) (rtnl.Link, nrp.Rate, error)
	// Probe is Link for a check. It reads the kernel, and fails only if it cannot.
	Probe(name string) (rtnl.Link, nrp.Rate, error)
	CheckEgress(index int) error
	AttachEgress(index int, program bpf.Program) error
}

// Link is the configuration of a link. A zero capacity means the interface's speed.
type Link struct {
	Capacity nrp.Rate
	Overhead uint16
}

// Partition is the configuration of a partition. Zero fields get defaults.
type Partition struct {
	Bandwidth    nrp.Rate
	MaxBandwidth nrp.Rate
	QueueLimit   uint32
}

// Key names a partition, or with NRP zero, a link.
type Key struct {
	Link string
	NRP  nrp.ID
}

// LinkState is a link as it was last reconciled.
type LinkState struct {
	// Interface has the index zero if there is none that can be the link.
	Interface          rtnl.Link
	Capacity, Reserved nrp.Rate
	// Err says why the link is not installed.
	Err error
}

// PartitionState is a partition as it was last reconciled.
type PartitionState struct {
	QueueLimit uint32
	// Err says why the partition is not installed.
	Err error
}

// Changes is what Reconcile reports.
type Changes struct {
	// Links have been reconciled or deleted. For those in Usability, the answer of
	// Usable may have changed.
	Links, Usability set.Set[string]
	// Partitions have a new state. For those in Queues, the answer of Queue has changed.
	Partitions, Queues set.Set[Key]
}

// Scheduler holds the links, their partitions and their queues.
type Scheduler struct {
	pass       *pass.Pass
	programs   *bpf.Datapath
	interfaces Interfaces

	links map[string]*link
	// queues is by interface index, since queues stay with a renamed interface.
	queues map[int]*htbQueues

	dirtyLinks set.Set[string]
	// dirtyInterfaces may have queues that are no longer wanted.
	dirtyInterfaces pass.Work[int]
	failedLinks     set.Set[string]
	changes         Changes
}

type link struct {
	Link
	name       string
	partitions map[nrp.ID]*partition
	reserved   nrp.Rate
	// dirty holds the partitions to reconcile, unless allDirty is set.
	dirty    set.Set[nrp.ID]
	allDirty bool

	speed nrp.Rate
	state LinkState
}

type partition struct {
	Partition
	tag   bpf.QueueTag
	state PartitionState
}

var errNotALink = errors.New("the interface is not among the links")

// New makes a scheduler with no links.
func New(p *pass.Pass, programs *bpf.Datapath, interfaces Interfaces) *Scheduler {
	return &Scheduler{pass: p, programs: programs, interfaces: interfaces, links: map[string]*link{}, queues: map[int]*htbQueues{}}
}

// SetLink sets what is wanted of a link, and returns what was. Before deleting a
// link with nil, delete its partitions.
func (s *Scheduler) SetLink(name string, want *Link) (was *Link) {
	l := s.links[name]
	if l != nil {
		was = new(l.Link)
	}
	if want == nil {
		if l != nil {
			s.dirtyInterfaces.Add(l.state.Interface.Index)
		}
		delete(s.links, name)
		s.changes.Links.Add(name)
		s.changes.Usability.Add(name)
		return was
	}
	if l == nil {
		l = &link{name: name, partitions: map[nrp.ID]*partition{}, state: LinkState{Err: pass.ErrPending}}
		s.links[name] = l
	}
	l.Link = *want
	s.InvalidateLink(name)
	return was
}

// SetPartition sets what is wanted of a known link's partition, and returns what was.
func (s *Scheduler) SetPartition(key Key, want *Partition) (was *Partition) {
	l := s.links[key.Link]
	if l == nil {
		return nil
	}
	s.dirtyLinks.Add(key.Link)
	part := l.partitions[key.NRP]
	if part != nil {
		was = new(part.Partition)
		l.reserved -= part.Bandwidth
	}
	if want == nil {
		delete(l.partitions, key.NRP)
		s.changes.Queues.Add(key)
		if q := s.queues[l.state.Interface.Index]; q != nil {
			q.retiring.Add(key.NRP)
		}
		return was
	}
	if part == nil {
		part = &partition{state: PartitionState{Err: pass.ErrPending}}
		l.partitions[key.NRP] = part
	}
	part.Partition = *want
	l.reserved += want.Bandwidth
	l.dirty.Add(key.NRP)
	return was
}

// Len is the number of links.
func (s *Scheduler) Len() int { return len(s.links) }

// Names lists the links.
func (s *Scheduler) Names() iter.Seq[string] { return maps.Keys(s.links) }

// NRPs lists the partitions of a link.
func (s *Scheduler) NRPs(name string) iter.Seq[nrp.ID] { return maps.Keys(s.partitionsOf(name)) }

// HasPartitions reports whether a link needs queues.
func (s *Scheduler) HasPartitions(name string) bool { return len(s.partitionsOf(name)) > 0 }

func (s *Scheduler) partitionsOf(name string) map[nrp.ID]*partition {
	if l := s.links[name]; l != nil {
		return l.partitions
	}
	return nil
}

// Link returns a link's state, or reports false.
func (s *Scheduler) Link(name string) (LinkState, bool) {
	if l := s.links[name]; l != nil {
		return l.state, true
	}
	return LinkState{}, false
}

// Partition returns a partition's state, or reports false.
func (s *Scheduler) Partition(key Key) (PartitionState, bool) {
	if part := s.partitionsOf(key.Link)[key.NRP]; part != nil {
		return part.state, true
	}
	return PartitionState{}, false
}

// Usable returns a link's interface, or says why packets cannot be sent on it.
func (s *Scheduler) Usable(name string) (rtnl.Link, error) {
	l := s.links[name]
	switch {
	case l == nil:
		return rtnl.Link{}, errNotALink
	case l.state.Err != nil:
		return rtnl.Link{}, l.state.Err
	case !l.state.Interface.Up:
		return rtnl.Link{}, errors.New("the link is down")
	}
	return l.state.Interface, nil
}

// Queue returns the tag that puts a packet into a partition, or says why there is none.
func (s *Scheduler) Queue(name string, id nrp.ID) (bpf.QueueTag, error) {
	part := s.partitionsOf(name)[id]
	switch {
	case part == nil:
		return 0, fmt.Errorf("the link has no partition for NRP %d", id)
	case part.state.Err != nil:
		return 0, fmt.Errorf("its partition is not installed: %w", part.state.Err)
	}
	return part.tag, nil
}

// AdoptedQueue returns the tag that an earlier daemon gave an NRP on an interface,
// if it had a partition there.
func (s *Scheduler) AdoptedQueue(index int, id nrp.ID) bpf.QueueTag {
	return bpf.QueueTag(s.queues[index].classOf(id))
}
