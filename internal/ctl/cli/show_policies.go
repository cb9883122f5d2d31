package cli

import (
	"cmp"
	"fmt"
	"iter"
	"slices"
	"strings"

	"github.com/nrpd/nrpd/internal/model/typed"
	"github.com/nrpd/nrpd/internal/text"
)

var showPolicies = listing[typed.Policy]{
	name: "policies", singular: "policy",
	list:    typed.Path.Policies(),
	entries: func(root typed.Root) iter.Seq[typed.Policy] { return root.Policies().All() },
	short:   "Show the SR Policies and their traffic",
	example: `  nrpctl show policies
  nrpctl show policy 1 --json`,
	headings: []string{">COLOR", "ENDPOINT", "NAME", "STEER", "PATH", ">NRP", ">PACKETS", ">BYTES", ">DROPPED", "STATUS"},
	rows: func(t *text.Table, policy typed.Policy) {
		state := policy.State()
		active := []string{"", ""}
		paths := candidatePaths(policy)
		if i := slices.IndexFunc(paths, func(p candidatePath) bool { return p.state.Active().Get() }); i >= 0 {
			active = []string{pathName(paths[i].state), paths[i].nrp}
		}
		name := cell(state.Name())
		for learned := range policy.LearntPaths().All() {
			name = cmp.Or(name, cell(learned.State().PolicyName()))
		}
		t.Row(slices.Concat(
			[]string{cell(state.Color()), cell(state.Endpoint()), name, cell(state.Steer())}, active,
			cells(state.Counters().InPkts(), state.Counters().InOctets(), state.Counters().DroppedPkts()),
			[]string{policyStatus(state)},
		)...)
	},
}

func policyStatus(state typed.PolicyState) string {
	steers := state.Steer().Exists()
	switch {
	case state.Dropping().Get() && steers:
		return "down: dropping"
	case !state.Active().Get() && steers:
		return "down: following the routing table"
	case !state.Active().Get():
		return "down"
	case steers:
		return installStatus(state)
	}
	return "up"
}

var showPaths = listing[typed.Policy]{
	name: "paths", singular: "path",
	list:    typed.Path.Policies(),
	entries: func(root typed.Root) iter.Seq[typed.Policy] { return root.Policies().All() },
	short:   "Show the policies' candidate paths from every source, and why a path is invalid",
	example: `  nrpctl show paths
  nrpctl show paths 1`,
	headings: []string{">COLOR", "ENDPOINT", "PATH", "SOURCE", ">PREFERENCE", ">NRP", "SEGMENTS", "STATUS"},
	rows: func(t *text.Table, policy typed.Policy) {
		for _, path := range candidatePaths(policy) {
			status := pathStatus(path.state, cell(path.state.InvalidReason()))
			if path.probeDown {
				status += ", silent" // This is the name of the leaf.
			}
			if unreported := cell(path.state.ReportError()); unreported != "" {
				status += "; not in BGP-LS: " + unreported
			}
			start := []string{
				fmt.Sprint(policy.Color()), policy.Endpoint().String(),
				pathName(path.state), path.source, cell(path.state.Preference()), path.nrp,
			}
			pathRows(t, start, path.lists, status)
		}
	},
}

// A pathState has the leaves that configured, learned and collected paths share.
type pathState interface {
	Name() typed.Leaf[string]
	Discriminator() typed.Leaf[uint32]
	Preference() typed.Leaf[uint32]
	Valid() typed.Leaf[bool]
	Active() typed.Leaf[bool]
}

// A localPathState is the state of a path of one of this node's policies.
type localPathState interface {
	pathState
	InvalidReason() typed.Leaf[string]
	ReportError() typed.Leaf[string]
}

// A candidatePath is a configured or learned path of a policy.
type candidatePath struct {
	state       localPathState
	source, nrp string
	probeDown   bool
	lists       []segmentList
}

// A segmentList holds the cells of one segment list.
type segmentList struct{ segments, weight, invalidReason string }

func newSegmentList(segments, weight, invalidReason view) segmentList {
	return segmentList{cell(segments), cell(weight), cell(invalidReason)}
}

// candidatePaths returns a policy's configured and learned paths, the most preferred first.
func candidatePaths(policy typed.Policy) (paths []candidatePath) {
	for configured := range policy.CandidatePaths().All() {
		state := configured.State()
		path := candidatePath{state: state, source: "config", nrp: cell(state.NRP()), probeDown: state.Silent().Get()}
		for list := range configured.SegmentLists().All() {
			s := list.State()
			path.lists = append(path.lists, newSegmentList(s.Segments(), s.Weight(), s.InvalidReason()))
		}
		paths = append(paths, path)
	}
	for learned := range policy.LearntPaths().All() {
		state := learned.State()
		path := candidatePath{state: state, source: pathSource(state), nrp: cell(state.NRP())}
		for list := range learned.SegmentLists().All() {
			s := list.State()
			path.lists = append(path.lists, newSegmentList(s.Segments(), s.Weight(), s.InvalidReason()))
		}
		paths = append(paths, path)
	}
	slices.SortStableFunc(paths, func(a, b candidatePath) int {
		return cmp.Compare(b.state.Preference().Get(), a.state.Preference().Get())
	})
	return paths
}

func pathName(state pathState) string {
	return cmp.Or(cell(state.Name()), "#"+cell(state.Discriminator()))
}

func pathSource(state typed.PolicyLearntPathState) string {
	source := strings.TrimSpace(cell(state.Source()) + " " + cell(state.Neighbor()))
	switch {
	case state.Stale().Get():
		return source + " (stale)"
	case state.Origin().Get() == typed.PathOriginPCEP:
		return source + " (pcep)"
	}
	return source
}

func pathStatus(state pathState, reason string) string {
	switch {
	case state.Active().Get():
		return "active"
	case state.Valid().Get():
		return "valid"
	case !state.Valid().Exists():
		return "not evaluated"
	}
	return strings.TrimSuffix("invalid: "+reason, ": ")
}

// pathRows adds a row for each segment list of a path. Each row begins with the cells in start.
func pathRows(t *text.Table, start []string, lists []segmentList, status string) {
	if len(lists) == 0 {
		t.Row(append(start, "", status)...)
	}
	for _, list := range lists {
		segments, listStatus := list.segments, status
		if len(lists) > 1 {
			segments += " (weight " + list.weight + ")"
		}
		if list.invalidReason != "" && !strings.Contains(status, list.invalidReason) {
			listStatus = "invalid: " + list.invalidReason
		}
		t.Row(slices.Concat(start, []string{segments, listStatus})...)
	}
}
