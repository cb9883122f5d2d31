package mapping

import (
	"net"
	"net/netip"
	"time"

	"github.com/nrpd/nrpd/internal/model/binding"
	"github.com/nrpd/nrpd/internal/model/typed"
	"github.com/nrpd/nrpd/srv6"
)

func linkPath(name string) typed.PathToLink { return typed.Path.Links().Entry(name) }

func partitionPath(key srv6.PartitionKey) typed.PathToLinkPartition {
	return linkPath(key.Link).Partitions().Entry(key.NRP)
}

func toPartition(config typed.LinkPartitionConfig) *srv6.Partition {
	return &srv6.Partition{
		Bandwidth:    config.Bandwidth().Get(),
		MaxBandwidth: config.MaxBandwidth().Get(),
		QueueLimit:   config.QueueLimit().Get(),
	}
}

func addLinkChanges(change *srv6.Change, before, after typed.LinkList) {
	for was, link := range after.ChangesSince(before) {
		name := typed.Either(was, link).Name()
		switch config := link.Config(); {
		case !link.Exists():
			change.Links[name] = nil
		case !typed.Equal(was.Config(), config):
			change.Links[name] = &srv6.Link{Capacity: config.Capacity().Get(), Overhead: config.Overhead().Get()}
		}
		for old, partition := range link.Partitions().ChangesSince(was.Partitions()) {
			key := srv6.PartitionKey{Link: name, NRP: typed.Either(old, partition).NRP()}
			if partition.Exists() {
				change.Partitions[key] = toPartition(partition.Config())
			} else {
				change.Partitions[key] = nil
			}
		}
	}
}

// SetLink records the state of a link, or with nil, that it is gone.
func (s *State) SetLink(name string, link *srv6.LinkState) {
	if link == nil {
		s.remove(linkPath(name).Tree())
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
	// These two come from SetLinkCost.
	old := linkPath(name).State().In(s.Tree())
	l.Metric = optional(old.Metric().Get())
	l.Delay = optional(old.Delay().Get())
	s.putOwn(linkPath(name).State().Tree(), l)
}

// SetLinkCost records the metric and the delay of a link that has state. Zero
// leaves a value to the configuration.
func (s *State) SetLinkCost(name string, metric uint32, delay time.Duration) {
	at := linkPath(name)
	microseconds := uint32(delay.Microseconds())
	if old := at.State().In(s.Tree()); old.Metric().Get() == metric && old.Delay().Get() == microseconds {
		return
	}
	s.remove(at.State().Metric().Tree())
	s.remove(at.State().Delay().Tree())
	s.sample(at.Tree(), &binding.Link{Metric: optional(metric), Delay: optional(microseconds)})
}

// SetNeighbors records the other routers on a link: their MACs, by link-local address.
func (s *State) SetNeighbors(link string, routers map[netip.Addr][6]byte) {
	list := linkPath(link).Neighbors()
	s.remove(list.Container())
	for address, mac := range routers {
		s.put(list.Entry(address).Tree(), &binding.Link_Neighbor{
			Address: optionalText(address), MacAddress: new(net.HardwareAddr(mac[:]).String()),
		})
	}
}

// SetPartition records the state of a partition, or with nil, that it is gone.
func (s *State) SetPartition(key srv6.PartitionKey, p *srv6.PartitionState) {
	if p == nil {
		s.remove(partitionPath(key).Tree())
		return
	}
	s.put(partitionPath(key).Tree(), &binding.Link_Partition{
		Installed: &p.Installed, LastError: optional(p.LastError), QueueLimit: optional(p.QueueLimit),
	})
}

// SampleLinks adds the counters of the queues of each link that has partitions.
// read reports false for a link whose queues cannot be read just now.
func (s *State) SampleLinks(read func(link string) (srv6.LinkCounters, bool)) {
	for link := range typed.Of(s.Tree()).Links().All() {
		if !link.Partitions().Exists() {
			continue
		}
		name := link.Name()
		counters, ok := read(name)
		if !ok {
			continue
		}
		at := linkPath(name)
		s.sample(at.Control().State().Counters().Tree(), queueCounters(counters.Control))
		s.sample(at.BestEffort().State().Counters().Tree(), queueCounters(counters.BestEffort))
		for id, queue := range counters.Partitions {
			s.sample(at.Partitions().Entry(id).State().Counters().Tree(), queueCounters(queue))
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
