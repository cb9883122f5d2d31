package line

import (
	"context"
	"fmt"
	"net/netip"

	"github.com/nrpd/nrpd/internal/ctl/fleet"
	"github.com/nrpd/nrpd/internal/model/typed"
	"github.com/nrpd/nrpd/internal/sidalloc"
	"github.com/nrpd/nrpd/nrp"
)

// freeID returns the lowest ID that no node uses as an NRP ID or as a policy's color.
func (net *network) freeID() nrp.ID {
	used := map[nrp.ID]bool{}
	for _, n := range net.Nodes {
		for entry := range n.Root.NRPs().All() {
			used[entry.ID()] = true
		}
		for policy := range n.Root.Policies().All() {
			used[nrp.ID(policy.Color())] = true
		}
		// A line's NRP may have been removed by hand, but restoring the line brings it back.
		for _, l := range net.records[n.Name] {
			used[l.NRP] = true
		}
	}
	id := nrp.ID(1)
	for used[id] {
		id++
	}
	return id
}

// assignSIDs gives each hop its SIDs. The nodes cannot allocate them, because a
// headend's policy names the headend's own SID, and both are in the same commit.
func (op *operation) assignSIDs(ctx context.Context, net *network, l *Line) error {
	used := map[netip.Addr]bool{}
	for name, reply := range op.nodes.ReadAll(ctx, l.nodes(), typed.Path.SRv6().SIDs().Any().State().Address().Tree()) {
		if reply.Err != nil {
			return reply.Err
		}
		used[net.Node(name).Address] = true
		for sid := range typed.Of(reply.Root).SRv6().SIDs().All() {
			used[sid.State().Address().Get()] = true
		}
	}
	for _, hops := range [][]Hop{l.Hops, l.Backup} {
		for i := range hops {
			hop := &hops[i]
			var err error
			hop.SID, err = takeSID(net.Node(hop.Node), used)
			if err == nil && l.bidirectional() {
				hop.PeerSID, err = takeSID(net.Node(hop.Peer), used)
			}
			if err != nil {
				return err
			}
		}
	}
	return nil
}

// takeSID picks the address that the node's own allocator would pick, and marks it as used.
func takeSID(n *fleet.Node, used map[netip.Addr]bool) (netip.Addr, error) {
	state := n.Root.SRv6().State()
	bits, first, last := state.FunctionBits().Get(), state.FirstFunction().Get(), state.LastFunction().Get()
	if n.Locator.Bits()+int(bits) > 128 || bits < 32 && last>>bits != 0 {
		return netip.Addr{}, fmt.Errorf("%s: functions of %d bits up to %#x do not fit locator %s", n.Name, bits, last, n.Locator)
	}
	locator := sidalloc.Locator{Prefix: n.Locator, FunctionBits: bits, FirstFunction: max(first, 1), LastFunction: last}
	sid, err := sidalloc.Pick(locator, func(addr netip.Addr) bool { return used[addr] })
	if err != nil {
		return netip.Addr{}, &NoFreeSIDError{Node: n.Name, Locator: n.Locator, First: first, Last: last}
	}
	used[sid] = true
	return sid, nil
}
