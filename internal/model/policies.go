package model

import (
	"slices"

	"github.com/nrpd/nrpd/internal/limits"
	"github.com/nrpd/nrpd/internal/model/typed"
	"github.com/nrpd/nrpd/nrp"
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

// checkPolicyNRPs checks the changed policies, or all of them if a deleted NRP is in use.
func (c *checker) checkPolicyNRPs() {
	var checked typed.PolicyList
	if !slices.ContainsFunc(c.deletedNRPs(), func(id nrp.ID) bool { return c.tally.candidates[id] > 0 }) {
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

// steered gives a policy's prefixes as canonical text, which saves parsing them.
func steered(policy typed.Policy) []tree.Value { return policy.Config().Steer().Tree().Values() }

// checkSteering refuses a prefix that is steered into two policies. The data
// plane cannot check this, because it is not told of a policy that has no valid path.
func (c *checker) checkSteering() {
	claims := 0
	contested := map[tree.Value]typed.Policy{}
	for was, policy := range c.after.Policies().ChangesSince(c.before.Policies()) {
		if typed.Equal(was.Config().Steer(), policy.Config().Steer()) {
			continue
		}
		for _, prefix := range steered(policy) {
			claims++
			if c.tally.steered[prefix] > 1 {
				contested[prefix] = policy
			}
		}
	}
	if len(contested) > 0 {
		c.refuseClaims(contested)
	}
	if total := c.tally.allSteered; claims > 0 && total > limits.MaxSteered {
		c.errs.Add(typed.Path.Policies().Container(), "%d prefixes are steered, and the limit is %d", total, limits.MaxSteered)
	}
}

// refuseClaims names the other policies that steer the claimed prefixes.
func (c *checker) refuseClaims(claims map[tree.Value]typed.Policy) {
	for policy := range c.after.Policies().All() {
		for _, prefix := range steered(policy) {
			if claimant, ok := claims[prefix]; ok && !typed.Equal(claimant, policy) {
				c.refuse(policyPath(claimant).Config().Steer(), "%s is already steered into the policy of %s",
					prefix, srpolicy.Key{Color: policy.Color(), Endpoint: policy.Endpoint()})
			}
		}
	}
}
