package responder

import (
	"math"
	"net/netip"
	"slices"

	"github.com/nrpd/nrpd/lspping/echo"
)

// validate sets the reply's return code and mappings (RFC 8029 §4.4, steps 3 to 6).
func (x *exchange) validate(lookup lookup) {
	// A FEC that may be ignored still holds its label's place, as a Nil FEC does.
	for i, fec := range x.request.FECs {
		if _, unknown := fec.(echo.UnknownFEC); unknown {
			x.request.FECs[i] = echo.NilFEC{}
		}
	}
	var mapping *echo.Mapping
	if len(x.request.Mappings) > 0 {
		mapping = &x.request.Mappings[0]
		if mapping.Flags&echo.WantArrival != 0 {
			x.reportArrival()
		}
	}
	switch {
	case lookup.depth > 0 && !lookup.known:
		x.setReturnCode(echo.CodeNoLabelEntry, lookup.depth)
	case mapping != nil && !x.arrivalMatches(mapping):
		x.setReturnCode(echo.CodeMappingMismatch, lookup.depth)
		x.reportArrival()
	case lookup.depth == 0:
		x.validateEgress()
	case len(lookup.route.NextHops) == 0:
		x.setReturnCode(echo.CodeNoForwarding, lookup.depth)
	default:
		x.setReturnCode(echo.CodeSwitched, lookup.depth)
		if mapping != nil {
			x.validateTransit(lookup, mapping)
		}
	}
}

func (x *exchange) setReturnCode(code echo.ReturnCode, depth int) {
	x.reply.Code = code
	x.reply.Subcode = uint8(min(depth, math.MaxUint8))
}

func (x *exchange) reportArrival() {
	ipv6 := x.Destination.Is6()
	arrival := &echo.Arrival{Labels: x.Labels}
	if addr := x.link.Addr(ipv6); addr.IsValid() {
		arrival.Interface = echo.Interface{Router: addr, Addr: addr}
	} else {
		arrival.Interface = echo.UnknownNeighbor(ipv6)
		if id := x.kernel.LoopbackAddr(ipv6); id.IsValid() {
			arrival.Router = id
		}
		arrival.Index = uint32(x.link.Index)
	}
	x.reply.Arrival = arrival
}

// arrivalMatches reports whether the request's interface and labels match the previous hop's mapping.
func (x *exchange) arrivalMatches(m *echo.Mapping) bool {
	switch {
	case m.Router.IsMulticast():
		return true
	case m.Router.IsLoopback() || !m.Router.IsValid():
	case !x.kernel.Has(m.Router) || (m.Addr.IsValid() && !x.onLink(m.Addr)):
		return false
	}
	depth := len(x.Labels)
	for _, want := range m.Labels {
		if want.Label == echo.ImplicitNull {
			continue
		}
		if depth == 0 || x.labelAt(depth) != want.Label {
			return false
		}
		depth--
	}
	// Routers differ on whether they list the labels under their own, so the request may have more labels.
	return true
}

func (x *exchange) onLink(addr netip.Addr) bool {
	// An unnumbered link borrows the loopback's address, and the previous hop cannot know that it is unnumbered.
	unnumbered := !x.link.Addr(addr.Is6()).IsValid()
	return slices.Contains(x.link.Addrs, addr) || (unnumbered && addr == x.kernel.LoopbackAddr(addr.Is6()))
}

func (x *exchange) fecHidden() bool {
	_, fecHidden := x.request.FECs[0].(echo.NilFEC)
	return fecHidden
}

func (x *exchange) fecAt(depth int) echo.FEC { return x.request.FECs[len(x.request.FECs)-depth] }

func (x *exchange) validateEgress() {
	x.setReturnCode(echo.CodeEgress, 1)
	if x.fecHidden() {
		return
	}
	// FECs above the labels that arrived ended at earlier nodes, but one of them has to end here.
	checked := false
	for depth := 1; depth <= len(x.request.FECs) && (depth <= len(x.Labels) || !checked); depth++ {
		if code := x.checkFEC(x.fecAt(depth), x.labelAt(depth), true); code != echo.CodeNone {
			x.setReturnCode(code, depth)
			return
		}
		_, isNil := x.fecAt(depth).(echo.NilFEC)
		checked = checked || !isNil
	}
}

func (x *exchange) validateTransit(lookup lookup, m *echo.Mapping) {
	x.reply.Mappings = x.downstream(lookup, m)
	if m.Router.IsLoopback() {
		x.reply.Code = echo.CodeUpstreamUnknown
		x.reportArrival()
	}
	if m.Router.IsMulticast() || x.fecHidden() {
		return
	}
	// An implicit null in the mapping stands for a FEC, but for no label of the packet.
	expected := slices.Clone(m.Labels)
	slices.Reverse(expected)
	depth := 0
	for left := lookup.depth; left > 0; depth++ {
		if depth >= len(expected) || expected[depth].Label != echo.ImplicitNull {
			left--
		}
	}
	strict := x.request.Flags&echo.ValidateFEC != 0
	if depth > len(x.request.FECs) {
		return
	}
	if strict {
		if code := x.checkFEC(x.fecAt(depth), x.labelAt(lookup.depth), false); code != echo.CodeNone {
			x.setReturnCode(code, depth)
			return
		}
	}
	// The FECs above that one end here, and the sender is told to drop them (RFC 8287 §7.2).
	for above := min(len(x.request.FECs), len(expected)); above > depth && !m.Legacy; above-- {
		if code := x.checkFEC(x.fecAt(above), expected[above-1].Label, true); code != echo.CodeNone {
			if strict {
				x.setReturnCode(code, above)
			}
			return
		}
		for i := range x.reply.Mappings {
			next := &x.reply.Mappings[i]
			next.Changes = append(next.Changes, echo.FECChange{Peer: next.Addr, FEC: x.fecAt(above)})
		}
	}
}
