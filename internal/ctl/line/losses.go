package line

import (
	"net/netip"

	"github.com/nrpd/nrpd/internal/ctl/fleet"
	"github.com/nrpd/nrpd/internal/model/lines"
	"github.com/nrpd/nrpd/internal/model/lines/index"
)

// losses are the lines that nodes have lost, by node. What those lines need is
// kept from other lines, so that a repair finds it free.
type losses map[string][]*lines.Line

func (net *network) losses() losses {
	lost := losses{}
	for c := range net.all {
		if c.fate != inForce {
			continue
		}
		for _, node := range net.lacking(c) {
			lost[node] = append(lost[node], c.Line)
		}
	}
	return lost
}

// setAside takes the lost lines' bandwidth from the ports of a view.
func (lost losses) setAside(view *fleet.View) {
	for node, all := range lost {
		for _, l := range all {
			for at, rate := range reservedBy(l) {
				if port := view.Port(at.Node, at.Link); port != nil && at.Node == node {
					port.Available -= min(port.Available, rate)
				}
			}
		}
	}
}

// overlaps is [index.Source.Overlaps] for the prefixes that a node should steer.
func (lost losses) overlaps(node string, prefixes []netip.Prefix) (found []index.Overlap) {
	for _, l := range lost[node] {
		for _, steered := range map[string][]netip.Prefix{l.From: l.Steer, l.To: l.ReturnSteer}[node] {
			for _, asked := range prefixes {
				if asked.Overlaps(steered) {
					found = append(found, index.Overlap{Asked: asked, Steered: steered, Color: uint32(l.NRP), Line: l.Name})
				}
			}
		}
	}
	return found
}
