//go:build kernel

package e2e

import (
	"fmt"
	"net"
	"net/netip"
	"testing"

	"github.com/nrpd/nrpd/internal/model/typed"
	"github.com/nrpd/nrpd/internal/test/lab"
	"github.com/nrpd/nrpd/yang/tree"
)

// The daemon reads an entry's counters in another way if it is asked for by its key.
func TestEntryReadByKeyEqualsThatOfTheWholeList(t *testing.T) {
	d := newDiamond(t, 3)
	head, line := d.routers[diamondHead], diamondLine(2)
	conn := dialDaemon(t, head)
	partition := line.PartitionPath(diamondLink(diamondNorth))
	policy := line.PolicyPath(line.ToAddress)
	entries := typed.Trees(partition, typed.Path.SRv6().SIDs().Entry("line2/main"), policy)
	socket := lab.In(head.Node, func() (*net.UDPConn, error) { return net.ListenUDP("udp6", nil) })
	defer socket.Close()
	_, err := socket.WriteToUDPAddrPort([]byte("one packet"), netip.AddrPortFrom(line.Steer[0].Addr().Next(), 9))
	lab.Check(t, err)
	lab.Eventually(t, "the same counters from both reads", func() error {
		keyed, err := conn.Get(t.Context(), entries...)
		lab.Check(t, err)
		whole, err := conn.Get(t.Context(), typed.Path.Links().Container(), typed.Path.SRv6().Tree(), typed.Path.Policies().Container())
		lab.Check(t, err)
		for _, at := range entries {
			if got, want := keyed.Get(at), whole.Get(at); !tree.Equal(got, want) {
				return fmt.Errorf("%s is %s, want %s", at, tree.AppendJSON(nil, got, tree.JSONOptions{}), tree.AppendJSON(nil, want, tree.JSONOptions{}))
			}
		}
		if partition.State().Counters().OutPkts().In(keyed).Get() == 0 || policy.State().Counters().InPkts().In(keyed).Get() == 0 {
			return fmt.Errorf("no packet is counted in %s", tree.AppendJSON(nil, keyed, tree.JSONOptions{}))
		}
		return nil
	})
}
