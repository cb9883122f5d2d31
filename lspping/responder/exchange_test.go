package responder

import (
	"bytes"
	"context"
	"errors"
	"net/netip"
	"sync/atomic"
	"testing"
	"time"

	"github.com/nrpd/nrpd/frrbridge"
	"github.com/nrpd/nrpd/internal/test/testkit"
	"github.com/nrpd/nrpd/lspping/echo"
	"github.com/nrpd/nrpd/lspping/internal/frame"
	"github.com/nrpd/nrpd/lspping/internal/kernel"
	"github.com/nrpd/nrpd/lspping/internal/lsptest"
)

var (
	addr   = netip.MustParseAddr
	prefix = netip.MustParsePrefix
	fecs   = lsptest.FECs
	codec  = echo.DefaultCodec()
)

// fakeFRR has the bindings of router 192.0.2.2, whose neighbors are .1 on west and .3 on east.
type fakeFRR struct {
	calls atomic.Int64
	block chan struct{}
}

func (f *fakeFRR) Labels(ctx context.Context, protocol echo.Protocol) (frrbridge.Labels, error) {
	f.calls.Add(1)
	if f.block != nil {
		select {
		case <-f.block:
		case <-ctx.Done():
		}
	}
	own, far := prefix("192.0.2.2/32"), prefix("192.0.2.4/32")
	labels := frrbridge.Labels{Interfaces: map[string]bool{"west": true}}
	switch protocol {
	case echo.ProtocolLDP:
		labels.Prefixes = map[netip.Prefix]frrbridge.Binding{own: {Label: 3, Egress: true}, far: {Label: 17}}
	case echo.ProtocolOSPF:
		labels.Prefixes = map[netip.Prefix]frrbridge.Binding{own: {Label: 16002, Egress: true}, far: {Label: 16004}}
		labels.Self = echo.NodeID{192, 0, 2, 2}
		labels.Adjacencies = []frrbridge.Adjacency{{From: echo.NodeID{192, 0, 2, 1}, Local: addr("10.0.1.1"), Label: 15000}}
	default:
		return labels, errors.New("isisd hangs")
	}
	return labels, nil
}

const west, east = 2, 70000

func testKernel() *kernel.State {
	links := map[int]*kernel.Link{
		1:    {Index: 1, Name: "lo", Loopback: true, Addrs: []netip.Addr{addr("127.0.0.1"), addr("192.0.2.2")}},
		west: {Index: west, Name: "west", MTU: 1500, Input: true, Addrs: []netip.Addr{addr("10.0.1.2")}},
		east: {Index: east, Name: "east", MTU: 70000, Input: true, Addrs: []netip.Addr{addr("10.0.2.1")}},
	}
	to := func(gateway string, labels ...echo.Label) kernel.NextHop {
		return kernel.NextHop{Link: links[east], Gateway: addr(gateway), Labels: labels}
	}
	return &kernel.State{MPLS: true, Links: links, Labels: map[echo.Label]kernel.Route{
		17:    {Protocol: echo.ProtocolLDP, NextHops: []kernel.NextHop{to("10.0.2.2", 27)}},
		18:    {},
		300:   {NextHops: []kernel.NextHop{{Link: links[1]}}},
		16002: {NextHops: []kernel.NextHop{{Link: links[1]}}},
		16004: {Protocol: echo.ProtocolOSPF, NextHops: []kernel.NextHop{to("10.0.2.2"), to("10.0.2.3")}},
	}}
}

const tree = "rsvp-p2mp 9 tunnel=1 sender=192.0.2.1 lsp=1"

func testConfig() Config {
	return Config{
		Enabled: true, AllowedSources: []netip.Prefix{prefix("192.0.2.0/24"), prefix("2001:db8::/32")}, RateLimit: 1e7,
		EgressPrefixes: []netip.Prefix{prefix("198.51.100.0/24")},
		Bindings: map[echo.FEC]Binding{
			fecs("mldp 192.0.2.1 opaque=07")[0]: {Label: 300},
			fecs(tree)[0]:                       {Label: 17, Leaves: []netip.Addr{addr("192.0.2.4")}},
		},
		IOAM: IOAM{Enabled: true, Codec: codec, Namespaces: map[echo.Namespace]Capabilities{
			1: {Tracing: true, ProofOfTransit: true, DirectExport: true, TraceType: 0xf10000},
			2: {Decapsulate: true},
			3: {Decapsulate: true, EdgeToEdge: true, E2EType: 0xb000, TimestampFormat: echo.FormatNTP},
			4: {Disabled: true, Tracing: true},
		}},
	}
}

func newExchange(t testing.TB, config Config) *exchange {
	x := &exchange{policy: newPolicy(config), kernel: testKernel(), frr: newFRRCache(&fakeFRR{})}
	x.Source, x.Destination = netip.MustParseAddrPort("192.0.2.1:4000"), addr("127.0.0.1")
	t.Cleanup(x.frr.close)
	return x
}

func request(fec string) *echo.Message {
	return &echo.Message{Flags: echo.ValidateFEC, Type: echo.Request, ReplyMode: echo.ReplyUDP, Handle: 5, Sequence: 6, Sent: 7, FECs: fecs(fec)}
}

func encode(m *echo.Message) []byte {
	b, err := codec.Append(nil, m)
	if err != nil {
		panic(err)
	}
	return b
}

// ask puts a request that came in on a link under these labels, each with the TTL.
func (x *exchange) ask(m *echo.Message, link int, ttl uint8, labels ...echo.Label) Outcome {
	x.Payload, x.Labels, x.received, x.reply = encode(m), nil, time.Now(), echo.Message{}
	for _, label := range labels {
		x.Labels = append(x.Labels, echo.StackEntry{Label: label, TTL: ttl})
	}
	return x.answer(link)
}

func mapping(router string, labels ...echo.Label) []echo.Mapping {
	m := echo.Mapping{Interface: echo.Interface{Router: addr(router)}}
	if m.Router.IsGlobalUnicast() {
		m.Addr = m.Router
	}
	for _, label := range labels {
		m.Labels = append(m.Labels, echo.MappedLabel{Label: label})
	}
	return []echo.Mapping{m}
}

func TestReturnCodes(t *testing.T) {
	const here, adjacency = "10.0.1.2", "adjacency ospf local=10.0.1.1 remote=10.0.1.2 from=192.0.2.1 to=192.0.2.2"
	type labels = []echo.Label
	for _, c := range []struct {
		name, fec string
		link      int
		labels    labels
		mappings  []echo.Mapping
		code      echo.ReturnCode
		subcode   uint8
	}{
		{"egress after PHP", "ldp 192.0.2.2", west, nil, mapping(here, 3), 3, 1},
		{"explicit null", "ldp 192.0.2.2", west, labels{0}, nil, 3, 1},
		{"explicit null under a Nil FEC", "ldp 192.0.2.2 nil 0", west, labels{0}, nil, 3, 1},
		{"the wrong FEC above a Nil FEC", "ldp 192.0.2.4 nil 0", west, labels{0}, nil, 10, 2},
		{"own label", "ospf 192.0.2.2", west, labels{16002}, nil, 3, 1},
		{"own label popped too soon", "ospf 192.0.2.2", west, nil, nil, 10, 1},
		{"generic prefix", "generic 192.0.2.2", west, nil, nil, 3, 1},
		{"configured prefix", "bgp 198.51.100.0/24", west, nil, nil, 3, 1},
		{"configured tree", "mldp 192.0.2.1 opaque=07", west, labels{300}, nil, 3, 1},
		{"another tree", "mldp 192.0.2.1 opaque=08", west, labels{300}, nil, 4, 1},
		{"hidden FEC", "nil 0 ldp 203.0.113.1", west, nil, nil, 3, 1},
		{"earlier segments", "ospf 192.0.2.1 ospf 192.0.2.2", west, labels{16002}, nil, 3, 1},
		{"unknown FEC", "ldp 203.0.113.1", west, nil, nil, 4, 1},
		{"a transit FEC without its label", "ldp 192.0.2.4", west, nil, nil, 10, 1},
		{"LDP is not on the link", "ldp 192.0.2.2", east, nil, nil, 12, 1},
		{"adjacency", adjacency, west, nil, nil, 3, 1},
		{"adjacency over another link", adjacency, east, nil, nil, 35, 1},
		{"transit", "ldp 192.0.2.4", west, labels{17}, mapping(here, 17), 8, 1},
		{"transit at depth 2", "ldp 192.0.2.4 bgp 203.0.113.1", west, labels{17, 99}, mapping(here, 17, 99), 8, 2},
		{"transit under an own label", "ospf 192.0.2.4", west, labels{16002, 16004}, mapping(here, 16002, 16004), 8, 1},
		{"another FEC's label", "ldp 192.0.2.2", west, labels{17}, mapping(here, 17), 10, 1},
		{"no check without a mapping", "ldp 192.0.2.2", west, labels{17}, nil, 8, 1},
		{"no check for all routers", "ldp 192.0.2.2", west, labels{17}, mapping("224.0.0.2"), 8, 1},
		{"unknown neighbor", "ldp 192.0.2.4", west, labels{17}, mapping("127.0.0.1", 17), 6, 1},
		{"another interface was expected", "ldp 192.0.2.4", west, labels{17}, mapping("10.0.2.1", 17), 5, 1},
		{"another label was expected", "ldp 192.0.2.4", west, labels{17}, mapping(here, 19), 5, 1},
		{"a label was expected", "ldp 192.0.2.2", west, nil, mapping(here, 19), 5, 0},
		{"next hops down", "ldp 192.0.2.4", west, labels{18}, nil, 9, 1},
		{"no entry", "ldp 192.0.2.4", west, labels{19, 20}, nil, 11, 2},
		{"no FEC", "", west, nil, nil, 1, 0},
		{"two mappings", "ldp 192.0.2.2", west, nil, append(mapping(here), mapping(here)...), 1, 0},
	} {
		x, m := newExchange(t, testConfig()), request(c.fec)
		m.Mappings = c.mappings
		outcome, r := x.ask(m, c.link, 1, c.labels...), &x.reply
		if outcome > AnsweredFault || r.Code != c.code || r.Subcode != c.subcode || r.Handle != 5 || r.Sequence != 6 || r.Sent != 7 || r.Received == 0 {
			t.Errorf("%s: %v, %+v; want code %d/%d", c.name, outcome, r, c.code, c.subcode)
		}
		if (r.Arrival != nil) != (c.code == 5 || c.code == 6) || (c.code == 3 && r.Mappings != nil) {
			t.Errorf("%s: arrival %v, mappings %v", c.name, r.Arrival, r.Mappings)
		}
	}
}

func TestSilence(t *testing.T) {
	responder := func(a string, path bool) func(*exchange, *echo.Message) {
		return func(_ *exchange, m *echo.Message) { m.Responder = &echo.ResponderID{Addr: addr(a), Path: path} }
	}
	from := func(source string) func(*exchange, *echo.Message) {
		return func(x *exchange, _ *echo.Message) {
			x.Source = netip.MustParseAddrPort(source)
			x.policy.AllowedSources = []netip.Prefix{prefix("192.0.2.0/24"), prefix("224.0.0.0/3"), prefix("127.0.0.0/8")}
		}
	}
	onlyOnExpiry := func(_ *exchange, m *echo.Message) { m.Flags |= echo.OnlyOnExpiry }
	const own, mldp = "ldp 192.0.2.2", "mldp 192.0.2.1 opaque=07"
	for i, c := range []struct {
		fec    string
		label  echo.Label
		ttl    uint8
		change func(*exchange, *echo.Message)
		want   Outcome
	}{
		{own, 17, 2, nil, PassingBy},
		{own, 0, 9, from("203.0.113.1:4000"), NotAllowed},
		{own, 0, 9, from("224.0.0.5:4000"), NotAllowed},
		{own, 0, 9, from("127.0.0.1:4000"), NotAllowed},
		{own, 0, 9, from("192.0.2.1:0"), NotAllowed},
		{own, 0, 9, func(x *exchange, _ *echo.Message) { x.policy.AllowedSources = nil }, NotAllowed},
		{own, 0, 9, func(_ *exchange, m *echo.Message) { m.Type = echo.Reply }, NotARequest},
		{own, 0, 9, func(_ *exchange, m *echo.Message) { m.ReplyMode = echo.ReplyNone }, NoReplyWanted},
		{own, 0, 9, func(_ *exchange, m *echo.Message) { m.ReplyMode = echo.ReplyControlChannel }, NoReplyChannel},
		{own, 0, 9, func(_ *exchange, m *echo.Message) { m.ReplyMode = echo.ReplyRouterAlert }, Answered},
		{own, 0, 2, onlyOnExpiry, NotExpired},
		{own, 0, 1, onlyOnExpiry, Answered},
		{mldp, 300, 9, responder("192.0.2.2", false), Answered},
		{mldp, 300, 9, responder("192.0.2.3", false), OtherResponder},
		{mldp, 300, 9, responder("192.0.2.2", true), OtherResponder},
		{tree, 17, 1, responder("192.0.2.4", true), Answered},
		{tree, 17, 1, responder("192.0.2.5", true), OtherResponder},
		{"isis 192.0.2.2", 0, 9, nil, LookupFailed},
		{"sr 192.0.2.2", 16002, 9, nil, Answered}, // OSPF knows, whatever ails IS-IS
	} {
		x, m := newExchange(t, testConfig()), request(c.fec)
		if c.change != nil {
			c.change(x, m)
		}
		if got := x.ask(m, west, c.ttl, c.label); got != c.want {
			t.Errorf("case %d: %v, want %v", i, got, c.want)
		}
	}
}

func TestRateLimit(t *testing.T) {
	config := testConfig()
	config.RateLimit = 10
	x, start, answered := newExchange(t, config), time.Now(), 0
	x.Payload = encode(request("bgp 198.51.100.0/24"))
	for i := range 1001 {
		x.received = start.Add(time.Duration(i) * 2050 * time.Microsecond)
		if outcome := x.answer(west); outcome == Answered {
			answered++
		} else if outcome != RateLimited {
			t.Fatal(outcome)
		}
	}
	if answered != 30 {
		t.Errorf("answered %d in two seconds, want the burst of 10 and 20 more", answered)
	}
}

// tlvs returns the reply as it is sent, from its return code on, less the fields that are echoed.
func (x *exchange) tlvs() []byte {
	b := encode(&x.reply)
	return append(b[6:8:8], b[echo.HeaderLen:]...)
}

func TestReplyTLVs(t *testing.T) {
	for _, c := range []struct {
		name, fec string
		label     echo.Label
		change    func(*echo.Message)
		want      string
	}{
		{
			"mapping", "ldp 192.0.2.4", 17, func(m *echo.Message) { m.Mappings = mapping("10.0.1.2", 17) },
			"08 01  0014 0018 ffff 01 00 0a000202 0a000202 00 00 0008 0002 0004 0001b103",
		},
		{
			"older mapping, and the arrival", "ldp 192.0.2.4", 17, func(m *echo.Message) {
				m.Mappings = mapping("10.0.1.2", 17)
				m.Mappings[0].Legacy, m.Mappings[0].Flags = true, echo.WantArrival
			},
			"08 01  0002 0014 ffff 01 00 0a000202 0a000202 00 00 0000 0001b103  0007 0010 01 000000 0a000102 0a000102 00011101",
		},
		{
			"a FEC that ends here is popped", "ldp 192.0.2.2 ldp 192.0.2.4", 17, func(m *echo.Message) { m.Mappings = mapping("10.0.1.2", 3, 17) },
			`08 01  0014 0030 ffff 01 00 0a000202 0a000202 00 00 0020 0002 0004 0001b103
			0003 0014 02 01 0c 00 0a000202 0001 0005 c0000202 20 000000`,
		},
		{"pad to copy", "ldp 192.0.2.2", 0, func(m *echo.Message) { m.Pad = &echo.Pad{Copy: true, Filler: []byte{1, 2, 3}} }, "03 01  0003 0004 02 010203"},
		{"pad to drop", "ldp 192.0.2.2", 0, func(m *echo.Message) { m.Pad = &echo.Pad{Filler: []byte{1}} }, "03 01"},
		{
			"unknown TLVs", "ldp 192.0.2.2", 0, func(m *echo.Message) {
				m.Unknown = []echo.TLV{{Type: 0x7fff, Value: []byte{1}}, {Type: 0x8000}}
			},
			"02 00  0009 0008 7fff 0001 01000000",
		},
		{"an optional TLV", "ldp 192.0.2.2", 0, func(m *echo.Message) { m.Unknown = []echo.TLV{{Type: 0x8000}} }, "03 01"},
		{
			"an unknown FEC", "ldp 192.0.2.2", 0, func(m *echo.Message) { m.FECs = append(m.FECs, echo.UnknownFEC{Type: 6, Value: "abcd"}) },
			"02 00  0009 000c 0001 0008 0006 0004 61626364",
		},
	} {
		x, m := newExchange(t, testConfig()), request(c.fec)
		c.change(m)
		x.ask(m, west, 1, c.label)
		if !bytes.Equal(x.tlvs(), testkit.Hex(c.want)) {
			t.Errorf("%s: %x, want %s", c.name, x.tlvs(), c.want)
		}
	}
}

func TestMultipathSharesOutTheOffer(t *testing.T) {
	x, m := newExchange(t, testConfig()), request("ospf 192.0.2.4")
	m.Mappings = mapping("10.0.1.2", 16004)
	m.Mappings[0].Multipath = &echo.Multipath{Kind: echo.MultipathAddrMask, Info: testkit.Hex("7f000000 ffffffff")}
	x.ask(m, west, 1, 16004)
	a, b := x.reply.Mappings[0].Multipath.Info[4:], x.reply.Mappings[1].Multipath.Info[4:]
	for i := range 4 {
		if a[i]^b[i] != 0xff {
			t.Fatalf("masks %x and %x do not share out the offer", a, b)
		}
	}
}

func TestIOAM(t *testing.T) {
	const noMatch = "f8 00"
	off := func(c *Config) { c.IOAM.Enabled = false }
	for _, c := range []struct {
		name, fec string
		link      int
		ids       []echo.Namespace
		change    func(*Config)
		want      string
	}{
		{"off, as by default", "", west, []echo.Namespace{0}, off, "02 00  0009 0008 7bfc 0004 0000 0000"},
		{"no namespace in the query", "", west, nil, nil, noMatch},
		{"none is recognised", "", west, []echo.Namespace{8, 9}, nil, noMatch},
		{"none is enabled", "", west, []echo.Namespace{4}, nil, noMatch},
		{"the default namespace needs no entry", "", west, []echo.Namespace{0}, nil, "03 01  7bfd 0000"},
		{
			"the default namespace, disabled", "", west, []echo.Namespace{0},
			func(c *Config) { c.IOAM.Namespaces[0] = Capabilities{Disabled: true} }, noMatch,
		},
		{
			"transit options", "", west, []echo.Namespace{1}, nil,
			"03 01  7bfd 0024 0001 000c f10000 00 0001 05dc 0002 0000  0002 0004 0001 00 00  0004 0008 f00000 00 0001 0000",
		},
		{
			"a wide interface ID and a large MTU", "", east, []echo.Namespace{1},
			func(c *Config) { c.IOAM.Namespaces[1] = Capabilities{Tracing: true, TraceType: 0x800000} },
			"03 01  7bfd 0010 0001 000c 800000 01 0001 ffff 00011170",
		},
		{"one match is enough, and comes once", "", west, []echo.Namespace{2, 9, 2}, nil, "03 01  7bfd 0008 0005 0004 0002 0000"},
		{"edge-to-edge stands for the end", "", west, []echo.Namespace{3}, nil, "03 01  7bfd 000c 0003 0008 0003 b000 40000000"},
		{"a fault comes first", "ldp 203.0.113.1", west, []echo.Namespace{9}, nil, "04 01"},
	} {
		config := testConfig()
		if c.change != nil {
			c.change(&config)
		}
		x, m := newExchange(t, config), request("bgp 198.51.100.0/24")
		if c.fec != "" {
			m = request(c.fec)
		}
		m.Query = &echo.Query{Namespaces: c.ids}
		x.ask(m, c.link, 0)
		if !bytes.Equal(x.tlvs(), testkit.Hex(c.want)) {
			t.Errorf("%s: %x, want %s", c.name, x.tlvs(), c.want)
		}
	}
}

func richRequest() []byte {
	m := request("ospf 192.0.2.2 ospf 192.0.2.4")
	m.Mappings, m.Query = mapping("10.0.1.2", 16002, 16004), &echo.Query{Namespaces: []echo.Namespace{1, 3}}
	m.Mappings[0].Multipath = &echo.Multipath{Kind: echo.MultipathRanges, Info: testkit.Hex("7f000001 7f000009")}
	return encode(m)
}

func TestTruncatedRequests(t *testing.T) {
	x, whole := newExchange(t, testConfig()), richRequest()
	wholeTLVs := map[int]bool{60: true, len(whole) - 8: true}
	for n := range whole {
		x.Payload, x.received = whole[:n], time.Now()
		switch outcome := x.answer(west); {
		case wholeTLVs[n]:
		case n < echo.HeaderLen && outcome != Unreadable, n >= echo.HeaderLen && (outcome != AnsweredFault || x.reply.Code != echo.CodeMalformed):
			t.Errorf("%d of %d bytes: %v, code %d", n, len(whole), outcome, x.reply.Code)
		}
	}
}

func FuzzAnswer(f *testing.F) {
	f.Add(testkit.Hex("03e82001 03e84101"), richRequest(), false)
	f.Add([]byte{}, encode(request("adjacency ospf local=10.0.1.1 remote=10.0.1.2 from=192.0.2.1 to=192.0.2.2")), true)
	x := newExchange(f, testConfig())
	f.Fuzz(func(t *testing.T, labels, payload []byte, ipv6 bool) {
		x.Packet = frame.Packet{Source: netip.MustParseAddrPort("192.0.2.1:4000"), Destination: addr("127.0.0.1"), Payload: payload}
		if ipv6 {
			x.Source, x.Destination = netip.MustParseAddrPort("[2001:db8::1]:4000"), addr("::1")
		}
		for ; len(labels) >= 4 && len(x.Labels) < frame.MaxLabels; labels = labels[4:] {
			entry, _ := echo.DecodeStackEntry(labels)
			x.Labels = append(x.Labels, entry)
		}
		x.received = time.Now()
		if x.answer(west) > AnsweredFault || len(payload) > 60_000 {
			return
		}
		if _, err := codec.Decode(encode(&x.reply)); err != nil || x.reply.Code == echo.CodeNone {
			t.Fatalf("reply %+v: %v", x.reply, err)
		}
		if _, err := codec.Decode(payload); err != nil && x.reply.Code != echo.CodeMalformed {
			t.Fatalf("code %d for: %v", x.reply.Code, err)
		}
	})
}
