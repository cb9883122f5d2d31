package planner

import (
	"cmp"
	"slices"

	"github.com/nrpd/nrpd/internal/ctl/fleet"
	"github.com/nrpd/nrpd/internal/ctl/inventory"
	"github.com/nrpd/nrpd/internal/model/typed"
)

// A cost orders paths. An earlier field outweighs the later ones.
type cost struct {
	// unmeasured counts the sending ports whose metric or delay is not known.
	unmeasured int64
	// measure is the sum of the known metrics or delays.
	measure int64
	hops    int64
}

func (c cost) plus(d cost) cost {
	return cost{c.unmeasured + d.unmeasured, c.measure + d.measure, c.hops + d.hops}
}

func (c cost) negated() cost { return cost{-c.unmeasured, -c.measure, -c.hops} }

func (c cost) compare(d cost) int {
	return cmp.Or(cmp.Compare(c.unmeasured, d.unmeasured), cmp.Compare(c.measure, d.measure), cmp.Compare(c.hops, d.hops))
}

// sendingCost returns the cost of sending from a port, which is nil if discovery did not find it.
func (r Request) sendingCost(port *fleet.Port) cost {
	var measure int64
	switch {
	case r.Minimize != typed.LineMinimizeMetric && r.Minimize != typed.LineMinimizeDelay:
		return cost{}
	case port == nil:
	case r.Minimize == typed.LineMinimizeMetric:
		measure = int64(port.Metric)
	default:
		measure = int64(port.Delay)
	}
	if measure == 0 {
		return cost{unmeasured: 1}
	}
	return cost{measure: measure}
}

func (r Request) pathCost(view *fleet.View, path Path) cost {
	total := cost{hops: int64(len(path))}
	for _, hop := range r.sent(path) {
		total = total.plus(r.sendingCost(view.Port(hop.Node, hop.Link)))
	}
	return total
}

// sent returns the hops on which the line sends, in each of its directions.
func (r Request) sent(paths ...Path) []Hop {
	hops := slices.Concat(paths...)
	if r.Bidirectional {
		return append(hops, hops.Reversed()...)
	}
	return hops
}

// Unmeasured returns the sending ports of some paths that lack the metric or the
// delay that the request minimizes. If there are any, the paths may not be the best.
func Unmeasured(view *fleet.View, r Request, paths []Path) (ports []inventory.Port) {
	for _, hop := range r.sent(paths...) {
		if r.sendingCost(view.Port(hop.Node, hop.Link)).unmeasured > 0 {
			ports = append(ports, hop.near())
		}
	}
	return ports
}
