package lineguard

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"

	"github.com/nrpd/nrpd/internal/daemon/feature"
	"github.com/nrpd/nrpd/internal/daemon/health"
	"github.com/nrpd/nrpd/internal/model/lines"
	"github.com/nrpd/nrpd/internal/model/mapping"
	"github.com/nrpd/nrpd/internal/model/typed"
	"github.com/nrpd/nrpd/internal/test/lab"
	"github.com/nrpd/nrpd/internal/test/linetest"
	"github.com/nrpd/nrpd/nrp"
	"github.com/nrpd/nrpd/srv6"
	"github.com/nrpd/nrpd/yang"
	"github.com/nrpd/nrpd/yang/tree"
)

// router is the feature's plane and publisher.
type router struct {
	locator netip.Prefix
	state   *mapping.State
}

func newRouter() *router { return &router{state: mapping.NewState(yang.Schema().Empty())} }

func (r *router) State() srv6.State                  { return srv6.State{Locator: r.locator} }
func (r *router) Publish(write func(*mapping.State)) { write(r.state) }

func (r *router) want(t *testing.T, text string) {
	t.Helper()
	got := typed.Of(r.state.Tree()).System().Troubles().Entry(health.LinesIncomplete.String()).State().Message().Get()
	if !strings.Contains(got, text) || text == "" && got != "" {
		t.Fatalf("got %q, want %q", got, text)
	}
}

func without(t *testing.T, config tree.Node, at typed.AnyPath) tree.Node {
	editor := tree.Edit(config)
	lab.Check(t, editor.Delete(at.Tree()))
	return editor.Done()
}

func TestRecordOfRelease01(t *testing.T) {
	r, empty := newRouter(), yang.Schema().Empty()
	f := New(r, r)
	gold := &lines.Record{Line: linetest.Record("b", "gold", 1).InRelease01()}
	whole := linetest.With(t, empty, "b", gold)
	lab.Check(t, f.Configure(&feature.Change{Before: empty, After: whole}))
	r.want(t, "")

	// The SID tells which node this is.
	failed := &feature.Change{Before: whole, After: without(t, whole, gold.PartitionPath("east"))}
	lab.Check(t, f.Configure(failed))
	r.want(t, "partition on east is missing")
	lab.Check(t, failed.Undo())
	r.want(t, "")

	// Without the SID, only FRR's locator can.
	lab.Check(t, f.Configure(&feature.Change{Before: whole, After: without(t, whole, typed.Path.SRv6())}))
	r.want(t, "")
	r.locator = netip.MustParsePrefix("fc00:b::/32")
	f.PlaneChanged([]srv6.Entry{{Kind: srv6.KindSettings}})
	r.want(t, "SID gold/main is missing")
}

// BenchmarkCommit changes one line among few, and among many.
func BenchmarkCommit(b *testing.B) {
	for _, count := range []int{100, 10000} {
		b.Run(fmt.Sprint(count), func(b *testing.B) {
			var records []*lines.Record
			for i := range count {
				records = append(records, linetest.Record("a", fmt.Sprint("line", i), nrp.ID(i+1)))
			}
			r, empty := newRouter(), yang.Schema().Empty()
			f := New(r, r)
			before := linetest.With(b, empty, "a", records...)
			after := linetest.With(b, before, "a", linetest.Changed(records[7], 2*nrp.Mbps))
			lab.Check(b, f.Configure(&feature.Change{Before: empty, After: before}))
			for b.Loop() {
				lab.Check(b, f.Configure(&feature.Change{Before: before, After: after}))
				before, after = after, before
			}
		})
	}
}
