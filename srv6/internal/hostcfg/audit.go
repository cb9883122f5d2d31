// Package hostcfg finds the host's settings that stop a line's packets, and gives
// the remedy for each. It changes settings only on nrpd's own interfaces. It is not
// for use outside nrpd.
package hostcfg

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/link"

	"github.com/nrpd/nrpd/internal/rtnl"
)

// Interface is one that nrpd has programs on.
type Interface struct {
	Name  string
	Index int
	// Link is false for nrpd's own interfaces.
	Link bool
	// Egress is set if nrpd depends on its egress hook, besides its ingress.
	Egress bool
}

// Use says what the data plane asks of the host.
type Use struct {
	Interfaces []Interface
	SteersIPv4 bool
	// Covering are the other interfaces that steered IPv4 prefixes are routed to.
	Covering []Interface
	Locator  netip.Prefix
	// Routes lists the routed SIDs and steered prefixes. It is called only on a
	// host with routing rules of its own.
	Routes func() (sids, steered []netip.Prefix)
}

// Auditor checks the calling thread's namespace, time after time.
type Auditor struct {
	conn *rtnl.Conn
	// filtered is rp_filter's count of drops when no link was last at risk from it.
	filtered uint64
}

// Open starts an auditor in the calling thread's namespace.
func Open() (*Auditor, error) {
	conn, err := rtnl.Dial()
	return &Auditor{conn: conn, filtered: reversePathDrops()}, err
}

// Close ends the auditor.
func (a *Auditor) Close() error { return a.conn.Close() }

// Audit returns a warning for each harmful setting, with its remedy. Where one check
// fails, it still returns those of the others.
func (a *Auditor) Audit(use Use) (warnings []string, err error) {
	if len(use.Interfaces) == 0 {
		return nil, nil
	}
	var links []Interface
	for _, i := range use.Interfaces {
		warnings = append(warnings, tcxWarnings(i)...)
		if i.Link {
			links = append(links, i)
			warnings = append(warnings, sysctlWarnings(i, use)...)
		} else if err := disableRPS(i); err != nil {
			warnings = append(warnings, err.Error())
		}
	}
	filters, filterErr := a.reversePathWarnings(slices.Concat(links, use.Covering), use)
	rules, ruleErr := a.ruleWarnings(links, use)
	var firewall []string
	if len(links) > 0 {
		firewall, err = firewallWarnings()
	}
	return slices.Concat(warnings, filters, rules, firewall), errors.Join(filterErr, ruleErr, err)
}

func sysctlWarnings(l Interface, use Use) (warnings []string) {
	if s := (sysctl{"ipv6", l.Name, "disable_ipv6"}); s.value() != 0 {
		warnings = append(warnings, fmt.Sprintf("IPv6 is disabled on link %q: set the sysctl %s=0", l.Name, s))
	}
	s := sysctl{"ipv4", l.Name, "forwarding"}
	if use.SteersIPv4 && s.value() == 0 && (sysctl{"ipv4", "all", "forwarding"}).value() != 0 {
		warnings = append(warnings, fmt.Sprintf("IPv4 that comes back on link %q is not forwarded: set the sysctl %s=1", l.Name, s))
	}
	return warnings
}

// reversePathWarnings tells of rp_filter on links. A line's last hop hands plain
// IPv4 to its tail on a link that no route to the sender need use. Only a router
// that steers IPv4 is known to end lines; any other is judged by its drops.
func (a *Auditor) reversePathWarnings(links []Interface, use Use) (warnings []string, err error) {
	const strict = 1
	all := sysctl{"ipv4", "all", "rp_filter"}
	for _, l := range links {
		own := sysctl{"ipv4", l.Name, "rp_filter"}
		mode := max(all.value(), own.value())
		if mode == 0 {
			continue
		}
		why := "is strict"
		if mode != strict {
			addresses, err := a.conn.IPv4Addresses(l.Index)
			if err != nil {
				return nil, err
			}
			if len(addresses) > 0 {
				continue
			}
			why = "acts as strict, since it has no IPv4 address,"
		}
		what := "the IPv4 of lines that end here"
		if !l.Link {
			what = "IPv4 that comes back from a steered prefix"
		}
		warnings = append(warnings, fmt.Sprintf("rp_filter on %q %s and drops %s: set the sysctls %s=0 and %s=0", l.Name, why, what, all, own))
	}
	drops := reversePathDrops()
	if len(warnings) == 0 {
		a.filtered = drops
	}
	if !use.SteersIPv4 && drops == a.filtered {
		return nil, nil
	}
	return warnings, nil
}

// tcxWarnings tells of TCX programs, which run before all tc filters. The kernel
// sends no event about them, and before Linux 6.6 has none.
func tcxWarnings(i Interface) (warnings []string) {
	hooks := map[string]ebpf.AttachType{"ingress": ebpf.AttachTCXIngress}
	if i.Egress {
		hooks["egress"] = ebpf.AttachTCXEgress
	}
	for name, hook := range hooks {
		found, err := link.QueryPrograms(link.QueryOptions{Target: i.Index, Attach: hook})
		if err == nil && len(found.Programs) > 0 {
			warnings = append(warnings, fmt.Sprintf(
				"TCX program %d at the %s of %q runs before nrpd's filter, so the packets that it accepts skip nrpd: "+
					"have its owner leave that interface out (see `bpftool net`)", found.Programs[0].ID, name, i.Name))
		}
	}
	return warnings
}
