package mapping

import (
	"net/netip"

	"github.com/nrpd/nrpd/srv6"
	"github.com/nrpd/nrpd/yang"
	"github.com/nrpd/nrpd/yang/tree"
)

// Forwarding returns all that a configuration may put into the kernel. Each
// policy has the segment lists of all its candidate paths.
func Forwarding(config tree.Node) srv6.Change {
	empty := yang.Schema().Empty()
	all := PlaneChange(empty, config)
	all.Policies = map[srv6.PolicyKey]*srv6.Policy{}
	for change := range PolicyChanges(empty, config) {
		policy := &srv6.Policy{Steer: change.Settings.Steer}
		for _, candidate := range change.Changed {
			for _, list := range candidate.Lists {
				segments := make([]netip.Addr, len(list.Segments))
				for i, segment := range list.Segments {
					segments[i], _ = segment.SID.Address()
				}
				policy.Lists = append(policy.Lists, srv6.SegmentList{Weight: list.Weight, Segments: segments})
			}
		}
		all.Policies[srv6.PolicyKey(change.Key)] = policy
	}
	return all
}
