package srv6

import (
	"errors"

	"github.com/nrpd/nrpd/internal/rtnl"
	"github.com/nrpd/nrpd/internal/set"
	"github.com/nrpd/nrpd/srv6/internal/netdev"
)

// handle passes the kernel's events to the parts. It reports whether events may
// have been lost, so that everything must be read again.
func (p *parts) handle(events []rtnl.Event) (lost bool) {
	var interfaces set.Set[int]
	var routing, nextHops bool
	for _, e := range events {
		switch e.Kind {
		case rtnl.Lost:
			lost = true
		case rtnl.LinkChanged:
			interfaces.Add(e.Interface)
		case rtnl.AddressChanged:
			interfaces.Add(e.Interface)
			p.fib.Steering.AddressChanged(e.Interface, e.Prefix.Addr())
		case rtnl.TCChanged:
			p.netdev.InvalidateFilters(e.Interface)
			p.sched.InvalidateQueues(e.Interface)
		case rtnl.NeighborChanged:
			p.endpoint.NeighborChanged(e.Interface, e.Prefix.Addr())
		case rtnl.RouteChanged:
			p.fib.RouteChanged(e.Prefix)
			p.routeChanged(e.Prefix)
			// Disabling IPv6 on nrpd0 shows only in the loss of its routes.
			if e.Interface == p.pair.Device {
				p.pair.Invalidate()
			}
		case rtnl.NextHopChanged:
			p.fib.NextHopChanged()
			nextHops = true
		case rtnl.RoutingChanged:
			p.fib.RulesChanged()
			routing = true
		case rtnl.Irrelevant:
		}
	}
	// IPv4 routes are deleted with their interface, address or next hop, without an event.
	if len(interfaces) > 0 || routing || nextHops {
		p.headend.RetryBlocked()
	}
	if interfaces.Has(p.pair.Device) {
		p.fib.InvalidateOwn()
	}
	for index := range interfaces {
		lost = p.netdev.Read(index) != nil || lost
		p.fib.Resolver.InterfaceChanged(index)
	}
	return lost || routing && p.readForwarding() != nil
}

func (p *parts) interfaceChanged(c netdev.Change) {
	p.fib.InterfaceChanged(c.Index, c.CameUp)
	if c.Gone {
		p.sched.InterfaceGone(c.Index)
	} else {
		p.sched.InterfaceChanged(c.Index)
	}
}

// invalidateAll has everything read from the kernel again.
func (p *parts) invalidateAll() error {
	err := errors.Join(p.netdev.ReadAll(), p.readForwarding())
	for index := range p.netdev.Indexes() {
		p.sched.InvalidateQueues(index)
	}
	p.fib.InvalidateAll()
	p.headend.RetryBlocked()
	return err
}
