package daemon

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/nrpd/nrpd/internal/model/mapping"
	"github.com/nrpd/nrpd/internal/wake"
	"github.com/nrpd/nrpd/nrp"
	"github.com/nrpd/nrpd/srpolicy"
	"github.com/nrpd/nrpd/srv6"
	"github.com/nrpd/nrpd/yang/tree"
)

// installRetry is the wait before a policy that the plane refused is tried again.
const installRetry = 2 * time.Second

// policies is the feature that selects among the candidate paths of every
// source, and installs and reports the result.
type policies struct {
	d *Daemon
	// The plane's news waits here, so that the plane never waits for mu.
	reroute, restate wake.Signal
	newsMu           sync.Mutex
	news             map[srpolicy.Key]struct{}

	mu    sync.Mutex // taken before publish
	table *srpolicy.Table
	// installed is what the plane has, and refused why it lacks what it should.
	installed map[srpolicy.Key]*srv6.Policy
	refused   map[srpolicy.Key]error
	// due are the policies whose state may be out of date.
	due map[srpolicy.Key]struct{}
	// readmitting is set while the table goes back to what was accepted before. One
	// prefix that would now be refused must not keep a policy's others unsteered.
	readmitting bool
	policyReports
}

func newPolicies(d *Daemon) (feature, error) {
	d.policies = &policies{
		d: d, reroute: wake.New(), restate: wake.New(), news: map[srpolicy.Key]struct{}{},
		table: srpolicy.NewTable(srpolicy.Headend{
			MaxLists: srv6.MaxSegmentLists, MaxSegments: srv6.MaxSegments,
			Resolve: func(sid netip.Addr) (nrp.ID, error) {
				resolution := d.plane.Resolve(sid)
				return resolution.NRP, resolution.Err
			},
		}),
		installed:     map[srpolicy.Key]*srv6.Policy{},
		refused:       map[srpolicy.Key]error{},
		due:           map[srpolicy.Key]struct{}{},
		policyReports: newPolicyReports(),
	}
	return d.policies, nil
}

// check offers the plane each policy's steering, whether or not a path is valid now.
func (p *policies) check(c *change) error {
	with := c.plane
	with.Policies = map[srv6.PolicyKey]*srv6.Policy{}
	for policy := range mapping.PolicyChanges(c.before, c.after) {
		with.Policies[srv6.PolicyKey(policy.Key)] = wantedInPlane(&srpolicy.Policy{Settings: policy.Settings, Dropping: true})
	}
	if len(with.Policies) == 0 {
		return nil
	}
	return p.d.plane.Check(with)
}

func (p *policies) configure(c *change) error {
	if !c.touches("policies", "srv6", "links") {
		return nil
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	edited := p.load(c.before, c.after)
	c.onFailure(func() error {
		p.mu.Lock()
		defer p.mu.Unlock()
		p.load(c.after, c.before)
		p.settleAs(true)
		p.rerouted() // once the SIDs are back as well
		return nil
	})
	p.table.Revalidate()
	p.settleAs(c.restoring || c.plane.Rollback)
	if !c.mayRefuse() {
		return nil
	}
	for _, key := range edited {
		if err := p.refused[key]; err != nil {
			return err
		}
	}
	return nil
}

// load edits the table from one configuration to another, and returns the keys.
func (p *policies) load(before, after tree.Node) (keys []srpolicy.Key) {
	for policy := range mapping.PolicyChanges(before, after) {
		keys = append(keys, policy.Key)
		p.table.Configure(policy.Key, policy.Settings)
		for _, path := range policy.Changed {
			p.table.Put(policy.Key, path)
		}
		for _, id := range policy.Removed {
			p.table.Remove(policy.Key, id)
		}
	}
	return keys
}

// edit changes the table, and puts the result in force. It may be called from
// any goroutine, but not inside publish.
func (p *policies) edit(change func(*srpolicy.Table)) {
	p.mu.Lock()
	defer p.mu.Unlock()
	change(p.table)
	p.settle()
}

func (p *policies) rerouted() { p.reroute.Raise() }

func (p *policies) planeChanged(entries []srv6.Entry) {
	p.newsMu.Lock()
	defer p.newsMu.Unlock()
	for _, e := range entries {
		if e.Kind == srv6.KindPolicy {
			p.news[srpolicy.Key(e.Policy)] = struct{}{}
			p.restate.Raise()
		}
	}
}

func (p *policies) run(ctx context.Context) error {
	retry := time.NewTicker(installRetry)
	defer retry.Stop()
	for {
		select {
		case <-ctx.Done():
			return nil
		case <-p.reroute:
			p.edit((*srpolicy.Table).Revalidate)
		case <-p.restate:
			p.edit(func(*srpolicy.Table) {
				p.newsMu.Lock()
				defer p.newsMu.Unlock()
				maps.Copy(p.due, p.news)
				p.news = map[srpolicy.Key]struct{}{}
			})
		case <-retry.C:
			p.edit(func(*srpolicy.Table) {
				for key := range p.refused {
					p.due[key] = struct{}{}
				}
			})
		}
	}
}

// settle selects, then brings the plane, BGP-LS and state in line, in that order.
func (p *policies) settle() {
	changes := p.table.Select()
	for _, change := range changes {
		p.due[change.Key] = struct{}{}
	}
	if len(p.due) == 0 {
		return
	}
	p.install()
	p.report(changes)
	p.due = map[srpolicy.Key]struct{}{}
}

func (p *policies) settleAs(readmitting bool) {
	p.readmitting = readmitting
	p.settle()
	p.readmitting = false
}

// install applies the policies that are due, together. Those that the plane
// refuses must not hold up another's failover, so it goes on without them.
func (p *policies) install() {
	change := map[srv6.PolicyKey]*srv6.Policy{}
	for key := range p.due {
		delete(p.refused, key)
		if want := wantedInPlane(p.table.Policy(key)); !samePolicy(want, p.installed[key]) {
			change[srv6.PolicyKey(key)] = want
		}
	}
	for len(change) > 0 {
		_, err := p.d.plane.Apply(srv6.Change{Policies: change, Rollback: p.readmitting})
		if refusal, ok := errors.AsType[*srv6.RefusalError](err); ok && change[refusal.Entry.Policy] != nil {
			p.refused[srpolicy.Key(refusal.Entry.Policy)] = err
			delete(change, refusal.Entry.Policy)
			continue
		}
		for key, policy := range change {
			switch key := srpolicy.Key(key); {
			case err != nil:
				p.refused[key] = err
			case policy == nil:
				delete(p.installed, key)
			default:
				p.installed[key] = policy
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

func (p *policies) sample(s *mapping.State, wants func(*tree.Schema) bool) error {
	if !wanted(wants, "policies") {
		return nil
	}
	counters, err := p.d.plane.PolicyCounters()
	if err != nil {
		return fmt.Errorf("read the policies' counters: %w", err)
	}
	s.SamplePolicies(counters)
	return nil
}
