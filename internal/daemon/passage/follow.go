package passage

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"github.com/nrpd/nrpd/internal/firewall"
	"github.com/nrpd/nrpd/internal/rtnl"
)

// A fate is what becomes of one sender's packets to one target.
type fate struct {
	// lost says why none of them leaves the router.
	lost string
	// unrouted is set if that is for want of a route.
	unrouted bool
	// route is the one that they take. It is the zero value if that is not known.
	route rtnl.Match
}

// follow takes the steps that the kernel takes, in its order.
func (h *host) follow(s sender, to target) fate {
	if why := refusal(s.in, to.addr.Is4()); why != "" {
		return fate{lost: why}
	}
	packet := rtnl.Packet{To: to.addr, From: h.addressOf(s, to.addr.Is4()), In: s.in.Index}
	route, err := h.conn.Forward(packet)
	if err != nil {
		f := h.explain(s, to, packet, err)
		if by := h.detour(s, to); f.lost != "" && by != "" {
			h.found.doubt("packets for %s, which depend on %s: without that, %s", to.prefix, by, f.lost)
			return fate{}
		}
		return f
	}
	f := fate{route: route}
	if !route.Unicast() {
		return f
	}
	var troubles []string
	for _, hop := range route.NextHops {
		if why := h.leaveBy(s, to, hop); why != "" {
			troubles = append(troubles, why)
		}
	}
	if len(troubles) > 0 && len(troubles) == len(route.NextHops) {
		f.lost = troubles[0]
	} else if len(troubles) > 0 {
		h.found.doubt("whether packets avoid a bad next hop: %s", troubles[0])
	}
	return f
}

// detour names something that may route packets otherwise than a plain lookup does, or is empty.
func (h *host) detour(s sender, to target) string {
	for _, r := range h.rules {
		if takesSome(r) && r.Action == unix.FR_ACT_TO_TBL && r.To.Overlaps(to.prefix) {
			return fmt.Sprint("routing rule ", r.Priority)
		}
	}
	if h.firewall == nil {
		return ""
	}
	return h.firewall.Diverts(firewall.Packets{From: s.prefix, To: to.prefix, In: interfaceOf(s.in)})
}

// takesSome reports whether a rule chooses packets by a mark, a port or the like. The rule of VRFs has no table.
func takesSome(r rtnl.Rule) bool {
	return r.ByHeader || r.Narrow && (r.Table != 0 || r.Action != unix.FR_ACT_TO_TBL)
}

// refusal says why an interface passes on nothing of a family, if it does not.
func refusal(in rtnl.Link, is4 bool) string {
	switch {
	case in.Index == 0:
		return ""
	case !in.Up:
		return in.Name + " is down"
	}
	return notForwarding(in.Name, is4)
}

// notForwarding names the sysctl that stops a family's packets from an interface, if one does.
func notForwarding(name string, is4 bool) string {
	ipv4, ipv6 := sysctl{"ipv4", "conf", name, "forwarding"}, sysctl{"ipv6", "conf", "all", "forwarding"}
	disabled, forced := sysctl{"ipv6", "conf", name, "disable_ipv6"}, sysctl{"ipv6", "conf", name, "force_forwarding"}
	switch {
	case is4 && ipv4.value() == 0:
		return fmt.Sprintf("IPv4 forwarding is off on %s: set the sysctl %s=1", name, ipv4)
	case !is4 && disabled.value() > 0:
		return fmt.Sprintf("IPv6 is disabled on %s: set the sysctl %s=0", name, disabled)
	case !is4 && ipv6.value() == 0 && forced.value() <= 0:
		return fmt.Sprintf("IPv6 forwarding is off: set the sysctl %s=1", ipv6)
	}
	return ""
}

// explain finds out why a lookup failed, since one errno has several causes.
func (h *host) explain(s sender, to target, packet rtnl.Packet, err error) fate {
	kinds := map[unix.Errno]string{unix.EINVAL: "blackhole", unix.EHOSTUNREACH: "unreachable", unix.EACCES: "prohibit"}
	errno, _ := errors.AsType[unix.Errno](err)
	_, ownErr := h.conn.Forward(rtnl.Packet{To: to.addr})
	filtered := ownErr == nil && (errno == unix.EXDEV || errno == unix.EINVAL) && h.failsReversePath(s.in, packet.From)
	switch {
	case filtered && s.prefix.IsValid():
		return fate{lost: fmt.Sprintf("rp_filter drops packets from %s: set the sysctls %s=0 and %s=0", s, rpFilter("all"), rpFilter(s.in.Name))}
	case filtered:
		h.found.doubt("packets for %s, since rp_filter is on for %s and their senders are unknown", to.prefix, s.in.Name)
		return fate{}
	case errno == unix.ENETUNREACH && ownErr != nil:
		return fate{lost: fmt.Sprintf("it has no route to %s", to.prefix), unrouted: true}
	case errno == unix.ENETUNREACH:
		return fate{lost: fmt.Sprintf("a routing rule leaves packets from %s without a route to %s", s, to.prefix), unrouted: true}
	case kinds[errno] != "":
		return fate{lost: fmt.Sprintf("a route or rule of type %s drops packets for %s", kinds[errno], to.prefix), unrouted: true}
	}
	h.found.doubt("the route to %s, which cannot be read: %v", to.prefix, err)
	return fate{}
}

func rpFilter(name string) sysctl { return sysctl{"ipv4", "conf", name, "rp_filter"} }

func (h *host) failsReversePath(in rtnl.Link, source netip.Addr) bool {
	if !source.Is4() || max(rpFilter("all").value(), rpFilter(in.Name).value()) <= 0 {
		return false
	}
	back, _ := h.conn.Forward(rtnl.Packet{To: source})
	return !slices.ContainsFunc(back.NextHops, func(hop rtnl.NextHop) bool { return hop.Interface == in.Index })
}

// leaveBy says why no packet gets to a next hop, if none does.
func (h *host) leaveBy(s sender, to target, hop rtnl.NextHop) string {
	out := h.links[hop.Interface]
	if !out.Up {
		return fmt.Sprintf("the route to %s leads to %s, which is down", to.prefix, out.Name)
	}
	if s.in.Index != 0 && h.firewall != nil {
		h.noteFilters(s.in, rtnl.Ingress)
		switch result, by := h.firewall.Judge(firewall.Packets{From: s.prefix, To: to.prefix, In: interfaceOf(s.in), Out: interfaceOf(out)}); result {
		case firewall.Dropped:
			return fmt.Sprintf("the firewall drops packets for %s, by %s", to.prefix, by)
		case firewall.Undecided:
			h.found.doubt("which packets the firewall stops by %s", by)
		case firewall.Passed:
		}
	}
	h.noteFilters(out, rtnl.Egress)
	next := hop.Gateway
	if !next.IsValid() && to.prefix.IsSingleIP() {
		next = to.addr
	}
	if next.IsValid() && out.Name != device && !out.NoARP && h.silent(out, next) {
		return fmt.Sprintf("the next hop to %s, %s on %s, does not answer", to.prefix, next, out.Name)
	}
	return ""
}

func interfaceOf(l rtnl.Link) firewall.Interface {
	return firewall.Interface{Name: l.Name, Index: l.Index}
}

// silent reports whether packets wait in vain for a neighbor's address. It only watches
// the kernel, because a question of its own would be a frame to the customer.
func (h *host) silent(out rtnl.Link, addr netip.Addr) bool {
	// The kernel asks once a second, so this wait covers a question that was lost.
	const patience, poll = 1500 * time.Millisecond, 50 * time.Millisecond
	n, err := h.conn.Neighbor(out.Index, addr)
	if err != nil || !n.Address.IsValid() || n.Failed {
		h.found.doubt("whether the next hop %s on %s answers, since it is not resolved and no packet waits for it", addr, out.Name)
		return false
	}
	if !n.Resolved && h.patience.IsZero() {
		h.patience = time.Now().Add(patience)
	}
	for !n.Resolved && err == nil && time.Now().Before(h.patience) {
		time.Sleep(poll)
		n, err = h.conn.Neighbor(out.Index, addr)
	}
	return err == nil && !n.Resolved
}
