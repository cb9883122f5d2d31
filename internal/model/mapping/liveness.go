package mapping

import (
	"iter"
	"net/netip"
	"slices"

	"github.com/nrpd/nrpd/internal/model/typed"
	"github.com/nrpd/nrpd/srpolicy"
	"github.com/nrpd/nrpd/srv6"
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

// PassedOver yields the probed candidate paths that would win over the one in use,
// or tie with it. inUse has the segment lists that each policy sends along.
func PassedOver(config tree.Node, inUse map[srv6.PolicyKey][][]netip.Addr) iter.Seq[ProbedPath] {
	return func(yield func(ProbedPath) bool) {
		for policy := range typed.Of(config).Policies().All() {
			running := inUse[srv6.PolicyKey(policyKey(policy))]
			var active typed.PolicyCandidatePath
			for candidate := range policy.CandidatePaths().All() {
				if hasAnyList(candidate, running) && (!active.Exists() || preference(candidate) > preference(active)) {
					active = candidate
				}
			}
			for candidate := range policy.CandidatePaths().All() {
				better := active.Exists() && preference(candidate) >= preference(active) && !hasAnyList(candidate, running)
				if better && probedLists(candidate).Exists() && !yield(ProbedPath{policyKey(policy), configuredID(candidate)}) {
					return
				}
			}
		}
	}
}

func preference(candidate typed.PolicyCandidatePath) uint32 {
	return candidate.Config().Preference().Get()
}

func hasAnyList(candidate typed.PolicyCandidatePath, lists [][]netip.Addr) bool {
	for list := range candidate.SegmentLists().All() {
		if slices.ContainsFunc(lists, func(segments []netip.Addr) bool { return slices.Equal(segments, list.Config().Segments().Get()) }) {
			return true
		}
	}
	return false
}
