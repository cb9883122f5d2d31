package passage

import (
	"cmp"
	"context"
	"fmt"
	"net/netip"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/nrpd/nrpd/internal/firewall"
	"github.com/nrpd/nrpd/internal/rtnl"
)

// A result is what becomes of all the senders' packets to one target.
type result struct {
	target
	// fate is that of a sender whose packets get furthest.
	fate
}

// results follows every sender to each target in a steered prefix, but for the router's own
// addresses. Nothing says which of the senders are the customer's, so a target is lost only
// if it is lost for all. passed is called for each sender that gets through.
func (h *host) results(ctx context.Context, targets []target, senders []sender, passed func(sender, fate)) (all []result, err error) {
	for _, to := range targets {
		var fates []fate
		for _, s := range senders[:min(len(senders), maxSenders)] {
			if err := ctx.Err(); err != nil {
				return nil, err
			}
			fates = append(fates, h.follow(s, to))
		}
		best := slices.MinFunc(fates, func(a, b fate) int { return cmp.Compare(h.rank(a), h.rank(b)) })
		if h.owns(to.addr) || best.route.Prefix.IsValid() && !best.route.Unicast() || h.isSubnetEdge(to) {
			continue
		}
		if best.lost != "" && len(senders) > maxSenders {
			best = fate{}
		}
		all = append(all, result{to, best})
		for i, f := range fates {
			switch {
			case f.lost == "" && h.steers(f) == h.steers(best):
				passed(senders[i], f)
			case best.lost == "":
				h.found.doubt("whether the line is for packets from %s: %s", senders[i], cmp.Or(f.lost, "they take another route"))
			}
		}
	}
	return all, nil
}

// isSubnetEdge reports whether a target is the broadcast or anycast address of one of the router's subnets.
func (h *host) isSubnetEdge(to target) bool {
	return to.prefix.IsSingleIP() && slices.ContainsFunc(h.addresses, func(a rtnl.InterfaceAddress) bool {
		wide := a.Prefix.Bits() < to.addr.BitLen()-1
		return wide && (to.addr == a.Prefix.Masked().Addr() || to.addr.Is4() && to.addr.Next() == rtnl.After(a.Prefix))
	})
}

func (h *host) steers(f fate) bool { return h.links[f.route.Interface].Name == device }

// rank is lowest for packets that enter a line, and highest for those that are lost before they have a route.
func (h *host) rank(f fate) int {
	switch {
	case f.lost != "" && !f.route.Prefix.IsValid():
		return 3
	case f.lost != "":
		return 2
	case h.steers(f):
		return 0
	}
	return 1
}

// reportLoss makes a fault of each loss, but for two kinds that an operator may well intend.
// One is a longer route inside a steered default route. The other is the unused rest of an aggregate.
func (h *host) reportLoss(whole netip.Prefix, results []result, routes *survey) {
	inUse := routes.cut || slices.ContainsFunc(results, func(r result) bool { return r.lost == "" })
	for _, r := range results {
		switch {
		case r.lost == "":
		case inUse && r.prefix == whole && r.unrouted:
			h.found.doubt("whether %s is in use outside its longer routes: %s", whole, r.lost)
		case inUse && r.prefix != whole && whole.Bits() == 0:
			h.found.doubt("whether the line is for %s: %s", r.prefix, r.lost)
		default:
			h.found.fault("%s", r.lost)
		}
	}
}

// enter checks one family at the headend.
func (h *host) enter(ctx context.Context, t traffic) error {
	routes, err := h.survey(t)
	if err != nil {
		return err
	}
	senders := h.sendersAtEntry(t, routes)
	admitted := map[netip.Prefix]bool{}
	for _, whole := range t.prefixes {
		results, err := h.results(ctx, routes.targets(whole), senders, func(s sender, f fate) {
			if h.steers(f) && f.route.Prefix == whole {
				admitted[s.prefix] = true
				h.found.Largest = max(h.found.Largest, min(f.route.MTU, cmp.Or(s.in.MTU, f.route.MTU)))
			}
		})
		if err != nil {
			return err
		}
		// The headend's own subnets are not the line's to carry, whether they work or not.
		results = slices.DeleteFunc(results, func(r result) bool { return r.prefix != whole && r.route.Protocol == unix.RTPROT_KERNEL })
		h.reportLoss(whole, results, routes)
		h.reportBypass(whole, results, routes)
	}
	// With an unknown sender among them, the tail must not take the list for complete.
	if !admitted[netip.Prefix{}] && len(senders) <= maxSenders {
		for p := range admitted {
			h.found.Senders = append(h.found.Senders, p.String())
		}
		slices.Sort(h.found.Senders)
	}
	return nil
}

// reportBypass tells of packets that go around the line. It is a fault if all of a prefix does.
func (h *host) reportBypass(whole netip.Prefix, results []result, routes *survey) {
	enters := routes.cut || slices.ContainsFunc(results, func(r result) bool { return h.steers(r.fate) })
	for _, r := range results {
		if r.lost != "" || h.steers(r.fate) || !r.route.Prefix.IsValid() {
			continue
		}
		by := fmt.Sprintf("the route %s in table %d sends them to %s", r.route, r.route.Table, h.links[r.route.Interface].Name)
		if !enters {
			h.found.fault("packets for %s do not enter the line: %s", r.prefix, by)
		} else if whole.Bits() > 0 {
			h.found.doubt("packets for %s, which do not enter the line: %s", r.prefix, by)
		}
	}
}

// leave checks one family at the tail.
func (h *host) leave(ctx context.Context, t traffic, in rtnl.Link) error {
	routes, err := h.survey(t)
	if err != nil {
		return err
	}
	var senders []sender
	for _, p := range t.senders {
		senders = append(senders, sender{p, in})
	}
	if len(senders) == 0 {
		senders = []sender{{in: in}}
	}
	for _, whole := range t.prefixes {
		results, err := h.results(ctx, routes.targets(whole), senders, func(_ sender, f fate) {
			if out := h.links[f.route.Interface].Name; whole.Bits() > 0 && (out == device || h.isCore(out)) {
				h.found.doubt("what becomes of packets for %s, which it sends on into the network by %s", whole, out)
			}
		})
		if err != nil {
			return err
		}
		h.reportLoss(whole, results, routes)
	}
	return nil
}

// mute says why the router answers no probes, if that is certain. Their loss then says nothing of the line.
func (h *host) mute(in rtnl.Link, source, destination netip.Addr) string {
	if ignore := (sysctl{"ipv6", "icmp", "echo_ignore_all"}); ignore.value() > 0 {
		return fmt.Sprintf("the sysctl %s is set", ignore)
	}
	if !h.owns(destination) {
		return fmt.Sprintf("%s is not one of its addresses", destination)
	}
	if _, err := h.conn.Forward(rtnl.Packet{To: source, From: destination}); err != nil {
		return fmt.Sprintf("it has no route back to %s", source)
	}
	if h.firewall == nil {
		return ""
	}
	echo := firewall.Packets{From: netip.PrefixFrom(source, 128), To: netip.PrefixFrom(destination, 128), In: interfaceOf(in), Echo: true}
	if result, by := h.firewall.Judge(echo); result == firewall.Dropped {
		return "the firewall drops them, by " + by
	}
	return ""
}
