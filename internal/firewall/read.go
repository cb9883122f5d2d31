// Package firewall reads nftables, and works out what its rules would do to a packet
// without sending one. It is not for use outside nrpd.
//
// It reads netlink itself, because google/nftables leaves out the expressions that
// it does not know. A rule would then seem to match more packets than it does.
package firewall

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
)

// attributes are the netlink attributes of one level.
type attributes []netlink.Attribute

// parse returns no attributes for bytes that are malformed.
func parse(b []byte) attributes {
	all, _ := netlink.UnmarshalAttributes(b)
	return all
}

func (a attributes) bytes(kind uint16) []byte {
	for _, one := range a {
		if one.Type&^(unix.NLA_F_NESTED|unix.NLA_F_NET_BYTEORDER) == kind {
			return one.Data
		}
	}
	return nil
}

func (a attributes) has(kind uint16) bool          { return len(a.bytes(kind)) > 0 }
func (a attributes) nested(kind uint16) attributes { return parse(a.bytes(kind)) }
func (a attributes) text(kind uint16) string       { return terminated(a.bytes(kind)) }
func (a attributes) value(kind uint16) []byte      { return a.nested(kind).bytes(unix.NFTA_DATA_VALUE) }

func (a attributes) number(kind uint16) uint32 {
	if b := a.bytes(kind); len(b) >= 4 {
		return binary.BigEndian.Uint32(b[len(b)-4:])
	}
	return 0
}

func terminated(b []byte) string { return strings.TrimRight(string(b), "\x00") }

// name identifies a chain or a set. With no object, it identifies a table.
type name struct {
	family        uint8
	table, object string
}

func (n name) sibling(object string) name { return name{n.family, n.table, object} }

type chain struct {
	name
	rules []rule
	// The other fields are those of a base chain.
	hook     uint32
	priority int32
	devices  []string
	drops    bool
}

type rule struct {
	handle      uint32
	expressions []expression
}

type expression struct {
	kind string
	attributes
}

// Ruleset is one reading of a namespace's nftables.
type Ruleset struct {
	chains map[name]*chain
	// bases are the chains that have a hook, by priority.
	bases []*chain
	sets  map[name]*set
	// untracked is set if a rule may exempt packets from connection tracking.
	untracked bool
}

// maxMessages limits the tables, chains, rules or batches of set elements in one listing.
const maxMessages = 65536

// Read reads the calling thread's namespace. A kernel without nftables has no rules.
func Read() (_ *Ruleset, err error) {
	r := &Ruleset{chains: map[name]*chain{}, sets: map[name]*set{}}
	conn, err := netlink.Dial(unix.NETLINK_NETFILTER, nil)
	if errors.Is(err, unix.EPROTONOSUPPORT) {
		return r, nil
	} else if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, conn.Close()) }()
	before, err := generation(conn)
	if errors.Is(err, unix.EINVAL) {
		return r, nil
	} else if err != nil {
		return nil, err
	}
	if err := errors.Join(r.readChains(conn), r.readRules(conn), r.readSets(conn)); err != nil {
		return nil, err
	}
	if after, err := generation(conn); err != nil || after != before {
		return nil, cmp.Or(err, errors.New("the rules changed while they were read"))
	}
	return r, nil
}

func ask(conn *netlink.Conn, kind uint16, flags netlink.HeaderFlags, family uint8, filter attributes, visit func(family uint8, a attributes)) error {
	body, err := netlink.MarshalAttributes(filter)
	if err != nil {
		return err
	}
	replies, err := conn.Execute(netlink.Message{
		Header: netlink.Header{Type: netlink.HeaderType(unix.NFNL_SUBSYS_NFTABLES<<8 | kind), Flags: netlink.Request | flags},
		Data:   append([]byte{family, unix.NFNETLINK_V0, 0, 0}, body...),
	})
	if len(replies) > maxMessages {
		return fmt.Errorf("it has %d entries, and the limit is %d", len(replies), maxMessages)
	}
	for _, m := range replies {
		if len(m.Data) > 4 {
			visit(m.Data[0], parse(m.Data[4:]))
		}
	}
	return err
}

func list(conn *netlink.Conn, kind uint16, visit func(family uint8, a attributes)) error {
	return ask(conn, kind, netlink.Dump, unix.NFPROTO_UNSPEC, nil, visit)
}

func generation(conn *netlink.Conn) (id uint32, err error) {
	err = ask(conn, unix.NFT_MSG_GETGEN, 0, unix.NFPROTO_UNSPEC, nil, func(_ uint8, a attributes) { id = a.number(unix.NFTA_GEN_ID) })
	return id, err
}

func (r *Ruleset) readChains(conn *netlink.Conn) error {
	const hookDevices = 4 // NFTA_HOOK_DEVS
	dormant := map[name]bool{}
	tablesErr := list(conn, unix.NFT_MSG_GETTABLE, func(family uint8, a attributes) {
		dormant[name{family, a.text(unix.NFTA_TABLE_NAME), ""}] = a.number(unix.NFTA_TABLE_FLAGS)&unix.NFT_TABLE_F_DORMANT != 0
	})
	err := list(conn, unix.NFT_MSG_GETCHAIN, func(family uint8, a attributes) {
		c := &chain{name: name{family, a.text(unix.NFTA_CHAIN_TABLE), a.text(unix.NFTA_CHAIN_NAME)}}
		r.chains[c.name] = c
		hook := a.nested(unix.NFTA_CHAIN_HOOK)
		if len(hook) == 0 || dormant[c.sibling("")] {
			return
		}
		c.hook = hook.number(unix.NFTA_HOOK_HOOKNUM)
		c.priority = int32(hook.number(unix.NFTA_HOOK_PRIORITY))
		c.drops = a.number(unix.NFTA_CHAIN_POLICY) == codeDrop
		c.devices = []string{hook.text(unix.NFTA_HOOK_DEV)}
		for _, device := range hook.nested(hookDevices) {
			c.devices = append(c.devices, terminated(device.Data))
		}
		r.bases = append(r.bases, c)
	})
	slices.SortStableFunc(r.bases, func(a, b *chain) int { return cmp.Compare(a.priority, b.priority) })
	return errors.Join(tablesErr, err)
}

func (r *Ruleset) readRules(conn *netlink.Conn) error {
	return list(conn, unix.NFT_MSG_GETRULE, func(family uint8, a attributes) {
		if c := r.chains[name{family, a.text(unix.NFTA_RULE_TABLE), a.text(unix.NFTA_RULE_CHAIN)}]; c != nil {
			r.addRule(c, a)
		}
	})
}

func (r *Ruleset) addRule(c *chain, a attributes) {
	added := rule{handle: a.number(unix.NFTA_RULE_HANDLE)}
	for _, item := range a.nested(unix.NFTA_RULE_EXPRESSIONS) {
		fields := parse(item.Data)
		e := expression{fields.text(unix.NFTA_EXPR_NAME), fields.nested(unix.NFTA_EXPR_DATA)}
		if e.kind == "match" || e.kind == "target" {
			// These wrap an extension of iptables, and both have its name first.
			e.kind += " " + e.text(unix.NFTA_TARGET_NAME)
		}
		r.untracked = r.untracked || e.kind == "notrack" || e.kind == "target CT" || e.kind == "target NOTRACK"
		added.expressions = append(added.expressions, e)
	}
	c.rules = append(c.rules, added)
}
