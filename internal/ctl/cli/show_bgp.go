package cli

import (
	"cmp"
	"slices"

	"github.com/nrpd/nrpd/internal/text"
	"github.com/nrpd/nrpd/yang/tree"
)

var showCollector = listing{
	name: "collector", singular: "collected", list: "bgp/collector/paths/path",
	short: "Show the candidate paths and NRPs that other headends report in BGP-LS",
	example: `  nrpctl show collector
  nrpctl show collector 192.0.2.1 --json`,
	headings: []string{"HEADEND", ">COLOR", "ENDPOINT", "POLICY", "PATH", "ORIGIN", ">PREFERENCE", ">NRP", "SEGMENTS", "STATUS"},
	order:    []string{"state/headend", "state/color", "state/endpoint", "state/discriminator"},
	rows: func(t *text.Table, path tree.Node) {
		state := path.Child("state")
		status := pathStatus(state, "")
		if isSet(state, "dropping") {
			status += ", dropping"
		}
		head := append(cells(state, "headend", "color", "endpoint", "policy-name"), pathName(state))
		pathRows(t, path, append(head, cells(state, "origin", "preference", "nrp")...), cmp.Or(cell(state, "last-error"), status))
	},
}

var showBGP = listing{
	name: "bgp", singular: "neighbors", list: "bgp/neighbors/neighbor",
	short: "Show nrpd's BGP sessions",
	example: `  nrpctl show bgp
  nrpctl show bgp 192.0.2.100 --json`,
	headings: []string{"NEIGHBOR", ">AS", "STATE", "SINCE", "FAMILIES", ">ADVERTISED", ">RECEIVED", ">COLLECTED", ">REJECTED", "NOTE"},
	rows: func(t *text.Table, neighbor tree.Node) {
		state := neighbor.Child("state")
		note := cmp.Or(cells(state, "refusal", "last-error", "last-rejection")...)
		if down := cell(state, "last-down-reason"); down != "" {
			note = cmp.Or(note, "last down: "+down)
		}
		t.Row(slices.Concat(
			cells(state, "address", "asn"), []string{cmp.Or(cell(state, "session-state"), "disabled")},
			cells(state, "last-change", "negotiated-families", "advertised-routes", "received-routes", "collected-paths", "counters/rejected-routes"),
			[]string{note},
		)...)
	},
}
