package prober

import (
	"net/netip"
	"time"

	"github.com/nrpd/nrpd/lspping/echo"
)

func (s *session) ping() error {
	p := probe{
		way: &s.ways[0], ttl: func(int) int { return s.TTL }, destination: s.destinations(1)[0],
		flags: echo.ValidateFEC, fecs: s.FECs, enough: 1,
	}
	if s.multipoint() {
		p.enough = s.Leaves
	}
	lost, answers, latest := 0, map[netip.Addr]int{}, map[netip.Addr]Result{}
	next := time.Now()
	for range s.Count {
		select {
		case <-s.ctx.Done():
			return s.ctx.Err()
		case <-time.After(time.Until(next)):
		}
		next = time.Now().Add(s.Interval)
		err := s.ask(p, func(r Result) error {
			switch {
			case !r.From.IsValid():
				lost++
			case r.Code == echo.CodeEgress && len(answers) <= maxLeaves:
				s.reached(r.From)
				r.via = s.mapping(*p.way)
				answers[r.From], latest[r.From] = answers[r.From]+1, r
			default:
				s.problem("%s", describeFault(r, Result{}))
			}
			return s.report(r)
		})
		if err != nil {
			return err
		}
	}
	if lost > 0 {
		s.problem("%d of %d requests got no reply; a trace of the same size shows how far they get", lost, s.Count)
	}
	for _, egress := range s.summary.Egresses {
		s.paths = append(s.paths, []Result{latest[egress]})
		if missed := s.Count - lost - answers[egress]; s.multipoint() && missed > 0 {
			s.problem("leaf %v missed %d of %d requests", egress, missed+lost, s.Count)
		}
	}
	s.checkLeaves()
	return nil
}

func (s *session) checkLeaves() {
	if n := len(s.summary.Egresses); n < s.Leaves {
		s.problem("%d of %d leaves answered", n, s.Leaves)
	}
}

// traceTree traces a P2MP LSP. All nodes at one distance get the same request, so it can hold
// no one node's mapping, and the T flag keeps nearer leaves from answering again (RFC 6425 §4.3).
func (s *session) traceTree() error {
	var tree []Result
	s.summary.MTU = s.ways[0].Link.MTU
	more := true
	for hop, silent := 1, 0; more && hop <= s.TTL && silent < maxSilentHops; hop++ {
		p := probe{
			way: &s.ways[0], ttl: func(int) int { return hop }, destination: s.destinations(1)[0],
			flags: echo.OnlyOnExpiry, fecs: s.FECs, mapping: &echo.Mapping{Interface: echo.AllRouters(s.Source.Is6())},
		}
		more = false
		err := s.ask(p, func(r Result) error {
			r.Hop, r.Path, r.via = hop, 1, s.mapping(*p.way)
			switch {
			case !r.From.IsValid():
				more, silent = true, silent+1
				return s.report(r)
			case r.Code == echo.CodeEgress:
				s.reached(r.From)
			case !r.Code.Forwards():
				s.problem("%s", describeFault(r, Result{}))
			}
			for _, m := range r.Downstream {
				s.sawMTU(m)
			}
			more, silent = more || r.Code.Forwards() || len(r.Downstream) > 0, 0
			tree = append(tree, r)
			return s.report(r)
		})
		if err != nil {
			return err
		}
	}
	if more {
		s.problem("a branch of the tree did not end in an egress")
	}
	s.paths = [][]Result{tree}
	s.checkLeaves()
	return nil
}
