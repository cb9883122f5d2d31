package kernel

import (
	"fmt"

	"golang.org/x/sys/unix"

	"github.com/nrpd/nrpd/internal/rtnl"
	"github.com/nrpd/nrpd/lspping/echo"
)

// Read reads the current state.
func (c *Conn) Read() (*State, error) {
	s := &State{Links: map[int]*Link{}, Labels: map[echo.Label]Route{}}
	links, err := c.netlink.Links()
	if err != nil {
		return nil, fmt.Errorf("read interfaces: %w", err)
	}
	for _, l := range links {
		s.Links[l.Index] = &Link{Index: l.Index, Name: l.Name, MTU: int(l.MTU), Loopback: l.Loopback, NoARP: l.NoARP}
	}
	addresses, err := c.netlink.AllAddresses()
	if err != nil {
		return nil, fmt.Errorf("read addresses: %w", err)
	}
	for _, a := range addresses {
		if link := s.Links[a.Interface]; link != nil {
			link.Addrs = append(link.Addrs, a.Prefix.Addr())
		}
	}
	if err := c.readMPLS(s); err != nil {
		return nil, fmt.Errorf("read the label table: %w", err)
	}
	return s, nil
}

func (c *Conn) readMPLS(s *State) error {
	inputs, err := c.netlink.MPLSInput()
	if err != nil || len(inputs) == 0 {
		return err
	}
	for index, input := range inputs {
		if link := s.Links[index]; link != nil && input {
			link.Input = true
			s.MPLS = true
		}
	}
	routes, err := c.netlink.LabelRoutes()
	for _, route := range routes {
		s.addRoute(route)
	}
	return err
}

// routeProtocols maps the protocol numbers that zebra and ip(8) put on label entries.
var routeProtocols = map[byte]echo.Protocol{
	unix.RTPROT_BOOT:   echo.ProtocolStatic,
	unix.RTPROT_STATIC: echo.ProtocolStatic,
	unix.RTPROT_BGP:    echo.ProtocolBGP,
	unix.RTPROT_ISIS:   echo.ProtocolISIS,
	unix.RTPROT_OSPF:   echo.ProtocolOSPF,
	193:                echo.ProtocolLDP,
	196:                echo.ProtocolStatic,
}

func (s *State) addRoute(r *rtnl.LabelRoute) {
	route := Route{Protocol: routeProtocols[r.Protocol]}
	for _, h := range r.NextHops {
		link := s.Links[h.Interface]
		if link == nil || h.Down() {
			continue
		}
		hop := NextHop{Link: link, Gateway: h.Gateway}
		for _, label := range h.Labels {
			hop.Labels = append(hop.Labels, echo.Label(label))
		}
		route.NextHops = append(route.NextHops, hop)
	}
	s.Labels[echo.Label(r.Label)] = route
	s.MPLS = true
}
