package firewall

import (
	"slices"
	"strings"

	"golang.org/x/sys/unix"
)

// The verdicts of netfilter. Those of nftables itself are negative.
const (
	codeDrop   = 0
	codeAccept = 1
	// codeOpaque stands for anything that may take or redirect a packet.
	codeOpaque = 1 << 16
)

type verdict struct {
	code  int32
	chain string
}

func verdictIn(data attributes) verdict {
	v := data.nested(unix.NFTA_DATA_VERDICT)
	if !v.has(unix.NFTA_VERDICT_CODE) {
		return verdict{code: codeOpaque}
	}
	return verdict{int32(v.number(unix.NFTA_VERDICT_CODE)), v.text(unix.NFTA_VERDICT_CHAIN)}
}

// These expressions need no closer look.
var (
	// harmless ones let every packet go on to the next expression.
	harmless = []string{
		"counter", "log", "last", "notrack", "match comment", "target LOG", "target NFLOG", "target MARK",
		"target CONNMARK", "target TCPMSS", "target CT", "target NOTRACK", "target DSCP", "target CLASSIFY",
	}
	// selective ones may end the rule or write any register, but give no verdict.
	selective = []string{
		"limit", "quota", "connlimit", "dynset", "exthdr", "fib", "hash", "numgen", "rt", "socket", "osf",
		"xfrm", "tunnel", "byteorder", "flow_offload",
	}
	accepting = []string{"masq", "target MASQUERADE", "target SNAT"}
	rejecting = []string{"reject", "target REJECT"}
)

const registerBytes = 80

// A machine runs the expressions of rules on what is known of the packets.
type machine struct {
	rules     *Ruleset
	table     name
	packets   Packets
	state     uint32
	registers bits
}

func registerOffset(register uint32) uint32 {
	if register <= unix.NFT_REG_4 {
		return register * 16
	}
	return 16 + (min(register, registerBytes)-unix.NFT_REG32_00)*4
}

func (m *machine) load(register uint32, length int) bits {
	return m.registers.slice(registerOffset(register), uint32(length))
}

// store pads a value to whole registers with zeros, as the kernel does.
func (m *machine) store(register uint32, b bits) {
	at := registerOffset(register)
	m.registers.put(at, b)
	m.registers.put(at+uint32(len(b.value)), exactly(make([]byte, -len(b.value)&3)...))
}

// forget is for a value of unknown length.
func (m *machine) forget(register uint32) {
	m.registers.put(registerOffset(register), unknown(registerBytes))
}

// run returns the verdicts that a rule may give, and whether it gives one.
func (m *machine) run(r rule) ([]verdict, truth) {
	m.registers = unknown(registerBytes)
	match := yes
	for _, e := range r.expressions {
		verdicts, t := m.step(e)
		match = min(match, t)
		if match == no || len(verdicts) > 0 {
			return verdicts, match
		}
	}
	return nil, no
}

// step returns whether the packets get past an expression, or to its verdicts.
func (m *machine) step(e expression) ([]verdict, truth) {
	switch {
	case slices.Contains(harmless, e.kind):
		return nil, yes
	case slices.Contains(selective, e.kind), strings.HasPrefix(e.kind, "match "):
		m.forget(0)
		return nil, maybe
	case slices.Contains(accepting, e.kind), e.kind == "nat" && e.number(unix.NFTA_NAT_TYPE) == unix.NFT_NAT_SNAT:
		return []verdict{{code: codeAccept}}, yes
	case slices.Contains(rejecting, e.kind):
		return []verdict{{code: codeDrop}}, yes
	case e.kind == "objref":
		return nil, m.object(e)
	case e.kind == "immediate" && e.number(unix.NFTA_IMMEDIATE_DREG) == unix.NFT_REG_VERDICT:
		return []verdict{verdictIn(e.nested(unix.NFTA_IMMEDIATE_DATA))}, yes
	case e.kind == "cmp":
		return nil, m.compare(e)
	case e.kind == "range":
		return nil, m.inRange(e)
	case e.kind == "lookup":
		return m.lookUp(e)
	}
	if t, ok := m.move(e); ok {
		return nil, t
	}
	return []verdict{{code: codeOpaque}}, yes
}

// object is for a named counter, limit or quota.
func (*machine) object(e expression) truth {
	const counter = 1 // NFT_OBJECT_COUNTER
	if e.number(unix.NFTA_OBJREF_IMM_TYPE) == counter {
		return yes
	}
	return maybe
}

// move runs an expression that reads or writes a value. It returns false for any other.
func (m *machine) move(e expression) (truth, bool) {
	switch e.kind {
	case "immediate":
		m.store(e.number(unix.NFTA_IMMEDIATE_DREG), exactly(e.value(unix.NFTA_IMMEDIATE_DATA)...))
	case "bitwise":
		from := m.load(e.number(unix.NFTA_BITWISE_SREG), int(e.number(unix.NFTA_BITWISE_LEN)))
		m.store(e.number(unix.NFTA_BITWISE_DREG), from.masked(e.value(unix.NFTA_BITWISE_MASK), e.value(unix.NFTA_BITWISE_XOR)))
	case "payload":
		base, offset, length := e.number(unix.NFTA_PAYLOAD_BASE), e.number(unix.NFTA_PAYLOAD_OFFSET), e.number(unix.NFTA_PAYLOAD_LEN)
		if !e.has(unix.NFTA_PAYLOAD_DREG) {
			// A rule may set the traffic class, and change nothing that matters here.
			return yes, base == unix.NFT_PAYLOAD_NETWORK_HEADER && offset == 0 && length <= 4
		}
		m.store(e.number(unix.NFTA_PAYLOAD_DREG), m.packets.header(base).slice(offset, length))
	case "meta":
		value, known := m.packets.meta(e.number(unix.NFTA_META_KEY))
		return m.read(e, unix.NFTA_META_DREG, value, known), true
	case "ct":
		known := e.number(unix.NFTA_CT_KEY) == unix.NFT_CT_STATE && m.state != stateUnknown
		return m.read(e, unix.NFTA_CT_DREG, hostOrder(m.state), known), true
	default:
		return no, false
	}
	return yes, true
}

// read stores a value in an expression's register. One without a register sets a mark or the like.
func (m *machine) read(e expression, register uint16, value bits, known bool) truth {
	switch {
	case !e.has(register):
	case known:
		m.store(e.number(register), value)
	default:
		m.forget(e.number(register))
		return maybe
	}
	return yes
}

func (m *machine) compare(e expression) truth {
	other := e.value(unix.NFTA_CMP_DATA)
	b := m.load(e.number(unix.NFTA_CMP_SREG), len(other))
	switch e.number(unix.NFTA_CMP_OP) {
	case unix.NFT_CMP_EQ:
		return b.equals(other)
	case unix.NFT_CMP_NEQ:
		return b.equals(other).not()
	case unix.NFT_CMP_LT:
		return b.below(other)
	case unix.NFT_CMP_GTE:
		return b.below(other).not()
	case unix.NFT_CMP_GT:
		return b.above(other)
	case unix.NFT_CMP_LTE:
		return b.above(other).not()
	}
	return maybe
}

func (m *machine) inRange(e expression) truth {
	from, to := e.value(unix.NFTA_RANGE_FROM_DATA), e.value(unix.NFTA_RANGE_TO_DATA)
	b := m.load(e.number(unix.NFTA_RANGE_SREG), len(from))
	outside := max(b.below(from), b.above(to))
	if e.number(unix.NFTA_RANGE_OP) == unix.NFT_RANGE_NEQ {
		return outside
	}
	return outside.not()
}

func (m *machine) lookUp(e expression) (verdicts []verdict, match truth) {
	isMap := e.has(unix.NFTA_LOOKUP_DREG)
	givesVerdict := isMap && e.number(unix.NFTA_LOOKUP_DREG) == unix.NFT_REG_VERDICT
	found, match := []element{{}}, maybe
	if s := m.rules.sets[m.table.sibling(e.text(unix.NFTA_LOOKUP_SET))]; s != nil {
		found, match = s.find(m.load(e.number(unix.NFTA_LOOKUP_SREG), int(s.keyLength)))
	}
	switch {
	case givesVerdict:
		for _, one := range found {
			verdicts = append(verdicts, verdictIn(one.data))
		}
	case isMap:
		m.forget(e.number(unix.NFTA_LOOKUP_DREG))
	case e.number(unix.NFTA_LOOKUP_FLAGS)&unix.NFT_LOOKUP_F_INV != 0:
		match = match.not()
	}
	return verdicts, match
}
