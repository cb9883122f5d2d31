//go:build guest

package e2e

import (
	"testing"

	"github.com/nrpd/nrpd/internal/test/lab"
	"github.com/nrpd/nrpd/internal/test/lab/backbone"
)

func TestGuestTCPFillsALineInGREAndInFRRsL3VPN(t *testing.T) {
	l := lab.New(t)
	n := backbone.Build(l, l.Link)
	near, far := n.AddVPN()
	g := startLine(t, n, backbone.VPNLocator)
	g.check(g.gre()...)
	g.check(
		tcpPath{"IPv6 in the L3VPN", near, far, backbone.Far, 1500, backbone.VPNOverhead},
		tcpPath{"IPv4 in the L3VPN", near, far, backbone.Far4, 1500, backbone.VPNOverhead})
}
