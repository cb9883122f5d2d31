package index

import (
	"maps"
	"net/netip"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/nrpd/nrpd/internal/model/lines"
	"github.com/nrpd/nrpd/internal/model/typed"
	"github.com/nrpd/nrpd/internal/test/lab"
	_ "github.com/nrpd/nrpd/internal/test/seeded"
	"github.com/nrpd/nrpd/nrp"
	"github.com/nrpd/nrpd/yang/tree"
)

// The values come from small ranges, so that they collide.
var anyLine = rapid.Custom(func(t *rapid.T) *lines.Line {
	l := line(rapid.SampledFrom([]string{"a", "b", "c"}).Draw(t, "name"), nrp.ID(rapid.IntRange(1, 3).Draw(t, "NRP")), rapid.IntRange(2, 6).Draw(t, "function"))
	switch rapid.IntRange(0, 5).Draw(t, "shape") {
	case 0:
		l.From, l.FromAddress, l.Hops[0].Node = "pe0", sid(9, 1), "pe0"
	case 1:
		l.Hops[1].Node = "damaged"
	}
	return withID(l, rapid.SampledFrom([]string{"", "A", "B"}).Draw(t, "ID"))
})

func drawEdit(t *rapid.T, n *node) edit {
	l := anyLine.Draw(t, "line")
	switch rapid.IntRange(0, 5).Draw(t, "edit") {
	case 0, 1:
		return remove(l)
	case 2:
		return func(e *tree.Editor) error {
			return typed.Path.SRv6().Config().SourceAddress().Set(e, sid(rapid.SampledFrom([]int{1, 3, 4}).Draw(t, "source"), 1))
		}
	}
	return putRecord(&lines.Record{
		Line: l, Node: rapid.SampledFrom([]string{"", "pe1", "old"}).Draw(t, "node"),
		Stage:   rapid.SampledFrom([]typed.LineStage{"", proposed, changing, deleted}).Draw(t, "stage"),
		Expires: n.now.Add(time.Minute),
	})
}

// answers asks about everything that anyLine can draw.
func answers(t failer, s Source) []any {
	var ids Identifiers
	var creations []Creation
	for i := 1; i <= 6; i++ {
		ids.SIDs = append(ids.SIDs, sid(1, i), sid(2, i))
		ids.NRPs = append(ids.NRPs, nrp.ID(i))
		for _, name := range []string{"a", "b", "c"} {
			l := line(name, nrp.ID(i), 1)
			creations = append(creations, CreationOf(l), CreationOf(withID(l, "A")), CreationOf(withID(l, "B")))
		}
	}
	summary, err := s.Summary(background, "pe1")
	lab.Check(t, err)
	free, err := s.FreeSIDs(background, 4, 1)
	lab.Check(t, err)
	taken, err := s.Taken(background, ids)
	lab.Check(t, err)
	gone, err := s.Deleted(background, creations)
	lab.Check(t, err)
	overlaps, err := s.Overlaps(background, []netip.Prefix{prefix("10.0.0.0/8"), prefix("10.0.2.128/25")})
	lab.Check(t, err)
	return []any{summary, free, taken, gone, overlaps}
}

func TestIndexEqualsAFreshOne(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		n := newNode(t, 6)
		// This index has no memory, and sees only some of the snapshots.
		lazy := n.open(nil)
		t.Repeat(map[string]func(*rapid.T){
			"commit":     func(t *rapid.T) { n.commit(drawEdit(t, n)) },
			"commit two": func(t *rapid.T) { n.commit(drawEdit(t, n), drawEdit(t, n)) },
			"fail":       func(t *rapid.T) { n.attempt(drawEdit(t, n)) },
			"wait": func(t *rapid.T) {
				n.wait(rapid.SampledFrom([]time.Duration{time.Minute, HoldDown, freedMemory / 2}).Draw(t, "time"))
			},
			"compare": func(t *rapid.T) {
				same(t, "without memory", answers(t, lazy), answers(t, n.open(nil)))
				same(t, "with memory", answers(t, n), answers(t, n.open(&memoryStore{entries: maps.Clone(n.store.entries)})))
			},
			"": func(t *rapid.T) {
				for entry := range typed.Of(n.config).Lines().All() {
					r := readRecord(entry)
					got, err := n.Deleted(background, []Creation{r.Creation})
					lab.Check(t, err)
					same(t, "whether a held line is deleted", len(got) == 1, r.stage == deleted)
					n.wantTaken(true, r.sids...)
				}
			},
		})
	})
}

func TestPrefixSetFindsEveryOverlap(t *testing.T) {
	anyPrefix := rapid.Custom(func(t *rapid.T) netip.Prefix {
		addr := make([]byte, rapid.SampledFrom([]int{4, 16}).Draw(t, "size"))
		addr[0] = rapid.Byte().Draw(t, "byte")
		first, _ := netip.AddrFromSlice(addr)
		return netip.PrefixFrom(first, rapid.IntRange(0, 8).Draw(t, "bits"))
	})
	rapid.Check(t, func(t *rapid.T) {
		members := rapid.SliceOfN(anyPrefix, 0, 40).Draw(t, "members")
		s := newPrefixSet(members)
		for _, p := range rapid.SliceOfN(anyPrefix, 10, 10).Draw(t, "asked") {
			want := slices.Compact(slices.SortedFunc(slices.Values(filter(members, p.Overlaps)), comparePrefixes))
			same(t, p.String(), slices.SortedFunc(s.overlapping(p), comparePrefixes), want)
		}
	})
}
