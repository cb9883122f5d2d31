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

// maxRemarks bounds each of a summary's problems and notes.
const maxRemarks = 100

// A session is one ping or trace.
type session struct {
	Request
	ctx      context.Context
	observer Observer

	ways     []way
	kernel   *kernel.Conn
	out      *socket.Conn
	in       *net.UDPConn
	local    netip.AddrPort
	closers  []io.Closer
	buffer   []byte
	handle   uint32
	sequence uint32

	summary  Summary
	reported uint32 // the sequence number of the last result
	totalRTT time.Duration
	paths    [][]Result // kept for the IOAM plans
}

func (s *session) open(p *Prober) (err error) {
	if s.kernel, err = kernel.Dial(); err != nil {
		return err
	}
	s.closers = append(s.closers, s.kernel)
	if err := s.findWays(p); err != nil {
		return err
	}
	if s.out, err = kernel.PacketSocket(); err != nil {
		return err
	}
	s.closers = append(s.closers, s.out)
	if s.in, err = net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(s.Source, 0))); err != nil {
		return fmt.Errorf("listen for replies: %w", err)
	}
	s.closers = append(s.closers, s.in)
	if s.local, err = netip.ParseAddrPort(s.in.LocalAddr().String()); err != nil {
		return err
	}
	s.buffer, s.handle = make([]byte, 1<<16), rand.Uint32()
	start := Start{FECs: s.FECs, Source: s.Source}
	for _, w := range s.ways {
		start.NextHops = append(start.NextHops, NextHop{w.Link.Name, s.mapping(w)})
	}
	return s.observer.Started(start)
}

func (s *session) findWays(p *Prober) error {
	state, err := s.kernel.Read()
	if err != nil {
		return err
	}
	if len(s.Labels) > 0 {
		s.ways, err = givenWay(&s.Request, s.kernel, state)
	} else {
		s.ways, err = lookUpWays(s.ctx, p.FRR, &s.Request, state)
	}
	if err != nil {
		return err
	}
	if !s.Multipath && len(s.ways) > 1 {
		s.note("this node has %d equal-cost ways into the LSP, and one was probed", len(s.ways))
		s.ways = s.ways[:1]
	}
	if len(s.FECs) == 0 {
		s.FECs = []echo.FEC{echo.NilFEC{Label: s.Labels[len(s.Labels)-1]}}
		s.note("with no FEC given, the node where the labels run out counts as the egress")
	}
	var routerID netip.Addr
	if p.RouterID != nil {
		routerID = p.RouterID()
	}
	s.Source, err = chooseSource(&s.Request, routerID, state, s.ways[0])
	return err
}

func (s *session) mapping(w way) echo.Mapping { return w.Mapping(w.protocol, s.Source.Is6()) }

func (s *session) close() (err error) {
	for _, closer := range s.closers {
		err = errors.Join(err, closer.Close())
	}
	return err
}

// report passes a result on, and counts it.
func (s *session) report(r Result) error {
	if r.Sequence != s.reported {
		s.summary.Sent, s.reported = s.summary.Sent+1, r.Sequence
	}
	if sum := &s.summary; r.From.IsValid() {
		if sum.Received++; sum.Received == 1 {
			sum.MinRTT = r.RoundTrip
		}
		s.totalRTT += r.RoundTrip
		sum.MinRTT, sum.MaxRTT = min(sum.MinRTT, r.RoundTrip), max(sum.MaxRTT, r.RoundTrip)
		sum.AvgRTT = s.totalRTT / time.Duration(sum.Received)
	}
	return s.observer.Result(r)
}

func (s *session) reached(egress netip.Addr) {
	if i, found := slices.BinarySearchFunc(s.summary.Egresses, egress, netip.Addr.Compare); !found && len(s.summary.Egresses) < maxLeaves {
		s.summary.Egresses = slices.Insert(s.summary.Egresses, i, egress)
	}
}

func (s *session) problem(format string, args ...any) { remark(&s.summary.Problems, format, args...) }
func (s *session) note(format string, args ...any)    { remark(&s.summary.Notes, format, args...) }

func remark(list *[]string, format string, args ...any) {
	if text := fmt.Sprintf(format, args...); len(*list) < maxRemarks && !slices.Contains(*list, text) {
		*list = append(*list, text)
	}
}
