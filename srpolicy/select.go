package srpolicy

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"

	"github.com/nrpd/nrpd/nrp"
)

// Headend is what validation needs to know of the data plane.
type Headend struct {
	// Resolve fails if packets cannot be sent to the SID. For one of the
	// headend's own SIDs it gives the NRP, and otherwise zero.
	Resolve func(sid netip.Addr) (nrp.ID, error)
	// MaxLists and MaxSegments limit a path's lists and a list's segments.
	MaxLists, MaxSegments int
}

// resolution is an answer of Headend.Resolve in a form that can be compared.
type resolution struct {
	nrp     nrp.ID
	failure string
}

// selector validates and selects the paths of one policy.
type selector struct {
	Headend
	resolve func(netip.Addr) resolution
}

func (s selector) policy(key Key, e *entry) *Policy {
	policy := &Policy{Key: key, Settings: e.settings, Paths: make([]PathState, 0, len(e.paths))}
	var configured Settings
	if e.settings != nil {
		configured = *e.settings
	}
	drop := configured.DropUponInvalid
	for _, path := range e.paths {
		path.PolicyName = cmp.Or(path.PolicyName, configured.Name)
		if path.Verdict != 0 {
			policy.Paths = append(policy.Paths, reportedState(path))
			continue
		}
		drop = drop || path.DropUponInvalid
		policy.Paths = append(policy.Paths, s.path(path))
	}
	slices.SortFunc(policy.Paths, func(a, b PathState) int {
		return cmp.Or(cmp.Compare(b.Preference, a.Preference), a.ID.Compare(b.ID))
	})

	var best *PathState
	for i := range policy.Paths {
		path := &policy.Paths[i]
		if path.Verdict != 0 {
			continue
		}
		path.DropUponInvalid = drop
		path.Silent = slices.Contains(e.silent, path.ID)
		best = cmp.Or(best, path)
		if path.Valid && (policy.Active == nil || policy.Active.Silent && !path.Silent) {
			policy.Active = path
		}
	}
	if policy.Active != nil {
		policy.Active.Active = true
	}
	policy.Dropping = drop && policy.Active == nil
	if best != nil {
		best.Dropping = policy.Dropping
	}
	return policy
}

func reportedState(path Path) PathState {
	active := path.Verdict == VerdictActive
	state := PathState{
		Path: path, Evaluated: path.Verdict != VerdictUnknown, Valid: active, Active: active,
		ListFaults: make([]Fault, len(path.Lists)),
	}
	if path.Verdict == VerdictInvalid {
		state.Fault = Fault{CauseReported, "its owner reports it as down"}
		for i := range state.ListFaults {
			state.ListFaults[i] = state.Fault
		}
	}
	return state
}

func (s selector) path(path Path) PathState {
	state := PathState{Path: path, Evaluated: true, ListFaults: make([]Fault, len(path.Lists))}
	valid := 0
	for i, list := range path.Lists {
		state.ListFaults[i] = s.list(list, path.NRP)
		if state.ListFaults[i].Cause == 0 {
			valid++
		}
	}
	switch {
	case len(path.Lists) == 0:
		state.Fault = Fault{CauseEmpty, "it has no segment list"}
	case valid == 0 && len(path.Lists) == 1:
		state.Fault = Fault{CauseNoValidList, state.ListFaults[0].Detail}
	case valid == 0:
		state.Fault = Fault{CauseNoValidList, "no segment list is valid; the first: " + state.ListFaults[0].Detail}
	case len(path.Lists) > s.MaxLists:
		state.Fault = Fault{CauseUnsupported, fmt.Sprintf("it has %d segment lists, and the limit is %d", len(path.Lists), s.MaxLists)}
	case path.BindingSIDOnly:
		state.Fault = Fault{CauseUnsupported, "it requires its binding SID, and this headend allocates none"}
	default:
		state.Valid = true
	}
	return state
}

// list applies RFC 9256 §5.1.
func (s selector) list(list SegmentList, want nrp.ID) Fault {
	switch {
	case len(list.Segments) == 0:
		return Fault{CauseEmpty, "the segment list is empty"}
	case list.Weight == 0:
		return Fault{CauseZeroWeight, "the segment list has weight 0"}
	case len(list.Segments) > s.MaxSegments:
		return Fault{CauseUnsupported, fmt.Sprintf("the segment list has %d segments, and the limit is %d", len(list.Segments), s.MaxSegments)}
	}
	for i, segment := range list.Segments {
		sid, ok := segment.SID.Address()
		if !ok {
			return Fault{CauseUnsupported, fmt.Sprintf("segment %d is not an SRv6 SID, and this headend forwards only SRv6", i+1)}
		}
		if !sid.IsGlobalUnicast() || !sid.Is6() || sid.Is4In6() {
			return Fault{CauseUnsupported, fmt.Sprintf("segment %d, %s, is not a routable IPv6 address", i+1, sid)}
		}
	}

	first := list.Segments[0].SID.address
	switch got := s.resolve(first); {
	case got.failure != "":
		return Fault{CauseUnresolved, fmt.Sprintf("first SID %s does not resolve: %s", first, got.failure)}
	case got.nrp != 0 && want != 0 && got.nrp != want:
		return Fault{CauseWrongNRP, fmt.Sprintf("first SID %s belongs to NRP %d, not to the path's NRP %d", first, got.nrp, want)}
	}
	for _, segment := range list.Segments[1:] {
		if !segment.Verify {
			continue
		}
		if got := s.resolve(segment.SID.address); got.failure != "" {
			return Fault{CauseUnverified, fmt.Sprintf("SID %s fails verification: %s", segment.SID, got.failure)}
		}
	}
	return Fault{}
}
