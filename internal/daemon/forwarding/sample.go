package forwarding

import (
	"fmt"
	"slices"

	"github.com/nrpd/nrpd/internal/daemon/feature"
	"github.com/nrpd/nrpd/internal/model/mapping"
	"github.com/nrpd/nrpd/internal/model/typed"
	"github.com/nrpd/nrpd/srv6"
)

// Sample implements feature.Sampler.
func (f *Feature) Sample(s *mapping.State, wants feature.Wants) error {
	if wants.Has(typed.Path.SRv6().State().Tree()) {
		s.SamplePlane(f.plane.State())
	}
	if wants.Has(typed.Path.Links().Container()) {
		f.sampleLinks(s, wants)
	}
	if wants.Has(typed.Path.SRv6().SIDs().Container()) {
		if err := f.sampleSIDs(s, wants.SIDs()); err != nil {
			return fmt.Errorf("read the SIDs' counters: %w", err)
		}
	}
	// A SID or policy that is asked for by its key gets its drops with its counters.
	if wants.Has(typed.Path.SRv6().Drops().Container()) ||
		wants.Has(typed.Path.SRv6().SIDs().Any().Drops().Container()) && wants.SIDs() == nil ||
		wants.Has(typed.Path.Policies().Any().Drops().Container()) && wants.Policies() == nil {
		drops, err := f.plane.Drops()
		if err != nil {
			return fmt.Errorf("read the drop counters: %w", err)
		}
		s.SampleDrops(drops)
	}
	return nil
}

func (f *Feature) sampleLinks(s *mapping.State, wants feature.Wants) {
	links, partitions := wants.Links(), wants.Partitions()
	read := f.plane.LinkCounters
	if partitions != nil || !wants.Has(typed.Path.Links().Any().Partitions().Container()) {
		read = func(name string) (srv6.LinkCounters, error) { return f.plane.LinkCountersOf(name, partitions) }
	}
	s.SampleLinks(func(name string) (srv6.LinkCounters, bool) {
		if links != nil && !slices.Contains(links, name) {
			return srv6.LinkCounters{}, false
		}
		// An interface can disappear at any time. The link's state reports that.
		counters, err := read(name)
		return counters, err == nil
	})
}

// sampleSIDs samples all SIDs if names is nil.
func (f *Feature) sampleSIDs(s *mapping.State, names []string) error {
	if names == nil {
		counters, err := f.plane.SIDCounters()
		if err == nil {
			s.SampleSIDs(counters)
		}
		return err
	}
	for _, name := range names {
		traffic, err := f.plane.SIDTraffic(name)
		if err != nil {
			return err
		}
		if traffic != nil {
			s.SampleSID(name, *traffic)
		}
	}
	return nil
}
