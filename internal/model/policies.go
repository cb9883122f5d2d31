package model

import (
	"iter"

	"github.com/nrpd/nrpd/internal/model/binding"
	"github.com/nrpd/nrpd/nrp"
	"github.com/nrpd/nrpd/srpolicy"
	"github.com/nrpd/nrpd/srv6"
	"github.com/nrpd/nrpd/yang/tree"
)

func policyList(root tree.Node) tree.Node { return root.Child("policies").Child("policy") }

// candidateList serves a policy, and a binding of pathd's.
func candidateList(n tree.Node) tree.Node { return n.Child("candidate-paths").Child("candidate-path") }

func policyKey(n tree.Node) srpolicy.Key {
	return srpolicy.Key{Color: uint32(n.Child("color").Value().Uint()), Endpoint: address(n.Child("endpoint").Value().String())}
}

func policyPath(key srpolicy.Key) tree.Path {
	return EntryPath(srv6.Entry{Kind: srv6.KindPolicy, Policy: srv6.PolicyKey(key)})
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
		for was, policy := range tree.Changes(policyList(before), policyList(after)) {
			change := PolicyChange{Key: policyKey(either(was, policy))}
			if policy.Exists() {
				p := decode[binding.Policy](policy)
				change.Settings = &srpolicy.Settings{Name: p.GetName(), DropUponInvalid: p.GetDropUponInvalid()}
				for _, text := range p.Steer {
					change.Settings.Steer = append(change.Settings.Steer, prefix(text))
				}
			}
			for old, candidate := range tree.Changes(candidateList(was), candidateList(policy)) {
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

func configuredID(candidate tree.Node) srpolicy.PathID {
	return srpolicy.PathID{Origin: srpolicy.OriginConfig, Discriminator: uint32(candidate.Child("discriminator").Value().Uint())}
}

func toPath(n tree.Node) srpolicy.Path {
	c := decode[binding.Policy_CandidatePath](n)
	p := srpolicy.Path{ID: configuredID(n), Attributes: srpolicy.Attributes{
		Name: c.GetName(), Preference: c.GetPreference(), Priority: srpolicy.DefaultPriority, NRP: nrp.ID(c.GetNrp()),
	}}
	for _, l := range entries[binding.Policy_CandidatePath_SegmentList](n.Child("segment-lists").Child("segment-list")) {
		list := srpolicy.SegmentList{ID: l.GetId(), Weight: l.GetWeight(), Segments: make([]srpolicy.Segment, len(l.Segments))}
		for i, text := range l.Segments {
			list.Segments[i].SID = srpolicy.SRv6(address(text))
		}
		p.Lists = append(p.Lists, list)
	}
	return p
}

// checkNRPUsers checks the nrp leaf of each candidate path in a list of policies
// or bindings, and with own, that of the entries themselves.
func checkNRPUsers(errs *tree.Errors, before, after tree.Node, list tree.Path, own bool) {
	check := func(user tree.Node, at func() tree.Path) {
		if id := configured(user, "nrp"); id.Kind() != tree.NoValue && !nrpList(after).Entry(id).Exists() {
			checkNRP(errs, before, after, id, at().Join("config/nrp"))
		}
	}
	since := before.Get(list)
	if len(deletedNRPs(before, after)) > 0 {
		since = since.Schema().Empty()
	}
	for _, entry := range tree.Changes(since, after.Get(list)) {
		at := func() tree.Path { return list[:len(list)-1].Join(entry.Schema().Name, entry.Keys()...) }
		if own {
			check(entry, at)
		}
		for candidate := range candidateList(entry).Entries() {
			check(candidate, func() tree.Path { return at().Join("candidate-paths/candidate-path", candidate.Keys()...) })
		}
	}
}

func checkPolicies(errs *tree.Errors, before, after tree.Node) {
	checkNRPUsers(errs, before, after, path("policies/policy"), false)
	checkSteering(errs, before, after)
	for _, policy := range tree.Changes(policyList(before), policyList(after)) {
		for candidate := range candidateList(policy).Entries() {
			for list := range candidate.Child("segment-lists").Child("segment-list").Entries() {
				for _, segment := range list.Child("config").Child("segments").Values() {
					if !address(segment.String()).IsGlobalUnicast() {
						at := policyPath(policyKey(policy)).Join("candidate-paths/candidate-path", candidate.Keys()...)
						errs.Add(at.Join("segment-lists/segment-list/config/segments", list.Keys()...),
							"%s is not a global or unique local address", segment)
					}
				}
			}
		}
	}
}

// checkSteering refuses a prefix that is steered twice. The data plane cannot:
// it does not know of a policy that has fallen back to routing.
func checkSteering(errs *tree.Errors, before, after tree.Node) {
	steerLeaf := policyList(after).Schema().Path("config/steer")
	claims := map[tree.Value]tree.Node{}
	for was, policy := range tree.Changes(policyList(before), policyList(after)) {
		if !tree.Equal(was.Get(steerLeaf), policy.Get(steerLeaf)) {
			for _, steered := range policy.Get(steerLeaf).Values() {
				claims[steered] = policy
			}
		}
	}
	if len(claims) == 0 {
		return
	}
	total := 0
	for policy := range policyList(after).Entries() {
		for _, steered := range policy.Get(steerLeaf).Values() {
			total++
			if claimant, ok := claims[steered]; ok && !tree.Equal(claimant, policy) {
				errs.Add(policyPath(policyKey(claimant)).Join("config/steer"),
					"%s is already steered into the policy of %s", steered, policyKey(policy))
			}
		}
	}
	if total > srv6.MaxSteered {
		errs.Add(path("policies"), "%d prefixes are steered, and the limit is %d", total, srv6.MaxSteered)
	}
}
