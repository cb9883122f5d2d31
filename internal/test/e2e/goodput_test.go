//go:build kernel

package e2e

import (
	"testing"

	"github.com/nrpd/nrpd/internal/test/lab"
	"github.com/nrpd/nrpd/internal/test/lab/backbone"
)

func TestTCPFillsALinePlainAndInVXLAN(t *testing.T) {
	l := lab.New(t)
	g := startLine(t, backbone.Build(l, l.Link))
	g.check(g.plain()...)
	tunnelled := g.vxlan()
	g.check(tunnelled...)

	t.Log("ce1 now hands over its packets unsegmented, as a virtual machine does")
	g.CE1.Offloads("to-pe1", true)
	g.check(tunnelled[0], tunnelled[len(tunnelled)-1])
}
