//go:build kernel

package netdev

import (
	"strings"
	"testing"

	"github.com/nrpd/nrpd/internal/test/lab"
	"github.com/nrpd/nrpd/srv6/internal/parttest"
)

func TestProgramsFollowTheRole(t *testing.T) {
	r, programs := parttest.NewRouter(t), parttest.Programs(t)
	var changes []Change
	table := New(r.Pass, programs, func(c Change) { changes = append(changes, c) })
	lab.Check(t, table.ReadAll())
	reconcile := func(ingress, egress string) (linkChanged bool) {
		t.Helper()
		r.Pass.Reset()
		links := table.Reconcile()
		table.Prune()
		lab.Check(t, r.Pass.Err())
		for hook, want := range map[string]string{"ingress": ingress, "egress": egress} {
			if got := r.TC("filter show dev eth0 %s", hook); (got == "") != (want == "") || !strings.Contains(got, want) {
				t.Fatalf("the %s hook has %q, want %q", hook, got, want)
			}
		}
		return links.Has("eth0")
	}

	table.SetRole("eth0", QueuedLink)
	if !reconcile("nrp_ingress", "") || reconcile("nrp_ingress", "") {
		t.Error("a new link must be reported once")
	}
	lab.Check(t, table.AttachEgress(r.Eth0.Index, programs.Egress))
	table.InvalidateFilters(r.Eth0.Index)
	reconcile("nrp_ingress", "nrp_egress")
	table.SetRole("eth0", Link)
	reconcile("nrp_ingress", "")
	table.SetRole("eth0", Outside)
	table.SetGuard(true)
	reconcile("nrp_guard", "")
	table.SetGuard(false)
	reconcile("", "")
	if qdiscs := r.TC("qdisc show dev eth0"); strings.Contains(qdiscs, "clsact") {
		t.Errorf("left behind: %s", qdiscs)
	}

	r.IP("link del eth0")
	lab.Check(t, table.Read(r.Eth0.Index))
	if last := changes[len(changes)-1]; last != (Change{Index: r.Eth0.Index, Gone: true}) {
		t.Errorf("the deletion was reported as %+v", last)
	}
}
