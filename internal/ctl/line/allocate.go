package line

import (
	"context"
	"math"
	"math/rand/v2"
	"net/netip"
	"slices"

	"github.com/nrpd/nrpd/internal/ctl/fleet"
	"github.com/nrpd/nrpd/internal/model/lines"
	"github.com/nrpd/nrpd/internal/model/lines/index"
	"github.com/nrpd/nrpd/internal/set"
	"github.com/nrpd/nrpd/nrp"
)

const (
	// firstAsk is how many candidates are tried at first. Each further round tries eight times as many.
	firstAsk = 16
	// blindRange is how far a search starts from its usual place, at random, while a node
	// is unreachable. That node's records may name what would have come next.
	blindRange = 1 << 16
	lastNRP    = math.MaxUint32 - 1
)

func (net *network) blindSkip() uint32 {
	if len(net.Unreachable()) == 0 {
		return 0
	}
	return rand.Uint32N(blindRange)
}

// taken asks every node which of some candidates are in use, or named by a record.
func (op *operation) taken(ctx context.Context, net *network, candidates index.Identifiers) (sids set.Set[netip.Addr], nrps set.Set[nrp.ID], err error) {
	answers, err := fleet.AskAll(ctx, op.nodes, net.View, func(ctx context.Context, n *fleet.Node) (index.Identifiers, error) {
		return n.Index.Taken(ctx, candidates)
	})
	for _, answer := range answers {
		for _, sid := range answer.SIDs {
			sids.Add(sid)
		}
		for _, id := range answer.NRPs {
			nrps.Add(id)
		}
	}
	return sids, nrps, err
}

// freeNRP returns an ID that no line has ever had, and that no node uses as an NRP ID or a color.
func (op *operation) freeNRP(ctx context.Context, net *network) (nrp.ID, error) {
	var highest uint64
	for _, n := range net.Nodes {
		highest = max(highest, uint64(n.Lines.HighestNRP))
	}
	highest += uint64(net.blindSkip())
	for count := firstAsk; ; count = min(8*count, index.MaxItems) {
		candidates := make([]nrp.ID, count)
		for i := range candidates {
			candidates[i] = nrp.ID(highest%lastNRP + 1)
			highest++
		}
		_, taken, err := op.taken(ctx, net, index.Identifiers{NRPs: candidates})
		if err != nil {
			return 0, err
		}
		if i := slices.IndexFunc(candidates, func(id nrp.ID) bool { return !taken.Has(id) }); i >= 0 {
			return candidates[i], nil
		}
	}
}

// assignSIDs gives each hop of l its SIDs. A hop keeps the one that it has in the old
// version, which may be nil, if that does the same. The nodes cannot allocate them,
// because every record names them all.
func (op *operation) assignSIDs(ctx context.Context, net *network, l, old *lines.Line) error {
	if old == nil {
		old = &lines.Line{}
	}
	wanted := map[string][]*netip.Addr{}
	for _, path := range []struct{ hops, old []lines.Hop }{{l.Hops, old.Hops}, {l.Backup, old.Backup}} {
		back := lines.Reversed(path.hops)
		inheritSIDs(net, back, lines.Reversed(path.old))
		copy(path.hops, lines.Reversed(back))
		inheritSIDs(net, path.hops, path.old)
		for i := range path.hops {
			hop := &path.hops[i]
			if !hop.SID.IsValid() {
				wanted[hop.Node] = append(wanted[hop.Node], &hop.SID)
			}
			if !l.TwoWay() {
				hop.PeerSID, hop.RenamedPeerSID = netip.Addr{}, false
			} else if !hop.PeerSID.IsValid() {
				wanted[hop.Peer] = append(wanted[hop.Peer], &hop.PeerSID)
			}
		}
	}
	return op.fillSIDs(ctx, net, wanted)
}

// inheritSIDs gives each hop of one direction the old path's SID, or else no address and the name that is free.
func inheritSIDs(net *network, hops, old []lines.Hop) {
	for i := range hops {
		hop := &hops[i]
		hop.SID, hop.RenamedSID = netip.Addr{}, false
		j := slices.IndexFunc(old, func(h lines.Hop) bool { return h.Node == hop.Node && h.SID.IsValid() })
		if j < 0 {
			continue
		}
		was := old[j]
		n, err := net.Reachable(hop.Node)
		moved := err == nil && n.Locator.IsValid() && !n.Locator.Contains(was.SID)
		if moved || was.Link != hop.Link || was.Peer != hop.Peer || was.PeerAddress != hop.PeerAddress {
			hop.RenamedSID = !was.RenamedSID
			continue
		}
		hop.SID, hop.RenamedSID, hop.PeerRouterAddress = was.SID, was.RenamedSID, was.PeerRouterAddress
	}
}

// fillSIDs has each node offer addresses, and takes those to which no node objects.
// A node that has lost its store does not know which of its SIDs are still sent to.
func (op *operation) fillSIDs(ctx context.Context, net *network, wanted map[string][]*netip.Addr) error {
	var chosen set.Set[netip.Addr]
	skip := net.blindSkip()
	for name := range wanted {
		if _, err := net.Reachable(name); err != nil {
			return err
		}
	}
	for count := firstAsk; len(wanted) > 0; count = min(8*count, index.MaxItems) {
		offers, err := fleet.AskAll(ctx, op.nodes, net.View, func(ctx context.Context, n *fleet.Node) ([]netip.Addr, error) {
			if wanted[n.Name] == nil {
				return nil, nil
			}
			return n.Index.FreeSIDs(ctx, count, skip)
		})
		if err != nil {
			return err
		}
		var taken set.Set[netip.Addr]
		for some := range slices.Chunk(slices.Concat(offers...), index.MaxItems) {
			sids, _, err := op.taken(ctx, net, index.Identifiers{SIDs: some})
			if err != nil {
				return err
			}
			taken.AddAll(sids)
		}
		for i, n := range net.Nodes {
			for _, sid := range offers[i] {
				if places := wanted[n.Name]; len(places) > 0 && !taken.Has(sid) && !chosen.Has(sid) && !op.assumed.sids.Has(sid) {
					*places[0] = sid
					chosen.Add(sid)
					wanted[n.Name] = places[1:]
				}
			}
			switch {
			case len(wanted[n.Name]) == 0:
				delete(wanted, n.Name)
			case len(offers[i]) < count || count == index.MaxItems:
				return &NoFreeSIDError{Node: n.Name, Locator: n.Locator}
			}
		}
	}
	return nil
}
