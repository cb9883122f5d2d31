package frrbridge

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net/netip"
	"syscall"

	"github.com/nrpd/nrpd/lspping/echo"
)

// Labels is what one protocol has bound on this node. The zero Labels is a protocol that does not run.
type Labels struct {
	Prefixes    map[netip.Prefix]Binding
	Interfaces  map[string]bool // that the protocol runs on
	Self        echo.NodeID     // in the IGP
	Adjacencies []Adjacency     // of every node in the IGP's database
}

// Binding is this node's label for a prefix.
type Binding struct {
	Label  echo.Label
	Egress bool
}

// Adjacency is an adjacency segment. A field that the IGP does not advertise is zero.
type Adjacency struct {
	From, To echo.NodeID
	Local    netip.Addr // From's address on the link
	Label    echo.Label
}

// LabelledHop is a next hop of a route that pushes labels.
type LabelledHop struct {
	Interface int
	Gateway   netip.Addr
	Labels    []echo.Label
}

// LabelProtocols returns the protocols that [Bridge.Labels] can ask and that may have bound fec.
func LabelProtocols(fec echo.FEC) []echo.Protocol {
	var igp echo.IGP
	switch f := fec.(type) {
	case echo.PrefixFEC:
		switch f.Protocol {
		case echo.ProtocolLDP:
			return []echo.Protocol{echo.ProtocolLDP}
		case echo.ProtocolUnknown:
			return []echo.Protocol{echo.ProtocolLDP, echo.ProtocolOSPF, echo.ProtocolISIS}
		default:
			return nil
		}
	case echo.PrefixSIDFEC:
		igp = f.IGP
	case echo.AdjacencyFEC:
		igp = f.IGP
	default:
		return nil
	}
	switch igp {
	case echo.AnyIGP:
		return []echo.Protocol{echo.ProtocolOSPF, echo.ProtocolISIS}
	case echo.OSPF:
		return []echo.Protocol{echo.ProtocolOSPF}
	case echo.ISIS:
		return []echo.Protocol{echo.ProtocolISIS}
	default:
		return nil
	}
}

// Labels asks ldpd, ospfd or isisd for its bindings. Each call costs FRR up to three commands.
func (b *Bridge) Labels(ctx context.Context, protocol echo.Protocol) (Labels, error) {
	var daemon string
	var commands []string
	var parse func(outputs [][]byte) (Labels, error)
	switch protocol {
	case echo.ProtocolLDP:
		daemon = "ldpd"
		parse = parseLDP
		commands = []string{"show mpls ldp binding json", "show mpls ldp interface json"}
	case echo.ProtocolOSPF:
		daemon = "ospfd"
		parse = parseOSPF
		commands = []string{"show ip ospf database segment-routing json", "show ip ospf interface json"}
	case echo.ProtocolISIS:
		daemon = "isisd"
		parse = parseISIS
		commands = []string{"show isis database detail", "show isis interface", "show isis hostname"}
	default:
		return Labels{}, fmt.Errorf("FRR cannot be asked for %v labels", protocol)
	}
	outputs := make([][]byte, len(commands))
	for i, command := range commands {
		var err error
		outputs[i], err = b.vty(ctx, daemon, command)
		if errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.ECONNREFUSED) || isVTYWarning(err) { // "Segment Routing is disabled"
			return Labels{}, nil
		} else if err != nil {
			return Labels{}, err
		}
	}
	labels, err := parse(outputs)
	if err != nil {
		return Labels{}, fmt.Errorf("reading %s's labels: %w", daemon, err)
	}
	return labels, nil
}

func newLabels() Labels {
	return Labels{Prefixes: map[netip.Prefix]Binding{}, Interfaces: map[string]bool{}}
}

// LabelledRoute returns those next hops of the installed route to exactly this prefix that have labels.
func (b *Bridge) LabelledRoute(ctx context.Context, prefix netip.Prefix) ([]LabelledHop, error) {
	family := "ipv6"
	if prefix.Addr().Is4() {
		family = "ip"
	}
	var routes map[netip.Prefix][]struct {
		Installed bool
		Nexthops  []struct {
			IP             netip.Addr
			InterfaceIndex int
			FIB, Recursive bool
			Labels         []echo.Label
		}
	}
	err := b.vtyJSON(ctx, "zebra", fmt.Sprintf("show %s route %v json", family, prefix), &routes)
	if isVTYWarning(err) {
		return nil, nil // no such route
	}
	var hops []LabelledHop
	for _, route := range routes[prefix] {
		for _, hop := range route.Nexthops {
			if route.Installed && hop.FIB && !hop.Recursive && len(hop.Labels) > 0 {
				hops = append(hops, LabelledHop{hop.InterfaceIndex, hop.IP, hop.Labels})
			}
		}
	}
	return hops, err
}
