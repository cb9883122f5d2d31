package echo

import (
	"encoding/hex"
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strconv"
	"strings"
)

var igpWords = []string{AnyIGP: "sr", OSPF: "ospf", ISIS: "isis", OSPFv3: "ospf3"}

var adjacencyWords = map[AdjacencyKind]string{Unnumbered: "unnumbered", Parallel: "parallel"}

func (g IGP) word() string { return igpWords[knownIGP(byte(g))] }

func (f PrefixFEC) String() string {
	if f.Protocol == ProtocolUnknown {
		return "generic " + f.Prefix.String()
	}
	return fmt.Sprint(f.Protocol, " ", f.Prefix)
}

func (f PrefixSIDFEC) String() string { return fmt.Sprint(f.IGP.word(), " ", f.Prefix) }
func (f NilFEC) String() string       { return fmt.Sprintf("nil %d", f.Label) }
func (f RSVPFEC) String() string      { return fmt.Sprint("rsvp ", f.Endpoint, f.text()) }
func (f RSVPTreeFEC) String() string  { return fmt.Sprint("rsvp-p2mp ", f.ID, f.text()) }
func (f UnknownFEC) String() string   { return fmt.Sprintf("type %d value=%x", f.Type, f.Value) }

func (s RSVPSession) text() string {
	return fmt.Sprintf(" tunnel=%d sender=%v lsp=%d extended=%v", s.Tunnel, s.Sender, s.LSP, s.Extended)
}

func (f MLDPFEC) String() string {
	kind := "mldp"
	if f.MP2MP {
		kind = "mldp-mp2mp"
	}
	return fmt.Sprintf("%s %v opaque=%x", kind, f.Root, f.Opaque)
}

func (f AdjacencyFEC) String() string {
	node := func(id NodeID) string {
		if f.IGP == ISIS {
			return fmt.Sprintf("%x.%x.%x", id[:2], id[2:4], id[4:])
		}
		return netip.AddrFrom4([4]byte(id[:4])).String()
	}
	text := fmt.Sprintf("adjacency %s local=%v remote=%v from=%s to=%s",
		f.IGP.word(), f.Local, f.Remote, node(f.From), node(f.To))
	if word, ok := adjacencyWords[f.Kind]; ok {
		text += " link=" + word
	}
	return text
}

// ParseFECs reads a FEC stack, top first. Each FEC is a kind, a subject and named fields:
//
//	ldp|bgp|generic PREFIX
//	sr|ospf|isis|ospf3 PREFIX
//	adjacency sr|ospf|isis|ospf3 local=ADDR remote=ADDR from=NODE to=NODE [link=unnumbered|parallel]
//	rsvp ENDPOINT tunnel=N sender=ADDR lsp=N [extended=ADDR]
//	rsvp-p2mp ID tunnel=N sender=ADDR lsp=N [extended=ADDR]
//	mldp|mldp-mp2mp ROOT opaque=HEX
//	nil LABEL
//
// An address stands for its host prefix, and the extended tunnel ID defaults to the sender.
func ParseFECs(text string) ([]FEC, error) {
	var fecs []FEC
	for words := strings.Fields(text); len(words) > 0; {
		if len(words) == 1 {
			return nil, fmt.Errorf("FEC %q: want a kind and its subject, as in \"ldp 192.0.2.1/32\"", words[0])
		}
		p := fecParser{fields: map[string]string{}}
		n := 2
		for ; n < len(words) && strings.Contains(words[n], "="); n++ {
			name, value, _ := strings.Cut(words[n], "=")
			if _, twice := p.fields[name]; twice {
				p.check(fmt.Errorf("field %q is given twice", name))
			}
			p.fields[name] = value
		}
		fec := p.fec(words[0], words[1])
		if len(p.fields) > 0 {
			p.check(fmt.Errorf("unknown field %q", slices.Min(slices.Collect(maps.Keys(p.fields)))))
		}
		if p.err == nil {
			var w writer
			fec.encode(&w) // finds mixed address families
			p.check(w.err)
		}
		if p.err != nil {
			return nil, fmt.Errorf("FEC %q: %w", strings.Join(words[:n], " "), p.err)
		}
		fecs = append(fecs, fec)
		words = words[n:]
	}
	return fecs, nil
}

// A fecParser hands out one FEC's named fields, and remembers the first error.
type fecParser struct {
	fields map[string]string
	err    error
}

func (p *fecParser) check(err error) {
	if p.err == nil {
		p.err = err
	}
}

func (p *fecParser) fec(kind, subject string) FEC {
	if igp := slices.Index(igpWords, kind); igp >= 0 {
		return PrefixSIDFEC{IGP(igp), p.prefix(subject)}
	}
	switch kind {
	case "ldp":
		return PrefixFEC{ProtocolLDP, p.prefix(subject)}
	case "bgp":
		return PrefixFEC{ProtocolBGP, p.prefix(subject)}
	case "generic":
		return PrefixFEC{ProtocolUnknown, p.prefix(subject)}
	case "nil":
		return NilFEC{Label(p.number(subject, 20))}
	case "rsvp":
		return RSVPFEC{p.addr(subject), p.session()}
	case "rsvp-p2mp":
		return RSVPTreeFEC{uint32(p.number(subject, 32)), p.session()}
	case "mldp", "mldp-mp2mp":
		opaque, err := hex.DecodeString(p.field("opaque"))
		p.check(err)
		return MLDPFEC{kind != "mldp", p.addr(subject), string(opaque)}
	case "adjacency":
		return p.adjacency(subject)
	}
	p.check(errors.New("the kind is none of ldp, bgp, generic, sr, ospf, isis, ospf3, " +
		"adjacency, rsvp, rsvp-p2mp, mldp, mldp-mp2mp and nil"))
	return nil
}

func (p *fecParser) optional(name string) (string, bool) {
	value, ok := p.fields[name]
	delete(p.fields, name)
	return value, ok
}

func (p *fecParser) field(name string) string {
	value, ok := p.optional(name)
	if !ok {
		p.check(fmt.Errorf("%s= is missing", name))
	}
	return value
}

func (p *fecParser) number(s string, bits int) uint64 {
	n, err := strconv.ParseUint(s, 10, bits)
	if err != nil {
		p.check(fmt.Errorf("%q is not a number from 0 to %d", s, uint64(1)<<bits-1))
	}
	return n
}

func (p *fecParser) addr(s string) netip.Addr {
	addr, err := netip.ParseAddr(s)
	if err != nil || addr.Zone() != "" {
		p.check(fmt.Errorf("%q is not an IP address", s))
	}
	return addr
}

func (p *fecParser) prefix(s string) netip.Prefix {
	if !strings.Contains(s, "/") {
		addr := p.addr(s)
		return netip.PrefixFrom(addr, addr.BitLen())
	}
	prefix, err := netip.ParsePrefix(s)
	if err != nil || prefix != prefix.Masked() {
		p.check(fmt.Errorf("%q is not a prefix with its host bits zero", s))
	}
	return prefix
}

func (p *fecParser) session() RSVPSession {
	s := RSVPSession{
		Tunnel: uint16(p.number(p.field("tunnel"), 16)),
		Sender: p.addr(p.field("sender")),
		LSP:    uint16(p.number(p.field("lsp"), 16)),
	}
	s.Extended = s.Sender
	if extended, ok := p.optional("extended"); ok {
		s.Extended = p.addr(extended)
	}
	return s
}

func (p *fecParser) adjacency(igpWord string) FEC {
	igp := slices.Index(igpWords, igpWord)
	if igp < 0 {
		p.check(fmt.Errorf("%q is none of %s", igpWord, strings.Join(igpWords, ", ")))
	}
	f := AdjacencyFEC{IGP: IGP(igp), Local: p.addr(p.field("local")), Remote: p.addr(p.field("remote"))}
	f.From = p.node(f.IGP, p.field("from"))
	f.To = p.node(f.IGP, p.field("to"))
	switch link, given := p.optional("link"); {
	case !given:
		f.Kind = byFamily(f.Local, Adjacency4, Adjacency6)
	case link == adjacencyWords[Unnumbered]:
		f.Kind = Unnumbered
	case link == adjacencyWords[Parallel]:
		f.Kind = Parallel
	default:
		p.check(fmt.Errorf("link %q is neither unnumbered nor parallel", link))
	}
	return f
}

func (p *fecParser) node(igp IGP, s string) (id NodeID) {
	if igp != ISIS {
		addr := p.addr(s)
		if !addr.Is4() {
			p.check(fmt.Errorf("%q is not a router ID", s))
		}
		copy(id[:], addr.AsSlice())
		return id
	}
	b, err := hex.DecodeString(strings.ReplaceAll(s, ".", ""))
	if err != nil || len(b) != len(id) {
		p.check(fmt.Errorf("%q is not a system ID such as 0000.0000.0001", s))
	}
	copy(id[:], b)
	return id
}
