package fib

import (
	"iter"
	"maps"
	"net/netip"
	"slices"

	"github.com/nrpd/nrpd/internal/set"
)

// This file decides which covered routes an event of the kernel's concerns.

// withCovered lists the steered prefixes whose covered route is known.
func (s *SteeringRoutes) withCovered() iter.Seq2[netip.Prefix, *entry] {
	return func(yield func(netip.Prefix, *entry) bool) {
		for prefix := range s.routes.steered {
			e := s.routes.entries[prefix]
			if e != nil && e.covered != nil && !yield(prefix, e) {
				return
			}
		}
	}
}

// coveredChanged has a covered route read again. That is done at once only if
// packets follow it. The others wait for Retry, so that they do not delay a failover.
func (s *SteeringRoutes) coveredChanged(prefix netip.Prefix, e *entry) {
	if !s.bypassed.Has(prefix) {
		s.stale.Add(prefix)
		return
	}
	e.covered = nil
	s.routes.invalidate(prefix)
}

// routeChanged finds the steered prefixes that another owner's route may cover.
func (s *SteeringRoutes) routeChanged(route netip.Prefix) {
	if s.sorted == nil {
		s.sorted = slices.SortedFunc(maps.Keys(s.routes.steered), func(a, b netip.Prefix) int { return a.Addr().Compare(b.Addr()) })
	}
	first, _ := slices.BinarySearchFunc(s.sorted, route.Addr(), func(a netip.Prefix, b netip.Addr) int { return a.Addr().Compare(b) })
	for _, prefix := range s.sorted[first:] {
		if !route.Contains(prefix.Addr()) {
			return
		}
		e := s.routes.entries[prefix]
		if e != nil && e.covered != nil && route.Bits() <= prefix.Bits() && route.Bits() >= e.covered.Prefix.Bits() {
			s.coveredChanged(prefix, e)
		}
	}
}

func (s *SteeringRoutes) recheck(concerned func(*covered) bool) {
	for prefix, e := range s.withCovered() {
		if concerned(e.covered) {
			s.coveredChanged(prefix, e)
		}
	}
}

// carrierReturned allows for a better route that was ignored while its link was down.
func (s *SteeringRoutes) carrierReturned() { s.stale.AddAll(s.bypassed) }

// AddressChanged follows the source addresses. The kernel deletes an IPv4 route
// whose source has gone, and sends no event, so those cannot wait.
func (s *SteeringRoutes) AddressChanged(index int, addr netip.Addr) {
	for prefix, e := range s.withCovered() {
		switch c := e.covered; {
		case c.source == addr:
			e.covered = nil
			s.routes.invalidate(prefix)
		case c.uses(index) || c.Unicast() && !c.source.IsValid():
			s.coveredChanged(prefix, e)
		}
	}
}

// nextHopChanged follows the copies, which are deleted with their next-hop object.
func (s *SteeringRoutes) nextHopChanged() {
	for prefix := range s.bypassed {
		if e := s.routes.entries[prefix]; e != nil && e.covered != nil && e.covered.NextHopID != 0 {
			s.routes.invalidate(prefix)
		}
	}
}

// Retry has the stale covered routes read again in the next pass.
func (s *SteeringRoutes) Retry() {
	for prefix := range s.stale.Take() {
		if e := s.routes.entries[prefix]; e != nil {
			e.covered = nil
			s.routes.invalid.Add(prefix)
		}
	}
}

// ReturnInterfaces lists the interfaces that steered IPv4 prefixes would be routed
// to. Traffic from those prefixes may come in there.
func (s *SteeringRoutes) ReturnInterfaces() (indexes set.Set[int]) {
	for prefix, e := range s.withCovered() {
		if prefix.Addr().Is6() {
			continue
		}
		for _, hop := range e.covered.NextHops {
			indexes.Add(hop.Interface)
		}
	}
	return indexes
}
