package hostcfg

import (
	"fmt"
	"net/netip"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/nrpd/nrpd/internal/rtnl"
)

// ruleWarnings tells of routing rules that take packets away from nrpd's routes,
// which are in the main table. Each rule is named once.
func (a *Auditor) ruleWarnings(links []Interface, use Use) (warnings []string, err error) {
	rules, err := a.conn.Rules()
	if err != nil {
		return nil, fmt.Errorf("listing the routing rules: %w", err)
	}
	rules = slices.DeleteFunc(rules, func(r rtnl.Rule) bool { return !forTransit(r) })
	if !slices.ContainsFunc(rules, func(r rtnl.Rule) bool { return r.Table != unix.RT_TABLE_MAIN && r.Priority < mainPriority }) {
		return nil, nil
	}
	// SIDs are accepted only from links.
	forSIDs := slices.DeleteFunc(slices.Clone(rules), func(r rtnl.Rule) bool {
		return r.In != "" && !r.Not && !slices.ContainsFunc(links, func(l Interface) bool { return l.Name == r.In })
	})

	sids, steered := use.Routes()
	table, named := a.conn.Table(), map[rtnl.Rule]bool{}
	for _, group := range []struct {
		what     string
		prefixes []netip.Prefix
		rules    []rtnl.Rule
	}{{"the SID", sids, forSIDs}, {"the steered prefix", steered, rules}} {
		for _, prefix := range slices.SortedFunc(slices.Values(group.prefixes), netip.Prefix.Compare) {
			rule, hidden, err := hiddenBy(table, group.rules, prefix)
			if err != nil {
				return nil, err
			}
			if hidden && !named[rule] {
				named[rule] = true
				warnings = append(warnings, ruleWarning(rule, group.what, prefix, use.Locator))
			}
		}
	}
	return warnings, nil
}

// mainPriority is that of the kernel's own rule for the main table.
const mainPriority = 32766

// forTransit reports whether a rule decides on packets that pass through, and not
// only on this node's own or on some that the operator has marked.
func forTransit(r rtnl.Rule) bool {
	switch {
	case r.Table == unix.RT_TABLE_LOCAL, r.Action == unix.FR_ACT_GOTO, r.Action == unix.FR_ACT_NOP:
		return false
	case r.Not:
		return true
	}
	return !r.Narrow && r.In != "lo" && !r.From.IsSingleIP()
}

// hiddenBy finds the first rule that keeps packets for a prefix from the main table.
func hiddenBy(table *rtnl.Table, rules []rtnl.Rule, prefix netip.Prefix) (rtnl.Rule, bool, error) {
	for _, r := range rules {
		if !matches(r, prefix) {
			continue
		}
		switch {
		case r.Action != unix.FR_ACT_TO_TBL:
			return r, true, nil
		case r.Table == unix.RT_TABLE_MAIN:
			everyPacket := !r.Not && r.In == "" && !r.From.IsValid() && !r.ByHeader && r.To.Bits() <= prefix.Bits()
			if everyPacket && prefix.Bits() >= r.MinLength {
				return r, false, nil
			}
			continue
		}
		taken := prefix
		if !r.Not && r.To.Bits() > prefix.Bits() {
			taken = r.To
		}
		route, err := table.Covering(r.Table, taken)
		if err != nil {
			return r, false, fmt.Errorf("listing routing table %d: %w", r.Table, err)
		}
		if route.Prefix.IsValid() && route.Type != unix.RTN_THROW && route.Prefix.Bits() >= r.MinLength {
			return r, true, nil
		}
	}
	return rtnl.Rule{}, false, nil
}

// matches reports whether a rule can take packets for some part of a prefix.
func matches(r rtnl.Rule, prefix netip.Prefix) bool {
	if r.To.Addr().Is4() != prefix.Addr().Is4() {
		return false
	}
	covers := r.To.Bits() <= prefix.Bits() && r.To.Contains(prefix.Addr())
	if r.Not {
		return !covers || r.Narrow || r.ByHeader || r.In != "" || r.From.IsValid()
	}
	return r.To.Overlaps(prefix)
}

func ruleWarning(r rtnl.Rule, what string, prefix, locator netip.Prefix) string {
	// One rule then covers all SIDs.
	remedy := prefix
	if prefix.IsSingleIP() && locator.Contains(prefix.Addr()) {
		remedy = locator
	}
	family, does := "-6", "rejects"
	if prefix.Addr().Is4() {
		family = "-4"
	}
	if r.Action == unix.FR_ACT_TO_TBL {
		does = fmt.Sprintf("gives table %d", r.Table)
	}
	return fmt.Sprintf("routing rule %d %s packets for %s %s: put a rule in front of it, such as `ip %s rule add pref %d to %s lookup main`",
		r.Priority, does, what, prefix, family, max(r.Priority, 1)-1, remedy)
}
