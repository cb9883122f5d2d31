package model

import (
	"github.com/openconfig/ygot/ygot"

	"github.com/nrpd/nrpd/internal/model/binding"
	"github.com/nrpd/nrpd/srpolicy"
	"github.com/nrpd/nrpd/srv6"
	"github.com/nrpd/nrpd/yang/tree"
)

// SampleDrops adds the dropped packets of the node, its SIDs and its policies.
func (s *State) SampleDrops(drops srv6.Drops) {
	s.sampleDrops(path("srv6"), drops.Node, func(reason *string, n *uint64) ygot.GoStruct {
		return &binding.Srv6_Drop{Reason: reason, DroppedPkts: n}
	})
	for name, reasons := range drops.SIDs {
		if at := sidPath(name); s.editor.Has(at) {
			s.sampleDrops(at, reasons, func(reason *string, n *uint64) ygot.GoStruct {
				return &binding.Srv6_Sid_Drop{Reason: reason, DroppedPkts: n}
			})
		}
	}
	for key, reasons := range drops.Policies {
		if at := policyPath(srpolicy.Key(key)); s.editor.Has(at) {
			s.sampleDrops(at, reasons, func(reason *string, n *uint64) ygot.GoStruct {
				return &binding.Policy_Drop{Reason: reason, DroppedPkts: n}
			})
		}
	}
}

func (s *State) sampleDrops(owner tree.Path, reasons map[srv6.DropReason]uint64, entry func(reason *string, packets *uint64) ygot.GoStruct) {
	for reason, packets := range reasons {
		s.put(owner.Join("drops/drop", tree.StringValue(string(reason))), entry(new(string(reason)), &packets))
	}
}
