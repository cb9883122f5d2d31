package hostcfg

import (
	"fmt"
	"slices"

	"github.com/google/nftables"
	"github.com/google/nftables/expr"
	"github.com/google/nftables/xt"
)

// firewallWarnings tells of strict reverse-path filters in nftables, which
// iptables also writes to. A host without nftables has none.
func firewallWarnings() (warnings []string, err error) {
	// The library reads whatever rules a later kernel has, and must not end the daemon.
	defer func() {
		if fault := recover(); fault != nil {
			err = fmt.Errorf("reading the firewall's rules: %v", fault)
		}
	}()
	conn, err := nftables.New()
	if err != nil {
		return nil, err
	}
	chains, _ := conn.ListChains()
	for _, chain := range chains {
		rules, _ := conn.GetRules(chain.Table, chain)
		if filtersEveryInterface(rules) {
			warnings = append(warnings, fmt.Sprintf(
				"chain %q of the firewall's table %q has a strict reverse-path filter, which drops the packets of lines that end here: "+
					"accept the links and nrpd0 before it, or make it loose (in firewalld.conf, IPv6_rpfilter=loose or no)", chain.Name, chain.Table.Name))
		}
	}
	return warnings, nil
}

// filtersEveryInterface reports whether a chain has a strict reverse-path filter,
// and names no input interface up to there.
func filtersEveryInterface(rules []*nftables.Rule) bool {
	for _, rule := range rules {
		if slices.ContainsFunc(rule.Exprs, namesInterface) {
			return false
		}
		if slices.ContainsFunc(rule.Exprs, isStrictFilter) {
			return true
		}
	}
	return false
}

func namesInterface(e expr.Any) bool {
	meta, ok := e.(*expr.Meta)
	return ok && slices.Contains([]expr.MetaKey{expr.MetaKeyIIF, expr.MetaKeyIIFNAME, expr.MetaKeyIIFGROUP}, meta.Key)
}

func isStrictFilter(e expr.Any) bool {
	const loose = 1 // XT_RPFILTER_LOOSE
	switch e := e.(type) {
	case *expr.Fib:
		return e.FlagSADDR && e.FlagIIF && !e.ResultADDRTYPE
	case *expr.Match:
		info, ok := e.Info.(*xt.Unknown)
		return e.Name == "rpfilter" && ok && len(*info) > 0 && (*info)[0]&loose == 0
	}
	return false
}
