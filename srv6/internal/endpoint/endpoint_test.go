//go:build kernel

package endpoint

import (
	"errors"
	"net/netip"
	"strings"
	"testing"

	"github.com/nrpd/nrpd/internal/rtnl"
	"github.com/nrpd/nrpd/internal/sidalloc"
	"github.com/nrpd/nrpd/internal/test/lab"
	"github.com/nrpd/nrpd/nrp"
	"github.com/nrpd/nrpd/srv6/internal/bpf"
	"github.com/nrpd/nrpd/srv6/internal/parttest"
)

// otherParts is one link with one queue, and a routing table in which one address is taken.
type otherParts struct {
	iface    rtnl.Link
	queueErr error
	taken    netip.Addr
	routes   map[netip.Addr]netip.Addr
}

func (o *otherParts) ByIndex(index int) (rtnl.Link, bool)        { return o.iface, index == o.iface.Index }
func (o *otherParts) ByName(name string) (rtnl.Link, bool)       { return o.iface, name == o.iface.Name }
func (o *otherParts) Usable(string) (rtnl.Link, error)           { return o.iface, nil }
func (o *otherParts) Queue(string, nrp.ID) (bpf.QueueTag, error) { return 42, o.queueErr }
func (o *otherParts) AdoptedQueue(int, nrp.ID) bpf.QueueTag      { return 42 }
func (o *otherParts) CheckFree(netip.Addr) error                 { return nil }
func (o *otherParts) Claim(netip.Addr) error                     { return nil }

func (o *otherParts) CheckShadow(sidalloc.Locator, netip.Addr, bool) error { return nil }

func (o *otherParts) InUse(_ sidalloc.Locator, addr netip.Addr) (bool, error) {
	return addr == o.taken, nil
}

func (o *otherParts) Put(addr, endX netip.Addr) error {
	o.routes[addr] = endX
	return nil
}

func (o *otherParts) Delete(addr netip.Addr) error {
	delete(o.routes, addr)
	return nil
}

func TestASIDFollowsItsQueue(t *testing.T) {
	r, programs := parttest.NewRouter(t), parttest.Programs(t)
	neighbor, address := netip.MustParseAddr("2001:db8::2"), netip.MustParseAddr("fc00:0:1:fffe::")
	r.IP("neigh add %s lladdr 02:00:00:00:00:02 dev eth0", neighbor)
	others := &otherParts{iface: r.Eth0, taken: netip.MustParseAddr("fc00:0:1:ffff::"), routes: map[netip.Addr]netip.Addr{}}
	ledger, _ := sidalloc.LoadLedger(nil)
	allocator, err := sidalloc.New(nil, ledger)
	lab.Check(t, err)
	table := New(Options{Pass: r.Pass, Programs: programs, Interfaces: others, Links: others, Routes: others, Allocator: allocator, Seg6Local: true})
	inKernel := func() map[netip.Addr]bpf.SID {
		entries := map[netip.Addr]bpf.SID{}
		lab.Check(t, programs.SIDs(func(addr netip.Addr, s bpf.SID) { entries[addr] = s }))
		return entries
	}

	table.SetLocator(FindLocator(nil, "", netip.MustParsePrefix("fc00:0:1::/48")))
	table.Set("gold", &SID{NRP: 1, Adjacencies: []Adjacency{{"eth0", neighbor}}}, false)
	table.Place()
	changes := table.Reconcile()
	state, _ := table.State("gold")
	if entry := inKernel()[address]; state.Err != nil || !changes.Names.Has("gold") || entry.HopCount != 1 || entry.Hops[0].Queue != 42 || others.routes[address] != neighbor {
		t.Fatalf("the state is %+v, the map has %+v, and the routes are %v", state, entry, others.routes)
	}

	// Without its queue the SID stays, so that its packets are dropped and not sent as best effort.
	others.queueErr = errors.New("no such queue")
	table.QueueChanged("eth0", 1)
	changes = table.Reconcile()
	state, _ = table.State("gold")
	if entry, ok := inKernel()[address]; !ok || entry.HopCount != 0 || !changes.Rerouted || state.Err == nil || !strings.Contains(state.Err.Error(), "no such queue") {
		t.Fatalf("the state is %+v, and the map has %+v", state, entry)
	}

	table.Set("gold", nil, false)
	table.Reconcile()
	if len(inKernel())+len(others.routes) != 0 {
		t.Errorf("left behind: %v and %v", inKernel(), others.routes)
	}
}
