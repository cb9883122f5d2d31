package index

import (
	"fmt"
	"net/netip"

	"github.com/nrpd/nrpd/internal/model/typed"
	"github.com/nrpd/nrpd/internal/set"
	"github.com/nrpd/nrpd/yang/tree"
)

// Observe remembers what a commit takes away. Call it with the two configurations,
// before Snapshot shows the commit. It does no harm if the commit then fails.
//
// An error means only that the Store could not be written. The answers are still
// right, and the next call writes again, so the commit should go on.
func (x *Index) Observe(before, after tree.Node) error {
	x.mu.Lock()
	defer x.mu.Unlock()
	now := x.catchUp()
	var c addressChange
	for was, is := range typed.Of(after).Lines().ChangesSince(typed.Of(before).Lines()) {
		x.observeRecord(readRecord(was), readRecord(is), &c)
	}
	for was, is := range typed.Of(after).SRv6().SIDs().ChangesSince(typed.Of(before).SRv6().SIDs()) {
		x.observeSID(was, is, &c)
	}
	x.memory.freed.add(x.settle(c), now)
	if err := x.memory.journal.save(); err != nil {
		return fmt.Errorf("write the memory of past lines: %w", err)
	}
	return nil
}

// addressChange holds the addresses of the records and SIDs that a commit changes.
type addressChange struct {
	before set.Set[netip.Addr]
	// After the commit, proposed records name the first set, other records name the
	// second, and the node's SIDs have the third.
	proposed, decided, own set.Set[netip.Addr]
}

// observeRecord takes nil for a record that does not exist.
func (x *Index) observeRecord(was, is *record, c *addressChange) {
	if is != nil {
		named := &c.proposed
		if is.stage != typed.LineStageProposed {
			named = &c.decided
			x.memory.raiseNRP(is.NRP)
		}
		addAll(named, is.sids)
	}
	if was == nil {
		return
	}
	addAll(&c.before, was.sids)
	if was.stage != typed.LineStageProposed {
		x.memory.raiseNRP(was.NRP)
	}
	// A record hides the older tombstone while it is there. That goes only now, because
	// the commit that wrote the record might have failed.
	x.memory.tombstones.supersede(was.Creation)
	if was.stage == typed.LineStageDeleted && (is == nil || !is.same(was.Creation)) {
		x.memory.tombstones.add(was.Creation)
	}
}

func (x *Index) observeSID(was, is typed.SRv6SID, c *addressChange) {
	next := is.Config().Address().Get()
	if next.IsValid() {
		c.own.Add(next)
	}
	switch configured := was.Config().Address().Get(); {
	case configured.IsValid():
		c.before.Add(configured)
	case was.Exists() && (!is.Exists() || next.IsValid()):
		addAll(&c.before, addressesOf(x.present.root.SRv6().SIDs().Entry(was.Name())))
	}
}

// settle returns the addresses that a commit frees, except those that were only ever proposed.
func (x *Index) settle(c addressChange) (freed []netip.Addr) {
	unused := &x.memory.onlyProposed
	for addr := range c.proposed {
		if !c.before.Has(addr) && !x.present.claims(addr) && len(*unused) < maxRemembered {
			unused.Add(addr)
		}
	}
	for addr := range c.decided {
		delete(*unused, addr)
	}
	for addr := range c.own {
		if !c.proposed.Has(addr) {
			delete(*unused, addr)
		}
	}
	for addr := range c.before {
		if c.proposed.Has(addr) || c.decided.Has(addr) || c.own.Has(addr) {
			continue
		}
		if !unused.Has(addr) {
			freed = append(freed, addr)
		}
		delete(*unused, addr)
	}
	return freed
}

func addAll(s *set.Set[netip.Addr], addrs []netip.Addr) {
	for _, addr := range addrs {
		s.Add(addr)
	}
}
