package planner

import (
	"slices"
	"sort"

	"github.com/nrpd/nrpd/internal/ctl/inventory"
	"github.com/nrpd/nrpd/internal/limits"
	"github.com/nrpd/nrpd/internal/model/typed"
	"github.com/nrpd/nrpd/nrp"
)

// relax follows a search that found nothing. It lifts one constraint at a time, to name
// the one that cannot be met. The legs between waypoints are chosen one at a time,
// so it can also find paths that meet them all.
func (s search) relax() ([]Path, error) {
	s.Minimize = typed.LineMinimizeHops
	if paths := s.ofAnyLength(); paths != nil {
		for _, path := range s.planned(paths) {
			if len(path) > limits.MaxSegments {
				return nil, &TooLongError{len(path)}
			}
		}
		return paths, nil
	}
	var narrow error
	if paths := s.widest(); paths != nil {
		narrow = CheckBandwidth(s.view, s.sent(s.planned(paths)...), s.Bandwidth, s.Reserved)
		if narrow == nil {
			return paths, nil
		}
	}
	if drains := s.blockingDrains(); drains != nil {
		return nil, &DrainedError{Request: s.Request, Drains: drains, Narrow: narrow}
	}
	if narrow != nil {
		return nil, narrow
	}
	s.Bandwidth = 0
	if drains := s.blockingDrains(); drains != nil {
		return nil, &DrainedError{Request: s.Request, Drains: drains}
	}
	return nil, s.noPath()
}

// planned returns the paths that the search chose itself.
func (s search) planned(paths []Path) []Path {
	if s.KeepMain {
		return paths[1:]
	}
	return paths
}

func (s search) paths() []Path {
	paths, _ := s.run()
	return paths
}

func (s search) ofAnyLength() []Path {
	s.maxHops = len(s.view.Nodes)
	return s.paths()
}

// widest returns the paths for the highest rate below the requested one, or nil.
func (s search) widest() (paths []Path) {
	var rates []nrp.Rate
	for _, link := range s.links {
		for _, e := range link {
			if rate := usable(e.Port, s.Reserved); rate < s.Bandwidth {
				rates = append(rates, rate)
			}
		}
	}
	slices.Sort(rates)
	rates = slices.Compact(rates)
	tooHigh := sort.Search(len(rates), func(i int) bool {
		s.Bandwidth = rates[i]
		return s.paths() == nil
	})
	if tooHigh == 0 {
		return nil
	}
	s.Bandwidth = rates[tooHigh-1]
	return s.paths()
}

// blockingDrains returns a minimal set of drains without which there would be paths, or nil.
func (s search) blockingDrains() (needed []inventory.Port) {
	s.undrained = s.drains()
	if s.undrained == nil {
		return nil
	}
	var passed []inventory.Port
	if paths := s.paths(); paths != nil {
		for _, path := range s.planned(paths) {
			passed = append(passed, path.ports()...)
			for _, name := range path.transitNodes() {
				passed = append(passed, inventory.Port{Node: name})
			}
		}
	}
	passed = common(s.undrained, passed)
	for i, drain := range passed {
		s.undrained = slices.Concat(needed, passed[i+1:])
		if s.paths() == nil {
			needed = append(needed, drain)
		}
	}
	return needed
}

func (s search) drains() (drains []inventory.Port) {
	for _, n := range s.view.Nodes {
		if n.Drained {
			drains = append(drains, inventory.Port{Node: n.Name})
		}
		for _, port := range n.Ports {
			if port.Drained {
				drains = append(drains, inventory.Port{Node: n.Name, Link: port.Link})
			}
		}
	}
	return drains
}

// noPath returns the error for the least demanding form of the request that still fails.
func (s search) noPath() error {
	s.undrained = s.drains()
	for _, weaken := range []func(*Request){
		func(r *Request) { r.SRLGDisjoint = false },
		func(r *Request) { r.NodeDisjoint = false },
		func(r *Request) { r.Backup = false },
	} {
		weaker := s
		weaken(&weaker.Request)
		if paths, gaveUp := weaker.run(); paths == nil && !gaveUp {
			s = weaker
		}
	}
	if _, gaveUp := s.run(); gaveUp {
		return &SearchLimitError{s.Request}
	}
	for _, n := range s.view.Nodes {
		if n.Err == nil && !n.Locator.IsValid() {
			return &NoPathError{Request: s.Request, NoLocator: n.Name}
		}
	}
	return &NoPathError{Request: s.Request}
}
