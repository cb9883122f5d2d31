package mapping

import (
	"iter"

	"github.com/nrpd/nrpd/internal/model/typed"
	"github.com/nrpd/nrpd/srpolicy"
	"github.com/nrpd/nrpd/yang/tree"
)

func policyKey(policy typed.Policy) srpolicy.Key {
	return srpolicy.Key{Color: policy.Color(), Endpoint: policy.Endpoint()}
}

func policyPath(key srpolicy.Key) typed.PathToPolicy {
	return typed.Path.Policies().Entry(key.Color, key.Endpoint)
}

func changedPolicies(before, after tree.Node) iter.Seq2[typed.Policy, typed.Policy] {
	return typed.Of(after).Policies().ChangesSince(typed.Of(before).Policies())
}

// PolicyChange is what differs in the configuration of one policy.
type PolicyChange struct {
	Key srpolicy.Key
	// Settings is nil if the policy is deleted.
	Settings *srpolicy.Settings
	Changed  []srpolicy.Path
	Removed  []srpolicy.PathID
}

// PolicyChanges yields the policies that differ between two roots of configuration.
func PolicyChanges(before, after tree.Node) iter.Seq[PolicyChange] {
	return func(yield func(PolicyChange) bool) {
		for was, policy := range changedPolicies(before, after) {
			change := PolicyChange{Key: policyKey(typed.Either(was, policy))}
			if policy.Exists() {
				config := policy.Config()
				change.Settings = &srpolicy.Settings{
					Name: config.Name().Get(), DropUponInvalid: config.DropUponInvalid().Get(), Steer: config.Steer().Get(),
				}
			}
			for old, candidate := range policy.CandidatePaths().ChangesSince(was.CandidatePaths()) {
				if candidate.Exists() {
					change.Changed = append(change.Changed, toPath(candidate))
				} else {
					change.Removed = append(change.Removed, configuredID(old))
				}
			}
			if !yield(change) {
				return
			}
		}
	}
}

func configuredID(candidate typed.PolicyCandidatePath) srpolicy.PathID {
	return srpolicy.PathID{Origin: srpolicy.OriginConfig, Discriminator: candidate.Discriminator()}
}

func toPath(candidate typed.PolicyCandidatePath) srpolicy.Path {
	config := candidate.Config()
	p := srpolicy.Path{ID: configuredID(candidate), Attributes: srpolicy.Attributes{
		Name: config.Name().Get(), Preference: config.Preference().Get(), Priority: srpolicy.DefaultPriority, NRP: config.NRP().Get(),
	}}
	for entry := range candidate.SegmentLists().All() {
		addresses := entry.Config().Segments().Get()
		segments := make([]srpolicy.Segment, len(addresses))
		for i, addr := range addresses {
			segments[i].SID = srpolicy.SRv6(addr)
		}
		p.Lists = append(p.Lists, srpolicy.SegmentList{ID: entry.ID(), Weight: entry.Config().Weight().Get(), Segments: segments})
	}
	return p
}
