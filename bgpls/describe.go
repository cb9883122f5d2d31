package bgpls

import (
	"github.com/nrpd/nrpd/srpolicy"
)

// maxName is the length at which RFC 9857 §5.4 allows a name to be truncated.
const maxName = 255

// describe gives the attribute that reports a path.
func describe(path *srpolicy.PathState) PathAttribute {
	a := PathAttribute{
		// A path that drops "is reported as active" (RFC 9857 §5.3).
		Flags: flag(path.Active || path.Dropping, PathActive) |
			flag(path.Evaluated, PathEvaluated) |
			flag(path.Valid, PathValid) |
			flag(path.ID.Origin != srpolicy.OriginConfig, PathFromController) |
			flag(path.DropUponInvalid, PathDropUponInvalid) |
			flag(path.Dropping, PathDropping),
		Priority:   path.Priority,
		Preference: path.Preference,
		Name:       path.Name[:min(len(path.Name), maxName)],
		PolicyName: path.PolicyName[:min(len(path.PolicyName), maxName)],
		BindingSID: BindingSID{Specified: path.BindingSID, Unavailable: path.Verdict == 0},
		Lists:      make([]SegmentList, len(path.Lists)),
		NRP:        path.NRP,
	}
	if path.Verdict == srpolicy.VerdictActive {
		a.BindingSID.SID = path.BindingSID
		a.BindingSID.Allocated = true
	}
	for i, list := range path.Lists {
		a.Lists[i] = describeList(list, path.ListFaults[i].Cause, !path.Dynamic)
		a.Lists[i].Flags |= flag(path.Silent && !path.Active, ListRemovedByMonitoring)
	}
	return a
}

func describeList(list srpolicy.SegmentList, fault srpolicy.Cause, explicit bool) SegmentList {
	// The flags can express only failed resolution and failed verification. Every other
	// fault is reported as failed verification, so that no invalid list looks healthy.
	resolved := fault != srpolicy.CauseUnresolved && fault != srpolicy.CauseReported
	verified := fault == 0 || !resolved
	described := SegmentList{
		Flags:    ListComputed | flag(explicit, ListExplicit) | flag(verified, ListVerified) | flag(resolved, ListResolved),
		Weight:   list.Weight,
		ID:       list.ID,
		Segments: make([]Segment, len(list.Segments)),
	}
	for i, s := range list.Segments {
		failed := i == 0 && fault == srpolicy.CauseWrongNRP || s.Verify && fault == srpolicy.CauseUnverified
		described.Segments[i] = Segment{
			Type: segmentType(s),
			Flags: flag(!s.SID.IsZero(), SegmentHasSID) | flag(!s.SID.IsZero() && explicit, SegmentExplicit) |
				flag(!failed, SegmentVerified) | flag(i > 0 || resolved, SegmentResolved),
			SID: s.SID, Local: s.Local, Remote: s.Remote, Behavior: s.Behavior, Structure: s.Structure,
		}
	}
	if len(list.Segments) > 0 && described.Segments[0].Type == SegmentB {
		described.Flags |= ListSRv6
	}
	return described
}

func segmentType(s srpolicy.Segment) SegmentType {
	_, srv6 := s.SID.Address()
	switch {
	case srv6:
		return SegmentB
	case s.Remote.Is4():
		return SegmentF
	case s.Remote.Is6():
		return SegmentH
	case s.Local.Is4():
		return SegmentC
	case s.Local.Is6():
		return SegmentD
	default:
		return SegmentA
	}
}
