package cli

import (
	"cmp"
	"slices"
	"strings"

	"github.com/nrpd/nrpd/internal/text"
	"github.com/nrpd/nrpd/yang/tree"
)

var showPolicies = listing{
	name: "policies", singular: "policy", list: "policies/policy",
	short: "Show the SR Policies and their traffic",
	example: `  nrpctl show policies
  nrpctl show policy 1 --json`,
	headings: []string{">COLOR", "ENDPOINT", "NAME", "STEER", "PATH", ">NRP", ">PACKETS", ">BYTES", ">DROPPED", "STATUS"},
	rows: func(t *text.Table, policy tree.Node) {
		state := policy.Child("state")
		name, path := cell(state, "name"), []string{"", ""}
		for _, candidate := range slices.Backward(candidatePaths(policy)) {
			if s := candidate.Child("state"); isSet(s, "active") {
				path = []string{pathName(s), cell(s, "nrp")}
			}
		}
		for learnt := range at(policy, "learnt-paths/learnt-path").Entries() {
			name = cmp.Or(name, cell(learnt, "state/policy-name"))
		}
		t.Row(slices.Concat(
			[]string{cell(state, "color"), cell(state, "endpoint"), name, cell(state, "steer")}, path,
			cells(state, "counters/in-pkts", "counters/in-octets", "counters/dropped-pkts"),
			[]string{policyStatus(state)},
		)...)
	},
}

func policyStatus(state tree.Node) string {
	switch steers := state.Child("steer").Exists(); {
	case isSet(state, "dropping") && steers:
		return "down: dropping"
	case !isSet(state, "active") && steers:
		return "down: following the routing table"
	case !isSet(state, "active"):
		return "down"
	case steers:
		return installStatus(state)
	}
	return "up"
}

var showPaths = listing{
	name: "paths", singular: "path", list: "policies/policy",
	short: "Show the policies' candidate paths from every source, and why any is invalid",
	example: `  nrpctl show paths
  nrpctl show paths 1`,
	headings: []string{">COLOR", "ENDPOINT", "PATH", "SOURCE", ">PREFERENCE", ">NRP", "SEGMENTS", "STATUS"},
	rows: func(t *text.Table, policy tree.Node) {
		for _, path := range candidatePaths(policy) {
			state := path.Child("state")
			status := pathStatus(state, cell(state, "invalid-reason"))
			if state.Schema().Child("silent") != nil && isSet(state, "silent") {
				status += ", silent"
			}
			if unreported := cell(state, "report-error"); unreported != "" {
				status += "; not in BGP-LS: " + unreported
			}
			head := append(cells(policy, "color", "endpoint"), pathName(state), pathSource(state))
			pathRows(t, path, append(head, cells(state, "preference", "nrp")...), status)
		}
	},
}

func isSet(n tree.Node, leaf string) bool { return n.Child(leaf).Value().Bool() }

// candidatePaths returns a policy's configured and learnt paths, the most preferred first.
func candidatePaths(policy tree.Node) []tree.Node {
	paths := slices.Collect(at(policy, "candidate-paths/candidate-path").Entries())
	paths = slices.AppendSeq(paths, at(policy, "learnt-paths/learnt-path").Entries())
	slices.SortStableFunc(paths, func(a, b tree.Node) int { return compareLeaves(b, a, "state/preference") })
	return paths
}

func pathName(state tree.Node) string {
	return cmp.Or(cell(state, "name"), "#"+cell(state, "discriminator"))
}

func pathSource(state tree.Node) string {
	if state.Schema().Child("source") == nil {
		return "config"
	}
	source := strings.TrimSpace(cell(state, "source") + " " + cell(state, "neighbor"))
	if isSet(state, "stale") {
		return source + " (stale)"
	} else if cell(state, "origin") == "pcep" {
		return source + " (pcep)"
	}
	return source
}

func pathStatus(state tree.Node, reason string) string {
	switch {
	case isSet(state, "active"):
		return "active"
	case isSet(state, "valid"):
		return "valid"
	case !state.Child("valid").Exists():
		return "not evaluated"
	}
	return strings.TrimSuffix("invalid: "+reason, ": ")
}

// pathRows adds a row for each segment list of a path, which starts with head.
func pathRows(t *text.Table, path tree.Node, head []string, status string) {
	lists := at(path, "segment-lists/segment-list")
	if !lists.Exists() {
		t.Row(append(head, "", status)...)
	}
	for list := range lists.Entries() {
		segments, listStatus := cell(list, "state/segments"), status
		if lists.Len() > 1 {
			segments += " (weight " + cell(list, "state/weight") + ")"
		}
		if reason := cell(list, "state/invalid-reason"); reason != "" && !strings.Contains(status, reason) {
			listStatus = "invalid: " + reason
		}
		t.Row(slices.Concat(head, []string{segments, listStatus})...)
	}
}
