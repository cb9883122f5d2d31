package responder

import (
	"net/netip"
	"slices"

	"github.com/nrpd/nrpd/lspping/echo"
	"github.com/nrpd/nrpd/lspping/internal/kernel"
)

// downstream returns a mapping for each next hop, in the TLV type that the request used.
func (x *exchange) downstream(lookup lookup, asked *echo.Mapping) []echo.Mapping {
	stack := x.Labels[len(x.Labels)-lookup.depth:]
	mappings := make([]echo.Mapping, len(lookup.route.NextHops))
	for i, hop := range lookup.route.NextHops {
		m := &mappings[i]
		*m = hop.Mapping(lookup.route.Protocol, x.Destination.Is6())
		m.Legacy = asked.Legacy
		for _, entry := range stack[1:] {
			m.Labels = append(m.Labels, echo.MappedLabel{Label: entry.Label, TrafficClass: entry.TrafficClass})
		}
		if asked.Multipath != nil {
			m.Multipath = new(x.multipathSubset(*asked.Multipath, stack, i, len(mappings)))
		}
	}
	return mappings
}

// multipathSubset returns the members of the offered set that the kernel sends to next hop i of n.
func (x *exchange) multipathSubset(offer echo.Multipath, stack []echo.StackEntry, i, n int) echo.Multipath {
	chosen := func(stack []echo.StackEntry, destination netip.Addr) bool {
		index, known := kernel.Choose(n, stack, x.Source.Addr(), destination)
		return known && index == i
	}
	if offer.Kind != echo.MultipathLabelMask {
		return offer.FilterAddrs(x.Destination.Is6(), func(addr netip.Addr) bool { return chosen(stack, addr) })
	}
	// The set is for the bottom label, which cannot be the one that selects the LSP.
	varied := slices.Clone(stack)
	return offer.FilterLabels(func(label echo.Label) bool {
		varied[len(varied)-1].Label = label
		return (len(stack) > 1 || n == 1) && chosen(varied, x.Destination)
	})
}
