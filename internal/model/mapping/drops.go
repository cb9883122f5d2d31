package mapping

import (
	"github.com/nrpd/nrpd/internal/model/binding"
	"github.com/nrpd/nrpd/internal/model/typed"
	"github.com/nrpd/nrpd/srpolicy"
	"github.com/nrpd/nrpd/srv6"
)

// SampleDrops adds the dropped packets of the node, its SIDs and its policies.
func (s *State) SampleDrops(drops srv6.Drops) {
	s.sampleDrops(typed.Path.SRv6().Drops(), drops.Node)
	for name, reasons := range drops.SIDs {
		s.sampleSIDDrops(name, reasons)
	}
	for key, reasons := range drops.Policies {
		s.samplePolicyDrops(key, reasons)
	}
}

func (s *State) sampleSIDDrops(name string, reasons map[srv6.DropReason]uint64) {
	if at := sidPath(name); s.editor.Has(at.Tree()) {
		s.sampleDrops(at.Drops(), reasons)
	}
}

func (s *State) samplePolicyDrops(key srv6.PolicyKey, reasons map[srv6.DropReason]uint64) {
	if at := policyPath(srpolicy.Key(key)); s.editor.Has(at.Tree()) {
		s.sampleDrops(at.Drops(), reasons)
	}
}

// sampleDrops uses one struct for every list of drops, since they share one grouping.
func (s *State) sampleDrops(list typed.PathToDropList, reasons map[srv6.DropReason]uint64) {
	for reason, packets := range reasons {
		s.put(list.Entry(string(reason)).Tree(), &binding.Srv6_Drop{Reason: new(string(reason)), DroppedPkts: &packets})
	}
}
