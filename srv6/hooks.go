package srv6

import (
	"errors"
	"fmt"
	"slices"

	"github.com/nrpd/nrpd/srv6/internal/bpf"
	"github.com/nrpd/nrpd/srv6/internal/rtnl"
)

var (
	bothHooks = []rtnl.Handle{rtnl.Egress, rtnl.Ingress}

	errIngressQdisc = errors.New("its `ingress` qdisc is not nrpd's, and has no egress side: replace it with `clsact`")
)

// wantedProgram says which program belongs on an interface's hook.
func (p *Plane) wantedProgram(port *port, hook rtnl.Handle) bpf.Program {
	l := p.linkOn(port)
	switch {
	case p.programs == nil:
	case port.is(device):
		if hook == rtnl.Egress {
			return p.programs.Device
		}
	case l != nil && hook == rtnl.Ingress:
		return p.programs.Ingress
	case l != nil && len(l.partitions) > 0:
		return p.egressProgram(port)
	// The packets of a bond's or bridge's member are judged at its master.
	case hook == rtnl.Ingress && p.tally.seg6localSIDs > 0 && !port.Member && !port.Loopback && !port.is(devicePeer):
		return p.programs.Guard
	}
	return bpf.Program{}
}

func (p *Plane) inspectHooks(port *port, qdiscs []rtnl.Qdisc) error {
	port.clsact = rtnl.Qdisc{}
	if i := slices.IndexFunc(qdiscs, func(q rtnl.Qdisc) bool { return q.Parent == rtnl.Clsact }); i >= 0 {
		port.clsact = qdiscs[i]
	}
	for _, hook := range bothHooks {
		filters, err := p.filters(port, hook)
		if err != nil {
			return err
		}
		var running uint32
		if i := slices.IndexFunc(filters, func(f rtnl.Filter) bool { return f.Ours }); i >= 0 {
			running = filters[i].Program
		}
		if port.hooks[hook] != 0 && port.hooks[hook] != running {
			p.repaired("a filter was removed or replaced", "interface", port.Name)
		}
		port.hooks[hook] = running
	}
	return nil
}

func (p *Plane) filters(port *port, hook rtnl.Handle) ([]rtnl.Filter, error) {
	// An ingress qdisc would give its one list for both hooks.
	if port.clsact.Kind == "" || port.clsact.Kind != "clsact" && hook == rtnl.Egress {
		return nil, nil
	}
	filters, err := p.conn.Filters(port.Index, hook)
	if err != nil {
		return nil, fmt.Errorf("listing the filters: %w", err)
	}
	return filters, nil
}

func (p *Plane) note(port *port, i bpf.Interface) error {
	if port.noted == i {
		return nil
	}
	if p.programs != nil {
		if err := p.programs.PutInterface(port.Index, i); err != nil {
			return err
		}
	}
	port.noted = i
	return nil
}

// attach puts the wanted programs on an interface, in place of older ones.
func (p *Plane) attach(port *port) error {
	for _, hook := range bothHooks {
		want := p.wantedProgram(port, hook)
		if want.ID == 0 {
			continue
		}
		if err := p.inspect(port); err != nil {
			return err
		}
		if port.hooks[hook] == want.ID {
			continue
		}
		if err := p.addClsact(port); err != nil {
			return err
		}
		if hook == rtnl.Egress && port.clsact.Kind != "clsact" {
			return errIngressQdisc
		}
		running, err := p.conn.PutFilter(port.Index, hook, want.FD)
		if err != nil {
			return fmt.Errorf("attaching a filter at priority %d: %w", rtnl.FilterPriority, err)
		}
		if port.hooks[hook] = running; running != want.ID {
			return fmt.Errorf("the kernel runs program %d in place of %d", running, want.ID)
		}
	}
	return nil
}

func (p *Plane) addClsact(port *port) error {
	if port.clsact.Kind != "" {
		return nil
	}
	// Noted first, so that a crash in between leaves nothing unaccounted for.
	if err := p.note(port, bpf.Interface{Link: port.noted.Link, OwnClsact: true}); err != nil {
		return err
	}
	q, err := p.conn.PutQdisc(rtnl.Qdisc{Interface: port.Index, Handle: rtnl.MakeHandle(0xffff, 0), Parent: rtnl.Clsact, Kind: "clsact"}, false)
	if err != nil {
		return fmt.Errorf("adding the clsact qdisc: %w", err)
	}
	port.clsact = q
	return nil
}

// detach removes unwanted programs, and our clsact qdisc once nobody uses it.
func (p *Plane) detach(port *port) error {
	used := false
	for _, hook := range bothHooks {
		if p.wantedProgram(port, hook).ID != 0 {
			used = true
		} else if port.hooks[hook] != 0 {
			if err := p.conn.DeleteFilter(port.Index, hook); err != nil {
				return fmt.Errorf("removing a filter: %w", err)
			}
			port.hooks[hook] = 0
		}
	}
	if used || !port.noted.OwnClsact {
		return nil
	}
	for _, hook := range bothHooks {
		filters, err := p.filters(port, hook)
		if err != nil {
			return err
		}
		used = used || slices.ContainsFunc(filters, func(f rtnl.Filter) bool { return !f.Heading })
	}
	if !used && port.clsact.Kind == "clsact" {
		if err := p.conn.DeleteQdisc(port.clsact); err != nil {
			return fmt.Errorf("removing the clsact qdisc: %w", err)
		}
		port.clsact = rtnl.Qdisc{}
	}
	return p.note(port, bpf.Interface{})
}
