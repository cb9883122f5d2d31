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

// A firstHop is a first hop of the LSP.
type firstHop struct {
	kernel.NextHop
	protocol echo.Protocol
	mac      net.HardwareAddr
}

// pushed returns the labels that go on the wire.
func (hop *firstHop) pushed() []echo.Label {
	return slices.DeleteFunc(slices.Clone(hop.Labels), func(l echo.Label) bool { return l == echo.ImplicitNull })
}

func explicitFirstHop(r *Request, conn *kernel.Conn, state *kernel.State) ([]firstHop, error) {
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
	return []firstHop{{NextHop: kernel.NextHop{Link: link, Gateway: r.NextHop, Labels: r.Labels}}}, nil
}

// lookUpFirstHops finds the first hops of the request's single prefix FEC. It replaces a generic FEC
// with that of the protocol that bound the prefix, because more routers support those.
func lookUpFirstHops(ctx context.Context, frr FRR, r *Request, state *kernel.State) ([]firstHop, error) {
	if frr == nil {
		return nil, errors.New("labels cannot be looked up without FRR; give labels and a next hop")
	}
	firstHops, err := boundFirstHops(ctx, frr, r, state)
	if err != nil {
		return nil, err
	}
	firstHops = slices.DeleteFunc(firstHops, func(hop firstHop) bool {
		return (r.NextHop.IsValid() && hop.Gateway != r.NextHop) || (r.Interface != "" && hop.Link.Name != r.Interface)
	})
	if len(firstHops) == 0 {
		return nil, fmt.Errorf("%v has no path through that next hop or interface", r.FECs[0])
	}
	for _, hop := range firstHops {
		if len(hop.Labels) > frame.MaxLabels { // the kernel allows more
			return nil, fmt.Errorf("%v takes %d labels, and the limit is %d", r.FECs[0], len(hop.Labels), frame.MaxLabels)
		}
	}
	return firstHops, nil
}

func boundFirstHops(ctx context.Context, frr FRR, r *Request, state *kernel.State) ([]firstHop, error) {
	fec := r.FECs[0]
	prefix := echo.PrefixOf(r.FECs[0])
	generic := fec == echo.PrefixFEC{Prefix: prefix}
	bound := generic || fec == echo.PrefixFEC{Protocol: echo.ProtocolBGP, Prefix: prefix}
	var firstHops []firstHop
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
		bound = bound || ok
		if ok {
			for _, hop := range state.Labels[binding.Label].NextHops {
				firstHops = append(firstHops, firstHop{NextHop: hop, protocol: protocol})
			}
		}
		if len(firstHops) > 0 {
			if generic {
				r.FECs = []echo.FEC{protocolFEC(protocol, prefix)}
			}
			return firstHops, nil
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
			firstHops = append(firstHops, firstHop{NextHop: kernel.NextHop{Link: link, Gateway: hop.Gateway, Labels: hop.Labels}})
		}
	}
	if len(firstHops) == 0 {
		return nil, fmt.Errorf("this node has no labeled route for %v", fec)
	}
	return firstHops, nil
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

// chooseSource prefers the router ID or a loopback address, because allow-lists usually name those.
func chooseSource(r *Request, routerID netip.Addr, state *kernel.State, first firstHop) (netip.Addr, error) {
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
