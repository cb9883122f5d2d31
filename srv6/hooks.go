package srv6

import (
	"errors"
	"fmt"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/nrpd/nrpd/internal/rtnl"
	"github.com/nrpd/nrpd/srv6/internal/bpf"
)

var (
	bothHooks = []rtnl.Handle{rtnl.Egress, rtnl.Ingress}

	errIngressQdisc = errors.New("its `ingress` qdisc is not nrpd's, and has no egress side: replace it with `clsact`")
)

// hookFilters are the filters at one hook of an interface.
type hookFilters struct {
	// ours is the zero value if nrpd has none there.
	ours rtnl.Filter
	// others are in the kernel's order, and the first ahead of them run before ours.
	others []rtnl.Filter
	ahead  int
}

func sortFilters(filters []rtnl.Filter) (h hookFilters) {
	for _, f := range filters {
		switch {
		case f.Ours:
			h.ours, h.ahead = f, len(h.others)
		case !f.Heading:
			h.others = append(h.others, f)
		}
	}
	return h
}

// freePriority gives the usual priority, or the nearest before it that no other
// filter has. Filters of two kinds cannot share one.
func freePriority(filters []rtnl.Filter) (uint16, error) {
	for priority := uint16(rtnl.FilterPriority); priority > 0; priority-- {
		if !slices.ContainsFunc(filters, func(f rtnl.Filter) bool { return f.Priority == priority && f.Chain == 0 }) {
			return priority, nil
		}
	}
	return 0, fmt.Errorf("other filters have all priorities up to %d: move one of them", rtnl.FilterPriority)
}

// filterWarnings names a filter that can keep packets from ours, at each hook.
func (port *port) filterWarnings() (warnings []string) {
	for hook, name := range map[rtnl.Handle]string{rtnl.Ingress: "ingress", rtnl.Egress: "egress"} {
		h := port.hooks[hook]
		i := slices.IndexFunc(h.others[:h.ahead], func(f rtnl.Filter) bool {
			// At ingress only IPv6 is ours; at egress, all control traffic too.
			return f.MayAccept && f.Chain == 0 && (hook == rtnl.Egress || f.Protocol == unix.ETH_P_ALL || f.Protocol == unix.ETH_P_IPV6)
		})
		if i >= 0 {
			warnings = append(warnings, fmt.Sprintf(
				"the %s filter with priority %d at the %s of %q runs before nrpd's, which any packet that it accepts will miss: "+
					"give it a priority above %d, or end its actions with `continue`", h.others[i].Kind, h.others[i].Priority, name, port.Name, h.ours.Priority))
		}
	}
	return warnings
}

// wantedProgram says which program belongs on an interface's hook.
func (p *Plane) wantedProgram(port *port, hook rtnl.Handle) bpf.Program {
	l := p.linkOn(port)
	switch {
	case p.programs == nil:
	case port.is(device):
		if hook == rtnl.Egress {
			return p.programs.Device
		}
		return p.programs.Segmented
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
	port.root, port.clsact = rtnl.Qdisc{}, rtnl.Qdisc{}
	for _, q := range qdiscs {
		switch q.Parent {
		case rtnl.Root:
			port.root = q
		case rtnl.Clsact:
			port.clsact = q
		}
	}
	for _, hook := range bothHooks {
		filters, err := p.filters(port, hook)
		if err != nil {
			return err
		}
		was, now := port.hooks[hook].ours, sortFilters(filters)
		if was.Ours && was != now.ours {
			p.repaired("a filter was removed or replaced", "interface", port.Name)
		}
		port.hooks[hook] = now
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
	// The program that receives packets from the other comes first.
	order := bothHooks
	if port.is(device) {
		order = []rtnl.Handle{rtnl.Ingress, rtnl.Egress}
	}
	for _, hook := range order {
		want := p.wantedProgram(port, hook)
		if want.ID == 0 {
			continue
		}
		if err := p.inspect(port); err != nil {
			return err
		}
		if port.hooks[hook].ours.Program == want.ID {
			continue
		}
		if err := p.addClsact(port); err != nil {
			return err
		}
		if hook == rtnl.Egress && port.clsact.Kind != "clsact" {
			return errIngressQdisc
		}
		if err := p.putFilter(port, hook, want); err != nil {
			return fmt.Errorf("attaching a filter: %w", err)
		}
	}
	return nil
}

func (p *Plane) putFilter(port *port, hook rtnl.Handle, want bpf.Program) error {
	priority := port.hooks[hook].ours.Priority
	if priority == 0 {
		filters, err := p.filters(port, hook)
		if err != nil {
			return err
		}
		if priority, err = freePriority(filters); err != nil {
			return err
		}
	}
	if err := p.conn.PutFilter(port.Index, hook, priority, want.FD); err != nil {
		return err
	}
	filters, err := p.filters(port, hook)
	port.hooks[hook] = sortFilters(filters)
	if running := port.hooks[hook].ours.Program; err == nil && running != want.ID {
		return fmt.Errorf("the kernel runs program %d in place of %d", running, want.ID)
	}
	return err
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
		} else if h := port.hooks[hook]; h.ours.Ours {
			if err := p.conn.DeleteFilter(port.Index, hook, h.ours); err != nil {
				return fmt.Errorf("removing a filter: %w", err)
			}
			port.hooks[hook] = hookFilters{others: h.others}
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
