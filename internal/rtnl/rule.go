package rtnl

import (
	"errors"
	"net/netip"
	"slices"

	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
)

const sizeofFibRuleHdr = 12

// Rule is a routing rule, as ip-rule(8) shows it.
type Rule struct {
	Priority uint32
	// To is always valid, and so tells the family. From is valid if it is set.
	To, From netip.Prefix
	In       string
	// Narrow is set if the rule also matches on something that a customer's packet lacks: a
	// mark, a user, a VRF or an output interface.
	Narrow bool
	// ByHeader is set if the rule also matches on a protocol, a port or a type of service.
	ByHeader bool
	// Not inverts the match.
	Not bool
	// Action is an FR_ACT_ value. Table is zero for the rule of VRFs.
	Action uint8
	Table  uint32
	// Routes shorter than MinLength are ignored (suppress_prefixlength).
	MinLength int
}

func decodeRule(message []byte) (Rule, error) {
	var r Rule
	var to, from netip.Addr
	err := walk(message, sizeofFibRuleHdr, func(d *netlink.AttributeDecoder) {
		switch d.Type() {
		case unix.FRA_PRIORITY:
			r.Priority = d.Uint32()
		case unix.FRA_DST:
			to = address(d.Bytes())
		case unix.FRA_SRC:
			from = address(d.Bytes())
		case unix.FRA_IIFNAME:
			r.In = d.String()
		case unix.FRA_TABLE:
			r.Table = d.Uint32()
		case unix.FRA_SUPPRESS_PREFIXLEN:
			r.MinLength = int(d.Int32()) + 1
		case unix.FRA_FWMARK, unix.FRA_OIFNAME, unix.FRA_L3MDEV, unix.FRA_UID_RANGE, unix.FRA_TUN_ID:
			r.Narrow = true
		case unix.FRA_IP_PROTO, unix.FRA_SPORT_RANGE, unix.FRA_DPORT_RANGE:
			r.ByHeader = true
		}
	})
	if err != nil {
		return r, err
	}
	if !to.IsValid() {
		to = netip.IPv6Unspecified()
		if message[0] == unix.AF_INET {
			to = netip.IPv4Unspecified()
		}
	}
	r.To = netip.PrefixFrom(to, int(message[1]))
	r.From = netip.PrefixFrom(from, int(message[2]))
	r.ByHeader = r.ByHeader || message[3] != 0
	r.Action = message[7]
	r.Not = native.Uint32(message[8:])&unix.FIB_RULE_INVERT != 0
	return r, nil
}

// Rules lists the routing rules of IPv4 and then of IPv6, each in order.
func (c *Conn) Rules() (rules []Rule, err error) {
	for _, family := range []uint8{unix.AF_INET, unix.AF_INET6} {
		header := make([]byte, sizeofFibRuleHdr)
		header[0] = family
		more, err := dump(c, newRequest(unix.RTM_GETRULE, header), decodeRule)
		// A kernel may be built with one routing table only.
		if err != nil && !errors.Is(err, unix.EAFNOSUPPORT) && !errors.Is(err, unix.EOPNOTSUPP) {
			return nil, err
		}
		rules = slices.Concat(rules, more)
	}
	return rules, nil
}
