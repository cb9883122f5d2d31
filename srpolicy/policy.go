package srpolicy

import (
	"net/netip"
	"slices"
)

// Settings are the configuration that applies to a whole policy.
type Settings struct {
	Name  string
	Steer []netip.Prefix
	// DropUponInvalid drops steered packets while no path is valid, where they
	// would otherwise follow the routing table (RFC 9256 §8.2).
	DropUponInvalid bool
}

// Fault is the reason that a segment list or a path is invalid. The zero value
// is no fault.
type Fault struct {
	Cause Cause
	// Detail describes the fault for an operator.
	Detail string
}

// Cause classifies a Fault.
type Cause uint8

// The causes.
const (
	CauseEmpty       Cause = iota + 1 // no segments, or no lists
	CauseZeroWeight                   // the list would get no traffic
	CauseUnsupported                  // more than the data plane can do
	CauseUnresolved                   // the first SID does not resolve
	CauseUnverified                   // a later SID that must be verified does not resolve
	CauseWrongNRP                     // the first SID is the headend's, in another NRP
	CauseNoValidList                  // of a path: each list has a fault
	CauseReported                     // the path's owner reports it as invalid
)

// PathState is a candidate path with the result of its validation and selection.
type PathState struct {
	Path
	// Evaluated is false when the path's validity is not known.
	Evaluated, Valid, Active bool
	// Dropping marks the best path of a policy that drops packets because it has no valid path.
	Dropping bool
	// Silent means that the path's probes are down. Table.SetSilent sets it.
	Silent bool
	Fault  Fault
	// ListFaults has an element for each of Lists.
	ListFaults []Fault
}

func (p *PathState) equal(other *PathState) bool {
	return p.Evaluated == other.Evaluated && p.Valid == other.Valid && p.Active == other.Active &&
		p.Dropping == other.Dropping && p.Silent == other.Silent && p.Fault == other.Fault &&
		slices.Equal(p.ListFaults, other.ListFaults) && p.Equal(other.Path)
}

// ValidLists returns the lists that can carry traffic.
func (p *PathState) ValidLists() []SegmentList {
	var valid []SegmentList
	for i, list := range p.Lists {
		if p.ListFaults[i].Cause == 0 {
			valid = append(valid, list)
		}
	}
	return valid
}

// Policy is a policy at one moment. It is never modified once returned.
type Policy struct {
	Key Key
	// Settings is nil for a policy that is not configured.
	Settings *Settings
	// Paths are in order of selection, the most preferred first. A path with no
	// PolicyName of its own has the configured one, and DropUponInvalid is set
	// on all paths that the Table validates if the settings or any such path ask for it.
	Paths []PathState
	// Active is the path that the Table selected, or nil.
	Active *PathState
	// Dropping is set when there is no such path and packets are to be dropped.
	Dropping bool
	// Transitions counts the changes of Active, to and from nil included.
	Transitions uint64
}

// Change is a policy before and after. Old is nil for a new policy, and New for
// one that is gone.
type Change struct {
	Key      Key
	Old, New *Policy
}

// Removed returns the paths that Old has and New lacks.
func (c Change) Removed() (removed []PathID) {
	if c.Old == nil {
		return nil
	}
	kept := map[PathID]bool{}
	if c.New != nil {
		for i := range c.New.Paths {
			kept[c.New.Paths[i].ID] = true
		}
	}
	for i := range c.Old.Paths {
		if id := c.Old.Paths[i].ID; !kept[id] {
			removed = append(removed, id)
		}
	}
	return removed
}

func (p *Policy) equal(other *Policy) bool {
	if len(p.Paths) != len(other.Paths) || !p.Settings.equal(other.Settings) {
		return false
	}
	for i := range p.Paths {
		if !p.Paths[i].equal(&other.Paths[i]) {
			return false
		}
	}
	return true
}

func (s *Settings) equal(other *Settings) bool {
	if s == nil || other == nil {
		return s == other
	}
	return s.Name == other.Name && s.DropUponInvalid == other.DropUponInvalid && slices.Equal(s.Steer, other.Steer)
}
