package srv6

import (
	"errors"
	"fmt"
	"net/netip"

	"github.com/nrpd/nrpd/internal/rtnl"
	"github.com/nrpd/nrpd/srv6/internal/bpf"
)

type adjacency struct {
	Adjacency
	sids set[*sid]

	// held is what the map has at id, once placed is set.
	id     bpf.AdjacencyID
	placed bool
	held   bpf.Adjacency
	mac    [6]byte
	// down says why it is not up.
	down error
}

func (a *adjacency) String() string { return fmt.Sprintf("next hop %s on %q", a.NextHop, a.Interface) }

var (
	errNotALink    = errors.New("the interface is not among the links")
	errLinkDown    = errors.New("the link is down")
	errUnresolved  = errors.New("the neighbor has not answered yet")
	errUnreachable = errors.New("the neighbor does not answer")
)

func (p *Plane) useAdjacency(key Adjacency, s *sid) {
	a := p.adjacencies[key.Interface][key.NextHop]
	if a == nil {
		if p.adjacencies[key.Interface] == nil {
			p.adjacencies[key.Interface] = map[netip.Addr]*adjacency{}
		}
		a = &adjacency{Adjacency: key, down: errUnresolved}
		p.adjacencies[key.Interface][key.NextHop] = a
		p.tally.adjacencies++
	}
	if len(a.sids) == 0 {
		p.due.adjacencies.add(a)
	}
	a.sids.add(s)
}

func (p *Plane) leaveAdjacency(key Adjacency, s *sid) {
	a := p.adjacencies[key.Interface][key.NextHop]
	if delete(a.sids, s); len(a.sids) == 0 {
		p.due.adjacencies.add(a)
	}
}

func (p *Plane) touchAdjacencies(link string) {
	for _, a := range p.adjacencies[link] {
		p.due.adjacencies.add(a)
	}
}

func (p *Plane) syncAdjacency(a *adjacency) {
	if len(a.sids) == 0 {
		return
	}
	wasDown, wasHeld := a.down, a.held
	switch l := p.links[a.Interface]; {
	case l == nil:
		a.down = errNotALink
	case !l.state.Installed:
		a.down = errors.New(l.state.LastError)
	case !l.port.Up:
		a.down = errLinkDown
	default:
		if err := p.faulted(a, p.reach(a, l.port)); err != nil {
			a.down = err
			p.later.adjacencies.add(a)
		}
	}
	if a.down != nil && !errors.Is(a.down, errUnresolved) && !errors.Is(a.down, errUnreachable) {
		p.releaseNeighbor(a.held.Interface, a.NextHop)
	}
	if message(a.down) != message(wasDown) || a.held != wasHeld {
		p.touchSIDs(a.sids)
	}
}

// reach writes an adjacency to its map and judges its neighbor.
func (p *Plane) reach(a *adjacency, port *port) error {
	if !a.placed {
		if a.id, a.placed = p.adjacencyIDs.take(); !a.placed {
			return errors.New("there is no room for more adjacencies")
		}
	}
	want := bpf.Adjacency{Interface: port.Index, NextHop: a.NextHop, MTU: port.MTU}
	if a.held.Interface != port.Index {
		p.releaseNeighbor(a.held.Interface, a.NextHop)
		a.down = errUnresolved
	}
	// Also when nothing differs, so that no remembered MAC outlives an event.
	if err := p.programs.PutAdjacency(a.id, want); err != nil {
		return err
	}
	a.held = want

	n, err := p.conn.Neighbor(port.Index, a.NextHop)
	// Flushing an entry also fails it, but then it is no longer managed.
	if n.Failed && n.Managed {
		a.down = errUnreachable
	}
	if err == nil && !n.Static && (!n.Managed || n.Failed) {
		if err = p.conn.ManageNeighbor(port.Index, a.NextHop); err == nil {
			n, err = p.conn.Neighbor(port.Index, a.NextHop)
		}
	}
	switch {
	case err != nil:
		return fmt.Errorf("resolving the neighbor: %w", err)
	case n.Resolved:
		if a.mac != n.MAC && a.mac != [6]byte{} {
			p.repaired("a neighbor has a new MAC", "link", a.Interface, "neighbor", a.NextHop)
		}
		a.down, a.mac = nil, n.MAC
	// While the kernel is asking, the last verdict on the neighbor stands.
	case a.down != nil && !errors.Is(a.down, errUnreachable):
		a.down = errUnresolved
	}
	return nil
}

func managedByUs(n rtnl.Neighbor) bool { return n.Managed && n.Protocol == rtnl.Protocol }

// releaseNeighbor stops the probing. Failing to costs only some probes.
func (p *Plane) releaseNeighbor(index int, addr netip.Addr) {
	if index == 0 {
		return
	}
	n, err := p.conn.Neighbor(index, addr)
	if managedByUs(n) {
		err = p.conn.ReleaseNeighbor(index, addr)
	}
	if err != nil {
		p.log.Warn("a neighbor could not be released", "neighbor", addr, "error", err)
	}
}

// trimAdjacency forgets an adjacency that no SID has.
func (p *Plane) trimAdjacency(a *adjacency) {
	if len(a.sids) > 0 || p.adjacencies[a.Interface][a.NextHop] != a {
		return
	}
	// After a renaming, the same neighbor may be wanted under the new name.
	if port := p.ports[a.held.Interface]; port != nil && (port.Name == a.Interface || p.adjacencies[port.Name][a.NextHop] == nil) {
		p.releaseNeighbor(port.Index, a.NextHop)
	}
	if a.placed {
		p.adjacencyIDs.put(a.id)
	}
	p.tally.adjacencies--
	if delete(p.adjacencies[a.Interface], a.NextHop); len(p.adjacencies[a.Interface]) == 0 {
		delete(p.adjacencies, a.Interface)
	}
}
