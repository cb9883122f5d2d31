package cli

import (
	"cmp"
	"slices"
	"strings"

	"github.com/nrpd/nrpd/internal/text"
	"github.com/nrpd/nrpd/yang/tree"
)

var showNRPs = listing{
	name: "nrps", singular: "nrp", list: "nrps/nrp",
	short:    "Show the NRPs",
	example:  "  nrpctl show nrps",
	headings: []string{">ID", "NAME", "DESCRIPTION"},
	rows: func(t *text.Table, nrp tree.Node) {
		t.Row(cells(nrp, "id", "state/name", "state/description")...)
	},
}

var showLinks = listing{
	name: "links", singular: "link", list: "links/link",
	short:    "Show the links, and how much of each is reserved",
	example:  "  nrpctl show links",
	headings: []string{"LINK", "UP", ">MTU", ">CAPACITY", ">RESERVED", ">AVAILABLE", "STATUS"},
	rows: func(t *text.Table, link tree.Node) {
		state := link.Child("state")
		t.Row(append(cells(state, "name", "up", "mtu", "capacity", "reserved", "available"), installStatus(state))...)
	},
}

var showPartitions = listing{
	name: "partitions", singular: "partition", list: "links/link",
	short: "Show each link's queues and their traffic",
	example: `  nrpctl show partitions
  nrpctl show partitions to-p1`,
	headings: []string{"LINK", "NRP", ">BANDWIDTH", ">MAX", ">PACKETS", ">BYTES", ">DROPPED", ">BACKLOG", "STATUS"},
	rows:     partitionRows,
}

func partitionRows(t *text.Table, link tree.Node) {
	row := func(state tree.Node, name, bandwidth, ceiling, status string) {
		counters := cells(state.Child("counters"), "out-pkts", "out-octets", "dropped-pkts", "backlog-octets")
		t.Row(slices.Concat([]string{cell(link, "name"), name, bandwidth, cmp.Or(ceiling, bandwidth)}, counters, []string{status})...)
	}
	for partition := range at(link, "partitions/partition").Entries() {
		state := partition.Child("state")
		row(state, cell(state, "nrp"), cell(state, "bandwidth"), cell(state, "max-bandwidth"), installStatus(state))
	}
	for _, queue := range []string{"control", "best-effort"} {
		if state := at(link, queue+"/state"); state.Exists() {
			row(state, queue, "", "", "")
		}
	}
}

var showSIDs = listing{
	name: "sids", singular: "sid", list: "srv6/sids/sid",
	short: "Show the End.NRP SIDs and their traffic",
	example: `  nrpctl show sids
  nrpctl show sid nrp11 --json`,
	headings: []string{"NAME", "ADDRESS", ">NRP", "FLAVORS", "VIA", "FORWARDING", ">PACKETS", ">BYTES", ">DROPPED", "STATUS"},
	rows: func(t *text.Table, sid tree.Node) {
		state := sid.Child("state")
		t.Row(slices.Concat(
			cells(state, "name", "address", "nrp", "flavors"),
			[]string{adjacencies(sid)},
			cells(state, "forwarding", "counters/in-pkts", "counters/in-octets", "counters/dropped-pkts"),
			[]string{installStatus(state)},
		)...)
	},
}

func adjacencies(sid tree.Node) string {
	var all []string
	for adjacency := range at(sid, "adjacencies/adjacency").Entries() {
		via := cell(adjacency, "next-hop") + "%" + cell(adjacency, "interface")
		if !at(adjacency, "state/up").Value().Bool() {
			via += "(down)"
		}
		all = append(all, via)
	}
	return strings.Join(all, ",")
}

// installStatus words the leaves installed and last-error of a state container.
func installStatus(state tree.Node) string {
	if state.Child("installed").Value().Bool() {
		return "installed"
	}
	return strings.TrimSuffix("not installed: "+cell(state, "last-error"), ": ")
}
