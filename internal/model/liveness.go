package model

import (
	"iter"
	"net/netip"

	"github.com/nrpd/nrpd/srpolicy"
	"github.com/nrpd/nrpd/yang/tree"
)

// ProbedPath names a configured candidate path.
type ProbedPath struct {
	Policy srpolicy.Key
	ID     srpolicy.PathID
}

// LivenessChanges yields the candidate paths whose probing differs between two
// roots of configuration, each with the segment lists that are now to be probed.
func LivenessChanges(before, after tree.Node) iter.Seq2[ProbedPath, [][]netip.Addr] {
	probed := func(candidate tree.Node) tree.Node {
		lists := candidate.Child("segment-lists").Child("segment-list")
		if !configured(candidate, "liveness-detection").Bool() {
			return lists.Schema().Empty()
		}
		return lists
	}
	return func(yield func(ProbedPath, [][]netip.Addr) bool) {
		for was, policy := range tree.Changes(policyList(before), policyList(after)) {
			for old, candidate := range tree.Changes(candidateList(was), candidateList(policy)) {
				if tree.Equal(probed(old), probed(candidate)) {
					continue
				}
				var lists [][]netip.Addr
				for list := range probed(candidate).Entries() {
					var segments []netip.Addr
					for _, segment := range list.Child("config").Child("segments").Values() {
						segments = append(segments, address(segment.String()))
					}
					if len(segments) > 0 {
						lists = append(lists, segments)
					}
				}
				if !yield(ProbedPath{policyKey(either(was, policy)), configuredID(either(old, candidate))}, lists) {
					return
				}
			}
		}
	}
}
