package srv6

import (
	"cmp"
	"fmt"
	"net/netip"

	"github.com/nrpd/nrpd/internal/rtnl"
	"github.com/nrpd/nrpd/nrp"
	"github.com/nrpd/nrpd/srv6/internal/bpf"
	"github.com/nrpd/nrpd/srv6/internal/htb"
)

// port is any interface of the namespace, with what nrpd has put on it.
type port struct {
	rtnl.Link
	// own is the proper name of nrpd0 or nrpd1, whatever it is called now, and
	// restored is set once that interface has been set up.
	own      string
	restored bool
	// speed is the last that was known: a link without carrier has none.
	speed     nrp.Rate
	addresses []netip.Prefix
	// described is set while speed and addresses are current, and inspected
	// while the fields below are.
	described, inspected bool

	noted bpf.Interface
	// clsact is the qdisc that filters hang on.
	root, clsact rtnl.Qdisc
	hooks        map[rtnl.Handle]hookFilters
	guardErr     error

	tree    *htb.Tree
	classes map[nrp.ID]htb.Class
	taken   set[htb.Class]
	// A partition in retiring, or any if sweep is set, may have to go.
	retiring set[nrp.ID]
	sweep    bool
}

func (port *port) String() string { return fmt.Sprintf("interface %q", port.Name) }

// readPorts reads all interfaces afresh.
func (p *Plane) readPorts() error {
	links, err := p.conn.Links()
	if err != nil {
		return fmt.Errorf("listing the interfaces: %w", err)
	}
	var present set[int]
	for _, l := range links {
		present.add(l.Index)
	}
	for index := range p.ports {
		if !present.has(index) {
			p.updatePort(index, nil)
		}
	}
	for _, l := range links {
		p.updatePort(l.Index, &l)
		p.ports[l.Index].described = false
		p.doubtPort(l.Index)
	}
	return nil
}

func (p *Plane) readPort(index int) error {
	l, found, err := p.conn.Link(index)
	switch {
	case err != nil:
		return fmt.Errorf("reading interface %d: %w", index, err)
	case found:
		p.updatePort(index, &l)
	default:
		p.updatePort(index, nil)
	}
	return nil
}

// readPortNamed does not wait for the event about a name.
func (p *Plane) readPortNamed(name string) error {
	l, found, err := p.conn.LinkNamed(name)
	if err != nil {
		return fmt.Errorf("reading interface %q: %w", name, err)
	}
	if old := p.portNamed[name]; old != nil && old.Index != l.Index {
		err = p.readPort(old.Index)
	}
	if found {
		p.updatePort(l.Index, &l)
	}
	return err
}

// updatePort takes in what the kernel says of an interface; nil if it is gone.
func (p *Plane) updatePort(index int, now *rtnl.Link) {
	old := p.ports[index]
	if old != nil && now != nil && old.Link == *now || old == nil && now == nil {
		return
	}
	p.resolver.interfaceChanged(index)
	p.recheckCovers(func(c *covered) bool { return c.uses(index) })
	if old != nil && now != nil && now.Up && !old.Up {
		// A better route that was ignored for want of a carrier counts again.
		p.covers.stale.merge(p.covers.bypassed)
	}
	current := old
	if old == nil {
		tree := htb.New(p.conn, index, func(class htb.Class) { p.classGone(index, class) })
		current = &port{tree: tree, hooks: map[rtnl.Handle]hookFilters{}, classes: map[nrp.ID]htb.Class{}}
		p.ports[index] = current
	} else {
		if p.portNamed[old.Name] == old {
			delete(p.portNamed, old.Name)
		}
		p.linkAltered(old.Name)
	}
	if now == nil {
		p.forgetPort(current)
		return
	}
	if old == nil || old.Name != now.Name {
		p.linkAltered(now.Name)
	}
	current.Link, current.described = *now, false
	current.own = cmp.Or(current.own, ownName(*now))
	p.portNamed[now.Name] = current
	p.due.ports.add(index)
}

func (p *Plane) linkAltered(name string) {
	if l := p.links[name]; l != nil {
		p.touchLink(l)
		p.repaired("a link's interface has changed", "link", name)
	}
}

// forgetPort drops what the maps say of an interface that is gone, since the
// kernel may give its index to another.
func (p *Plane) forgetPort(port *port) {
	delete(p.ports, port.Index)
	port.tree.Forget()
	err := p.note(port, bpf.Interface{})
	for id := range port.classes {
		if err == nil {
			err = p.releaseClass(port, id)
		}
	}
	if err != nil {
		p.log.Warn("a deleted interface could not be forgotten", "interface", port.Name, "error", err)
	}
}

func (p *Plane) classGone(index int, class htb.Class) {
	if p.programs == nil {
		return
	}
	if err := p.programs.ClearUncounted(index, uint16(class)); err != nil {
		p.log.Warn("a removed class's count was not cleared", "error", err)
	}
}

// doubtPort has an interface's qdiscs and filters read again.
func (p *Plane) doubtPort(index int) {
	if port := p.ports[index]; port != nil {
		port.inspected = false
		p.due.ports.add(index)
	}
}

// describe reads what matters only of links.
func (p *Plane) describe(port *port) (err error) {
	if port.described {
		return nil
	}
	if speed := p.conn.Speed(port.Name); speed != 0 {
		port.speed = speed
	}
	if port.addresses, err = p.conn.Addresses(port.Index); err != nil {
		return fmt.Errorf("reading the addresses: %w", err)
	}
	port.described = true
	return nil
}

// inspect reads an interface's qdiscs, classes and filters.
func (p *Plane) inspect(port *port) error {
	if port.inspected {
		return nil
	}
	if p.round.qdiscs == nil {
		all, err := p.conn.Qdiscs()
		if err != nil {
			return fmt.Errorf("listing the qdiscs: %w", err)
		}
		p.round.qdiscs = map[int][]rtnl.Qdisc{}
		for _, q := range all {
			p.round.qdiscs[q.Interface] = append(p.round.qdiscs[q.Interface], q)
		}
	}
	qdiscs := p.round.qdiscs[port.Index]
	altered, err := port.tree.Read(qdiscs)
	if err != nil {
		return err
	}
	if altered {
		p.repaired("a link's queues were altered", "interface", port.Name)
	}
	port.sweep = true
	if err := p.inspectHooks(port, qdiscs); err != nil {
		return err
	}
	port.inspected = true
	return nil
}

// portFailed notes a fault, and has the interface read again at the next tick.
func (p *Plane) portFailed(port *port, err error) error {
	if err != nil {
		port.inspected = false
		p.later.ports.add(port.Index)
	}
	return p.faulted(port, err)
}

// linkOn returns the link that an interface serves as, if any.
func (p *Plane) linkOn(port *port) *link {
	if p.portNamed[port.Name] != port || unfit(port) != nil {
		return nil
	}
	return p.links[port.Name]
}

// syncPort sees to an interface that is no link, and hands on one that is.
func (p *Plane) syncPort(index int) {
	port := p.ports[index]
	if port == nil {
		return
	}
	if l := p.linkOn(port); l != nil {
		p.touchLink(l)
		return
	}
	err := p.note(port, bpf.Interface{OwnClsact: port.noted.OwnClsact})
	if err == nil {
		err = p.attach(port)
	}
	// A stranger's odd interface must not make every change fail.
	if port.guardErr = err; err != nil {
		port.inspected = false
		p.later.ports.add(index)
		p.unguarded.add(index)
	}
}

// trimPort removes from an interface what is no longer wanted there.
func (p *Plane) trimPort(index int) {
	port := p.ports[index]
	if port == nil || port.guardErr != nil {
		return
	}
	err := p.inspect(port)
	if err == nil {
		err = p.trimQueues(port)
	}
	if err == nil {
		err = p.detach(port)
	}
	_ = p.portFailed(port, err)
}
