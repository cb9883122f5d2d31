package firewall

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"

	"golang.org/x/sys/unix"
)

// Fate is what a firewall does to some packets.
type Fate uint8

// The fates.
const (
	// Passed means that no rule stops any of them.
	Passed Fate = iota
	// Undecided means that it depends on more than is known, such as a port or a rate.
	Undecided
	// Dropped means that none of them gets through.
	Dropped
)

// Judge follows packets through every hook on their way. Unless they pass, it also
// names the rule or the policy that stops them, or may.
func (r *Ruleset) Judge(p Packets) (fate Fate, by string) {
	fate, by = r.traverse(p, stateNew)
	if fate != Dropped || p.Echo {
		return fate, by
	}
	if replies, _ := r.traverse(p, stateEstablished); replies == Dropped {
		return Dropped, by
	}
	// Replies pass, which matters if the other side can open a connection. Its packets
	// need not use the same interfaces.
	back := Packets{From: p.To, To: p.From}
	if !back.To.IsValid() {
		back.To = netip.PrefixFrom(p.To.Addr(), 0)
	}
	if opening, _ := r.traverse(back, stateNew); opening == Dropped {
		return Dropped, by
	}
	return Undecided, by
}

// Diverts names a rule that may give packets another destination before they are routed, or is empty.
func (r *Ruleset) Diverts(p Packets) string {
	for _, s := range arrival(p) {
		for _, c := range r.bases {
			if !s.has(c, p.family()) {
				continue
			}
			if by := r.outcomeAt(s, c, p, stateNew).takenBy; by != "" {
				return by
			}
		}
	}
	return ""
}

// A stage is a hook, as the packets meet it.
type stage struct {
	hook uint32
	// device is set for the hooks of an interface.
	device *Interface
	// noIn and noOut are set where the kernel may not tell that interface to a rule.
	noIn, noOut bool
}

// arrival is the stages before routing.
func arrival(p Packets) []stage {
	const inetIngress = 5 // NF_INET_INGRESS
	return []stage{
		{hook: unix.NF_NETDEV_INGRESS, device: &p.In, noOut: true},
		{hook: inetIngress, device: &p.In, noOut: true},
		{hook: unix.NF_INET_PRE_ROUTING, noOut: true},
	}
}

func stages(p Packets) []stage {
	const netdevEgress = 1 // NF_NETDEV_EGRESS
	if p.Echo {
		return append(arrival(p), stage{hook: unix.NF_INET_LOCAL_IN, noOut: true})
	}
	return append(arrival(p),
		stage{hook: unix.NF_INET_FORWARD},
		stage{hook: unix.NF_INET_POST_ROUTING, noIn: true},
		stage{hook: netdevEgress, device: &p.Out, noIn: true},
	)
}

func (s stage) has(c *chain, family uint8) bool {
	if c.hook != s.hook {
		return false
	}
	if s.device == nil {
		return c.family == family || c.family == unix.NFPROTO_INET
	}
	// The hooks of an interface have the same numbers as the first hooks of IP.
	ofDevice := c.family == unix.NFPROTO_NETDEV || c.family == unix.NFPROTO_INET && c.hook > unix.NF_INET_POST_ROUTING
	return ofDevice && s.device.Index != 0 && slices.Contains(c.devices, s.device.Name)
}

func (r *Ruleset) traverse(p Packets, state uint32) (fate Fate, by string) {
	for _, s := range stages(p) {
		for _, c := range r.bases {
			if !s.has(c, p.family()) {
				continue
			}
			switch o := r.outcomeAt(s, c, p, state); {
			case o.takenBy != "":
				// Later hooks may see another packet, or none.
				return Undecided, o.takenBy
			case o.droppedBy != "" && !o.accepted:
				return Dropped, o.droppedBy
			case o.droppedBy != "":
				fate, by = Undecided, cmp.Or(by, o.droppedBy)
			}
		}
	}
	return fate, by
}

func (r *Ruleset) outcomeAt(s stage, c *chain, p Packets, state uint32) outcome {
	const trackingPriority = -200
	if s.noIn {
		p.In = Interface{}
	}
	if s.noOut {
		p.Out = Interface{}
	}
	if r.untracked || s.device != nil || s.hook == unix.NF_INET_PRE_ROUTING && c.priority <= trackingPriority {
		state = stateUnknown
	}
	w := walk{machine{rules: r, table: c.name, packets: p, state: state}, map[name]outcome{}}
	return w.base(c)
}

// An outcome is all that may become of the packets in a chain.
type outcome struct {
	accepted, returned bool
	// These name a rule that may drop them, and one that may do anything else.
	droppedBy, takenBy string
}

// A walk follows the jumps from one base chain. It runs each chain once, so its cost
// is at most the size of the table.
type walk struct {
	machine
	done map[name]outcome
}

func (w *walk) base(c *chain) outcome {
	o := w.chain(c.name)
	if o.returned && c.drops {
		o.droppedBy = "the policy of " + c.String()
	}
	o.accepted = o.accepted || o.returned && !c.drops
	return o
}

func (w *walk) chain(n name) outcome {
	if o, ok := w.done[n]; ok {
		return o
	}
	// This is the answer for a loop or a missing chain, which the kernel refuses.
	w.done[n] = outcome{takenBy: n.String()}
	if c := w.rules.chains[n]; c != nil {
		w.done[n] = w.through(c)
	}
	return w.done[n]
}

func (w *walk) through(c *chain) (o outcome) {
	for _, r := range c.rules {
		verdicts, match := w.run(r)
		if match == no {
			continue
		}
		goesOn := match == maybe
		for _, v := range verdicts {
			next, resumes := w.apply(v, c, r)
			goesOn = goesOn || resumes
			o.accepted = o.accepted || next.accepted
			o.returned = o.returned || next.returned
			// The last rule that may drop them is the one that leaves none.
			o.droppedBy = cmp.Or(next.droppedBy, o.droppedBy)
			o.takenBy = cmp.Or(o.takenBy, next.takenBy)
		}
		if !goesOn {
			return o
		}
	}
	o.returned = true
	return o
}

// apply also reports whether packets may go on to the next rule.
func (w *walk) apply(v verdict, c *chain, r rule) (o outcome, resumes bool) {
	here := fmt.Sprintf("the rule with handle %d in %s", r.handle, c.name)
	switch v.code {
	case codeAccept:
		o.accepted = true
	case codeDrop:
		o.droppedBy = here
	case unix.NFT_CONTINUE, unix.NFT_BREAK:
		resumes = true
	case unix.NFT_RETURN:
		o.returned = true
	case unix.NFT_GOTO:
		o = w.chain(c.sibling(v.chain))
	case unix.NFT_JUMP:
		o = w.chain(c.sibling(v.chain))
		resumes, o.returned = o.returned, false
	default:
		o.takenBy = here
	}
	return o, resumes
}

func (n name) String() string {
	families := map[uint8]string{unix.NFPROTO_INET: "inet", unix.NFPROTO_IPV4: "ip", unix.NFPROTO_IPV6: "ip6", unix.NFPROTO_NETDEV: "netdev"}
	return fmt.Sprintf("chain %q of table %s %q", n.object, families[n.family], n.table)
}
