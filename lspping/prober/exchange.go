package prober

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"os"
	"slices"
	"time"

	"github.com/nrpd/nrpd/lspping/echo"
	"github.com/nrpd/nrpd/lspping/internal/frame"
	"github.com/nrpd/nrpd/lspping/internal/kernel"
)

// A probe is one echo request.
type probe struct {
	firstHop    *firstHop
	ttl         func(label int) int // by index from the top
	destination netip.Addr
	flags       echo.Flags
	fecs        []echo.FEC
	mapping     *echo.Mapping
	wantReplies int // replies to wait for; 0 waits out the timeout
}

// sendProbe sends p and calls each for every reply, or once with an empty From after a timeout.
// A hop that rejects the IOAM query does not report on the LSP, so p is sent again without the query.
func (s *session) sendProbe(p probe, each func(Result) error) error {
	if len(s.Namespaces) == 0 {
		return s.exchange(p, nil, each)
	}
	refusals := map[netip.Addr]IOAMStatus{}
	err := s.exchange(p, &echo.Query{Namespaces: s.Namespaces}, func(r Result) error {
		switch r.Code {
		case echo.CodeNotUnderstood:
			refusals[r.From] = IOAMUnsupported
		case s.Codec.NoNamespace:
			refusals[r.From] = IOAMNoNamespace
		default:
			if r.IOAM == IOAMNotAsked && (r.Code == echo.CodeEgress || r.Code.Forwards()) {
				r.IOAM = IOAMUnsupported // The hop ignored the query, as RFC 9359 §4 expects.
			}
			return each(r)
		}
		return nil
	})
	if err != nil || len(refusals) == 0 {
		return err
	}
	var last Result
	err = s.exchange(p, nil, func(r Result) error {
		last = r
		if !s.multipoint() && r.From.IsValid() { // The hop may answer from another address this time.
			refusals = map[netip.Addr]IOAMStatus{r.From: slices.Collect(maps.Values(refusals))[0]}
		}
		r.IOAM = refusals[r.From]
		if r.IOAM == IOAMNotAsked {
			return nil
		}
		delete(refusals, r.From)
		return each(r)
	})
	if err == nil && len(refusals) > 0 {
		return each(Result{Sequence: last.Sequence, Size: last.Size})
	}
	return err
}

func (s *session) exchange(p probe, query *echo.Query, each func(Result) error) error {
	size, sent, err := s.send(p, query)
	if err != nil {
		return err
	}
	// The deadline is set before the context is watched, so that it cannot undo a cancellation.
	if err := s.in.SetReadDeadline(sent.Add(s.Timeout + s.Jitter)); err != nil {
		return err
	}
	defer context.AfterFunc(s.ctx, func() { _ = s.in.SetReadDeadline(time.Now()) })()
	seen := map[netip.Addr]bool{}
	for len(seen) < cmp.Or(p.wantReplies, maxLeaves) {
		n, from, err := s.in.ReadFromUDPAddrPort(s.buffer)
		roundTrip := time.Since(sent)
		if errors.Is(err, os.ErrDeadlineExceeded) {
			break
		} else if err != nil {
			return fmt.Errorf("receive a reply: %w", err)
		}
		reply, malformed := s.Codec.Decode(slices.Clone(s.buffer[:n]))
		if reply.Type != echo.Reply || reply.Handle != s.handle || reply.Sequence != s.sequence || seen[from.Addr()] {
			continue
		}
		if malformed != nil {
			s.note("only the header of the reply from %v could be read: %v", from.Addr(), malformed)
		}
		seen[from.Addr()] = true
		result := s.newResult(&reply)
		result.Size = size
		result.From = from.Addr()
		result.RoundTrip = roundTrip
		if err := each(result); err != nil {
			return err
		}
	}
	if s.ctx.Err() != nil || len(seen) > 0 {
		return s.ctx.Err()
	}
	return each(Result{Sequence: s.sequence, Size: size})
}

func (s *session) newResult(reply *echo.Message) Result {
	r := Result{
		Sequence: reply.Sequence, Code: reply.Code, Subcode: reply.Subcode,
		Downstream: reply.Mappings,
	}
	if r.Code == echo.CodeSeeMapping && len(r.Downstream) > 0 {
		// The hop's return code is that of its first faulty branch, if it has one.
		worst := max(0, slices.IndexFunc(r.Downstream, func(m echo.Mapping) bool { return !m.Code.Forwards() }))
		r.Code = r.Downstream[worst].Code
		r.Subcode = r.Downstream[worst].Subcode
	}
	if reply.Response != nil {
		r.IOAM = IOAMAnswered
		r.Capabilities = slices.DeleteFunc(reply.Response.Objects, func(o echo.Object) bool {
			return !slices.Contains(s.Namespaces, o.In())
		})
	}
	return r
}

// send sends the next request, and returns the size of its IP packet.
func (s *session) send(p probe, query *echo.Query) (size int, sent time.Time, err error) {
	if p.firstHop.mac == nil {
		p.firstHop.mac, err = s.kernel.Resolve(s.ctx, p.firstHop.NextHop)
		if err != nil {
			return 0, sent, err
		}
	}
	s.sequence++
	packet := frame.Packet{Source: s.local, Destination: p.destination}
	packet.Payload, err = s.encode(p, query)
	if err != nil {
		return 0, sent, err
	}
	for i, label := range p.firstHop.pushed() {
		packet.Labels = append(packet.Labels, echo.StackEntry{Label: label, TrafficClass: uint8(s.TrafficClass), TTL: uint8(p.ttl(i))})
	}
	// The IP precedence keeps the class once the last label is popped.
	b := packet.Encode(uint8(s.TrafficClass) << 5)
	link := p.firstHop.Link
	if len(b) > link.MTU {
		return 0, sent, fmt.Errorf("a request of %d bytes with its labels does not fit this node's %s, whose MTU is %d", len(b), link.Name, link.MTU)
	}
	sent = time.Now()
	if err := s.out.Sendto(s.ctx, b, 0, kernel.LinkAddr(packet.EtherType(), link.Index, p.firstHop.mac)); err != nil {
		return 0, sent, fmt.Errorf("send on %s: %w", link.Name, err)
	}
	return len(b) - 4*len(packet.Labels), sent, nil
}

func (s *session) encode(p probe, query *echo.Query) ([]byte, error) {
	m := echo.Message{
		Flags: p.flags, Type: echo.Request, ReplyMode: echo.ReplyUDP, Handle: s.handle, Sequence: s.sequence,
		Sent: echo.NewTimestamp(time.Now()), FECs: p.fecs, Responder: s.Responder, Query: query,
	}
	if p.mapping != nil {
		m.Mappings = []echo.Mapping{*p.mapping}
	}
	if s.Jitter > 0 {
		m.Jitter = &s.Jitter
	}
	b, err := s.Codec.Append(nil, &m)
	missing := s.Size - frame.Overhead(s.Source.Is6()) - len(b)
	if err != nil || missing <= 0 {
		return b, err
	}
	const header, shortest = 5, 8 // of a Pad TLV, up to its filler and in all
	m.Pad = &echo.Pad{Filler: make([]byte, max(shortest, (missing+3)&^3)-header)}
	return s.Codec.Append(nil, &m)
}

// destinations returns n addresses that no router forwards to. The first is the usual one (RFC 9570 §2).
func (s *session) destinations(n int) []netip.Addr {
	addrs := make([]netip.Addr, n)
	for i := range addrs {
		addrs[i] = netip.AddrFrom4([4]byte{127, 0, 0, byte(i + 1)})
		if s.Source.Is6() {
			addrs[i] = netip.AddrFrom16(addrs[i].As16())
		}
	}
	if s.Source.Is6() && !s.Multipath {
		addrs[0] = netip.IPv6Loopback()
	}
	return addrs
}
