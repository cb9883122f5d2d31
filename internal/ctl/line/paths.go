package line

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/nrpd/nrpd/internal/ctl/inventory"
	"github.com/nrpd/nrpd/internal/ctl/line/planner"
	"github.com/nrpd/nrpd/internal/model/lines"
)

// This file translates between lines and package planner.

// pathRequest asks for the paths of l, which may use what the old version has. That may be nil.
func pathRequest(l, old *lines.Line, backup bool) planner.Request {
	r := planner.Request{
		From: l.From, To: l.To, Bandwidth: l.Bandwidth, Bidirectional: l.TwoWay(), Backup: backup,
		Via: l.Via, Minimize: l.Minimize, NodeDisjoint: l.NodeDisjoint, SRLGDisjoint: l.SRLGDisjoint,
		Reserved: reservedBy(old),
	}
	for _, text := range l.Avoid {
		r.Avoid = append(r.Avoid, inventory.ParsePort(text))
	}
	if old != nil {
		r.Current = []planner.Path{toPlanned(old.Hops)}
		if len(old.Backup) > 0 {
			r.Current = append(r.Current, toPlanned(old.Backup))
		}
	}
	return r
}

// route gives l the paths for a request, without SIDs. With needsID, they avoid the
// nodes of nrpd 0.1, which cannot store all of the record.
func (op *operation) route(net *network, l *lines.Line, r planner.Request, needsID bool) error {
	for _, n := range net.Nodes {
		if n.OldRelease != nil && needsID && !slices.Contains(r.Waypoints(), n.Name) {
			r.Avoid = append(r.Avoid, inventory.Port{Node: n.Name})
			op.notef("%v", n.TooOldFor("this line"))
		}
	}
	paths, err := planner.Plan(net.View, r)
	if errors.As(err, new(*planner.NoPathError)) {
		for _, reason := range net.Unjoined() {
			op.notef("%s", reason)
		}
	}
	if err != nil {
		return err
	}
	if !r.KeepMain {
		l.Hops = net.fromPlanned(paths[0])
	}
	l.Backup = nil
	if r.Backup {
		l.Backup = net.fromPlanned(paths[1])
		if _, groups := planner.Shared(net.View, paths[0], paths[1]); len(groups) > 0 {
			op.notef("both paths of line %s are in shared-risk link groups %v; --disjoint srlgs would keep them apart", l.Name, groups)
		}
	}
	if ports := planner.Unmeasured(net.View, r, paths); len(ports) > 0 {
		op.notef("no %s is known for %s", r.Minimize, strings.Trim(fmt.Sprint(ports), "[]"))
	}
	return nil
}

// checkBandwidth fails unless the paths of l have room for it, besides what the old version has.
func (net *network) checkBandwidth(l, old *lines.Line) error {
	var hops []planner.Hop
	for _, r := range l.Routes() {
		hops = append(hops, toPlanned(r.Hops)...)
	}
	return planner.CheckBandwidth(net.View, hops, l.Bandwidth, reservedBy(old))
}

func (net *network) fromPlanned(path planner.Path) (hops []lines.Hop) {
	for _, h := range path {
		hops = append(hops, lines.Hop{
			Node: h.Node, Link: h.Link, Address: h.Address, RouterAddress: net.routerAddressFor(h.Node, h.Address),
			Peer: h.Peer, PeerLink: h.PeerLink, PeerAddress: h.PeerAddress, PeerRouterAddress: net.routerAddressFor(h.Peer, h.PeerAddress),
		})
	}
	return hops
}

// routerAddressFor returns a node's router address if its address on a link may change with its card.
func (net *network) routerAddressFor(node string, onLink netip.Addr) netip.Addr {
	if !onLink.IsLinkLocalUnicast() {
		return netip.Addr{}
	}
	return net.Node(node).RouterAddress
}

func toPlanned(hops []lines.Hop) (path planner.Path) {
	for _, h := range hops {
		path = append(path, planner.Hop{Node: h.Node, Link: h.Link, Address: h.Address, Peer: h.Peer, PeerLink: h.PeerLink, PeerAddress: h.PeerAddress})
	}
	return path
}

// crosses reports whether a path uses a link, or a node.
func crosses(hops []lines.Hop, at inventory.Port) bool {
	is := func(node, link string) bool { return node == at.Node && (at.Link == "" || link == at.Link) }
	return slices.ContainsFunc(hops, func(h lines.Hop) bool { return is(h.Node, h.Link) || is(h.Peer, h.PeerLink) })
}
