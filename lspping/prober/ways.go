package prober

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"

	"github.com/nrpd/nrpd/frrbridge"
	"github.com/nrpd/nrpd/lspping/echo"
	"github.com/nrpd/nrpd/lspping/internal/frame"
	"github.com/nrpd/nrpd/lspping/internal/kernel"
)

// A way is a first hop of the LSP.
type way struct {
	kernel.NextHop
	protocol echo.Protocol
	mac      net.HardwareAddr
}

// pushed returns the labels that go on the wire.
func (w *way) pushed() []echo.Label {
	return slices.DeleteFunc(slices.Clone(w.Labels), func(l echo.Label) bool { return l == echo.ImplicitNull })
}

func givenWay(r *Request, conn *kernel.Conn, state *kernel.State) ([]way, error) {
	link := state.Named(r.Interface)
	if r.Interface == "" {
		index, err := conn.LinkTo(r.NextHop)
		if err != nil {
			return nil, err
		}
		link = state.Links[index]
	}
	if link == nil {
		return nil, fmt.Errorf("there is no interface %q", r.Interface)
	}
	return []way{{NextHop: kernel.NextHop{Link: link, Gateway: r.NextHop, Labels: r.Labels}}}, nil
}

// lookUpWays finds the ways of the request's one prefix FEC. It narrows a generic FEC to the
// protocol that has bound the prefix, as routers answer for that more readily.
func lookUpWays(ctx context.Context, frr FRR, r *Request, state *kernel.State) ([]way, error) {
	if frr == nil {
		return nil, errors.New("labels cannot be looked up without FRR; give labels and a next hop")
	}
	ways, err := boundWays(ctx, frr, r, state)
	if err != nil {
		return nil, err
	}
	ways = slices.DeleteFunc(ways, func(w way) bool {
		return (r.NextHop.IsValid() && w.Gateway != r.NextHop) || (r.Interface != "" && w.Link.Name != r.Interface)
	})
	if len(ways) == 0 {
		return nil, fmt.Errorf("%v has no way through that next hop or interface", r.FECs[0])
	}
	for _, w := range ways {
		if len(w.Labels) > frame.MaxLabels { // the kernel allows more
			return nil, fmt.Errorf("%v takes %d labels, and the limit is %d", r.FECs[0], len(w.Labels), frame.MaxLabels)
		}
	}
	return ways, nil
}

func boundWays(ctx context.Context, frr FRR, r *Request, state *kernel.State) ([]way, error) {
	fec, prefix := r.FECs[0], echo.PrefixOf(r.FECs[0])
	generic := fec == echo.PrefixFEC{Prefix: prefix}
	bound := generic || fec == echo.PrefixFEC{Protocol: echo.ProtocolBGP, Prefix: prefix}
	var ways []way
	for _, protocol := range frrbridge.LabelProtocols(fec) {
		labels, err := frr.Labels(ctx, protocol)
		if err != nil {
			return nil, fmt.Errorf("look up %v: %w", fec, err)
		}
		binding, ok := labels.Prefixes[prefix]
		if binding.Egress {
			return nil, fmt.Errorf("this node is the egress for %v", fec)
		}
		// A route has the labels of one protocol only, but the label table has an entry for each.
		if bound = bound || ok; ok {
			for _, hop := range state.Labels[binding.Label].NextHops {
				ways = append(ways, way{NextHop: hop, protocol: protocol})
			}
		}
		if len(ways) > 0 {
			if generic {
				r.FECs = []echo.FEC{protocolFEC(protocol, prefix)}
			}
			return ways, nil
		}
	}
	if !bound {
		return nil, fmt.Errorf("FRR has no label binding for %v", fec)
	}
	hops, err := frr.LabelledRoute(ctx, prefix)
	if err != nil {
		return nil, fmt.Errorf("look up %v: %w", fec, err)
	}
	for _, hop := range hops {
		if link := state.Links[hop.Interface]; link != nil {
			ways = append(ways, way{NextHop: kernel.NextHop{Link: link, Gateway: hop.Gateway, Labels: hop.Labels}})
		}
	}
	if len(ways) == 0 {
		return nil, fmt.Errorf("this node has no labelled route for %v", fec)
	}
	return ways, nil
}

func protocolFEC(protocol echo.Protocol, prefix netip.Prefix) echo.FEC {
	switch protocol {
	case echo.ProtocolOSPF:
		return echo.PrefixSIDFEC{IGP: echo.OSPF, Prefix: prefix}
	case echo.ProtocolISIS:
		return echo.PrefixSIDFEC{IGP: echo.ISIS, Prefix: prefix}
	default:
		return echo.PrefixFEC{Protocol: protocol, Prefix: prefix}
	}
}

// chooseSource prefers an address that stands for the node, as allow-lists usually name those.
func chooseSource(r *Request, routerID netip.Addr, state *kernel.State, first way) (netip.Addr, error) {
	if r.Source.IsValid() {
		if !state.Has(r.Source) {
			return netip.Addr{}, fmt.Errorf("source %v is not an address of this node", r.Source)
		}
		return r.Source, nil
	}
	ipv6 := first.Gateway.Is6()
	if prefix := echo.PrefixOf(r.FECs[len(r.FECs)-1]); prefix.IsValid() {
		ipv6 = prefix.Addr().Is6()
	}
	for _, addr := range []netip.Addr{routerID, state.LoopbackAddr(ipv6), first.Link.Addr(ipv6)} {
		if addr.Is6() == ipv6 && state.Has(addr) {
			return addr, nil
		}
	}
	return netip.Addr{}, fmt.Errorf("neither the loopback nor %s has an address of the FEC's family; give a source", first.Link.Name)
}
