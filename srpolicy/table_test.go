package srpolicy

import (
	"cmp"
	"errors"
	"maps"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	_ "github.com/nrpd/nrpd/internal/test/seeded"
	"github.com/nrpd/nrpd/nrp"
)

var (
	ip                    = netip.MustParseAddr
	gold                  = Key{1, ip("fc00:0:4::1")}
	own, remote, unrouted = ip("fc00:0:1:fe11::"), ip("fc00:0:2::1"), ip("fc00:0:9::1")
)

// network maps the SIDs that resolve to their NRP.
type network map[netip.Addr]nrp.ID

func (n network) table() *Table {
	return NewTable(Headend{MaxLists: 2, MaxSegments: 3, Resolve: func(sid netip.Addr) (nrp.ID, error) {
		if id, ok := n[sid]; ok {
			return id, nil
		}
		return 0, errors.New("no route")
	}})
}

func healthy() network { return network{own: 1, remote: 0} }

func via(sids ...netip.Addr) SegmentList {
	list := SegmentList{Weight: 1}
	for _, sid := range sids {
		list.Segments = append(list.Segments, Segment{SID: SRv6(sid)})
	}
	return list
}

func configured(discriminator, preference uint32, lists ...SegmentList) Path {
	return Path{PathID{Origin: OriginConfig, Discriminator: discriminator}, Attributes{Preference: preference}, lists}
}

func TestListValidity(t *testing.T) {
	label := Segment{SID: MPLS(16001)}
	for name, c := range map[string]struct {
		list   SegmentList
		nrp    nrp.ID
		cause  Cause
		detail string
	}{
		"own SID in the path's NRP": {list: via(own, unrouted), nrp: 1},
		"own SID, path without NRP": {list: via(own)},
		"remote SID":                {list: via(remote), nrp: 7},
		"own SID in another NRP":    {via(own), 2, CauseWrongNRP, "belongs to NRP 1, not to the path's NRP 2"},
		"no route":                  {via(unrouted, own), 0, CauseUnresolved, "fc00:0:9::1 does not resolve: no route"},
		"empty":                     {via(), 0, CauseEmpty, "empty"},
		"weight 0":                  {SegmentList{Segments: via(own).Segments}, 0, CauseZeroWeight, "weight 0"},
		"too long":                  {via(own, own, own, own), 0, CauseUnsupported, "4 segments, and the limit is 3"},
		"multicast":                 {via(own, ip("ff02::1")), 0, CauseUnsupported, "segment 2, ff02::1"},
		"mixed":                     {SegmentList{0, 1, []Segment{{SID: SRv6(own)}, label}}, 0, CauseUnsupported, "segment 2 is not an SRv6 SID"},
		"verified":                  {list: SegmentList{0, 1, []Segment{{SID: SRv6(own)}, {SID: SRv6(remote), Verify: true}}}},
		"unverified":                {SegmentList{0, 1, []Segment{{SID: SRv6(own)}, {SID: SRv6(unrouted), Verify: true}}}, 0, CauseUnverified, "fails verification"},
	} {
		t.Run(name, func(t *testing.T) {
			table, path := healthy().table(), configured(1, 100, c.list)
			path.NRP = c.nrp
			table.Put(gold, path)
			got := table.Select()[0].New.Paths[0]
			if got.ListFaults[0].Cause != c.cause || got.Valid != (c.cause == 0) || !strings.Contains(got.Fault.Detail, c.detail) {
				t.Errorf("valid %t, faults %v and %v; want cause %d with %q", got.Valid, got.Fault, got.ListFaults, c.cause, c.detail)
			}
		})
	}
}

func TestPathValidity(t *testing.T) {
	insisting := configured(1, 100, via(own))
	insisting.BindingSIDOnly = true
	for name, c := range map[string]struct {
		path  Path
		cause Cause
	}{
		"one of two lists valid": {configured(1, 100, via(unrouted), via(own)), 0},
		"no lists":               {configured(1, 100), CauseEmpty},
		"no valid list":          {configured(1, 100, via(unrouted), via()), CauseNoValidList},
		"too many lists":         {configured(1, 100, via(own), via(own), via(own)), CauseUnsupported},
		"binding SID only":       {insisting, CauseUnsupported},
	} {
		table := healthy().table()
		table.Put(gold, c.path)
		got := table.Select()[0].New.Paths[0]
		if got.Fault.Cause != c.cause || got.Active != (c.cause == 0) {
			t.Errorf("%s: active %t, fault %v; want cause %d", name, got.Active, got.Fault, c.cause)
		}
		if lists := got.ValidLists(); got.Active && (len(lists) != 1 || !lists[0].Equal(via(own))) {
			t.Errorf("%s: valid lists are %v", name, lists)
		}
	}
}

func TestSelectionOrder(t *testing.T) {
	order := []struct {
		preference uint32
		id         PathID
	}{
		{200, PathID{OriginPCEP, Originator{9, ip("9.9.9.9")}, 1}},
		{100, PathID{OriginConfig, Originator{}, 2}},
		{100, PathID{OriginConfig, Originator{}, 1}},
		{100, PathID{OriginBGP, Originator{1, ip("::2")}, 1}}, // as a number, below any routable IPv4 address
		{100, PathID{OriginBGP, Originator{1, ip("9.9.9.9")}, 1}},
		{100, PathID{OriginBGP, Originator{1, ip("::1:0:0")}, 9}},
		{100, PathID{OriginBGP, Originator{2, ip("1.1.1.1")}, 9}},
		{100, PathID{OriginPCEP, Originator{1, ip("1.1.1.1")}, 9}},
	}
	table := healthy().table()
	for _, c := range order {
		table.Put(gold, Path{c.id, Attributes{Preference: c.preference}, []SegmentList{via(own)}})
	}
	for i, c := range order {
		policy := table.Select()[0].New
		if policy.Active.ID != c.id || policy.Transitions != uint64(i+1) {
			t.Fatalf("step %d: %v is active after %d transitions, want %v", i, policy.Active.ID, policy.Transitions, c.id)
		}
		table.Remove(gold, c.id)
	}
	if gone := table.Select()[0]; gone.New != nil || len(table.entries)+len(table.sids) != 0 {
		t.Errorf("left behind: %v, %v, %v", gone.New, table.entries, table.sids)
	}
}

func TestFailoverChangesOnlyWhatChanged(t *testing.T) {
	world := healthy()
	table := world.table()
	table.Configure(gold, &Settings{Name: "gold", DropUponInvalid: true})
	table.Put(gold, configured(1, 300, via(own)))
	table.Put(gold, configured(2, 200, via(remote)))
	table.Put(gold, configured(3, 100, via(unrouted)))
	table.Put(Key{2, gold.Endpoint}, configured(1, 100, via(unrouted)))
	table.Select()
	cut := func(sid netip.Addr) *Policy {
		t.Helper()
		delete(world, sid)
		table.Revalidate()
		changes := table.Select()
		if len(changes) != 1 || changes[0].Removed() != nil {
			t.Fatalf("want one policy changed, and no path removed: %v", changes)
		}
		return changes[0].New
	}
	if policy := cut(own); policy.Active.ID.Discriminator != 2 || policy.Dropping || policy.Active.PolicyName != "gold" {
		t.Errorf("after the first cut: %+v", policy)
	}
	if policy := cut(remote); policy.Active != nil || !policy.Dropping || !policy.Paths[0].Dropping {
		t.Errorf("after the second cut: %+v", policy)
	}
	table.Put(gold, configured(3, 100, via(unrouted)))
	if changes := table.Select(); len(changes) != 0 {
		t.Errorf("putting the same path again changed %v", changes)
	}
}

func TestSilentPathIsTheLastResort(t *testing.T) {
	table, first, second := healthy().table(), configured(1, 200, via(own)), configured(2, 100, via(remote))
	table.Put(gold, first)
	table.Put(gold, second)
	for i, step := range []struct {
		mark   PathID
		silent bool
		want   PathID
	}{{first.ID, true, second.ID}, {second.ID, true, first.ID}, {second.ID, false, second.ID}, {first.ID, false, first.ID}} {
		table.SetSilent(gold, step.mark, step.silent)
		if got := table.Select()[0].New.Active.ID; got != step.want {
			t.Errorf("step %d: %v is active, want %v", i, got, step.want)
		}
	}
}

func TestReportedPathsDoNotCompete(t *testing.T) {
	table := healthy().table()
	table.Put(gold, configured(1, 10, via(own)))
	for i, verdict := range []Verdict{VerdictActive, VerdictInvalid, VerdictUnknown} {
		path := configured(uint32(9-i), 100, SegmentList{0, 1, []Segment{{SID: MPLS(16001)}}})
		path.Verdict = verdict
		table.Put(gold, path)
	}
	policy := table.Select()[0].New
	var got [][3]bool
	for _, path := range policy.Paths {
		got = append(got, [3]bool{path.Evaluated, path.Valid, path.Active})
	}
	want := [][3]bool{{true, true, true}, {true, false, false}, {}, {true, true, true}}
	if !slices.Equal(got, want) || policy.Active.ID.Discriminator != 1 {
		t.Errorf("evaluated, valid, active = %v, want %v; selected %v", got, want, policy.Active.ID)
	}
}

// Whatever the history, a follower of the changes holds what a fresh table gives.
func TestChangesAddUpToAFreshSelection(t *testing.T) {
	type ref struct {
		Key
		PathID
	}
	rapid.Check(t, func(t *rapid.T) {
		world := healthy()
		table, given, followed := world.table(), map[ref]Path{}, map[ref]*PathState{}
		sids, small := rapid.SampledFrom([]netip.Addr{own, remote, unrouted}), rapid.Uint32Range(1, 3)
		draw := func(t *rapid.T) (Key, Path) {
			return Key{small.Draw(t, "color"), gold.Endpoint},
				configured(small.Draw(t, "discriminator"), small.Draw(t, "preference"), via(sids.Draw(t, "sid")))
		}
		t.Repeat(map[string]func(*rapid.T){
			"put": func(t *rapid.T) {
				key, path := draw(t)
				path.NRP, path.DropUponInvalid = nrp.ID(small.Draw(t, "nrp")), rapid.Bool().Draw(t, "drop")
				table.Put(key, path)
				given[ref{key, path.ID}] = path
			},
			"remove": func(t *rapid.T) {
				key, path := draw(t)
				table.Remove(key, path.ID)
				delete(given, ref{key, path.ID})
			},
			"route":   func(t *rapid.T) { world[sids.Draw(t, "sid")] = nrp.ID(small.Draw(t, "nrp")); table.Revalidate() },
			"unroute": func(t *rapid.T) { delete(world, sids.Draw(t, "sid")); table.Revalidate() },
			"select": func(t *rapid.T) {
				for _, change := range table.Select() {
					for _, path := range cmp.Or(change.New, new(Policy)).Paths {
						followed[ref{change.Key, path.ID}] = &path
					}
					for _, id := range change.Removed() {
						delete(followed, ref{change.Key, id})
					}
				}
				fresh, want := world.table(), map[ref]*PathState{}
				for r, path := range given {
					fresh.Put(r.Key, path)
				}
				fresh.Select()
				for policy := range fresh.All() {
					for _, path := range policy.Paths {
						want[ref{policy.Key, path.ID}] = &path
					}
				}
				if !maps.EqualFunc(followed, want, (*PathState).equal) || len(table.sids) != len(fresh.sids) {
					t.Fatalf("followed %v, want %v; watching %d SIDs, want %d", followed, want, len(table.sids), len(fresh.sids))
				}
			},
		})
	})
}
