//go:build nic

package e2e

import (
	"slices"
	"testing"

	"github.com/nrpd/nrpd/internal/test/lab"
	"github.com/nrpd/nrpd/internal/test/lab/backbone"
)

func TestTCPFillsALineOverNICs(t *testing.T) {
	l := lab.New(t)
	g := startLine(t, backbone.Build(l, l.NICs().Link))
	g.check(slices.Concat(g.plain(), g.vxlan(), g.gre())...)
}
