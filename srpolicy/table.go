package srpolicy

import (
	"iter"
	"maps"
	"net/netip"
	"slices"
)

// Table holds a headend's policies. Edits take effect at the next Select, whose
// cost depends only on the policies edited. It is not safe for concurrent use, and
// keeps the slices that it is given.
type Table struct {
	headend Headend
	entries map[Key]*entry
	dirty   map[Key]struct{}
	sids    map[netip.Addr]*trackedSID
}

type entry struct {
	settings *Settings
	paths    map[PathID]Path
	silent   []PathID
	policy   *Policy      // as of the last Select
	sids     []netip.Addr // the SIDs that policy depends on
}

// trackedSID is a SID's resolution, and the policies that depend on it.
type trackedSID struct {
	resolution
	users map[Key]struct{}
}

// NewTable returns an empty table.
func NewTable(headend Headend) *Table {
	return &Table{
		headend: headend,
		entries: map[Key]*entry{},
		dirty:   map[Key]struct{}{},
		sids:    map[netip.Addr]*trackedSID{},
	}
}

// Configure sets a policy's settings; nil removes them. A policy exists for as
// long as it has settings or a path.
func (t *Table) Configure(key Key, settings *Settings) { t.edit(key).settings = settings }

// Put adds a candidate path, or replaces the one with the same ID.
func (t *Table) Put(key Key, path Path) { t.edit(key).paths[path.ID] = path }

// Remove removes a candidate path, if it is there.
func (t *Table) Remove(key Key, id PathID) {
	t.SetSilent(key, id, false)
	delete(t.edit(key).paths, id)
}

// SetSilent says whether a path fails to answer probes. A silent path loses to
// any other valid one. It is still used if all are silent, because the probes may be
// at fault. The mark lasts until the path is removed.
func (t *Table) SetSilent(key Key, id PathID, silent bool) {
	e := t.edit(key)
	e.silent = slices.DeleteFunc(e.silent, func(other PathID) bool { return other == id })
	if _, exists := e.paths[id]; exists && silent {
		e.silent = append(e.silent, id)
	}
}

func (t *Table) edit(key Key) *entry {
	e := t.entries[key]
	if e == nil {
		e = &entry{paths: map[PathID]Path{}}
		t.entries[key] = e
	}
	t.dirty[key] = struct{}{}
	return e
}

// Revalidate resolves each SID in use again, once. Call it, then Select, when
// the headend's answers may have changed.
func (t *Table) Revalidate() {
	for sid, w := range t.sids {
		t.revalidate(sid, w)
	}
}

// RevalidateSIDs is Revalidate for when only the answers for these SIDs may have changed.
func (t *Table) RevalidateSIDs(sids []netip.Addr) {
	for _, sid := range sids {
		if w := t.sids[sid]; w != nil {
			t.revalidate(sid, w)
		}
	}
}

func (t *Table) revalidate(sid netip.Addr, w *trackedSID) {
	if now := t.resolve(sid); now != w.resolution {
		w.resolution = now
		maps.Copy(t.dirty, w.users)
	}
}

func (t *Table) resolve(sid netip.Addr) resolution {
	id, err := t.headend.Resolve(sid)
	if err != nil {
		return resolution{failure: err.Error()}
	}
	return resolution{nrp: id}
}

// Select evaluates each policy that was edited, or has a SID that now resolves
// differently. It returns the policies that changed, sorted by key.
func (t *Table) Select() []Change {
	changes := make([]Change, 0, len(t.dirty))
	for _, key := range slices.SortedFunc(maps.Keys(t.dirty), Key.compare) {
		e := t.entries[key]
		old := e.policy
		t.evaluate(key, e)
		if e.policy != old {
			changes = append(changes, Change{key, old, e.policy})
		}
	}
	// A cleared map would keep the size of the largest batch, and be slow to range over.
	t.dirty = map[Key]struct{}{}
	return changes
}

func (t *Table) evaluate(key Key, e *entry) {
	before := e.sids
	for _, sid := range before {
		delete(t.sids[sid].users, key)
	}
	e.sids = nil
	policy := selector{t.headend, func(sid netip.Addr) resolution { return t.use(key, e, sid) }}.policy(key, e)
	for _, sid := range before {
		if len(t.sids[sid].users) == 0 {
			delete(t.sids, sid)
		}
	}

	old := e.policy
	switch {
	case e.settings == nil && len(e.paths) == 0:
		delete(t.entries, key)
		e.policy = nil
	case old == nil:
		e.policy = policy
		policy.countTransition(&Policy{})
	case !old.equal(policy):
		e.policy = policy
		policy.countTransition(old)
	}
}

func (p *Policy) countTransition(old *Policy) {
	p.Transitions = old.Transitions
	if (p.Active == nil) != (old.Active == nil) || p.Active != nil && p.Active.ID != old.Active.ID {
		p.Transitions++
	}
}

// use resolves a SID on behalf of a policy.
func (t *Table) use(key Key, e *entry, sid netip.Addr) resolution {
	w := t.sids[sid]
	if w == nil {
		w = &trackedSID{t.resolve(sid), map[Key]struct{}{}}
		t.sids[sid] = w
	}
	if _, ok := w.users[key]; !ok {
		w.users[key] = struct{}{}
		e.sids = append(e.sids, sid)
	}
	return w.resolution
}

// Policy returns a policy as of the last Select, or nil.
func (t *Table) Policy(key Key) *Policy {
	if e := t.entries[key]; e != nil {
		return e.policy
	}
	return nil
}

// All yields every policy as of the last Select, in no order.
func (t *Table) All() iter.Seq[*Policy] {
	return func(yield func(*Policy) bool) {
		for _, e := range t.entries {
			if e.policy != nil && !yield(e.policy) {
				return
			}
		}
	}
}
