package figure1

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/nrpd/nrpd/nrp"
)

// What a link carries for each IP packet besides the packet, in bytes.
const (
	// Framing is Ethernet's header, check sequence, preamble and gap.
	Framing = 14 + 24
	// Encapsulation is an IPv6 header and an SRH of three segments.
	Encapsulation = 40 + 8 + 3*16
)

// Line is a leased line, spelled out router by router as a controller would.
type Line struct {
	NRP       nrp.ID
	Bandwidth nrp.Rate
	Path      []*Router
	Steer     []netip.Prefix
}

// SID is the line's SID on one of its routers.
func (l Line) SID(r *Router) netip.Addr {
	return netip.MustParseAddr(fmt.Sprintf("fc00:0:%d:fe%d%d::", r.Number, l.NRP, r.Number))
}

// next is the router after r, or nil.
func (l Line) next(r *Router) *Router {
	if hop := slices.Index(l.Path, r); hop >= 0 && hop+1 < len(l.Path) {
		return l.Path[hop+1]
	}
	return nil
}

// Config is a router's configuration with its part of some lines. The last SID
// of each decapsulates.
func (n *Network) Config(r *Router, lines ...Line) string {
	var nrps, links, sids, policies []string
	partitions := map[*Router][]string{}
	for _, line := range lines {
		next := line.next(r)
		if next == nil {
			continue
		}
		nrps = append(nrps, fmt.Sprintf("{id: %d, name: line%[1]d}", line.NRP))
		partitions[next] = append(partitions[next], fmt.Sprintf("{nrp: %d, bandwidth: %s}", line.NRP, line.Bandwidth))
		var flavors string
		if line.next(next) == nil {
			flavors = "usd"
		}
		sids = append(sids, fmt.Sprintf(
			"{name: line%d, address: %q, nrp: %[1]d, flavors: [%[3]s], adjacencies: [{interface: %s, next-hop: %q}]}",
			line.NRP, line.SID(r), flavors, r.Toward(next), next.Facing(r)))
		if r == line.Path[0] {
			policies = append(policies, line.policy())
		}
	}
	for _, neighbor := range r.Neighbors {
		links = append(links, fmt.Sprintf("{name: %s, capacity: %s, partitions: %s}",
			r.Toward(neighbor), n.Capacity, list(partitions[neighbor])))
	}
	return fmt.Sprintf("nrps: %s\nlinks: %s\nsrv6:\n  locator: slices\n  source-address: %q\n  sids: %s\npolicies: %s\n",
		list(nrps), list(links), r.Loopback(), list(sids), list(policies))
}

func (l Line) policy() string {
	var steer, segments []string
	for _, prefix := range l.Steer {
		steer = append(steer, fmt.Sprintf("%q", prefix))
	}
	tail := len(l.Path) - 1
	for _, r := range l.Path[:tail] {
		segments = append(segments, fmt.Sprintf("%q", l.SID(r)))
	}
	return fmt.Sprintf("{color: %d, endpoint: %q, name: line%[1]d, steer: %[3]s, candidate-paths: "+
		"[{discriminator: 1, nrp: %[1]d, segment-lists: [{id: 1, segments: %[4]s}]}]}",
		l.NRP, l.Path[tail].Loopback(), list(steer), list(segments))
}

func list(items []string) string { return "[" + strings.Join(items, ", ") + "]" }

// Provision configures every router over gNMI with just these lines, and waits
// until each line's routers report that all is installed.
func (n *Network) Provision(lines ...Line) {
	n.Lab.TB().Helper()
	for _, r := range slices.Backward(n.Routers) {
		r.Daemon.Apply(n.Config(r, lines...))
	}
	for _, r := range n.Routers {
		r.Daemon.AwaitHealthy()
	}
}
