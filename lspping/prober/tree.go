package prober

import "github.com/nrpd/nrpd/lspping/echo"

func (s *session) checkLeaves() {
	if n := len(s.summary.Egresses); n < s.Leaves {
		s.problem("%d of %d leaves answered", n, s.Leaves)
	}
}

// traceTree traces a P2MP LSP. All nodes at one distance get the same request, so it cannot
// carry a downstream mapping for one node. The T flag stops nearer leaves from answering again (RFC 6425 §4.3).
func (s *session) traceTree() error {
	var tree []Result
	s.summary.MTU = s.firstHops[0].Link.MTU
	more := true
	for hop, timedOut := 1, 0; more && hop <= s.TTL && timedOut < maxTimedOutHops; hop++ {
		p := probe{
			firstHop: &s.firstHops[0], ttl: func(int) int { return hop }, destination: s.destinations(1)[0],
			flags: echo.OnlyOnExpiry, fecs: s.FECs, mapping: &echo.Mapping{Interface: echo.AllRouters(s.Source.Is6())},
		}
		more = false
		err := s.sendProbe(p, func(r Result) error {
			r.Hop = hop
			r.Path = 1
			r.via = s.mapping(*p.firstHop)
			switch {
			case !r.From.IsValid():
				more = true
				timedOut++
				return s.report(r)
			case r.Code == echo.CodeEgress:
				s.addEgress(r.From)
			case !r.Code.Forwards():
				s.problem("%s", describeFault(r, Result{}))
			}
			for _, m := range r.Downstream {
				s.recordMTU(m)
			}
			more = more || r.Code.Forwards() || len(r.Downstream) > 0
			timedOut = 0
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
