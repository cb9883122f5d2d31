// Package lineguard is the feature that reports lines whose record a router holds
// without their entries. It is not for use outside nrpd.
package lineguard

import (
	"context"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strings"
	"sync"

	"github.com/nrpd/nrpd/internal/daemon/feature"
	"github.com/nrpd/nrpd/internal/daemon/health"
	"github.com/nrpd/nrpd/internal/model/lines/ownership"
	"github.com/nrpd/nrpd/internal/model/typed"
	"github.com/nrpd/nrpd/internal/set"
	"github.com/nrpd/nrpd/nrp"
	"github.com/nrpd/nrpd/srv6"
)

// Plane is the part of a *srv6.Plane that this feature uses.
type Plane interface{ State() srv6.State }

// Feature compares /lines with the rest of the configuration.
type Feature struct {
	plane Plane
	state feature.Publisher

	mu      sync.Mutex
	config  typed.Root
	locator netip.Prefix
	// byNRP finds the lines that a changed entry concerns.
	byNRP map[nrp.ID][]string
	// unnamed are the records that do not name their node, which the settings must then tell.
	unnamed set.Set[string]
	faults  map[string]string
}

var (
	_ feature.Feature      = (*Feature)(nil)
	_ feature.PlaneWatcher = (*Feature)(nil)
)

// New returns the feature.
func New(plane Plane, state feature.Publisher) *Feature {
	return &Feature{plane: plane, state: state, byNRP: map[nrp.ID][]string{}, faults: map[string]string{}}
}

// Configure implements feature.Feature. It examines only the lines that the change touches.
func (f *Feature) Configure(c *feature.Change) error {
	before, after := typed.Of(c.Before), typed.Of(c.After)
	f.follow(before, after)
	c.OnFailure(func() error {
		f.follow(after, before)
		return nil
	})
	return nil
}

// Run implements feature.Feature.
func (f *Feature) Run(context.Context) error { return nil }

// PlaneChanged implements feature.PlaneWatcher. FRR may tell the locator at any time.
func (f *Feature) PlaneChanged(entries []srv6.Entry) {
	if !slices.ContainsFunc(entries, func(e srv6.Entry) bool { return e.Kind == srv6.KindSettings }) {
		return
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.readLocator() {
		f.examine(f.unnamed)
	}
}

func (f *Feature) readLocator() (changed bool) {
	was := f.locator
	f.locator = f.plane.State().Locator
	return f.locator != was
}

func (f *Feature) follow(before, after typed.Root) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.config = after
	touched := set.Set[string]{}
	for was, is := range after.Lines().ChangesSince(before.Lines()) {
		f.index(was, is)
		touched.Add(typed.Either(was, is).Name())
	}
	for id := range changedNRPs(before, after) {
		for _, name := range f.byNRP[id] {
			touched.Add(name)
		}
	}
	for was, is := range after.SRv6().SIDs().ChangesSince(before.SRv6().SIDs()) {
		name := typed.Either(was, is).Name()
		if end := strings.LastIndexByte(name, '/'); end > 0 {
			touched.Add(name[:end])
		}
	}
	if f.readLocator() || !typed.Equal(before.SRv6().Config(), after.SRv6().Config()) {
		maps.Copy(touched, f.unnamed)
	}
	f.examine(touched)
}

func (f *Feature) index(was, is typed.Line) {
	if was.Exists() {
		id := was.Config().NRP().Get()
		f.byNRP[id] = slices.DeleteFunc(f.byNRP[id], func(name string) bool { return name == was.Name() })
		if len(f.byNRP[id]) == 0 {
			delete(f.byNRP, id)
		}
		delete(f.unnamed, was.Name())
	}
	if is.Exists() {
		id := is.Config().NRP().Get()
		f.byNRP[id] = append(f.byNRP[id], is.Name())
		if !is.Config().Node().Exists() {
			f.unnamed.Add(is.Name())
		}
	}
}

// changedNRPs returns the IDs of the changed NRPs and partitions, and the colors of the changed policies.
func changedNRPs(before, after typed.Root) (ids set.Set[nrp.ID]) {
	for was, is := range after.NRPs().ChangesSince(before.NRPs()) {
		ids.Add(typed.Either(was, is).ID())
	}
	for old, link := range after.Links().ChangesSince(before.Links()) {
		for was, is := range link.Partitions().ChangesSince(old.Partitions()) {
			ids.Add(typed.Either(was, is).NRP())
		}
	}
	for was, is := range after.Policies().ChangesSince(before.Policies()) {
		ids.Add(nrp.ID(typed.Either(was, is).Color()))
	}
	return ids
}

func (f *Feature) examine(names set.Set[string]) {
	changed := false
	for name := range names {
		found := fault(f.config, name, f.locator)
		changed = changed || found != f.faults[name]
		if found == "" {
			delete(f.faults, name)
		} else {
			f.faults[name] = found
		}
	}
	if changed {
		feature.PublishTrouble(f.state, health.LinesIncomplete, f.trouble())
	}
}

func (f *Feature) trouble() *health.Trouble {
	names := slices.Sorted(maps.Keys(f.faults))
	switch len(names) {
	case 0:
		return nil
	case 1:
		return &health.Trouble{
			Message: fmt.Sprintf("line %s is incomplete on this router: %s", names[0], f.faults[names[0]]),
			Remedy:  "Run: nrpctl line repair " + names[0],
		}
	}
	return &health.Trouble{
		Message: fmt.Sprintf("%s are incomplete on this router; in %s, %s", ownership.Name(names), names[0], f.faults[names[0]]),
		Remedy:  "Run: nrpctl line repair",
	}
}
