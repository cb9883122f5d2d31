package index

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/nrpd/nrpd/internal/model/typed"
	"github.com/nrpd/nrpd/nrp"
	"github.com/nrpd/nrpd/yang/tree"
)

// Options say where an [Index] gets its facts.
type Options struct {
	// Snapshot returns the node's configuration and state.
	Snapshot func() tree.Node
	// Store keeps what [Index.Observe] has learned across restarts. It may be nil.
	Store Store
	// Routes answers for [Index.Reach]. It may be nil.
	Routes func([]netip.Prefix) ([]Reach, error)
	// Now defaults to time.Now, and Log to slog.Default.
	Now func() time.Time
	Log *slog.Logger
}

// Index is a [Source] over a node's tree. Each call first catches up with the
// tree, at a cost that follows the change. It is safe for concurrent use.
type Index struct {
	opts Options

	mu      sync.Mutex
	present *present
	memory  *memory
}

var _ Source = (*Index)(nil)

// New loads an index's memory. It does not take a snapshot yet.
func New(opts Options) (*Index, error) {
	if opts.Now == nil {
		opts.Now = time.Now
	}
	memory, err := loadMemory(opts.Store, opts.Now(), cmp.Or(opts.Log, slog.Default()))
	if err != nil {
		return nil, fmt.Errorf("read the memory of past lines: %w", err)
	}
	return &Index{opts: opts, present: newPresent(), memory: memory}, nil
}

// Paths returns what a snapshot must hold. A node of nrpd 0.1 has all of it.
func Paths() []tree.Path {
	record := typed.Path.Lines().Any()
	policy := typed.Path.Policies().Any()
	sid := typed.Path.SRv6().SIDs().Any()
	srv6 := typed.Path.SRv6().State()
	return typed.Trees(
		record.Config(), record.Hops().Any().Config(), record.BackupHops().Any().Config(),
		typed.Path.NRPs().Any().ID(),
		policy.Color(), policy.Config().Name(), policy.Config().Steer(),
		sid.Config().Address(), sid.State().Address(),
		srv6.SourceAddress(), srv6.Prefix(), srv6.FunctionBits(), srv6.FirstFunction(), srv6.LastFunction(),
	)
}

// catchUp reads what has changed, and returns the time. The caller holds the lock.
func (x *Index) catchUp() time.Time {
	now := x.opts.Now()
	x.memory.freed.age(now)
	x.memory.freed.add(x.present.update(typed.Of(x.opts.Snapshot())), now)
	return now
}

// Summary implements [Source].
func (x *Index) Summary(_ context.Context, node string) (Summary, error) {
	x.mu.Lock()
	defer x.mu.Unlock()
	summary := x.present.records.summary(node, x.catchUp())
	summary.HighestNRP = max(summary.HighestNRP, x.memory.highestNRP)
	return summary, nil
}

// FreeSIDs implements [Source]. Addresses that were freed in the last day come last, the oldest first.
func (x *Index) FreeSIDs(_ context.Context, count int, skip uint32) ([]netip.Addr, error) {
	if err := checkCount("SIDs", count); err != nil {
		return nil, err
	}
	x.mu.Lock()
	defer x.mu.Unlock()
	now := x.catchUp()
	locator, err := x.present.locator()
	if err != nil {
		return nil, err
	}
	var fresh []netip.Addr
	var rested []freedSID
	functions := locator.Functions()
	for i := uint64(0); i < functions && len(fresh) < count; i++ {
		addr := locator.Address(locator.LastFunction - uint32((uint64(skip)+i)%functions))
		if x.present.claims(addr) {
			continue
		}
		switch freed, known := x.memory.freed.get(addr); {
		case !known:
			fresh = append(fresh, addr)
		case !freed.heldDown(now):
			rested = append(rested, freed)
		}
	}
	if len(fresh) == count {
		return fresh, nil
	}
	slices.SortStableFunc(rested, func(a, b freedSID) int { return a.at.Compare(b.at) })
	for _, freed := range rested[:min(len(rested), count-len(fresh))] {
		fresh = append(fresh, freed.addr)
	}
	return fresh, nil
}

// Taken implements [Source].
func (x *Index) Taken(_ context.Context, candidates Identifiers) (Identifiers, error) {
	if err := candidates.check(); err != nil {
		return Identifiers{}, err
	}
	x.mu.Lock()
	defer x.mu.Unlock()
	now := x.catchUp()
	return Identifiers{
		SIDs: filter(candidates.SIDs, func(addr netip.Addr) bool {
			freed, known := x.memory.freed.get(addr)
			return x.present.claims(addr) || known && freed.heldDown(now)
		}),
		NRPs: filter(candidates.NRPs, x.present.usesNRP),
	}, nil
}

// Deleted implements [Source].
func (x *Index) Deleted(_ context.Context, candidates []Creation) ([]Creation, error) {
	if err := checkCount("lines", len(candidates)); err != nil {
		return nil, err
	}
	x.mu.Lock()
	defer x.mu.Unlock()
	x.catchUp()
	return filter(candidates, x.deleted), nil
}

func (x *Index) deleted(c Creation) bool {
	held := x.present.records.byName[c.Name]
	switch {
	case held != nil && held.same(c):
		return held.stage == typed.LineStageDeleted
	case held != nil && held.NRP == c.NRP:
		// The name and the NRP are in use again, so they no longer identify a deleted line.
		return x.memory.tombstones.hasID(c.ID)
	}
	return x.memory.tombstones.match(c)
}

// WasDeleted reports whether the node remembers a deleted line with a name and an NRP.
func (x *Index) WasDeleted(name string, id nrp.ID) bool {
	x.mu.Lock()
	defer x.mu.Unlock()
	return x.memory.tombstones.byName[nameAndNRP{name, id}] != nil
}

// HighestNRP returns the highest NRP in the records that [Index.Observe] has seen change.
func (x *Index) HighestNRP() nrp.ID {
	x.mu.Lock()
	defer x.mu.Unlock()
	return x.memory.highestNRP
}

// Overlaps implements [Source]. The answer is cut off after [MaxItems].
func (x *Index) Overlaps(_ context.Context, prefixes []netip.Prefix) ([]Overlap, error) {
	if err := checkPrefixes(prefixes); err != nil {
		return nil, err
	}
	x.mu.Lock()
	defer x.mu.Unlock()
	x.catchUp()
	return x.present.overlaps(prefixes), nil
}

// Reach implements [Source].
func (x *Index) Reach(_ context.Context, prefixes []netip.Prefix) ([]Reach, error) {
	if err := checkPrefixes(prefixes); err != nil || x.opts.Routes == nil || len(prefixes) == 0 {
		return nil, err
	}
	return x.opts.Routes(prefixes)
}

// errQuestion marks a question that no node could answer.
var errQuestion = errors.New("invalid question")

func checkCount(what string, n int) error {
	if n < 0 || n > MaxItems {
		return fmt.Errorf("%w: it is about %d %s, and the limit is %d", errQuestion, n, what, MaxItems)
	}
	return nil
}

func (ids Identifiers) check() error {
	return cmp.Or(checkCount("SIDs", len(ids.SIDs)), checkCount("NRPs", len(ids.NRPs)))
}

func checkPrefixes(prefixes []netip.Prefix) error {
	if i := slices.IndexFunc(prefixes, func(p netip.Prefix) bool { return !p.IsValid() }); i >= 0 {
		return fmt.Errorf("%w: prefix %d is not valid", errQuestion, i+1)
	}
	return checkCount("prefixes", len(prefixes))
}

func filter[T any](all []T, keep func(T) bool) (kept []T) {
	for _, v := range all {
		if keep(v) {
			kept = append(kept, v)
		}
	}
	return kept
}
