package responder

import (
	"net/netip"
	"slices"

	"github.com/nrpd/nrpd/frrbridge"
	"github.com/nrpd/nrpd/lspping/echo"
)

// checkFEC returns what is wrong with label for fec, or CodeNone (RFC 8029 §4.4.1, RFC 8287 §7.4).
// If ends is set the label was popped, here or one hop before; otherwise the kernel switches it.
func (x *exchange) checkFEC(fec echo.FEC, label echo.Label, ends bool) echo.ReturnCode {
	if binding, ok := x.policy.Bindings[fec]; ok {
		return checkLabel(binding.Label, label, ends)
	}
	if f, isNil := fec.(echo.NilFEC); isNil {
		// Label 0 in a Nil FEC hides a FEC whose label is not disclosed (RFC 8029 §4.5.1).
		if label <= echo.ImplicitNull || label == f.Label || (f.Label == 0 && !ends) {
			return echo.CodeNone
		}
		return echo.CodeWrongLabel
	}
	if x.policy.egress[echo.PrefixOf(fec)] {
		return checkLabel(echo.ImplicitNull, label, ends)
	}
	// Where several protocols may have bound the FEC, one that agrees is enough.
	result := echo.CodeNoMapping
	var failed error
	for _, protocol := range frrbridge.LabelProtocols(fec) {
		labels, err := x.frr.labels(protocol, x.received)
		if err != nil {
			failed = err
			continue
		}
		code := x.checkPrefix(labels, echo.PrefixOf(fec), label, ends)
		if adjacency, ok := fec.(echo.AdjacencyFEC); ok {
			code = x.checkAdjacency(labels, adjacency, label, ends)
		}
		if code == echo.CodeNone {
			return code
		} else if code != echo.CodeNoMapping {
			result = code
		}
	}
	if failed != nil {
		x.err = failed
	}
	return result
}

func checkLabel(bound, received echo.Label, ends bool) echo.ReturnCode {
	if bound == received || (ends && bound == echo.ImplicitNull) ||
		(bound.PopsEverywhere() && received.PopsEverywhere()) { // ldpd treats the two explicit nulls as the same label.
		return echo.CodeNone
	}
	return echo.CodeWrongLabel
}

func (x *exchange) checkPrefix(labels frrbridge.Labels, prefix netip.Prefix, label echo.Label, ends bool) echo.ReturnCode {
	binding, ok := labels.Prefixes[prefix]
	switch {
	case !ok:
		return echo.CodeNoMapping
	case binding.Egress != ends || checkLabel(binding.Label, label, ends) != echo.CodeNone:
		return echo.CodeWrongLabel
	case !labels.Interfaces[x.link.Name]:
		return echo.CodeWrongProtocol
	}
	return echo.CodeNone
}

// checkAdjacency checks the label at the node that advertises the segment, and the link at the node that it leads to.
func (x *exchange) checkAdjacency(labels frrbridge.Labels, f echo.AdjacencyFEC, label echo.Label, ends bool) echo.ReturnCode {
	if labels.Self == (echo.NodeID{}) {
		return echo.CodeNoMapping
	}
	// With no protocol named, the node IDs are zero (RFC 8287 §5.3); so are those that FRR does not show.
	is := func(named, actual echo.NodeID) bool {
		return f.IGP == echo.AnyIGP || named == actual || actual == echo.NodeID{}
	}
	numbered := f.Kind == echo.Adjacency4 || f.Kind == echo.Adjacency6
	advertised := slices.ContainsFunc(labels.Adjacencies, func(a frrbridge.Adjacency) bool {
		if !is(f.From, a.From) || (numbered && a.Local.BitLen() == f.Local.BitLen() && a.Local != f.Local) {
			return false
		}
		if ends {
			return a.From != labels.Self && (a.To == labels.Self || a.To == echo.NodeID{})
		}
		return a.From == labels.Self && a.Label == label && is(f.To, a.To)
	})
	switch {
	case !ends && !advertised:
		return echo.CodeWrongLabel
	case ends && (!advertised || !is(f.To, labels.Self) || (numbered && !x.onLink(f.Remote))):
		return echo.CodeWrongInterface
	}
	return echo.CodeNone
}
