package headend

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"

	"github.com/nrpd/nrpd/internal/limits"
	"github.com/nrpd/nrpd/internal/set"
	"github.com/nrpd/nrpd/srv6/internal/bpf"
	"github.com/nrpd/nrpd/srv6/internal/pass"
)

// CheckLimits fails if a change would leave too many policies, lists or prefixes.
func (t *Table) CheckLimits(change map[Key]*Policy) error {
	lists, prefixes := t.listCount, len(t.prefixes.owner)
	for key, pol := range change {
		if old := t.policies[key]; old != nil {
			lists -= len(old.Lists)
			prefixes -= len(old.Steer)
		}
		if pol != nil {
			lists += len(pol.Lists)
			prefixes += len(pol.Steer)
		}
	}
	return cmp.Or(
		limits.Check("policies", len(t.policies)+set.Growth(change, t.policies), limits.MaxPolicies),
		limits.Check("active segment lists", lists, limits.MaxActiveLists),
		limits.Check("steered prefixes", prefixes, limits.MaxSteered),
	)
}

// Check returns a *pass.Refusal[Key] if a change steers a prefix that it may not.
// checkNotSID fails for an address that will be a SID after the change.
func (t *Table) Check(change map[Key]*Policy, checkNotSID func(netip.Addr) error) error {
	steered := map[netip.Prefix]Key{}
	for key, pol := range change {
		if pol == nil {
			continue
		}
		for _, prefix := range pol.Steer {
			other, taken := steered[prefix]
			owner := t.prefixes.owner[prefix]
			if owner != nil && !taken {
				_, changed := change[owner.key]
				other, taken = owner.key, !changed
			}
			if taken && other != key {
				return pass.Refuse(key, fmt.Errorf("%s is already steered into the %s", prefix, other))
			}
			if err := checkNotSID(prefix.Addr()); err != nil && prefix.IsSingleIP() {
				return pass.Refuse(key, err)
			}
			if owner == nil {
				if err := t.checkNewPrefix(prefix); err != nil {
					return pass.RefuseIfBlocked(key, err)
				}
			}
			steered[prefix] = key
		}
	}
	return nil
}

func (t *Table) checkNewPrefix(prefix netip.Prefix) error {
	if err := checkRoutable(prefix); err != nil {
		return err
	}
	return t.prefixes.routes.CheckFree(prefix)
}

// CheckKeeps fails if a configuration lacks an adopted policy, prefix or segment list.
func (t *Table) CheckKeeps(wanted map[Key]*Policy, hasSource bool) error {
	bySlot := map[bpf.Slot]Key{}
	var steered set.Set[netip.Prefix]
	for key, installed := range t.installed {
		if wanted[key] == nil {
			return pass.Lacks("the %s", key)
		}
		bySlot[installed.slot] = key
		for _, prefix := range wanted[key].Steer {
			steered.Add(prefix)
		}
	}
	for prefix := range t.prefixes.installed {
		if !steered.Has(prefix) {
			return pass.Lacks("the steering of %s", prefix)
		}
	}
	var missing error
	err := t.programs.SegmentLists(func(slot bpf.Slot, segments []netip.Addr) {
		key, installed := bySlot[slot]
		same := func(l bpf.List) bool { return slices.Equal(l.Segments, segments) }
		switch {
		case !installed:
		case !slices.ContainsFunc(wanted[key].Lists, same):
			missing = pass.Lacks("a segment list of the %s", key)
		case !hasSource:
			missing = pass.Lacks("the source address of the %s", key)
		}
	})
	return cmp.Or(err, missing)
}
