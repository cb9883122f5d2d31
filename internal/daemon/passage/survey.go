package passage

import (
	"fmt"
	"net/netip"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/nrpd/nrpd/internal/rtnl"
)

const (
	// maxParts limits the longer routes and rules inside one family's steered prefixes.
	maxParts = 1024
	// maxBehind limits the routes that stand for the senders behind one port.
	maxBehind = 4
)

// A survey is what one pass over a family's routes has shown.
type survey struct {
	// parts are inside a steered prefix, and may be routed apart from the rest of it. They are sorted.
	parts []netip.Prefix
	// cut is set if there are more than maxParts.
	cut bool
	// behind has the routes through each interface, up to one more than maxBehind.
	behind map[int][]netip.Prefix
}

func (h *host) survey(t traffic) (*survey, error) {
	s := &survey{behind: map[int][]netip.Prefix{}}
	err := h.conn.EachRoute(t.prefixes[0].Addr(), func(m rtnl.Match) {
		addr := m.Prefix.Addr()
		if addr.IsLinkLocalUnicast() || addr.IsMulticast() || addr.IsLoopback() {
			return
		}
		if !s.addPart(t, m.Prefix) && m.Unicast() {
			s.addBehind(m)
		}
	})
	if err != nil {
		return nil, fmt.Errorf("list the routes: %w", err)
	}
	for _, r := range h.rules {
		s.addPart(t, r.To)
		if r.To.Addr().Is4() == t.is4() && takesSome(r) {
			h.found.doubt("routing rule %d, which takes only some packets", r.Priority)
		}
	}
	if s.cut {
		h.found.doubt("all but %d of the longer routes inside the steered prefixes", maxParts)
	}
	slices.SortFunc(s.parts, netip.Prefix.Compare)
	s.parts = slices.Compact(s.parts)
	return s, nil
}

// addPart keeps p if it is inside a steered prefix. It reports whether p is one itself.
func (s *survey) addPart(t traffic, p netip.Prefix) (steered bool) {
	i := slices.IndexFunc(t.prefixes, func(whole netip.Prefix) bool { return inside(p, whole) })
	switch {
	case i < 0:
		return slices.Contains(t.prefixes, p)
	case len(s.parts) < maxParts:
		s.parts = append(s.parts, p)
	default:
		s.cut = true
	}
	return false
}

func (s *survey) addBehind(m rtnl.Match) {
	for _, hop := range m.NextHops {
		if known := s.behind[hop.Interface]; m.Table != unix.RT_TABLE_LOCAL && len(known) <= maxBehind && !slices.Contains(known, m.Prefix) {
			s.behind[hop.Interface] = append(known, m.Prefix)
		}
	}
}

func inside(part, whole netip.Prefix) bool {
	return part.Bits() > whole.Bits() && whole.Contains(part.Addr())
}

// A target is a prefix that is routed as one, with an address that stands for it.
type target struct {
	prefix netip.Prefix
	addr   netip.Addr
}

// targets divides a steered prefix by its parts. It leaves out any that longer ones cover wholly.
func (s *survey) targets(whole netip.Prefix) (all []target) {
	for _, p := range append([]netip.Prefix{whole}, s.parts...) {
		if p != whole && !inside(p, whole) {
			continue
		}
		addr, _ := rtnl.Hosts(p)
		for _, part := range s.parts {
			if inside(part, p) && part.Contains(addr) {
				addr = rtnl.After(part)
			}
		}
		if p.Contains(addr) {
			all = append(all, target{p, addr})
		}
	}
	return all
}
