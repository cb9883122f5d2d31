package line

import (
	"context"
	"fmt"
	"net/netip"
	"slices"

	"github.com/nrpd/nrpd/internal/ctl/fleet"
	"github.com/nrpd/nrpd/internal/model/lines"
	"github.com/nrpd/nrpd/internal/model/lines/index"
	"github.com/nrpd/nrpd/internal/model/typed"
)

// maxWarnings limits the warnings about one change.
const maxWarnings = 20

// findSlips returns warnings about what l does and its old version, which may be
// nil, did not. It fails for a prefix that another policy steers already.
func (op *operation) findSlips(ctx context.Context, net *network, l, old *lines.Line) (warnings []string, err error) {
	if old == nil {
		old = &lines.Line{}
	}
	for _, r := range l.Routes() {
		had := old.Steer
		if r.Role == lines.Return {
			had = old.ReturnSteer
		}
		added := slices.DeleteFunc(slices.Clone(r.Steer), func(p netip.Prefix) bool { return slices.Contains(had, p) })
		if r.Role.IsBackup() {
			continue
		}
		for some := range slices.Chunk(added, index.MaxItems) {
			found, err := op.findSteeringSlips(ctx, net, l, r, some)
			if err != nil {
				return nil, err
			}
			warnings = append(warnings, found...)
		}
	}
	warnings = append(warnings, net.findMTUSlip(l, old)...)
	if more := len(warnings) - maxWarnings; more > 0 {
		warnings = append(warnings[:maxWarnings], fmt.Sprintf("there are %d more warnings", more))
	}
	return warnings, nil
}

// A routing is what one node does with some prefixes today.
type routing struct {
	overlaps []index.Overlap
	// reach has one element for each prefix, or none.
	reach []index.Reach
}

func (op *operation) findSteeringSlips(ctx context.Context, net *network, l *lines.Line, r lines.Route, prefixes []netip.Prefix) (warnings []string, err error) {
	last := r.Hops[len(r.Hops)-1]
	headend, tail := r.Headend(), last.Peer
	if _, err := net.Reachable(headend); err != nil {
		return nil, err
	}
	var near, far routing
	ends := map[string]*routing{headend: &near, tail: &far}
	_, err = fleet.AskAll(ctx, op.nodes, net.View, func(ctx context.Context, n *fleet.Node) (_ struct{}, err error) {
		if end := ends[n.Name]; end != nil {
			end.overlaps, err = n.Index.Overlaps(ctx, prefixes)
			if err == nil {
				end.reach, err = n.Index.Reach(ctx, prefixes)
			}
		}
		return struct{}{}, err
	})
	if err != nil {
		return nil, err
	}
	warnf := func(format string, args ...any) { warnings = append(warnings, fmt.Sprintf(format, args...)) }
	for _, o := range append(near.overlaps, op.lost.overlaps(headend, prefixes)...) {
		switch {
		case o.Color == uint32(l.NRP) && o.Line == l.Name:
		case o.Steered == o.Asked:
			return nil, &SteeredError{Node: headend, Prefix: o.Asked, Owner: ownerOf(o)}
		case covers(o.Steered, o.Asked):
			warnf("%s is part of %s, so it takes that traffic away from %s on %s", o.Asked, o.Steered, ownerOf(o), headend)
		default:
			op.notef("%s keeps %s, which is part of %s", ownerOf(o), o.Steered, o.Asked)
		}
	}
	for i, reach := range near.reach {
		if reach.Connected.IsValid() && covers(reach.Connected, prefixes[i]) {
			warnf("%s is in %s's own subnet %s, so the hosts on %s would lose their traffic", prefixes[i], headend, reach.Connected, reach.ConnectedInterface)
		}
	}
	for i, reach := range far.reach {
		switch {
		case !reach.Routed:
			warnf("%s has no route to all of %s, so it would drop those packets of line %s", tail, prefixes[i], l.Name)
		case reach.Interface == last.PeerLink:
			warnf("%s routes %s back to %s, where line %s comes from", tail, prefixes[i], last.Node, l.Name)
		}
	}
	for _, o := range far.overlaps {
		// The tail's own subnet is longer than what it steers, and wins.
		i := slices.Index(prefixes, o.Asked)
		delivered := i >= 0 && i < len(far.reach) && far.reach[i].Connected.Bits() > o.Steered.Bits()
		if covers(o.Steered, o.Asked) && !delivered {
			warnf("%s steers %s, so the packets for %s would go on into %s", tail, o.Steered, o.Asked, ownerOf(o))
		}
	}
	return warnings, nil
}

func covers(outer, inner netip.Prefix) bool {
	return outer.Bits() <= inner.Bits() && outer.Overlaps(inner)
}

func ownerOf(o index.Overlap) string {
	if o.Line != "" {
		return "line " + o.Line
	}
	return fmt.Sprintf("the policy of color %d", o.Color)
}

// findMTUSlip warns if new paths cannot carry the packets that the old main path can.
func (net *network) findMTUSlip(l, old *lines.Line) (warnings []string) {
	had, _ := net.innerMTU(old.Hops)
	for _, hops := range [][]lines.Hop{l.Hops, l.Backup} {
		isNew := !slices.Equal(toPlanned(hops), toPlanned(old.Hops)) && !slices.Equal(toPlanned(hops), toPlanned(old.Backup))
		if mtu, narrowest := net.innerMTU(hops); isNew && mtu > 0 && mtu < had {
			// Few customers send more than Ethernet's 1500 bytes, unless the line was made for jumbo frames.
			if jumbo := had >= jumboMTU; mtu < ethernetMTU || jumbo && mtu < jumboMTU {
				warnings = append(warnings, fmt.Sprintf("line %s carries packets of %d bytes, and %s only of %d, because of the MTU of %s",
					l.Name, had, lines.Draw(hops), mtu, narrowest))
			}
		}
	}
	return warnings
}

// onBackup warns of each direction in which the backup carries a line's traffic.
func (op *operation) onBackup(ctx context.Context, l *lines.Line) (warnings []string) {
	for _, r := range l.Routes() {
		if !r.Role.IsBackup() {
			continue
		}
		active := l.CandidatePath(r).State().Active()
		if reply := op.nodes.Read(ctx, r.Headend(), typed.Trees(active)...); reply.Err == nil && active.In(reply.Root).Get() {
			warnings = append(warnings, fmt.Sprintf("%s sends line %s over its backup now, so its main path is probably down", r.Headend(), l.Name))
		}
	}
	return warnings
}
