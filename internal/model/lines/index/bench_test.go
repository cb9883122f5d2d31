package index

import (
	"fmt"
	"net/netip"
	"testing"

	"github.com/nrpd/nrpd/internal/test/lab"
	"github.com/nrpd/nrpd/nrp"
	"github.com/nrpd/nrpd/yang/tree"
)

// BenchmarkIndex shows how each call grows with the lines of a headend. The baseline
// is "fresh", which reads them all.
func BenchmarkIndex(b *testing.B) {
	for _, size := range []int{100, 10_000} {
		n := newNode(b, 0xffff)
		var all []edit
		for i := range size {
			all = append(all, put(line(fmt.Sprint("line", i), nrp.ID(i+1), 0xffff-i), ""))
		}
		n.commit(all...)
		extra := line("extra", 20_000, 2)
		roots := [2]struct{ config, root tree.Node }{{n.config, n.root}}
		n.commit(put(extra, ""))
		roots[1].config, roots[1].root = n.config, n.root
		n.summary()

		run := func(name string, call func() (any, error)) {
			b.Run(fmt.Sprintf("%s/%d", name, size), func(b *testing.B) {
				for b.Loop() {
					_, err := call()
					lab.Check(b, err)
				}
			})
		}
		ctx := b.Context()
		ids := Identifiers{SIDs: []netip.Addr{sid(1, 2), sid(2, 3)}, NRPs: []nrp.ID{30_000}}
		run("fresh", func() (any, error) { return n.open(nil).Summary(ctx, "pe1") })
		run("Summary", func() (any, error) { return n.Summary(ctx, "pe1") })
		run("FreeSIDs", func() (any, error) { return n.FreeSIDs(ctx, 4, 0) })
		run("Taken", func() (any, error) { return n.Taken(ctx, ids) })
		run("Deleted", func() (any, error) { return n.Deleted(ctx, []Creation{CreationOf(extra)}) })
		run("Overlaps", func() (any, error) { return n.Overlaps(ctx, extra.Steer) })
		current := 1
		run("commit+Summary", func() (any, error) {
			before := roots[current].config
			current = 1 - current
			lab.Check(b, n.Observe(before, roots[current].config))
			n.root = roots[current].root
			return n.Summary(ctx, "pe1")
		})
	}
}
