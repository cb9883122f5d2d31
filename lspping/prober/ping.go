package prober

import (
	"net/netip"
	"time"

	"github.com/nrpd/nrpd/lspping/echo"
)

func (s *session) ping() error {
	p := probe{
		firstHop: &s.firstHops[0], ttl: func(int) int { return s.TTL }, destination: s.destinations(1)[0],
		flags: echo.ValidateFEC, fecs: s.FECs, wantReplies: 1,
	}
	if s.multipoint() {
		p.wantReplies = s.Leaves
	}
	lost := 0
	answers := map[netip.Addr]int{}
	latest := map[netip.Addr]Result{}
	next := time.Now()
	for range s.Count {
		select {
		case <-s.ctx.Done():
			return s.ctx.Err()
		case <-time.After(time.Until(next)):
		}
		next = time.Now().Add(s.Interval)
		err := s.sendProbe(p, func(r Result) error {
			switch {
			case !r.From.IsValid():
				lost++
			case r.Code == echo.CodeEgress && len(answers) <= maxLeaves:
				s.addEgress(r.From)
				r.via = s.mapping(*p.firstHop)
				answers[r.From]++
				latest[r.From] = r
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
