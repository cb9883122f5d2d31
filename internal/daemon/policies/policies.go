// Package policies is the feature that selects among the candidate paths of all
// sources, then installs and reports the result. It is not for use outside nrpd.
package policies

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/nrpd/nrpd/internal/daemon/feature"
	"github.com/nrpd/nrpd/internal/model/mapping"
	"github.com/nrpd/nrpd/internal/model/typed"
	"github.com/nrpd/nrpd/internal/wake"
	"github.com/nrpd/nrpd/nrp"
	"github.com/nrpd/nrpd/srpolicy"
	"github.com/nrpd/nrpd/srv6"
	"github.com/nrpd/nrpd/yang/tree"
)

// installRetry is the wait before a policy that the plane refused is tried again.
const installRetry = 2 * time.Second

// Plane is the part of a *srv6.Plane that this feature uses.
type Plane interface {
	Check(srv6.Change) error
	Apply(srv6.Change) (undo func() error, err error)
	Resolve(firstSID netip.Addr) srv6.Resolution
	TakeRerouted() (sids []netip.Addr, all bool)
	Policy(srv6.PolicyKey) (srv6.Status, bool)
	PolicyMTU(srv6.PolicyKey) uint32
	PolicyCounters() (map[srv6.PolicyKey]srv6.Counters, error)
	PolicyTraffic(srv6.PolicyKey) (*srv6.Traffic, error)
}

// Feature applies /policies, and owns the table of SR Policies.
type Feature struct {
	plane Plane
	state feature.Publisher

	// The data plane's events are queued here, so that the data plane never waits for mu.
	routesChanged, statusChanged wake.Signal
	eventsMu                     sync.Mutex
	events                       map[srpolicy.Key]struct{}

	mu    sync.Mutex // This lock is taken around Publish, never inside it.
	table *srpolicy.Table
	// installed holds the policies that the data plane has.
	installed map[srpolicy.Key]*srv6.Policy
	// refused holds the error for each policy that the data plane did not accept.
	refused map[srpolicy.Key]error
	// dirty holds the policies whose state may be out of date.
	dirty map[srpolicy.Key]struct{}
	// startSilent holds the paths that are silent once they are in the table.
	startSilent []mapping.ProbedPath
	// restoring is set while the table returns to a configuration that was accepted
	// before. One prefix that would now be refused must not block a policy's other prefixes.
	restoring bool
	reports
}

var (
	_ feature.Feature      = (*Feature)(nil)
	_ feature.Checker      = (*Feature)(nil)
	_ feature.PlaneWatcher = (*Feature)(nil)
	_ feature.RouteWatcher = (*Feature)(nil)
	_ feature.Sampler      = (*Feature)(nil)
)

// New returns the feature.
func New(plane Plane, state feature.Publisher) *Feature {
	return &Feature{
		plane: plane, state: state,
		routesChanged: wake.New(), statusChanged: wake.New(), events: map[srpolicy.Key]struct{}{},
		table: srpolicy.NewTable(srpolicy.Headend{
			MaxLists: srv6.MaxSegmentLists, MaxSegments: srv6.MaxSegments,
			Resolve: func(sid netip.Addr) (nrp.ID, error) {
				resolution := plane.Resolve(sid)
				return resolution.NRP, resolution.Err
			},
		}),
		installed: map[srpolicy.Key]*srv6.Policy{},
		refused:   map[srpolicy.Key]error{},
		dirty:     map[srpolicy.Key]struct{}{},
		reports:   newReports(),
	}
}

// Check has the data plane check each policy's steering, even if no path is valid now.
func (f *Feature) Check(c *feature.Change) error {
	with := c.Plane
	with.Policies = map[srv6.PolicyKey]*srv6.Policy{}
	for policy := range mapping.PolicyChanges(c.Before, c.After) {
		with.Policies[srv6.PolicyKey(policy.Key)] = wantedInPlane(&srpolicy.Policy{Settings: policy.Settings, Dropping: true})
	}
	if len(with.Policies) == 0 {
		return nil
	}
	return f.plane.Check(with)
}

// Configure implements feature.Feature.
func (f *Feature) Configure(c *feature.Change) error {
	if !c.Touches(typed.Path.Policies().Container(), typed.Path.SRv6().Tree(), typed.Path.Links().Container()) {
		return nil
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	edited := f.load(c.Before, c.After)
	for _, path := range f.startSilent {
		f.table.SetSilent(path.Policy, path.ID, true)
	}
	f.startSilent = nil
	c.OnFailure(func() error {
		f.mu.Lock()
		defer f.mu.Unlock()
		f.load(c.After, c.Before)
		f.reconcileAs(true)
		f.RoutesChanged() // This revalidates the paths after the SIDs are restored too.
		return nil
	})
	f.revalidate(f.table)
	f.reconcileAs(c.Restoring || c.Plane.Rollback)
	if !c.MayRefuse() {
		return nil
	}
	for _, key := range edited {
		if err := f.refused[key]; err != nil {
			return err
		}
	}
	return nil
}

// revalidate resolves again the SIDs for which the data plane may have a new answer.
func (f *Feature) revalidate(table *srpolicy.Table) {
	if sids, all := f.plane.TakeRerouted(); all {
		table.Revalidate()
	} else {
		table.RevalidateSIDs(sids)
	}
}

// StartSilent makes a stored path silent from the first selection on. Call it before the first Configure.
func (f *Feature) StartSilent(path mapping.ProbedPath) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.startSilent = append(f.startSilent, path)
}

// load edits the table from one configuration to another, and returns the keys.
func (f *Feature) load(before, after tree.Node) (keys []srpolicy.Key) {
	for policy := range mapping.PolicyChanges(before, after) {
		keys = append(keys, policy.Key)
		f.table.Configure(policy.Key, policy.Settings)
		for _, path := range policy.Changed {
			f.table.Put(policy.Key, path)
		}
		for _, id := range policy.Removed {
			f.table.Remove(policy.Key, id)
		}
	}
	return keys
}

// Edit changes the table, and applies the result. Any goroutine may call it, but
// not inside Publish.
func (f *Feature) Edit(change func(*srpolicy.Table)) {
	f.mu.Lock()
	defer f.mu.Unlock()
	change(f.table)
	f.reconcile()
}

// RoutesChanged implements feature.RouteWatcher.
func (f *Feature) RoutesChanged() { f.routesChanged.Raise() }

// PlaneChanged implements feature.PlaneWatcher.
func (f *Feature) PlaneChanged(entries []srv6.Entry) {
	f.eventsMu.Lock()
	defer f.eventsMu.Unlock()
	for _, e := range entries {
		if e.Kind == srv6.KindPolicy {
			f.events[srpolicy.Key(e.Policy)] = struct{}{}
			f.statusChanged.Raise()
		}
	}
}

// Run implements feature.Feature.
func (f *Feature) Run(ctx context.Context) error {
	retry := time.NewTicker(installRetry)
	defer retry.Stop()
	for {
		select {
		case <-ctx.Done():
			return nil
		case <-f.routesChanged:
			f.Edit(f.revalidate)
		case <-f.statusChanged:
			f.Edit(func(*srpolicy.Table) {
				f.eventsMu.Lock()
				defer f.eventsMu.Unlock()
				maps.Copy(f.dirty, f.events)
				f.events = map[srpolicy.Key]struct{}{}
			})
		case <-retry.C:
			f.Edit(func(*srpolicy.Table) {
				for key := range f.refused {
					f.dirty[key] = struct{}{}
				}
			})
		}
	}
}

// reconcile selects the active paths, then updates the data plane, BGP-LS and state,
// in that order.
func (f *Feature) reconcile() {
	changes := f.table.Select()
	for _, change := range changes {
		f.dirty[change.Key] = struct{}{}
	}
	if len(f.dirty) == 0 {
		return
	}
	f.install()
	f.report(changes)
	f.dirty = map[srpolicy.Key]struct{}{}
}

func (f *Feature) reconcileAs(restoring bool) {
	f.restoring = restoring
	f.reconcile()
	f.restoring = false
}

// install applies the dirty policies in one change. If the data plane refuses one,
// install retries without it, so that it does not delay another policy's failover.
func (f *Feature) install() {
	change := map[srv6.PolicyKey]*srv6.Policy{}
	for key := range f.dirty {
		delete(f.refused, key)
		if want := wantedInPlane(f.table.Policy(key)); !samePolicy(want, f.installed[key]) {
			change[srv6.PolicyKey(key)] = want
		}
	}
	for len(change) > 0 {
		_, err := f.plane.Apply(srv6.Change{Policies: change, Rollback: f.restoring})
		if refusal, ok := errors.AsType[*srv6.RefusalError](err); ok && change[refusal.Entry.Policy] != nil {
			f.refused[srpolicy.Key(refusal.Entry.Policy)] = err
			delete(change, refusal.Entry.Policy)
			continue
		}
		for key, policy := range change {
			switch key := srpolicy.Key(key); {
			case err != nil:
				f.refused[key] = err
			case policy == nil:
				delete(f.installed, key)
			default:
				f.installed[key] = policy
			}
		}
		return
	}
}

func steers(policy *srpolicy.Policy) bool {
	return policy != nil && policy.Settings != nil && len(policy.Settings.Steer) > 0
}

// wantedInPlane is nil for a policy that steers nothing.
func wantedInPlane(policy *srpolicy.Policy) *srv6.Policy {
	if !steers(policy) {
		return nil
	}
	want := &srv6.Policy{Steer: policy.Settings.Steer}
	if policy.Active == nil {
		want.Bypass = !policy.Dropping
		return want
	}
	for _, list := range policy.Active.ValidLists() {
		segments := make([]netip.Addr, len(list.Segments))
		for i, segment := range list.Segments {
			segments[i], _ = segment.SID.Address()
		}
		want.Lists = append(want.Lists, srv6.SegmentList{Weight: list.Weight, Segments: segments})
	}
	return want
}

func samePolicy(a, b *srv6.Policy) bool {
	if a == nil || b == nil {
		return a == b
	}
	return a.Bypass == b.Bypass && slices.Equal(a.Steer, b.Steer) && slices.EqualFunc(a.Lists, b.Lists, func(a, b srv6.SegmentList) bool {
		return a.Weight == b.Weight && slices.Equal(a.Segments, b.Segments)
	})
}

// Sample implements feature.Sampler.
func (f *Feature) Sample(s *mapping.State, wants feature.Wants) error {
	if !wants.Has(typed.Path.Policies().Container()) {
		return nil
	}
	if err := f.sample(s, wants.Policies()); err != nil {
		return fmt.Errorf("read the policies' counters: %w", err)
	}
	return nil
}

// sample samples all policies if keys is nil.
func (f *Feature) sample(s *mapping.State, keys []srv6.PolicyKey) error {
	if keys == nil {
		counters, err := f.plane.PolicyCounters()
		if err == nil {
			s.SamplePolicies(counters)
		}
		return err
	}
	for _, key := range keys {
		traffic, err := f.plane.PolicyTraffic(key)
		if err != nil {
			return err
		}
		if traffic != nil {
			s.SamplePolicy(key, *traffic)
		}
	}
	return nil
}
