package model

import (
	"github.com/nrpd/nrpd/internal/limits"
	"github.com/nrpd/nrpd/internal/model/typed"
	"github.com/nrpd/nrpd/srpolicy"
	"github.com/nrpd/nrpd/yang/tree"
)

func policyPath(policy typed.Policy) typed.PathToPolicy {
	return typed.Path.Policies().Entry(policy.Color(), policy.Endpoint())
}

func candidatePath(policy typed.Policy, candidate typed.PolicyCandidatePath) typed.PathToPolicyCandidatePath {
	return policyPath(policy).CandidatePaths().Entry(candidate.Discriminator())
}

func (c *checker) checkPolicies() {
	c.checkPolicyNRPs()
	c.checkSteering()
	for _, policy := range c.after.Policies().ChangesSince(c.before.Policies()) {
		for candidate := range policy.CandidatePaths().All() {
			c.checkSegments(policy, candidate)
		}
	}
}

// checkPolicyNRPs checks the changed policies, or all of them if an NRP is deleted.
func (c *checker) checkPolicyNRPs() {
	var checked typed.PolicyList
	if len(c.deletedNRPs()) == 0 {
		checked = c.before.Policies()
	}
	for _, policy := range c.after.Policies().ChangesSince(checked) {
		for candidate := range policy.CandidatePaths().All() {
			if id := candidate.Config().NRP(); c.isDangling(id) {
				c.refuseMissingNRP(id.Get(), candidatePath(policy, candidate).Config().NRP())
			}
		}
	}
}

func (c *checker) checkSegments(policy typed.Policy, candidate typed.PolicyCandidatePath) {
	for list := range candidate.SegmentLists().All() {
		for _, segment := range list.Config().Segments().Get() {
			if !segment.IsGlobalUnicast() {
				c.refuse(candidatePath(policy, candidate).SegmentLists().Entry(list.ID()).Config().Segments(),
					"%s is not a global or unique local address", segment)
			}
		}
	}
}

// checkSteering refuses a prefix that is steered into two policies. The data
// plane cannot check this, because it is not told of a policy that has no valid path.
func (c *checker) checkSteering() {
	// Prefixes are compared as canonical text, which saves parsing all that did not change.
	steered := func(policy typed.Policy) []tree.Value { return policy.Config().Steer().Tree().Values() }
	claims := map[tree.Value]typed.Policy{}
	for was, policy := range c.after.Policies().ChangesSince(c.before.Policies()) {
		if !typed.Equal(was.Config().Steer(), policy.Config().Steer()) {
			for _, prefix := range steered(policy) {
				claims[prefix] = policy
			}
		}
	}
	if len(claims) == 0 {
		return
	}
	total := 0
	for policy := range c.after.Policies().All() {
		for _, prefix := range steered(policy) {
			total++
			if claimant, ok := claims[prefix]; ok && !typed.Equal(claimant, policy) {
				c.refuse(policyPath(claimant).Config().Steer(), "%s is already steered into the policy of %s",
					prefix, srpolicy.Key{Color: policy.Color(), Endpoint: policy.Endpoint()})
			}
		}
	}
	if total > limits.MaxSteered {
		c.errs.Add(typed.Path.Policies().Container(), "%d prefixes are steered, and the limit is %d", total, limits.MaxSteered)
	}
}
