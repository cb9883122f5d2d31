package line

import (
	"context"
	"fmt"
	"net/netip"

	"github.com/nrpd/nrpd/internal/sidalloc"
	"github.com/nrpd/nrpd/nrp"
)

// freeID returns the lowest ID that no node has, as an NRP's or as a policy's color.
func (net *network) freeID() nrp.ID {
	claimed := map[nrp.ID]bool{}
	for _, n := range net.nodes {
		if n.err != nil {
			continue
		}
		for _, list := range []string{"nrps/nrp", "policies/policy"} {
			for entry := range n.root.Below(list).Entries() {
				claimed[nrp.ID(entry.Keys()[0].Uint())] = true
			}
		}
		// Its NRP may have been removed by hand, but a repair would bring it back.
		for _, l := range n.lines {
			claimed[l.NRP] = true
		}
	}
	id := nrp.ID(1)
	for claimed[id] {
		id++
	}
	return id
}

// assignSIDs gives each hop its SIDs. The nodes could allocate them, but a
// headend's policy names the headend's own SID, and both go in one commit.
func (c *Controller) assignSIDs(ctx context.Context, net *network, l *Line) error {
	used := map[netip.Addr]bool{}
	for name, r := range c.read(ctx, l.nodes(), paths("srv6/sids/sid/state/address"), nil) {
		if r.err != nil {
			return r.err
		}
		used[net.byName[name].address] = true
		for sid := range r.root.Below("srv6/sids/sid").Entries() {
			address, _ := netip.ParseAddr(leaf(sid, "state/address").String()) // one may wait for its address
			used[address] = true
		}
	}
	for _, hops := range [][]Hop{l.Hops, l.Backup} {
		for i := range hops {
			hop := &hops[i]
			var err error
			if hop.SID, err = net.byName[hop.Node].takeSID(used); err == nil && l.bothWays() {
				hop.PeerSID, err = net.byName[hop.Peer].takeSID(used)
			}
			if err != nil {
				return err
			}
		}
	}
	return nil
}

// takeSID picks the address that the node's own allocator would.
func (n *node) takeSID(used map[netip.Addr]bool) (netip.Addr, error) {
	state := n.root.Below("srv6/state")
	bits, first, last := leaf(state, "function-bits").Uint(), leaf(state, "first-function").Uint(), leaf(state, "last-function").Uint()
	shift := 128 - n.locator.Bits() - int(bits)
	if shift < 0 || bits < 32 && last>>bits != 0 {
		return netip.Addr{}, fmt.Errorf("%s: functions of %d bits up to %#x do not fit locator %s", n.name, bits, last, n.locator)
	}
	locator := sidalloc.Locator{Prefix: n.locator, FunctionBits: uint8(bits), FirstFunction: uint32(max(first, 1)), LastFunction: uint32(last)}
	sid, err := sidalloc.Pick(locator, func(addr netip.Addr) bool { return used[addr] })
	if err != nil {
		return netip.Addr{}, fmt.Errorf("%s: locator %s has no free SID among functions %#x to %#x", n.name, n.locator, first, last)
	}
	used[sid] = true
	return sid, nil
}
