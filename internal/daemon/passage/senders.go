package passage

import (
	"maps"
	"net/netip"
	"slices"

	"github.com/nrpd/nrpd/internal/rtnl"
)

// maxSenders limits the senders that are followed in one family.
const maxSenders = 128

// A sender is where a customer's packets come from.
type sender struct {
	// prefix is not valid if the addresses are unknown.
	prefix netip.Prefix
	// in is the zero value for the router's own packets.
	in rtnl.Link
}

func (s sender) String() string {
	if !s.prefix.IsValid() {
		return "other senders on " + s.in.Name
	}
	return s.prefix.String() + " on " + s.in.Name
}

// addressOf gives an address that stands for a sender. IPv6 lookups can do without.
func (h *host) addressOf(s sender, is4 bool) netip.Addr {
	switch {
	case s.prefix.IsValid():
		first, last := rtnl.Hosts(s.prefix)
		if h.owns(first) {
			return last
		}
		return first
	case is4 && s.in.Index != 0:
		return netip.AddrFrom4([4]byte{192, 0, 0, 8}) // RFC 7600's dummy address
	}
	return netip.Addr{}
}

// sendersAtEntry finds the ports of the known senders. Without any, every port may be the customer's.
func (h *host) sendersAtEntry(t traffic, routes *survey) (all []sender) {
	for _, p := range t.senders {
		m, _ := h.conn.Forward(rtnl.Packet{To: h.addressOf(sender{prefix: p}, t.is4())})
		if in := h.links[m.Interface]; m.Unicast() && in.Index != 0 && in.Name != device {
			all = append(all, sender{p, in})
		} else {
			h.found.doubt("packets from %s, since no route shows their port", p)
		}
	}
	if len(all) == 0 {
		all = h.sendersOnPorts(routes)
	}
	if len(all) == 0 {
		h.found.doubt("forwarding and the firewall for %s, since no port leads to a sender: name one with --sender", t.prefixes[0])
		return []sender{{}}
	}
	if len(all) > maxSenders {
		h.found.doubt("all but %d of %d possible senders: name one with --sender", maxSenders, len(all))
	}
	return all
}

func (h *host) sendersOnPorts(routes *survey) (all []sender) {
	for _, index := range slices.Sorted(maps.Keys(routes.behind)) {
		port := h.links[index]
		if port.Index == 0 || port.Loopback || port.Name == device || port.Name == devicePeer || h.isCore(port.Name) {
			continue
		}
		for i, p := range routes.behind[index] {
			if i == maxBehind {
				p = netip.Prefix{}
			}
			all = append(all, sender{p, port})
		}
	}
	return all
}
