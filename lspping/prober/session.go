package prober

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"time"

	"github.com/mdlayher/socket"

	"github.com/nrpd/nrpd/lspping/echo"
	"github.com/nrpd/nrpd/lspping/internal/kernel"
)

// maxMessages bounds each of a summary's problems and notes.
const maxMessages = 100

// A session is one ping or trace.
type session struct {
	Request
	ctx      context.Context
	observer Observer

	firstHops []firstHop
	kernel    *kernel.Conn
	out       *socket.Conn
	in        *net.UDPConn
	local     netip.AddrPort
	closers   []io.Closer
	buffer    []byte
	handle    uint32
	sequence  uint32

	summary  Summary
	reported uint32 // the sequence number of the last result
	totalRTT time.Duration
	paths    [][]Result // kept for the IOAM plans
}

func (s *session) open(p *Prober) (err error) {
	s.kernel, err = kernel.Dial()
	if err != nil {
		return err
	}
	s.closers = append(s.closers, s.kernel)
	if err := s.findFirstHops(p); err != nil {
		return err
	}
	s.out, err = kernel.PacketSocket()
	if err != nil {
		return err
	}
	s.closers = append(s.closers, s.out)
	s.in, err = net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(s.Source, 0)))
	if err != nil {
		return fmt.Errorf("listen for replies: %w", err)
	}
	s.closers = append(s.closers, s.in)
	s.local, err = netip.ParseAddrPort(s.in.LocalAddr().String())
	if err != nil {
		return err
	}
	s.buffer = make([]byte, 1<<16)
	s.handle = rand.Uint32()
	start := Start{FECs: s.FECs, Source: s.Source}
	for _, hop := range s.firstHops {
		start.NextHops = append(start.NextHops, NextHop{hop.Link.Name, s.mapping(hop)})
	}
	return s.observer.Started(start)
}

func (s *session) findFirstHops(p *Prober) error {
	state, err := s.kernel.Read()
	if err != nil {
		return err
	}
	if len(s.Labels) > 0 {
		s.firstHops, err = explicitFirstHop(&s.Request, s.kernel, state)
	} else {
		s.firstHops, err = lookUpFirstHops(s.ctx, p.FRR, &s.Request, state)
	}
	if err != nil {
		return err
	}
	if !s.Multipath && len(s.firstHops) > 1 {
		s.note("this node has %d ECMP next hops for the LSP, and only one was probed", len(s.firstHops))
		s.firstHops = s.firstHops[:1]
	}
	if len(s.FECs) == 0 {
		s.FECs = []echo.FEC{echo.NilFEC{Label: s.Labels[len(s.Labels)-1]}}
		s.note("no FEC was given, so the node where the label stack ends counts as the egress")
	}
	var routerID netip.Addr
	if p.RouterID != nil {
		routerID = p.RouterID()
	}
	s.Source, err = chooseSource(&s.Request, routerID, state, s.firstHops[0])
	return err
}

func (s *session) mapping(hop firstHop) echo.Mapping {
	return hop.Mapping(hop.protocol, s.Source.Is6())
}

func (s *session) close() (err error) {
	for _, closer := range s.closers {
		err = errors.Join(err, closer.Close())
	}
	return err
}

// report counts a result, and passes it to the observer.
func (s *session) report(r Result) error {
	if r.Sequence != s.reported {
		s.summary.Sent++
		s.reported = r.Sequence
	}
	if sum := &s.summary; r.From.IsValid() {
		sum.Received++
		if sum.Received == 1 {
			sum.MinRTT = r.RoundTrip
		}
		s.totalRTT += r.RoundTrip
		sum.MinRTT = min(sum.MinRTT, r.RoundTrip)
		sum.MaxRTT = max(sum.MaxRTT, r.RoundTrip)
		sum.AvgRTT = s.totalRTT / time.Duration(sum.Received)
	}
	return s.observer.Result(r)
}

func (s *session) addEgress(egress netip.Addr) {
	if i, found := slices.BinarySearchFunc(s.summary.Egresses, egress, netip.Addr.Compare); !found && len(s.summary.Egresses) < maxLeaves {
		s.summary.Egresses = slices.Insert(s.summary.Egresses, i, egress)
	}
}

func (s *session) problem(format string, args ...any) {
	addMessage(&s.summary.Problems, format, args...)
}
func (s *session) note(format string, args ...any) { addMessage(&s.summary.Notes, format, args...) }

func addMessage(list *[]string, format string, args ...any) {
	if text := fmt.Sprintf(format, args...); len(*list) < maxMessages && !slices.Contains(*list, text) {
		*list = append(*list, text)
	}
}
