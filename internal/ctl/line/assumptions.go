package line

import (
	"net/netip"

	"github.com/nrpd/nrpd/internal/ctl/fleet"
	"github.com/nrpd/nrpd/internal/ctl/inventory"
	"github.com/nrpd/nrpd/internal/model/lines"
	"github.com/nrpd/nrpd/internal/set"
	"github.com/nrpd/nrpd/nrp"
)

// assumptions let a dry run plan each line as if the earlier ones had changed.
type assumptions struct {
	drained         set.Set[inventory.Port]
	reserved, freed map[inventory.Port]nrp.Rate
	sids            set.Set[netip.Addr]
}

func (a *assumptions) add(c *change) {
	if a.reserved == nil {
		a.reserved = map[inventory.Port]nrp.Rate{}
		a.freed = map[inventory.Port]nrp.Rate{}
	}
	for port, rate := range reservedBy(c.baseLine()) {
		a.freed[port] += rate
	}
	for port, rate := range reservedBy(c.target) {
		a.reserved[port] += rate
	}
	for _, r := range c.line().Routes() {
		for _, sid := range r.Segments() {
			a.sids.Add(sid)
		}
	}
}

func (a *assumptions) apply(view *fleet.View) {
	for _, n := range view.Nodes {
		n.Drained = n.Drained || a.drained.Has(inventory.Port{Node: n.Name})
		for i := range n.Ports {
			p := &n.Ports[i]
			at := inventory.Port{Node: n.Name, Link: p.Link}
			p.Drained = p.Drained || a.drained.Has(at)
			p.Available += a.freed[at]
			p.Available -= min(p.Available, a.reserved[at])
		}
	}
}

// reservedBy returns a line's bandwidth on each port that it sends from. The line may be nil.
func reservedBy(l *lines.Line) map[inventory.Port]nrp.Rate {
	reserved := map[inventory.Port]nrp.Rate{}
	if l == nil {
		return reserved
	}
	for _, r := range l.Routes() {
		for _, hop := range r.Hops {
			reserved[inventory.Port{Node: hop.Node, Link: hop.Link}] = l.Bandwidth
		}
	}
	return reserved
}
