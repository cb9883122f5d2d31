package sched

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/nrpd/nrpd/internal/admit"
	"github.com/nrpd/nrpd/internal/limits"
	"github.com/nrpd/nrpd/internal/rtnl"
	"github.com/nrpd/nrpd/internal/set"
	"github.com/nrpd/nrpd/nrp"
	"github.com/nrpd/nrpd/srv6/internal/pass"
)

// CheckLimits fails if a change would leave too many links.
func (s *Scheduler) CheckLimits(links map[string]*Link) error {
	return limits.Check("links", len(s.links)+set.Growth(links, s.links), limits.MaxLinks)
}

// Check returns a *pass.Refusal[Key] if a change is wrong for this router. In the
// maps, nil is a deletion.
func (s *Scheduler) Check(links map[string]*Link, partitions map[Key]*Partition) error {
	byLink := groupByLink(partitions)
	for name := range links {
		if byLink[name] == nil {
			byLink[name] = map[nrp.ID]*Partition{}
		}
	}
	for _, name := range slices.Sorted(maps.Keys(byLink)) {
		want, changed := links[name]
		if !changed && s.links[name] != nil {
			want = &s.links[name].Link
		}
		if want != nil {
			if err := s.checkLink(name, want, byLink[name]); err != nil {
				return err
			}
			continue
		}
		for id, part := range byLink[name] {
			if part != nil {
				return pass.Refuse(Key{name, id}, errNotALink)
			}
		}
	}
	return nil
}

func groupByLink(partitions map[Key]*Partition) map[string]map[nrp.ID]*Partition {
	byLink := map[string]map[nrp.ID]*Partition{}
	for key, part := range partitions {
		if byLink[key.Link] == nil {
			byLink[key.Link] = map[nrp.ID]*Partition{}
		}
		byLink[key.Link][key.NRP] = part
	}
	return byLink
}

func (s *Scheduler) checkLink(name string, want *Link, changes map[nrp.ID]*Partition) error {
	old := cmp.Or(s.links[name], &link{})
	count := len(old.partitions) + set.Growth(changes, old.partitions)
	if count > limits.MaxPartitions {
		return pass.Refuse(Key{Link: name}, fmt.Errorf("it would have %d partitions, and the limit is %d", count, limits.MaxPartitions))
	}
	iface, speed, err := s.interfaces.Probe(name)
	if err != nil {
		return err
	}
	if iface.Index != 0 && count > len(old.partitions) {
		if err := s.checkQueueable(iface); err != nil {
			return pass.RefuseIfBlocked(Key{Link: name}, err)
		}
	}
	if refusal := admission(old, want, changes, speed).Check(); refusal != nil {
		return pass.Refuse(Key{name, refusal.NRP}, errors.New(refusal.Message))
	}
	return nil
}

// checkQueueable fails if another owner's qdisc keeps partitions off an interface.
func (s *Scheduler) checkQueueable(iface rtnl.Link) error {
	q := s.queuesOf(iface.Index)
	if !q.exists() {
		s.InvalidateQueues(iface.Index)
	}
	if err := q.read(iface.Name); err != nil {
		return fmt.Errorf("link %q: %w", iface.Name, err)
	}
	return cmp.Or(s.interfaces.CheckEgress(iface.Index), q.foreignQdisc())
}

func admission(old *link, want *Link, changes map[nrp.ID]*Partition, speed nrp.Rate) admit.Link {
	request := admit.Link{Capacity: cmp.Or(want.Capacity, speed), Kept: old.reserved, KeptMayExceed: want.Capacity == old.Capacity}
	for _, id := range slices.Sorted(maps.Keys(changes)) {
		var was nrp.Rate
		if before := old.partitions[id]; before != nil {
			was = before.Bandwidth
		}
		request.Kept -= was
		switch part := changes[id]; {
		case part == nil:
		case part.Bandwidth > was:
			request.Raised = append(request.Raised, admit.Guarantee{NRP: id, Bandwidth: part.Bandwidth})
		default:
			request.Kept += part.Bandwidth
		}
	}
	return request
}

// CheckKeeps fails if a configuration lacks any of the given links, which an
// earlier daemon installed, or any of their partitions.
func (s *Scheduler) CheckKeeps(installed []rtnl.Link, links map[string]*Link, partitions map[Key]*Partition) error {
	byLink := groupByLink(partitions)
	for _, iface := range installed {
		if links[iface.Name] == nil {
			return pass.Lacks("link %q", iface.Name)
		}
		q := s.queuesOf(iface.Index)
		if err := q.read(iface.Name); err != nil {
			return fmt.Errorf("link %q: %w", iface.Name, err)
		}
		if err := q.checkKeeps(iface.Name, byLink[iface.Name]); err != nil {
			return err
		}
	}
	return nil
}
