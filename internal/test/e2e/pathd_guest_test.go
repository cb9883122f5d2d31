//go:build guest

package e2e

import (
	"testing"

	"github.com/osrg/gobgp/v4/pkg/packet/bgp"

	"github.com/nrpd/nrpd/internal/test/lab"
)

// pathd's policy comes up once zebra has its first label, which takes a kernel with MPLS.
func TestGuestPathdPolicyBecomesActive(t *testing.T) {
	lab.LoadModules(t, "mpls_router", "mpls_iptunnel")
	p := newPathdLab(t)
	p.frr.Configure("mpls lsp 16001 192.0.2.100 16001\n" + pathdPolicy)
	got := *p.collector.Await("main active [1]", "spare unknown [2]")[0].Attribute.BindingSID
	if want := (bgp.LsSrBindingSID{Flags: bgp.LsSrBindingSIDFlags{Allocated: true}, Label: 1111, SpecifiedLabel: 1111}); got != want {
		t.Errorf("the binding SID is %+v, want %+v", got, want)
	}
}
