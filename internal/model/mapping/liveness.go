package mapping

import (
	"iter"
	"net/netip"

	"github.com/nrpd/nrpd/internal/model/typed"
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
	return func(yield func(ProbedPath, [][]netip.Addr) bool) {
		for was, policy := range changedPolicies(before, after) {
			for old, candidate := range policy.CandidatePaths().ChangesSince(was.CandidatePaths()) {
				if typed.Equal(probedLists(old), probedLists(candidate)) {
					continue
				}
				var lists [][]netip.Addr
				for list := range probedLists(candidate).All() {
					if segments := list.Config().Segments(); segments.Exists() {
						lists = append(lists, segments.Get())
					}
				}
				path := ProbedPath{policyKey(typed.Either(was, policy)), configuredID(typed.Either(old, candidate))}
				if !yield(path, lists) {
					return
				}
			}
		}
	}
}

// probedLists returns the segment lists of a path, or none if it is not probed.
func probedLists(candidate typed.PolicyCandidatePath) typed.PolicyCandidatePathSegmentListList {
	if !candidate.Config().LivenessDetection().Get() {
		return typed.PolicyCandidatePathSegmentListList{}
	}
	return candidate.SegmentLists()
}
