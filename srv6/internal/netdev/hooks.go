package netdev

import (
	"errors"
	"fmt"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/nrpd/nrpd/internal/rtnl"
	"github.com/nrpd/nrpd/srv6/internal/bpf"
	"github.com/nrpd/nrpd/srv6/internal/pass"
)

var bothHooks = []rtnl.Handle{rtnl.Egress, rtnl.Ingress}

// hooks are the tc hooks of one interface, as last read from the kernel.
type hooks struct {
	conn  *rtnl.Conn
	index int
	// current is set while the fields below match the kernel.
	current bool
	// clsact is the qdisc that the filters are attached to.
	root, clsact    rtnl.Qdisc
	ingress, egress filters
}

// filters are the filters at one hook.
type filters struct {
	// ours is the zero value if nrpd has none there.
	ours rtnl.Filter
	// others are in the kernel's order. The first of them, up to ahead, run before ours.
	others []rtnl.Filter
	ahead  int
}

func sortFilters(all []rtnl.Filter) (sorted filters) {
	for _, f := range all {
		switch {
		case f.Ours:
			sorted.ours = f
			sorted.ahead = len(sorted.others)
		case !f.Heading:
			sorted.others = append(sorted.others, f)
		}
	}
	return sorted
}

func (h *hooks) at(hook rtnl.Handle) *filters {
	if hook == rtnl.Egress {
		return &h.egress
	}
	return &h.ingress
}

// read brings the hooks up to date, unless they are.
func (h *hooks) read(p *pass.Pass, link rtnl.Link) error {
	if h.current {
		return nil
	}
	h.conn, h.index = p.Conn, link.Index
	qdiscs, err := p.Qdiscs(link.Index)
	if err != nil {
		return err
	}
	h.root, h.clsact = rtnl.Qdisc{}, rtnl.Qdisc{}
	for _, q := range qdiscs {
		switch q.Parent {
		case rtnl.Root:
			h.root = q
		case rtnl.Clsact:
			h.clsact = q
		}
	}
	for _, hook := range bothHooks {
		all, err := h.list(hook)
		if err != nil {
			return err
		}
		was, now := h.at(hook).ours, sortFilters(all)
		if was.Ours && was != now.ours {
			p.Repaired("a filter was removed or replaced", "interface", link.Name)
		}
		*h.at(hook) = now
	}
	h.current = true
	return nil
}

func (h *hooks) list(hook rtnl.Handle) ([]rtnl.Filter, error) {
	// An ingress qdisc would give its one list for both hooks.
	if h.clsact.Kind == "" || h.clsact.Kind != "clsact" && hook == rtnl.Egress {
		return nil, nil
	}
	all, err := h.conn.Filters(h.index, hook)
	if err != nil {
		return nil, fmt.Errorf("listing the filters: %w", err)
	}
	return all, nil
}

func (h *hooks) checkEgress() error {
	if h.clsact.Kind == "ingress" {
		return pass.Blocked(errors.New("its `ingress` qdisc is not nrpd's, and has no egress side: replace it with `clsact`"))
	}
	return nil
}

func (h *hooks) addClsact() error {
	q, err := h.conn.PutQdisc(rtnl.Qdisc{Interface: h.index, Handle: rtnl.MakeHandle(0xffff, 0), Parent: rtnl.Clsact, Kind: "clsact"}, false)
	if err != nil {
		return fmt.Errorf("adding the clsact qdisc: %w", err)
	}
	h.clsact = q
	return nil
}

func (h *hooks) removeClsactIfEmpty() error {
	if h.clsact.Kind != "clsact" {
		return nil
	}
	for _, hook := range bothHooks {
		all, err := h.list(hook)
		if err != nil || slices.ContainsFunc(all, func(f rtnl.Filter) bool { return !f.Heading }) {
			return err
		}
	}
	if err := h.conn.DeleteQdisc(h.clsact); err != nil {
		return fmt.Errorf("removing the clsact qdisc: %w", err)
	}
	h.clsact = rtnl.Qdisc{}
	return nil
}

// put attaches a program, in place of any older one of nrpd's.
func (h *hooks) put(hook rtnl.Handle, program bpf.Program) error {
	if err := h.checkEgress(); err != nil && hook == rtnl.Egress {
		return err
	}
	if err := h.putFilter(hook, program); err != nil {
		return fmt.Errorf("attaching a filter: %w", err)
	}
	return nil
}

func (h *hooks) putFilter(hook rtnl.Handle, program bpf.Program) error {
	priority, err := h.priority(hook)
	if err != nil {
		return err
	}
	if err := h.conn.PutFilter(h.index, hook, priority, program.FD); err != nil {
		return err
	}
	all, err := h.list(hook)
	if err != nil {
		return err
	}
	*h.at(hook) = sortFilters(all)
	if running := h.at(hook).ours.Program; running != program.ID {
		return fmt.Errorf("the kernel runs program %d in place of %d", running, program.ID)
	}
	return nil
}

// priority gives that of our filter. For a new one it is the usual priority, or
// the nearest free one before it: filters of two kinds cannot share a priority.
func (h *hooks) priority(hook rtnl.Handle) (uint16, error) {
	if priority := h.at(hook).ours.Priority; priority != 0 {
		return priority, nil
	}
	all, err := h.list(hook)
	if err != nil {
		return 0, err
	}
	for priority := uint16(rtnl.FilterPriority); priority > 0; priority-- {
		if !slices.ContainsFunc(all, func(f rtnl.Filter) bool { return f.Priority == priority && f.Chain == 0 }) {
			return priority, nil
		}
	}
	return 0, fmt.Errorf("other filters have all priorities up to %d: move one of them", rtnl.FilterPriority)
}

// remove detaches nrpd's program, if there is one.
func (h *hooks) remove(hook rtnl.Handle) error {
	f := h.at(hook)
	if !f.ours.Ours {
		return nil
	}
	if err := h.conn.DeleteFilter(h.index, hook, f.ours); err != nil {
		return fmt.Errorf("removing a filter: %w", err)
	}
	*f = filters{others: f.others}
	return nil
}

// removeForeign removes every qdisc and filter that nrpd did not put there.
func (h *hooks) removeForeign() (removed bool, err error) {
	for _, hook := range bothHooks {
		for _, f := range h.at(hook).others {
			// With no handle, the kernel removes the whole priority.
			if f.Priority != h.at(hook).ours.Priority {
				f.Handle = 0
			}
			removed = true
			err = errors.Join(err, h.conn.DeleteFilter(h.index, hook, f))
		}
	}
	for _, q := range []rtnl.Qdisc{h.root, h.clsact} {
		if q.Handle != 0 && q.Kind != "clsact" {
			removed = true
			err = errors.Join(err, h.conn.DeleteQdisc(q))
		}
	}
	return removed, err
}

// warnings names, for each hook, a filter that can keep packets from ours.
func (h *hooks) warnings(link string) (warnings []string) {
	for hook, name := range map[rtnl.Handle]string{rtnl.Ingress: "ingress", rtnl.Egress: "egress"} {
		f := h.at(hook)
		i := slices.IndexFunc(f.others[:f.ahead], func(other rtnl.Filter) bool {
			// At ingress nrpd needs only IPv6. At egress it also classifies all control traffic.
			needed := hook == rtnl.Egress || other.Protocol == unix.ETH_P_ALL || other.Protocol == unix.ETH_P_IPV6
			return needed && other.MayAccept && other.Chain == 0
		})
		if i < 0 {
			continue
		}
		warnings = append(warnings, fmt.Sprintf(
			"the %s filter with priority %d at the %s of %q runs before nrpd's filter, so the packets that it accepts skip nrpd: "+
				"give it a priority above %d, or end its actions with `continue`", f.others[i].Kind, f.others[i].Priority, name, link, f.ours.Priority))
	}
	return warnings
}
