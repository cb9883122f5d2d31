// Package headend keeps the SR Policies in the eBPF maps, and steers prefixes into
// them. It is not for use outside nrpd.
package headend

import (
	"cmp"
	"errors"
	"fmt"
	"iter"
	"maps"
	"net/netip"
	"reflect"
	"slices"

	"github.com/nrpd/nrpd/internal/limits"
	"github.com/nrpd/nrpd/internal/set"
	"github.com/nrpd/nrpd/srv6/internal/bpf"
	"github.com/nrpd/nrpd/srv6/internal/icmp"
	"github.com/nrpd/nrpd/srv6/internal/pass"
)

// Key identifies a policy (RFC 9256 §2.1).
type Key struct {
	Color    uint32
	Endpoint netip.Addr
}

func (k Key) String() string { return fmt.Sprintf("policy of color %d to %s", k.Color, k.Endpoint) }

// Policy is what is wanted of a policy. With no lists its packets are dropped, or
// with Bypass, left to the routing table.
type Policy struct {
	Steer  []netip.Prefix
	Lists  []bpf.List
	Bypass bool
}

// FirstHop returns the MTU towards a first SID, or zero if there is no way. The
// error says that packets for the SID would be steered again.
type FirstHop func(sid netip.Addr) (mtu uint32, loop error)

// ErrNoSource says that packets cannot be encapsulated.
var ErrNoSource = errors.New("no source address is configured for encapsulation")

// Table holds the policies.
type Table struct {
	pass     *pass.Pass
	programs *bpf.Datapath
	firstHop FirstHop
	prefixes *prefixes

	source     netip.Addr
	policies   map[Key]*policy
	byFirstSID set.Index[netip.Addr, Key]
	listCount  int
	installed  map[Key]*installedPolicy
	// pathMTUs has at most one entry for each list, and probes at most one for each of those.
	pathMTUs map[Key][]*pathMTU
	probes   map[icmp.Token]*pathMTU
	// pruned is set once adopted policies no longer wait to be asked for.
	pruned bool
	dirty  pass.Work[Key]
}

type policy struct {
	Policy
	key Key
	// mtu is the longest packet that fits once encapsulated, or zero.
	mtu uint32
	// listsErr concerns the policy as a whole, and prefixErrs each of its prefixes.
	listsErr   error
	prefixErrs map[netip.Prefix]error
	// state shows one of those errors.
	state State
}

type installedPolicy struct {
	slot bpf.Slot
	// written is nil if the maps' contents are not known.
	written *bpf.Policy
}

// lists is the most segment lists that the maps may have for the policy.
func (p *installedPolicy) lists() int {
	if p.written == nil {
		return limits.MaxSegmentLists
	}
	return len(p.written.Lists)
}

// New makes a table with no policies.
func New(p *pass.Pass, programs *bpf.Datapath, routes Routes, firstHop FirstHop) *Table {
	return &Table{
		pass: p, programs: programs, firstHop: firstHop, prefixes: newPrefixes(p, programs, routes),
		policies: map[Key]*policy{}, byFirstSID: set.Index[netip.Addr, Key]{}, installed: map[Key]*installedPolicy{},
		pathMTUs: map[Key][]*pathMTU{}, probes: map[icmp.Token]*pathMTU{},
	}
}

// SetSource sets the outer source address of encapsulated packets.
func (t *Table) SetSource(source netip.Addr) {
	if source == t.source {
		return
	}
	t.source = source
	for key := range t.policies {
		t.dirty.Add(key)
	}
}

// Set sets what is wanted of a policy, and returns what was. It keeps want's lists.
// Only the prefixes that come or go are marked, so that a failover does not cost
// for each prefix.
func (t *Table) Set(key Key, want *Policy) (was *Policy) {
	pol := t.policies[key]
	if pol == nil {
		pol = &policy{key: key, prefixErrs: map[netip.Prefix]error{}, state: State{Err: pass.ErrPending}}
	} else {
		was = new(pol.Policy)
	}
	var next Policy
	if want == nil {
		delete(t.policies, key)
	} else {
		t.policies[key] = pol
		next = *want
		next.Steer = slices.Clone(want.Steer)
	}
	for _, list := range pol.Lists {
		t.byFirstSID.Remove(list.Segments[0], key)
	}
	for _, list := range next.Lists {
		t.byFirstSID.Add(list.Segments[0], key)
	}
	t.listCount += len(next.Lists) - len(pol.Lists)
	t.prefixes.set(pol, next)
	t.forgetPathMTUs(key, func(path *pathMTU) bool { return !hasList(next.Lists, path.segments) })
	pol.Policy = next
	t.dirty.Add(key)
	return was
}

// Keys lists the policies.
func (t *Table) Keys() iter.Seq[Key] { return maps.Keys(t.policies) }

// Len is the number of policies.
func (t *Table) Len() int { return len(t.policies) }

// State is a policy as it was last reconciled.
type State struct {
	// Err says why it is not installed.
	Err error
	// MTU is the longest packet that it carries, or zero if it has no path.
	MTU uint32
}

// State returns a policy's state, or reports false.
func (t *Table) State(key Key) (State, bool) {
	if pol := t.policies[key]; pol != nil {
		return pol.state, true
	}
	return State{}, false
}

// FirstSIDChanged marks the policies that have a list which starts at a SID.
func (t *Table) FirstSIDChanged(sid netip.Addr) { t.dirty.AddAll(t.byFirstSID[sid]) }

// Retry marks what failed for the next pass.
func (t *Table) Retry() {
	t.dirty.Retry()
	t.prefixes.dirty.Retry()
}

// Reconcile returns the policies whose state has changed. It writes a policy before
// the prefixes that lead to it, and empties or removes it after them.
func (t *Table) Reconcile() (changed []Key) {
	keys := t.dirty.Take()
	for key := range keys {
		if pol := t.policies[key]; pol != nil && (!pol.Bypass || t.installed[key] == nil) {
			t.install(pol)
		}
	}
	keys.AddAll(t.prefixes.reconcile(t))
	for key := range keys {
		pol := t.policies[key]
		if pol == nil {
			t.withdraw(key)
			continue
		}
		if pol.Bypass && !t.stillAdopted(pol) {
			t.install(pol)
		}
		if pol.updateState() {
			changed = append(changed, key)
		}
	}
	return changed
}

// stillAdopted reports whether a policy goes on as an earlier daemon left it. Until
// PruneAdopted, having no path may only mean that its BGP session is not up yet.
func (t *Table) stillAdopted(pol *policy) bool {
	installed := t.installed[pol.key]
	return pol.Bypass && !t.pruned && installed != nil && installed.written == nil
}

// Slot returns the slot of a policy's counters, or reports false if the policy is not in the kernel.
func (t *Table) Slot(key Key) (bpf.Slot, bool) {
	if installed := t.installed[key]; installed != nil {
		return installed.slot, true
	}
	return 0, false
}

func (t *Table) install(pol *policy) {
	want := bpf.Policy{Color: pol.key.Color, Endpoint: pol.key.Endpoint, Source: t.source}
	var mtu uint32
	switch {
	case len(pol.Lists) == 0:
		pol.listsErr = nil
	case !t.source.IsValid():
		pol.listsErr = ErrNoSource
	default:
		want.Lists = pol.Lists
		mtu, pol.listsErr = t.innerMTU(pol)
	}
	if err := t.pass.Fail(pol.key, t.write(pol.key, &want)); err != nil {
		pol.listsErr = err
		t.dirty.AddLater(pol.key)
	}
	// A policy that has lost its path keeps its routes as they are.
	if mtu != 0 && mtu != pol.mtu {
		pol.mtu = mtu
		t.prefixes.invalidateAll(pol.Steer)
	}
}

// innerMTU gives the longest packet that fits every list once encapsulated, or zero.
func (t *Table) innerMTU(pol *policy) (mtu uint32, err error) {
	for _, list := range pol.Lists {
		outer, loop := t.firstHop(list.Segments[0])
		if loop != nil {
			err = fmt.Errorf("its packets are dropped, because the first SID %w", loop)
		}
		if path := t.pathMTUOf(pol.key, list.Segments); path != nil && path.mtu != 0 {
			outer = min(outer, path.mtu)
		}
		if outer != 0 {
			inner := outer - min(outer-1, bpf.Overhead(len(list.Segments)))
			mtu = min(cmp.Or(mtu, inner), inner)
		}
	}
	return mtu, err
}

func (t *Table) write(key Key, want *bpf.Policy) error {
	installed := t.installed[key]
	if installed == nil {
		slot, err := t.programs.TakeSlot()
		if err != nil {
			return err
		}
		installed = &installedPolicy{slot: slot, written: &bpf.Policy{}}
		t.installed[key] = installed
	} else if reflect.DeepEqual(installed.written, want) {
		return nil
	}
	if err := t.programs.PutPolicy(installed.slot, *want, installed.lists()); err != nil {
		installed.written = nil
		return err
	}
	installed.written = want
	return nil
}

func (t *Table) withdraw(key Key) {
	installed := t.installed[key]
	if installed == nil {
		return
	}
	if err := t.pass.Fail(key, t.programs.DeletePolicy(installed.slot, installed.lists())); err != nil {
		t.dirty.AddLater(key)
		return
	}
	t.programs.FreeSlot(installed.slot)
	delete(t.installed, key)
}

// updateState chooses the error to show, and reports whether the state has changed.
func (pol *policy) updateState() bool {
	was := pol.state
	pol.state = State{Err: pol.listsErr}
	if len(pol.Lists) > 0 {
		pol.state.MTU = pol.mtu
	}
	if pol.listsErr == nil && len(pol.prefixErrs) > 0 {
		pol.state.Err = pol.prefixErrs[slices.MinFunc(slices.Collect(maps.Keys(pol.prefixErrs)), netip.Prefix.Compare)]
	}
	return !pass.SameError(pol.state.Err, was.Err) || pol.state.MTU != was.MTU
}

// Written returns what an installed policy was last written as, or nil if that is not known.
func (t *Table) Written(key Key) *bpf.Policy { return t.installed[key].written }

// Slots lists the policies that are in the kernel, with the slots of their counters.
func (t *Table) Slots() iter.Seq2[Key, bpf.Slot] {
	return func(yield func(Key, bpf.Slot) bool) {
		for key, installed := range t.installed {
			if !yield(key, installed.slot) {
				return
			}
		}
	}
}

// Adopt reads the policies and prefixes that an earlier daemon left. They go on
// forwarding until they are set again, or until PruneAdopted.
func (t *Table) Adopt() error {
	return errors.Join(
		t.programs.Policies(func(slot bpf.Slot, color uint32, endpoint netip.Addr) {
			t.installed[Key{color, endpoint}] = &installedPolicy{slot: slot}
			t.programs.AdoptSlot(slot)
		}),
		t.programs.Steered(func(prefix netip.Prefix, slot bpf.Slot) { t.prefixes.installed[prefix] = slot }),
	)
}

// PruneAdopted has the next pass remove what was adopted and has not been set since.
func (t *Table) PruneAdopted() {
	t.pruned = true
	for key := range t.installed {
		t.dirty.Add(key)
	}
	for prefix := range t.prefixes.installed {
		t.prefixes.dirty.Add(prefix)
	}
	t.prefixes.dirty.AddAll(t.prefixes.bypassed)
}
