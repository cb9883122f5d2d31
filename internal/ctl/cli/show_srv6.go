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

var showNRPs = listing[typed.NRP]{
	name: "nrps", singular: "nrp",
	list:     typed.Path.NRPs(),
	entries:  func(root typed.Root) iter.Seq[typed.NRP] { return root.NRPs().All() },
	short:    "Show the NRPs",
	example:  "  nrpctl show nrps",
	headings: []string{">ID", "NAME", "DESCRIPTION"},
	rows: func(t *text.Table, nrp typed.NRP) {
		t.Row(fmt.Sprint(nrp.ID()), cell(nrp.State().Name()), cell(nrp.State().Description()))
	},
}

var showLinks = listing[typed.Link]{
	name: "links", singular: "link",
	list:     typed.Path.Links(),
	entries:  func(root typed.Root) iter.Seq[typed.Link] { return root.Links().All() },
	short:    "Show the links, and how much of each is reserved",
	example:  "  nrpctl show links",
	headings: []string{"LINK", "UP", ">MTU", ">CAPACITY", ">RESERVED", ">AVAILABLE", "STATUS"},
	rows: func(t *text.Table, link typed.Link) {
		state := link.State()
		t.Row(append(cells(state.Name(), state.Up(), state.MTU(), state.Capacity(), state.Reserved(), state.Available()), installStatus(state))...)
	},
}

var showPartitions = listing[typed.Link]{
	name: "partitions", singular: "partition",
	list:    typed.Path.Links(),
	entries: func(root typed.Root) iter.Seq[typed.Link] { return root.Links().All() },
	short:   "Show each link's queues and their traffic",
	example: `  nrpctl show partitions
  nrpctl show partitions to-p1`,
	headings: []string{"LINK", "NRP", ">BANDWIDTH", ">MAX", ">PACKETS", ">BYTES", ">DROPPED", ">BACKLOG", "STATUS"},
	rows:     partitionRows,
}

func partitionRows(t *text.Table, link typed.Link) {
	row := func(c typed.QueueCounters, name, bandwidth, ceiling, status string) {
		counters := cells(c.OutPkts(), c.OutOctets(), c.DroppedPkts(), c.BacklogOctets())
		t.Row(slices.Concat([]string{link.Name(), name, bandwidth, cmp.Or(ceiling, bandwidth)}, counters, []string{status})...)
	}
	for partition := range link.Partitions().All() {
		state := partition.State()
		row(state.Counters(), cell(state.NRP()), cell(state.Bandwidth()), cell(state.MaxBandwidth()), installStatus(state))
	}
	if state := link.Control().State(); state.Exists() {
		row(state.Counters(), controlQueue, "", "", "")
	}
	if state := link.BestEffort().State(); state.Exists() {
		row(state.Counters(), bestEffortQueue, "", "", "")
	}
}

// These are the names of a link's queues that are not partitions.
const (
	controlQueue    = "control"
	bestEffortQueue = "best-effort"
)

var showSIDs = listing[typed.SRv6SID]{
	name: "sids", singular: "sid",
	list:    typed.Path.SRv6().SIDs(),
	entries: func(root typed.Root) iter.Seq[typed.SRv6SID] { return root.SRv6().SIDs().All() },
	short:   "Show the End.NRP SIDs and their traffic",
	example: `  nrpctl show sids
  nrpctl show sid nrp11 --json`,
	headings: []string{"NAME", "ADDRESS", ">NRP", "FLAVORS", "VIA", "FORWARDING", ">PACKETS", ">BYTES", ">DROPPED", "STATUS"},
	rows: func(t *text.Table, sid typed.SRv6SID) {
		state := sid.State()
		t.Row(slices.Concat(
			cells(state.Name(), state.Address(), state.NRP(), state.Flavors()),
			[]string{adjacencies(sid)},
			cells(state.Forwarding(), state.Counters().InPkts(), state.Counters().InOctets(), state.Counters().DroppedPkts()),
			[]string{installStatus(state)},
		)...)
	},
}

func adjacencies(sid typed.SRv6SID) string {
	var all []string
	for adjacency := range sid.Adjacencies().All() {
		active := cmp.Or(adjacency.State().ActiveNextHop().Get(), adjacency.NextHop())
		via := active.String() + "%" + adjacency.Interface()
		if active != adjacency.NextHop() {
			via += "(moved)"
		}
		if !adjacency.State().Up().Get() {
			via += "(down)"
		}
		all = append(all, via)
	}
	return strings.Join(all, ",")
}

// An installState is the state container of an entry that is installed in the data plane.
type installState interface {
	Installed() typed.Leaf[bool]
	LastError() typed.Leaf[string]
}

func installStatus(state installState) string {
	if state.Installed().Get() {
		return "installed"
	}
	return strings.TrimSuffix("not installed: "+cell(state.LastError()), ": ")
}
