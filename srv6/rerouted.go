package srv6

import (
	"iter"
	"maps"
	"net/netip"
	"slices"

	"github.com/nrpd/nrpd/internal/set"
)

// maxStaleSIDs is how many SIDs are remembered one by one. Beyond that, all count as stale.
const maxStaleSIDs = 4096

// staleSIDs are the first SIDs for which Resolve may have a new answer.
type staleSIDs struct {
	some set.Set[netip.Addr]
	all  bool
}

func (s *staleSIDs) addAll() { *s = staleSIDs{all: true} }

func (s *staleSIDs) add(sids iter.Seq[netip.Addr]) {
	for sid := range sids {
		if s.all || len(s.some) == maxStaleSIDs {
			s.addAll()
			return
		}
		s.some.Add(sid)
	}
}

// TakeRerouted returns the SIDs for which [Plane.Resolve] may answer differently than
// before the last call. If all is set, that may be any SID.
func (p *Plane) TakeRerouted() (sids []netip.Addr, all bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	stale := p.report.stale
	p.report.stale = staleSIDs{}
	return slices.Collect(maps.Keys(stale.some)), stale.all
}
