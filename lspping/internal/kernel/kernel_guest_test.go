//go:build guest

package kernel

import (
	"fmt"
	"net/netip"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/nrpd/nrpd/internal/test/lab"
	"github.com/nrpd/nrpd/lspping/echo"
	"github.com/nrpd/nrpd/lspping/internal/frame"
	"github.com/nrpd/nrpd/lspping/internal/lsptest"
)

func TestGuestLabelTable(t *testing.T) {
	lab.LoadModules(t, "mpls_router")
	l, addr := lab.New(t), netip.MustParseAddr
	router, peer := l.Router("router"), l.Host("peer")
	l.Link(router.End("eth0", "10.0.0.1/24"), peer.End("eth0", "10.0.0.2/24"))
	view := lab.In(router, OpenView)
	defer view.Close()
	if state, err := view.State(); err != nil || state.MPLS {
		t.Fatalf("before MPLS is set up: %+v, %v", state, err)
	}
	router.Sysctl("net.mpls.platform_labels=1000", "net.mpls.conf.eth0.input=1")
	router.Run("ip", "-M", "-batch", router.WriteFile("routes", `route add 100 dev lo
route add 101 as 7/201 via inet6 fe80::1 dev eth0 proto 193
route add 102 nexthop as 300 via inet 10.0.0.2 nexthop as 301 via inet 10.0.0.2 nexthop as 302 via inet 10.0.0.2
`))
	lab.Eventually(t, "the view to follow", func() error {
		state, err := view.State()
		lab.Check(t, err)
		eth0, lo := state.Named("eth0"), state.Named("lo")
		way := func(label echo.Label) NextHop { return NextHop{eth0, addr("10.0.0.2"), []echo.Label{label}} }
		diff := lsptest.Diff(map[echo.Label]Route{
			100: {echo.ProtocolStatic, []NextHop{{Link: lo}}},
			101: {echo.ProtocolLDP, []NextHop{{eth0, addr("fe80::1"), []echo.Label{7, 201}}}},
			102: {echo.ProtocolStatic, []NextHop{way(300), way(301), way(302)}},
		}, state.Labels)
		if diff != "" || !eth0.Input || lo.Input || !state.Labels[100].Local() {
			return fmt.Errorf("eth0 is %+v, and the table (-want +got):\n%s", eth0, diff)
		}
		return nil
	})

	// The label that a packet comes back with tells which next hop the kernel chose.
	conn := lab.In(peer, PacketSocket)
	defer conn.Close()
	lab.Check(t, conn.Bind(LinkAddr(unix.ETH_P_MPLS_UC, 0, nil)))
	lab.Check(t, conn.SetDeadline(time.Now().Add(lab.Patience)))
	to := LinkAddr(unix.ETH_P_MPLS_UC, peer.Interface("eth0").Index, router.Interface("eth0").HardwareAddr)
	for _, under := range [][]echo.Label{nil, {0}, {500}, {7, 600, 500}, {500, 501, 502, 503}} {
		for n := range 12 {
			p := frame.Packet{Source: netip.MustParseAddrPort("192.0.2.1:4000"), Destination: netip.AddrFrom4([4]byte{127, 0, 0, byte(n)})}
			for _, label := range append([]echo.Label{102}, under...) {
				p.Labels = append(p.Labels, echo.StackEntry{Label: label, TTL: 9})
			}
			lab.Check(t, conn.Sendto(t.Context(), p.Encode(0), 0, to))
			b := make([]byte, 100)
			_, err := conn.Read(b)
			lab.Check(t, err)
			got, _ := echo.DecodeStackEntry(b)
			if want, known := Choose(3, p.Labels, p.Source.Addr(), p.Destination); !known || int(got.Label) != 300+want {
				t.Errorf("%v to %v: the kernel chose label %d, not next hop %d", p.Labels, p.Destination, got.Label, want)
			}
		}
	}
}
