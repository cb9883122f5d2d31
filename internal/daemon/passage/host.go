package passage

import (
	"fmt"
	"net/netip"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/nrpd/nrpd/internal/firewall"
	"github.com/nrpd/nrpd/internal/probe/probepb"
	"github.com/nrpd/nrpd/internal/rtnl"
)

// The routes of steered prefixes lead to device. Its peer is no port either.
const (
	device     = "nrpd0"
	devicePeer = "nrpd1"
)

// host is one reading of the router, and what was found on it.
type host struct {
	conn      *rtnl.Conn
	links     map[int]rtnl.Link
	addresses []rtnl.InterfaceAddress
	rules     []rtnl.Rule
	// firewall is nil if it could not be read.
	firewall *firewall.Ruleset
	// isCore reports whether an interface is one of nrpd's links.
	isCore func(name string) bool
	// patience is when the wait for unresolved neighbors ends. The first wait sets it.
	patience time.Time
	// filtersNoted holds the hooks that noteFilters has read.
	filtersNoted map[filterHook]bool
	found        findings
}

type filterHook struct {
	index int
	hook  rtnl.Handle
}

func readHost(conn *rtnl.Conn, isCore func(string) bool) (*host, error) {
	h := &host{
		conn: conn, isCore: isCore, links: map[int]rtnl.Link{}, filtersNoted: map[filterHook]bool{},
		found: findings{&probepb.Findings{}},
	}
	links, err := conn.Links()
	if err != nil {
		return nil, fmt.Errorf("list the interfaces: %w", err)
	}
	for _, l := range links {
		h.links[l.Index] = l
	}
	if h.addresses, err = conn.AllAddresses(); err != nil {
		return nil, fmt.Errorf("list the addresses: %w", err)
	}
	if h.rules, err = conn.Rules(); err != nil {
		return nil, fmt.Errorf("list the routing rules: %w", err)
	}
	if h.firewall, err = firewall.Read(); err != nil {
		h.firewall = nil
		h.found.doubt("the firewall, which cannot be read: %v", err)
	}
	for _, file := range []string{"ip_tables_names", "ip6_tables_names"} {
		if tables, _ := os.ReadFile("/proc/thread-self/net/" + file); len(tables) > 0 {
			h.found.doubt("the rules of iptables-legacy")
		}
	}
	return h, nil
}

func (h *host) named(name string) (rtnl.Link, bool) {
	for _, l := range h.links {
		if l.Name == name {
			return l, true
		}
	}
	return rtnl.Link{}, false
}

func (h *host) owns(addr netip.Addr) bool {
	return slices.ContainsFunc(h.addresses, func(a rtnl.InterfaceAddress) bool { return a.Prefix.Addr() == addr })
}

// noteFilters tells of other programs that see a port's packets. What they do is not known.
func (h *host) noteFilters(l rtnl.Link, hook rtnl.Handle) {
	if h.filtersNoted[filterHook{l.Index, hook}] {
		return
	}
	h.filtersNoted[filterHook{l.Index, hook}] = true
	filters, _ := h.conn.Filters(l.Index, hook) // An interface that has just gone has none.
	if slices.ContainsFunc(filters, func(f rtnl.Filter) bool { return !f.Ours && !f.Heading }) {
		h.found.doubt("the tc filters on %s", l.Name)
	}
	if l.XDP && hook == rtnl.Ingress {
		h.found.doubt("the XDP program on %s", l.Name)
	}
}

// A sysctl is the parts of a setting's name after "net".
type sysctl []string

// String spells the name as sysctl(8) takes it, with a slash for an interface's dot.
func (s sysctl) String() string {
	name := "net"
	for _, part := range s {
		name += "." + strings.ReplaceAll(part, ".", "/")
	}
	return name
}

// value is -1 for a setting that the kernel lacks.
func (s sysctl) value() int {
	text, _ := os.ReadFile("/proc/sys/net/" + strings.Join(s, "/"))
	n, err := strconv.Atoi(strings.TrimSpace(string(text)))
	if err != nil {
		return -1
	}
	return n
}
