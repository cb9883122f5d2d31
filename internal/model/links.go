package model

import (
	"github.com/nrpd/nrpd/internal/admit"
	"github.com/nrpd/nrpd/internal/model/typed"
	"github.com/nrpd/nrpd/nrp"
)

func partitionPath(link string, id nrp.ID) typed.PathToLinkPartition {
	return typed.Path.Links().Entry(link).Partitions().Entry(id)
}

func (c *checker) checkLinks() {
	for was, link := range c.after.Links().ChangesSince(c.before.Links()) {
		for old, partition := range link.Partitions().ChangesSince(was.Partitions()) {
			if partition.Exists() {
				c.checkPartition(link.Name(), old, partition)
			}
		}
		c.checkAdmission(was, link)
	}
	for _, id := range c.deletedNRPs() {
		for link := range c.after.Links().All() {
			if link.Partitions().Entry(id).Exists() {
				c.refuseMissingNRP(id, partitionPath(link.Name(), id))
			}
		}
	}
}

// checkPartition leaves the NRPs that this change deletes to checkLinks.
func (c *checker) checkPartition(link string, old, partition typed.LinkPartition) {
	id := partition.NRP()
	if !old.Exists() && !c.before.NRPs().Entry(id).Exists() && !c.hasNRP(id) {
		c.refuseMissingNRP(id, partitionPath(link, id))
	}
	ceiling := partition.Config().MaxBandwidth().Get()
	if ceiling != 0 && ceiling < bandwidth(partition) {
		c.refuse(partitionPath(link, id).Config().MaxBandwidth(),
			"the ceiling, %s, is below the guaranteed %s", ceiling, bandwidth(partition))
	}
}

func bandwidth(partition typed.LinkPartition) nrp.Rate { return partition.Config().Bandwidth().Get() }

// checkAdmission refuses the first raised guarantee that does not fit. If the
// other guarantees do not fit either, it refuses the capacity.
func (c *checker) checkAdmission(was, link typed.Link) {
	request := admit.Link{Capacity: link.Config().Capacity().Get(), Kept: c.tally.reserved[link.Name()]}
	if request.Capacity == 0 {
		return
	}
	for old, partition := range link.Partitions().ChangesSince(was.Partitions()) {
		if bandwidth(partition) > bandwidth(old) {
			request.Kept -= bandwidth(partition)
			request.Raised = append(request.Raised, admit.Guarantee{NRP: partition.NRP(), Bandwidth: bandwidth(partition)})
		}
	}
	switch refusal := request.Check(); {
	case refusal == nil:
	case refusal.NRP == 0:
		c.refuse(typed.Path.Links().Entry(link.Name()).Config().Capacity(), "%s", refusal.Message)
	default:
		c.refuse(partitionPath(link.Name(), refusal.NRP).Config().Bandwidth(), "%s", refusal.Message)
	}
}
