package daemon

import (
	"context"
	"fmt"
	"strings"

	"github.com/nrpd/nrpd/internal/model/mapping"
	"github.com/nrpd/nrpd/srv6"
	"github.com/nrpd/nrpd/yang/tree"
)

// forwarding is the feature of links, partitions and SIDs.
type forwarding struct {
	d *Daemon
	// absent is used only inside publish.
	absent map[srv6.Kind]*absentees
}

func newForwarding(d *Daemon) (feature, error) {
	return &forwarding{d, map[srv6.Kind]*absentees{
		srv6.KindLink:      newAbsentees("links-not-installed", "link", "links"),
		srv6.KindPartition: newAbsentees("partitions-not-installed", "partition", "partitions"),
		srv6.KindSID:       newAbsentees("sids-not-installed", "SID", "sids"),
	}}, nil
}

func (f *forwarding) check(c *change) error { return f.d.plane.Check(c.plane) }

func (f *forwarding) configure(c *change) error {
	entries := entriesOf(c.plane)
	defer f.planeChanged(entries)
	if c.restoring {
		return f.d.plane.Restore(c.plane)
	}
	undo, err := f.d.plane.Apply(c.plane)
	if err == nil {
		c.onFailure(func() error {
			defer f.planeChanged(entries)
			return undo()
		})
	}
	return err
}

// entriesOf lists the entries whose state a change alters at once.
func entriesOf(c srv6.Change) []srv6.Entry {
	entries := make([]srv6.Entry, 0, 1+len(c.Links)+len(c.Partitions)+len(c.SIDs))
	links := map[string]bool{}
	for name := range c.Links {
		links[name] = true
	}
	for key := range c.Partitions {
		entries = append(entries, srv6.Entry{Kind: srv6.KindPartition, Name: key.Link, NRP: key.NRP})
		links[key.Link] = true // for what it has left
	}
	for name := range links {
		entries = append(entries, srv6.Entry{Kind: srv6.KindLink, Name: name})
	}
	for name := range c.SIDs {
		entries = append(entries, srv6.Entry{Kind: srv6.KindSID, Name: name})
	}
	return append(entries, srv6.Entry{Kind: srv6.KindSettings})
}

func (f *forwarding) run(ctx context.Context) error { return f.d.plane.Run(ctx) }

func (f *forwarding) planeChanged(entries []srv6.Entry) {
	plane := f.d.plane
	f.d.publish(func(s *mapping.State) {
		for _, e := range entries {
			switch e.Kind {
			case srv6.KindSettings:
				publishPlane(s, plane.State())
			case srv6.KindLink:
				link, ok := plane.Link(e.Name)
				s.SetLink(e.Name, ifKnown(link, ok))
				f.absent[e.Kind].note(e, link.Status, ok)
			case srv6.KindPartition:
				key := srv6.PartitionKey{Link: e.Name, NRP: e.NRP}
				partition, ok := plane.Partition(key)
				s.SetPartition(key, ifKnown(partition, ok))
				f.absent[e.Kind].note(e, partition.Status, ok)
			case srv6.KindSID:
				sid, ok := plane.SID(e.Name)
				s.SetSID(e.Name, ifKnown(sid, ok))
				f.absent[e.Kind].note(e, sid.Status, ok)
			}
		}
		for _, a := range f.absent {
			a.report(s)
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
	var locator, host *mapping.Trouble
	if state.LocatorError != "" {
		locator = &mapping.Trouble{
			Message: "SIDs have no locator: " + state.LocatorError,
			Remedy:  "Define it in FRR, under segment-routing, srv6, locators; or set srv6's prefix in its place.",
		}
	}
	if len(state.Warnings) > 0 {
		host = &mapping.Trouble{Message: "this host's settings stop forwarding", Remedy: strings.Join(state.Warnings, "\n")}
	}
	s.SetTrouble("no-locator", locator)
	s.SetTrouble("host-settings", host)
}

func (f *forwarding) sample(s *mapping.State, wants func(*tree.Schema) bool) error {
	plane := f.d.plane
	if wanted(wants, "srv6/state") {
		s.SamplePlane(plane.State())
	}
	if wanted(wants, "links") {
		// A link may be gone at any moment, and its state says so.
		s.SampleLinks(func(name string) (srv6.LinkCounters, bool) {
			counters, err := plane.LinkCounters(name)
			return counters, err == nil
		})
	}
	if wanted(wants, "srv6/sids") {
		counters, err := plane.SIDCounters()
		if err != nil {
			return fmt.Errorf("read the SIDs' counters: %w", err)
		}
		s.SampleSIDs(counters)
	}
	if wanted(wants, "srv6/drops") || wanted(wants, "srv6/sids/sid/drops") || wanted(wants, "policies/policy/drops") {
		drops, err := plane.Drops()
		if err != nil {
			return fmt.Errorf("read the counters of drops: %w", err)
		}
		s.SampleDrops(drops)
	}
	return nil
}
