package frrbridge

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"net/netip"
	"strconv"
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

// Adjacency is an adjacency segment. What the IGP does not tell is zero.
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
		daemon, parse = "ldpd", parseLDP
		commands = []string{"show mpls ldp binding json", "show mpls ldp interface json"}
	case echo.ProtocolOSPF:
		daemon, parse = "ospfd", parseOSPF
		commands = []string{"show ip ospf database segment-routing json", "show ip ospf interface json"}
	case echo.ProtocolISIS:
		daemon, parse = "isisd", parseISIS
		commands = []string{"show isis database detail", "show isis interface", "show isis hostname"}
	default:
		return Labels{}, fmt.Errorf("FRR cannot be asked for %v labels", protocol)
	}
	outputs := make([][]byte, len(commands))
	for i, command := range commands {
		var err error
		var refusal *vtyError
		outputs[i], err = b.vty(ctx, daemon, command)
		if errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.ECONNREFUSED) ||
			(errors.As(err, &refusal) && refusal.status == vtyWarning) { // "Segment Routing is disabled"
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

// unmarshalTable is json.Unmarshal for the commands that print nothing for an empty table.
func unmarshalTable[T any](output []byte, table *T) error {
	if len(bytes.TrimSpace(output)) == 0 {
		return nil
	}
	return json.Unmarshal(output, table)
}

func parseLDP(outputs [][]byte) (Labels, error) {
	var table struct {
		Bindings []struct {
			Prefix     netip.Prefix
			LocalLabel string
		}
	}
	var interfaces map[string]struct{ Name string }
	if err := errors.Join(unmarshalTable(outputs[0], &table), unmarshalTable(outputs[1], &interfaces)); err != nil {
		return Labels{}, err
	}
	labels := newLabels()
	for _, binding := range table.Bindings {
		switch binding.LocalLabel {
		case "-":
		case "imp-null":
			labels.Prefixes[binding.Prefix] = Binding{echo.ImplicitNull, true}
		case "exp-null":
			labels.Prefixes[binding.Prefix] = Binding{echo.ExplicitNull4, true}
		default:
			label, err := strconv.ParseUint(binding.LocalLabel, 10, 20)
			if err != nil {
				return Labels{}, fmt.Errorf("label of %v: %w", binding.Prefix, err)
			}
			labels.Prefixes[binding.Prefix] = Binding{Label: echo.Label(label)}
		}
	}
	for _, iface := range interfaces {
		labels.Interfaces[iface.Name] = true
	}
	return labels, nil
}

func parseOSPF(outputs [][]byte) (Labels, error) {
	type segment struct {
		Prefix     netip.Prefix
		SID        echo.Label
		InputLabel echo.Label
	}
	var database struct {
		SRDBID  netip.Addr
		SRNodes []struct {
			RouterID                     netip.Addr
			ExtendedPrefix, ExtendedLink []segment
		}
	}
	var running struct{ Interfaces map[string]struct{} }
	if err := errors.Join(unmarshalTable(outputs[0], &database), unmarshalTable(outputs[1], &running)); err != nil {
		return Labels{}, err
	}
	labels := newLabels()
	copy(labels.Self[:], database.SRDBID.AsSlice())
	for _, node := range database.SRNodes {
		own := node.RouterID == database.SRDBID
		for _, s := range node.ExtendedPrefix {
			// An own prefix has an input label only if it is advertised without PHP or explicit null.
			labelled := s.InputLabel > echo.ImplicitNull && s.InputLabel <= echo.MaxLabel
			switch {
			case own && !labelled:
				labels.Prefixes[s.Prefix] = Binding{echo.ImplicitNull, true}
			case own || (labelled && !labels.Prefixes[s.Prefix].Egress):
				labels.Prefixes[s.Prefix] = Binding{s.InputLabel, own}
			}
		}
		for _, s := range node.ExtendedLink {
			adjacency := Adjacency{Local: s.Prefix.Addr(), Label: s.SID}
			copy(adjacency.From[:], node.RouterID.AsSlice())
			labels.Adjacencies = append(labels.Adjacencies, adjacency)
		}
	}
	for name := range running.Interfaces {
		labels.Interfaces[name] = true
	}
	return labels, nil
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
	if refusal := (*vtyError)(nil); errors.As(err, &refusal) && refusal.status == vtyWarning {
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
