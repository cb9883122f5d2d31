// Package forwarding is the feature that gives links, partitions and SIDs to the
// data plane, and publishes their state. It is not for use outside nrpd.
package forwarding

import (
	"context"
	"fmt"
	"strings"

	"github.com/nrpd/nrpd/internal/daemon/feature"
	"github.com/nrpd/nrpd/internal/daemon/health"
	"github.com/nrpd/nrpd/internal/model/mapping"
	"github.com/nrpd/nrpd/nrp"
	"github.com/nrpd/nrpd/srv6"
)

// Plane is the part of a *srv6.Plane that this feature uses.
type Plane interface {
	Check(srv6.Change) error
	Apply(srv6.Change) (undo func() error, err error)
	Restore(srv6.Change) error
	Run(context.Context) error

	State() srv6.State
	Link(name string) (srv6.LinkState, bool)
	Partition(srv6.PartitionKey) (srv6.PartitionState, bool)
	SID(name string) (srv6.SIDState, bool)

	LinkCounters(name string) (srv6.LinkCounters, error)
	LinkCountersOf(name string, partitions []nrp.ID) (srv6.LinkCounters, error)
	SIDCounters() (map[string]srv6.Counters, error)
	SIDTraffic(name string) (*srv6.Traffic, error)
	Drops() (srv6.Drops, error)
}

// Feature applies /links and /srv6.
type Feature struct {
	plane Plane
	state feature.Publisher
	// notInstalled is used only inside Publish, whose lock guards it.
	notInstalled map[srv6.Kind]*health.Summary[srv6.Entry]
}

var (
	_ feature.Feature      = (*Feature)(nil)
	_ feature.Checker      = (*Feature)(nil)
	_ feature.PlaneWatcher = (*Feature)(nil)
	_ feature.Sampler      = (*Feature)(nil)
)

// New returns the feature.
func New(plane Plane, state feature.Publisher) *Feature {
	return &Feature{plane: plane, state: state, notInstalled: map[srv6.Kind]*health.Summary[srv6.Entry]{
		srv6.KindLink:      newSummary(health.LinksNotInstalled, "link"),
		srv6.KindPartition: newSummary(health.PartitionsNotInstalled, "partition"),
		srv6.KindSID:       newSummary(health.SIDsNotInstalled, "SID"),
	}}
}

func newSummary(code health.Code, noun string) *health.Summary[srv6.Entry] {
	plural := noun + "s"
	return &health.Summary[srv6.Entry]{
		Code: code, Plural: plural, Condition: "not installed",
		Remedy: fmt.Sprintf("nrpctl show %s gives each reason. nrpd installs a %s automatically when the cause is gone.", strings.ToLower(plural), noun),
	}
}

// Check implements feature.Checker.
func (f *Feature) Check(c *feature.Change) error { return f.plane.Check(c.Plane) }

// Configure implements feature.Feature.
func (f *Feature) Configure(c *feature.Change) error {
	entries := entriesOf(c.Plane)
	defer f.PlaneChanged(entries)
	if c.Restoring {
		return f.plane.Restore(c.Plane)
	}
	undo, err := f.plane.Apply(c.Plane)
	if err == nil {
		c.OnFailure(func() error {
			defer f.PlaneChanged(entries)
			return undo()
		})
	}
	return err
}

// entriesOf lists the entries whose state a change alters immediately.
func entriesOf(c srv6.Change) []srv6.Entry {
	entries := make([]srv6.Entry, 0, 1+len(c.Links)+len(c.Partitions)+len(c.SIDs))
	links := map[string]bool{}
	for name := range c.Links {
		links[name] = true
	}
	for key := range c.Partitions {
		entries = append(entries, srv6.Entry{Kind: srv6.KindPartition, Name: key.Link, NRP: key.NRP})
		links[key.Link] = true // The link's free bandwidth changes too.
	}
	for name := range links {
		entries = append(entries, srv6.Entry{Kind: srv6.KindLink, Name: name})
	}
	for name := range c.SIDs {
		entries = append(entries, srv6.Entry{Kind: srv6.KindSID, Name: name})
	}
	return append(entries, srv6.Entry{Kind: srv6.KindSettings})
}

// Run implements feature.Feature.
func (f *Feature) Run(ctx context.Context) error { return f.plane.Run(ctx) }

// PlaneChanged implements feature.PlaneWatcher.
func (f *Feature) PlaneChanged(entries []srv6.Entry) {
	f.state.Publish(func(s *mapping.State) {
		for _, e := range entries {
			switch e.Kind {
			case srv6.KindSettings:
				publishPlane(s, f.plane.State())
			case srv6.KindLink:
				link, ok := f.plane.Link(e.Name)
				s.SetLink(e.Name, ifKnown(link, ok))
				f.notInstalled[e.Kind].Update(e, ok && !link.Installed, link.LastError)
			case srv6.KindPartition:
				key := srv6.PartitionKey{Link: e.Name, NRP: e.NRP}
				partition, ok := f.plane.Partition(key)
				s.SetPartition(key, ifKnown(partition, ok))
				f.notInstalled[e.Kind].Update(e, ok && !partition.Installed, partition.LastError)
			case srv6.KindSID:
				sid, ok := f.plane.SID(e.Name)
				s.SetSID(e.Name, ifKnown(sid, ok))
				f.notInstalled[e.Kind].Update(e, ok && !sid.Installed, sid.LastError)
			}
		}
		for _, summary := range f.notInstalled {
			feature.SetSummary(s, summary)
		}
	})
}

func ifKnown[T any](state T, known bool) *T {
	if !known {
		return nil
	}
	return &state
}

func publishPlane(s *mapping.State, state srv6.State) {
	s.SetPlane(state)
	var locator, host *health.Trouble
	if state.LocatorError != "" {
		locator = &health.Trouble{
			Message: "SIDs have no locator: " + state.LocatorError,
			Remedy:  "Define the locator in FRR, under segment-routing, srv6, locators. Or set prefix under srv6 in nrpd's configuration.",
		}
	}
	if len(state.Warnings) > 0 {
		host = &health.Trouble{Message: "this host's settings stop forwarding", Remedy: strings.Join(state.Warnings, "\n")}
	}
	feature.SetTrouble(s, health.NoLocator, locator)
	feature.SetTrouble(s, health.HostSettings, host)
}
