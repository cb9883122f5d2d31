package cli

import (
	"cmp"
	"iter"
	"slices"

	"github.com/nrpd/nrpd/internal/model/typed"
	"github.com/nrpd/nrpd/internal/text"
)

var showCollector = listing[typed.BGPCollectorPath]{
	name: "collector", singular: "collected",
	list:    typed.Path.BGP().Collector().Paths(),
	entries: func(root typed.Root) iter.Seq[typed.BGPCollectorPath] { return root.BGP().Collector().Paths().All() },
	short:   "Show the candidate paths and NRPs that other headends report in BGP-LS",
	example: `  nrpctl show collector
  nrpctl show collector 192.0.2.1 --json`,
	headings: []string{"HEADEND", ">COLOR", "ENDPOINT", "POLICY", "PATH", "ORIGIN", ">PREFERENCE", ">NRP", "SEGMENTS", "STATUS"},
	compare: func(a, b typed.BGPCollectorPath) int {
		x, y := a.State(), b.State()
		return cmp.Or(
			cmp.Compare(x.Headend().Get(), y.Headend().Get()),
			cmp.Compare(x.Color().Get(), y.Color().Get()),
			cmp.Compare(x.Endpoint().Get(), y.Endpoint().Get()),
			cmp.Compare(x.Discriminator().Get(), y.Discriminator().Get()),
		)
	},
	rows: func(t *text.Table, path typed.BGPCollectorPath) {
		state := path.State()
		status := pathStatus(state, "")
		if state.Dropping().Get() {
			status += ", dropping"
		}
		var lists []segmentList
		for list := range path.SegmentLists().All() {
			s := list.State()
			lists = append(lists, newSegmentList(s.Segments(), s.Weight(), s.InvalidReason()))
		}
		start := append(cells(state.Headend(), state.Color(), state.Endpoint(), state.PolicyName()), pathName(state))
		start = append(start, cells(state.Origin(), state.Preference(), state.NRP())...)
		pathRows(t, start, lists, cmp.Or(cell(state.LastError()), status))
	},
}

var showBGP = listing[typed.BGPNeighbor]{
	name: "bgp", singular: "neighbors",
	list:    typed.Path.BGP().Neighbors(),
	entries: func(root typed.Root) iter.Seq[typed.BGPNeighbor] { return root.BGP().Neighbors().All() },
	short:   "Show nrpd's BGP sessions",
	example: `  nrpctl show bgp
  nrpctl show bgp 192.0.2.100 --json`,
	headings: []string{"NEIGHBOR", ">AS", "STATE", "SINCE", "FAMILIES", ">ADVERTISED", ">RECEIVED", ">COLLECTED", ">REJECTED", "NOTE"},
	rows: func(t *text.Table, neighbor typed.BGPNeighbor) {
		state := neighbor.State()
		note := cmp.Or(cells(state.Refusal(), state.LastError(), state.LastRejection())...)
		if down := cell(state.LastDownReason()); down != "" {
			note = cmp.Or(note, "last down: "+down)
		}
		t.Row(slices.Concat(
			cells(state.Address(), state.ASN()), []string{cmp.Or(cell(state.SessionState()), "disabled")},
			cells(state.LastChange(), state.NegotiatedFamilies(), state.AdvertisedRoutes()),
			cells(state.ReceivedRoutes(), state.CollectedPaths(), state.Counters().RejectedRoutes()),
			[]string{note},
		)...)
	},
}
