//go:build guest

package lab_test

import (
	"strings"
	"testing"

	"github.com/nrpd/nrpd/internal/test/lab"
)

func TestGuestHasSeg6LocalAndMPLS(t *testing.T) {
	lab.LoadModules(t, "mpls_router")
	l := lab.New(t)
	a, b := l.Router("a"), l.Router("b")
	l.Link(a.End("to-b", "2001:db8::1/64"), b.End("to-a", "2001:db8::2/64"))
	a.Sysctl("net.mpls.platform_labels=100")
	a.IP("route add fc00::1 encap seg6local action End.X nh6 2001:db8::2 dev to-b")
	frr := a.StartFRR("")
	if status := frr.Vtysh("show mpls status"); !strings.Contains(status, "enabled: yes") {
		t.Errorf("zebra says: %s", status)
	}
}
