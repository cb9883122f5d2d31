package prober

import (
	"net/netip"
	"slices"

	"github.com/nrpd/nrpd/lspping/echo"
	"github.com/nrpd/nrpd/lspping/internal/frame"
)

const (
	maxTimedOutHops = 4  // in a row, before a path is given up
	maxPaths        = 64 // of a multipath trace
)

// A branch is a path as far as it has been traced.
type branch struct {
	firstHop *firstHop
	results  []Result // one for each hop
	fecs     []echo.FEC
	mapping  *echo.Mapping // the last hop's downstream mapping, or nil
	legacy   bool          // a hop did not know the detailed mapping TLV
	// destinations are the addresses that may take this branch. If guessing is set, an ECMP hop
	// did not report which address takes which branch, so the trace tries them in turn.
	destinations []netip.Addr
	guessing     bool
	// firstSwitched has, by the index of a pushed label, the hop that was the first to switch it.
	firstSwitched [frame.MaxLabels]int
}

func (s *session) trace() error {
	n := 31
	if s.Multipath {
		n = 255
	}
	var pending []branch
	for i := range s.firstHops {
		pending = append(pending, branch{
			firstHop: &s.firstHops[i], fecs: s.FECs, mapping: new(s.mapping(s.firstHops[i])), destinations: s.destinations(n),
		})
	}
	for path := 1; len(pending) > 0; path++ {
		if path > maxPaths {
			s.note("the trace stopped after %d paths", maxPaths)
			break
		}
		b := pending[0]
		for pending = pending[1:]; ; {
			next, err := s.step(&b, path)
			if err != nil {
				return err
			}
			if len(next) == 0 {
				break
			}
			b = next[0]
			pending = slices.Concat(next[1:], pending)
			pending = pending[:min(len(pending), maxPaths)]
		}
		s.paths = append(s.paths, b.results)
	}
	return nil
}

// step probes the next hop of b, and returns the branches that go on from it.
func (s *session) step(b *branch, path int) ([]branch, error) {
	r, err := s.probeHop(b)
	if err != nil {
		return nil, err
	}
	r.Hop = len(b.results) + 1
	r.Path = path
	if b.mapping != nil {
		r.via = *b.mapping
		s.recordMTU(r.via)
	}
	before := b.lastAnswer()
	b.results = append(slices.Clip(b.results), r)
	if err := s.report(r); err != nil {
		return nil, err
	}
	switch {
	case r.Code == echo.CodeEgress:
		s.addEgress(r.From)
	case r.From.IsValid() && !r.Code.Forwards():
		s.problem("%s", describeFault(r, before))
	case !r.From.IsValid() && tooBig(r):
		s.problem("%s", describeMTU(r, before))
	case !r.From.IsValid() && (r.Hop-before.Hop >= maxTimedOutHops || r.Hop == s.TTL):
		s.problem("%s", describeTimeout(b.results[before.Hop], before))
	case r.Hop == s.TTL:
		s.problem("no egress within %d hops: %s still switches the label", s.TTL, name(r))
	default:
		return s.fork(*b, r), nil
	}
	return nil, nil
}

// lastAnswer returns the last hop that answered, or the zero Result, which stands for this node.
func (b *branch) lastAnswer() Result {
	for _, r := range slices.Backward(b.results) {
		if r.From.IsValid() {
			return r
		}
	}
	return Result{}
}

func (s *session) recordMTU(m echo.Mapping) {
	if m.MTU != 0 && (s.summary.MTU == 0 || int(m.MTU) < s.summary.MTU) {
		s.summary.MTU = int(m.MTU)
	}
}

// probeHop probes the next hop, and repeats the request until the reply is final.
func (s *session) probeHop(b *branch) (r Result, err error) {
	for tries, askMultipath := 1, false; ; {
		if err := s.sendProbe(s.nextProbe(b, askMultipath), func(reply Result) error { r = reply; return nil }); err != nil {
			return r, err
		}
		switch {
		case !r.From.IsValid() && tries < s.Count:
			tries++
		case r.Code == echo.CodeNotUnderstood && !b.legacy:
			b.legacy = true
		case r.Code == echo.CodeEgress && len(b.fecs) > len(s.FECs):
			b.fecs = b.fecs[1:] // The hop is only the end of a tunnel (RFC 8029 §4.6)
		case r.Code == echo.CodeMappingMismatch && b.guessing && len(b.destinations) > 1:
			b.destinations = b.destinations[1:] // That destination took another branch.
		case len(r.Downstream) > 1 && r.Code.Forwards() && !askMultipath:
			askMultipath = true
		default:
			return r, nil
		}
	}
}

// nextProbe builds the request for b's next hop. With askMultipath, it asks which destinations take which branch.
func (s *session) nextProbe(b *branch, askMultipath bool) probe {
	hop := len(b.results) + 1
	p := probe{firstHop: b.firstHop, destination: b.destinations[0], fecs: b.fecs, wantReplies: 1}
	// Linux does not copy the TTL to the label under one that it pops, and other routers do.
	// So each label gets the TTL that it would be given by copying, and 1 until it is switched.
	p.ttl = func(label int) int {
		switch first := b.firstSwitched[label]; {
		case label == 0:
			return hop
		case first == 0:
			return 1
		default:
			return hop - first + 1
		}
	}
	// After a hop that gave no mapping, the next hop must not check one (RFC 8029 §4.8).
	m := echo.Mapping{Interface: echo.AllRouters(s.Source.Is6())}
	if b.mapping != nil {
		m = echo.Mapping{MTU: b.mapping.MTU, Interface: b.mapping.Interface, Labels: b.mapping.Labels}
		p.flags = echo.ValidateFEC
	}
	if askMultipath && p.destination != netip.IPv6Loopback() {
		m.Multipath = new(echo.AddrMask(b.destinations))
	}
	m.Legacy = b.legacy
	p.mapping = &m
	return p
}

// fork returns the branches that go on from the hop that gave r.
func (s *session) fork(b branch, r Result) []branch {
	b.mapping = nil
	b.legacy = false
	if r.From.IsValid() {
		if label := len(b.firstHop.pushed()) - switchedDepth(r); label >= 0 && label < frame.MaxLabels && b.firstSwitched[label] == 0 {
			b.firstSwitched[label] = r.Hop
		}
	}
	shares := s.splitDestinations(&b, r.Downstream)
	var next []branch
	for i, m := range r.Downstream {
		child := b
		child.mapping = &m
		child.destinations = shares[i]
		var ok bool
		child.fecs, ok = changeFECs(b.fecs, m.Changes)
		if !ok {
			s.note("%s sent invalid FEC stack changes, which were ignored", name(r))
		}
		switch {
		case len(child.destinations) == 0 && s.Multipath:
			s.note("no request can be steered from %s to %v, so that branch was not traced", name(r), m.Router)
		case len(child.destinations) == 0:
		case child.destinations[0] == b.destinations[0] && !s.Multipath:
			next = slices.Insert(next, 0, child) // A ping takes this branch.
		default:
			next = append(next, child)
		}
	}
	if len(next) == 0 {
		return []branch{b}
	}
	if !s.Multipath && len(r.Downstream) > 1 {
		s.note("%s has %d ECMP branches, and only one was traced", name(r), len(r.Downstream))
		return next[:1]
	}
	return next
}

// splitDestinations returns, for each mapping, the destinations of b that lead to it.
func (s *session) splitDestinations(b *branch, mappings []echo.Mapping) [][]netip.Addr {
	shares := make([][]netip.Addr, len(mappings))
	reported := false
	for i, m := range mappings {
		if m.Multipath != nil && len(mappings) > 1 {
			offered := m.Multipath.Addrs(s.Source.Is6())
			shares[i] = slices.DeleteFunc(slices.Clone(b.destinations), func(a netip.Addr) bool { return !slices.Contains(offered, a) })
			reported = reported || len(shares[i]) > 0
		}
	}
	if !reported {
		for i := range shares {
			shares[i] = b.destinations
		}
		b.guessing = b.guessing || len(mappings) > 1
	}
	return shares
}

// switchedDepth returns the depth of the label that a transit hop switched.
func switchedDepth(r Result) int {
	if r.Subcode != 0 || len(r.Downstream) == 0 {
		return max(1, int(r.Subcode))
	}
	return max(1, len(r.Downstream[0].Labels))
}

// changeFECs applies FEC stack changes, or none of them if they break the rules of RFC 8029 §4.6.
func changeFECs(fecs []echo.FEC, changes []echo.FECChange) (_ []echo.FEC, ok bool) {
	changed := fecs
	pushed := false
	for _, change := range changes {
		switch {
		case change.Push && change.FEC != nil && len(changed) < frame.MaxLabels:
			changed = slices.Concat([]echo.FEC{change.FEC}, changed)
			pushed = true
		case !change.Push && !pushed && len(changed) > 0:
			changed = changed[1:]
		default:
			return fecs, false
		}
	}
	if len(changed) == 0 {
		return fecs, false
	}
	return changed, true
}
