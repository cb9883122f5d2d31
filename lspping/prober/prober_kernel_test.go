//go:build kernel

package prober

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/nrpd/nrpd/internal/test/lab"
	"github.com/nrpd/nrpd/lspping/echo"
	"github.com/nrpd/nrpd/lspping/internal/frame"
	"github.com/nrpd/nrpd/lspping/internal/kernel"
	"github.com/nrpd/nrpd/lspping/internal/lsptest"
)

// A script plays other makers' routers. It gives the reply to a request, or nil for silence.
type script func(p *frame.Packet, request *echo.Message) *echo.Message

// results records what a probe reports.
type results []Result

func (*results) Started(Start) error          { return nil }
func (r *results) Result(result Result) error { *r = append(*r, result); return nil }

func (r results) codes() (codes []string) {
	for _, result := range r {
		codes = append(codes, fmt.Sprint(uint8(result.Code)))
		if !result.From.IsValid() {
			codes[len(codes)-1] = "*"
		}
	}
	return codes
}

// play returns a node whose neighbor answers by the script.
func play(t *testing.T, answer script) *lab.Node {
	l := lab.New(t)
	node, peer := l.Host("node"), l.Host("peer")
	l.Link(node.End("eth0", "10.0.0.1/24"), peer.End("eth0", "10.0.0.2/24"))
	in := lab.In(peer, kernel.PacketSocket)
	out := lab.In(peer, func() (*net.UDPConn, error) { return net.ListenUDP("udp4", &net.UDPAddr{Port: echo.Port}) })
	lab.Check(t, in.Bind(kernel.LinkAddr(unix.ETH_P_MPLS_UC, 0, nil)))
	done := make(chan struct{})
	t.Cleanup(func() { _ = in.Close(); <-done; _ = out.Close() })
	go func() {
		defer close(done)
		for buffer := make([]byte, 2000); ; {
			n, _, err := in.Recvfrom(context.Background(), buffer, 0)
			if err != nil {
				return
			}
			var p frame.Packet
			err = p.Decode(buffer[:n], true)
			request, malformed := echo.DefaultCodec().Decode(p.Payload)
			err = errors.Join(err, malformed)
			if err == nil {
				if reply := answer(&p, &request); reply != nil {
					reply.Type, reply.Handle, reply.Sequence = echo.Reply, reply.Handle+request.Handle, request.Sequence
					b, _ := echo.DefaultCodec().Append(nil, reply)
					_, err = out.WriteToUDPAddrPort(b, p.Source)
				}
			}
			if err != nil {
				t.Error(err)
			}
		}
	}()
	return node
}

func testRequest() Request {
	return Request{FECs: lsptest.FECs("ldp 192.0.2.4"), Labels: []echo.Label{17}, NextHop: netip.MustParseAddr("10.0.0.2"), Interval: time.Millisecond}
}

func onward(label echo.Label) []echo.Mapping {
	next := netip.MustParseAddr("10.0.9.9")
	return []echo.Mapping{{MTU: 1500, Interface: echo.Interface{Router: next, Addr: next}, Labels: []echo.MappedLabel{{Label: label}}}}
}

func code(c echo.ReturnCode) *echo.Message { return &echo.Message{Code: c} }

func TestOtherRouters(t *testing.T) {
	tunnel := lsptest.FECs("rsvp 192.0.2.3 tunnel=1 sender=192.0.2.2 lsp=1")[0]
	for _, c := range []struct {
		name    string
		ping    bool
		change  func(*Request)
		script  script
		codes   string
		problem string
	}{
		{
			name: "the options reach the wire", ping: true, codes: "3 3",
			change: func(r *Request) { r.Count, r.TTL, r.TrafficClass, r.Size = 2, 9, 5, 298 },
			script: func(p *frame.Packet, m *echo.Message) *echo.Message {
				if p.Labels[0] != (echo.StackEntry{Label: 17, TrafficClass: 5, TTL: 9}) || len(p.Payload) != 300-28 || m.Pad == nil {
					return code(echo.CodeMalformed)
				}
				return code(echo.CodeEgress)
			},
		},
		{
			name: "code 0 is not success", ping: true, codes: "0 0 0 0 0", problem: "code 0, no return code",
			script: func(*frame.Packet, *echo.Message) *echo.Message { return code(echo.CodeNone) },
		},
		{
			name: "a reply to someone else", ping: true, codes: "*", problem: "no reply",
			change: func(r *Request) { r.Count, r.Timeout = 1, 200*time.Millisecond },
			script: func(*frame.Packet, *echo.Message) *echo.Message {
				return &echo.Message{Code: echo.CodeEgress, Handle: 1}
			},
		},
		{
			name: "a silent hop", codes: "* 3",
			script: func(p *frame.Packet, m *echo.Message) *echo.Message {
				if p.Labels[0].TTL == 1 {
					return nil
				} else if !m.Mappings[0].Router.IsMulticast() || m.Flags&echo.ValidateFEC != 0 {
					return code(echo.CodeMappingMismatch)
				}
				return code(echo.CodeEgress)
			},
		},
		{
			name: "silence to the end", codes: "* * * *", problem: "no reply from hop 1 on: this node sends label 17 to 10.0.0.2",
			change: func(r *Request) { r.Timeout = 10 * time.Millisecond },
			script: func(*frame.Packet, *echo.Message) *echo.Message { return nil },
		},
		{
			name: "a loop", codes: "8 8 8", problem: "no egress within 3 hops",
			change: func(r *Request) { r.TTL = 3 },
			script: func(*frame.Packet, *echo.Message) *echo.Message {
				return &echo.Message{Code: echo.CodeSwitched, Mappings: onward(17)}
			},
		},
		{
			name: "a router that knows only the older mapping, and no IOAM", codes: "3",
			change: func(r *Request) { r.Namespaces = []echo.Namespace{0} },
			script: func(_ *frame.Packet, m *echo.Message) *echo.Message {
				if !m.Mappings[0].Legacy || m.Query != nil {
					return code(echo.CodeNotUnderstood)
				}
				return code(echo.CodeEgress)
			},
		},
		{
			name: "the code is in the mapping", codes: "9", problem: "no MPLS forwarding",
			script: func(*frame.Packet, *echo.Message) *echo.Message {
				mappings := append(onward(18), onward(19)...)
				mappings[0].Code, mappings[1].Code = echo.CodeSwitched, echo.CodeNoForwarding
				return &echo.Message{Code: echo.CodeSeeMapping, Mappings: mappings}
			},
		},
		{
			name: "the LSP enters a tunnel and leaves it", codes: "15 8 3",
			script: func(p *frame.Packet, m *echo.Message) *echo.Message {
				switch ttl := p.Labels[0].TTL; {
				case ttl == 1:
					mappings := onward(40)
					mappings[0].Changes = []echo.FECChange{{Push: true, FEC: tunnel}}
					return &echo.Message{Code: echo.CodeSwitchedFECChange, Mappings: mappings}
				case ttl == 2 && m.FECs[0] != tunnel:
					return &echo.Message{Code: echo.CodeSwitched, Mappings: onward(3)}
				}
				return code(echo.CodeEgress)
			},
		},
	} {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			request, probe := testRequest(), new(Prober).Trace
			if c.change != nil {
				c.change(&request)
			}
			if c.ping {
				probe = new(Prober).Ping
			}
			var got results
			summary := lab.In(play(t, c.script), func() (Summary, error) { return probe(t.Context(), request, &got) })
			problems := strings.Join(summary.Problems, "\n")
			if !slices.Equal(got.codes(), strings.Fields(c.codes)) || !strings.Contains(problems, c.problem) || (problems == "") != (c.problem == "") {
				t.Errorf("codes %v and problems %q; want %s and %q", got.codes(), problems, c.codes, c.problem)
			}
		})
	}
}

func TestCancelEndsTheWait(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	node := play(t, func(*frame.Packet, *echo.Message) *echo.Message { cancel(); return nil })
	request, start := testRequest(), time.Now()
	request.Timeout = maxWait
	err := node.Do(func() error {
		_, err := new(Prober).Trace(ctx, request, new(results))
		return err
	})
	if !errors.Is(err, context.Canceled) || time.Since(start) >= maxWait {
		t.Errorf("got %v after %v", err, time.Since(start))
	}
}
