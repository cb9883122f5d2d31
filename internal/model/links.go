package model

import (
	"github.com/nrpd/nrpd/internal/admit"
	"github.com/nrpd/nrpd/internal/model/binding"
	"github.com/nrpd/nrpd/nrp"
	"github.com/nrpd/nrpd/srv6"
	"github.com/nrpd/nrpd/yang/tree"
)

func nrpList(root tree.Node) tree.Node       { return root.Child("nrps").Child("nrp") }
func linkList(root tree.Node) tree.Node      { return root.Child("links").Child("link") }
func partitionList(link tree.Node) tree.Node { return link.Child("partitions").Child("partition") }

func nrpPath(id tree.Value) tree.Path { return path("nrps/nrp", id) }
func linkPath(name string) tree.Path  { return path("links/link", tree.StringValue(name)) }

func partitionPath(key srv6.PartitionKey) tree.Path {
	return path("links/link/partitions/partition", tree.StringValue(key.Link), tree.UintValue(uint64(key.NRP)))
}

func partitionKey(link, partition tree.Node) srv6.PartitionKey {
	return srv6.PartitionKey{Link: link.Child("name").Value().String(), NRP: nrp.ID(partition.Child("nrp").Value().Uint())}
}

// deletedNRPs returns the IDs of the NRPs that a change removes.
func deletedNRPs(before, after tree.Node) (ids []tree.Value) {
	for was, is := range tree.Changes(nrpList(before), nrpList(after)) {
		if !is.Exists() {
			ids = append(ids, was.Child("id").Value())
		}
	}
	return ids
}

// checkNRP refuses a reference, at the given path, to an NRP that was never there.
// A reference to one that this change deletes is refused at the NRP.
func checkNRP(errs *tree.Errors, before, after tree.Node, id tree.Value, at tree.Path) bool {
	switch {
	case nrpList(after).Entry(id).Exists():
		return true
	case nrpList(before).Entry(id).Exists():
		errs.Add(nrpPath(id), "cannot be deleted: it is in use by %s", at)
	default:
		errs.Add(at, "there is no NRP %s; add it under nrps", id)
	}
	return false
}

func checkLinks(errs *tree.Errors, before, after tree.Node) {
	for was, link := range tree.Changes(linkList(before), linkList(after)) {
		for old, partition := range tree.Changes(partitionList(was), partitionList(link)) {
			if !partition.Exists() {
				continue
			}
			at, id := partitionPath(partitionKey(link, partition)), partition.Child("nrp").Value()
			if !old.Exists() && !nrpList(before).Entry(id).Exists() {
				checkNRP(errs, before, after, id, at)
			}
			p := toPartition(partition)
			if p.MaxBandwidth != 0 && p.MaxBandwidth < p.Bandwidth {
				errs.Add(at.Join("config/max-bandwidth"), "the ceiling, %s, is below the guaranteed %s", p.MaxBandwidth, p.Bandwidth)
			}
		}
		checkAdmission(errs, was, link)
	}
	for _, id := range deletedNRPs(before, after) {
		for link := range linkList(after).Entries() {
			if partition := partitionList(link).Entry(id); partition.Exists() {
				checkNRP(errs, before, after, id, partitionPath(partitionKey(link, partition)))
			}
		}
	}
}

// checkAdmission blames the first raised guarantee that does not fit beside
// the rest, or else the capacity.
func checkAdmission(errs *tree.Errors, was, link tree.Node) {
	capacity := nrp.Rate(configured(link, "capacity").Uint())
	if capacity == 0 {
		return
	}
	bandwidthLeaf := partitionList(link).Schema().Path("config/bandwidth")
	bandwidth := func(partition tree.Node) nrp.Rate { return nrp.Rate(partition.Get(bandwidthLeaf).Value().Uint()) }
	request := admit.Link{Capacity: capacity}
	for partition := range partitionList(link).Entries() {
		request.Kept += bandwidth(partition)
	}
	for old, partition := range tree.Changes(partitionList(was), partitionList(link)) {
		if bandwidth(partition) > bandwidth(old) {
			request.Kept -= bandwidth(partition)
			request.Raised = append(request.Raised, admit.Guarantee{NRP: partitionKey(link, partition).NRP, Bandwidth: bandwidth(partition)})
		}
	}
	name := link.Child("name").Value().String()
	switch refusal := request.Check(); {
	case refusal == nil:
	case refusal.NRP == 0:
		errs.Add(linkPath(name).Join("config/capacity"), "%s", refusal.Message)
	default:
		errs.Add(partitionPath(srv6.PartitionKey{Link: name, NRP: refusal.NRP}).Join("config/bandwidth"), "%s", refusal.Message)
	}
}

func toPartition(n tree.Node) *srv6.Partition {
	p := decode[binding.Link_Partition](n)
	return &srv6.Partition{
		Bandwidth:    nrp.Rate(p.GetBandwidth()),
		MaxBandwidth: nrp.Rate(p.GetMaxBandwidth()),
		QueueLimit:   p.GetQueueLimit(),
	}
}

func addLinkChanges(change *srv6.Change, before, after tree.Node) {
	for was, link := range tree.Changes(linkList(before), linkList(after)) {
		name := either(was, link).Child("name").Value().String()
		switch {
		case !link.Exists():
			change.Links[name] = nil
		case !tree.Equal(was.Child("config"), link.Child("config")):
			l := decode[binding.Link](link)
			change.Links[name] = &srv6.Link{Capacity: nrp.Rate(l.GetCapacity()), Overhead: l.GetOverhead()}
		}
		for old, partition := range tree.Changes(partitionList(was), partitionList(link)) {
			key := partitionKey(either(was, link), either(old, partition))
			if change.Partitions[key] = nil; partition.Exists() {
				change.Partitions[key] = toPartition(partition)
			}
		}
	}
}

// SetLink records the state of a link, or with nil, that it is gone.
func (s *State) SetLink(name string, link *srv6.LinkState) {
	if link == nil {
		s.remove(linkPath(name))
		return
	}
	l := &binding.Link{
		Installed: &link.Installed, LastError: optional(link.LastError),
		Up: &link.Up, Mtu: optional(link.MTU), MacAddress: optional(link.MAC.String()),
		Capacity: optional(uint64(link.Capacity)), Reserved: new(uint64(link.Reserved)), Available: new(uint64(link.Available)),
	}
	for _, addr := range link.Addresses {
		l.Addresses = append(l.Addresses, addr.String())
	}
	s.putOwn(linkPath(name), l)
}

// SetPartition records the state of a partition, or with nil, that it is gone.
func (s *State) SetPartition(key srv6.PartitionKey, p *srv6.PartitionState) {
	if p == nil {
		s.remove(partitionPath(key))
		return
	}
	s.put(partitionPath(key), &binding.Link_Partition{
		Installed: &p.Installed, LastError: optional(p.LastError), QueueLimit: optional(p.QueueLimit),
	})
}

// SampleLinks adds the counters of the queues of each link that has partitions.
// read reports false for a link whose queues cannot be read just now.
func (s *State) SampleLinks(read func(link string) (srv6.LinkCounters, bool)) {
	for link := range linkList(s.Tree()).Entries() {
		if !partitionList(link).Exists() {
			continue
		}
		name := link.Child("name").Value().String()
		counters, ok := read(name)
		if !ok {
			continue
		}
		s.sample(linkPath(name).Join("control/state/counters"), queueCounters(counters.Control))
		s.sample(linkPath(name).Join("best-effort/state/counters"), queueCounters(counters.BestEffort))
		for id, queue := range counters.Partitions {
			s.sample(partitionPath(srv6.PartitionKey{Link: name, NRP: id}).Join("state/counters"), queueCounters(queue))
		}
	}
}

// queueCounters serves every queue, since they share one grouping.
func queueCounters(q srv6.QueueCounters) *binding.Link_Partition_Counters {
	return &binding.Link_Partition_Counters{
		OutPkts: &q.OutPackets, OutOctets: &q.OutOctets, DroppedPkts: &q.DroppedPackets,
		BacklogPkts: &q.BacklogPackets, BacklogOctets: &q.BacklogOctets,
	}
}
