package endpoint

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"

	"github.com/nrpd/nrpd/internal/set"
	"github.com/nrpd/nrpd/srv6/internal/pass"
)

// Adopt reads the SIDs that an earlier daemon left. The next pass removes those
// that are not wanted by then.
func (t *Table) Adopt() error {
	err := t.kernel.adopt()
	for addr := range t.kernel.entries {
		t.dirty.Add(addr)
	}
	return err
}

// MatchAdopted ties the wanted SIDs and adjacencies to the adopted ones. Call it
// once all are set, and before Place.
func (t *Table) MatchAdopted() error {
	if err := t.recoverAddresses(); err != nil {
		return fmt.Errorf("reading the SIDs in the kernel: %w", err)
	}
	if err := t.adoptRedirections(); err != nil {
		return fmt.Errorf("reading the next hops in the kernel: %w", err)
	}
	if err := t.adjacencies.adopt(t.kernel.entries); err != nil {
		return fmt.Errorf("reading the adjacencies in the kernel: %w", err)
	}
	return nil
}

// PruneAdopted frees what only the earlier daemon used. Call it after the first pass.
func (t *Table) PruneAdopted() error { return t.adjacencies.pruneAdopted() }

// recoverAddresses gives SIDs back the addresses at which the kernel runs them. After
// the loss of the store, allocating afresh would give one line's address to another,
// while the headends go on sending to it.
func (t *Table) recoverAddresses() error {
	allocator := t.options.Allocator
	var claimed set.Set[netip.Addr]
	var lost []*sid
	for _, s := range t.sids {
		if addr := cmp.Or(s.Address, allocator.Address(s.name)); addr.IsValid() {
			claimed.Add(addr)
		} else {
			lost = append(lost, s)
		}
	}
	t.freeUnconfigured()
	claim := func(s *sid, addr netip.Addr) {
		allocator.Assign(s.name, addr)
		claimed.Add(addr)
	}

	lost = slices.DeleteFunc(lost, func(s *sid) bool {
		for _, addr := range allocator.Ledger.Addresses(s.name, t.locator.Prefix) {
			if t.IsInstalled(addr) && !claimed.Has(addr) {
				claim(s, addr)
				return true
			}
		}
		return false
	})
	var nameless []netip.Addr
	for addr := range t.Installed() {
		if !claimed.Has(addr) && allocator.Ledger.Name(addr) == "" {
			nameless = append(nameless, addr)
		}
	}
	if err := t.matcher().pair(lost, nameless, claim); err != nil {
		return err
	}
	t.grants.adopt(t.Installed(), claimed, t.locator)
	return nil
}

// freeUnconfigured leaves the address of a name that is no longer configured in the ledger alone.
func (t *Table) freeUnconfigured() {
	allocator := t.options.Allocator
	for name, addr := range allocator.All() {
		if t.sids[name] != nil {
			continue
		}
		if allocator.Ledger.Name(addr) != name {
			allocator.Ledger.Assign(addr, name, netip.Prefix{})
		}
		allocator.Free(name)
	}
}

// CheckKeeps fails if a configuration lacks all or part of an adopted SID, or if
// its locator would withdraw or move one. The locator is nil if there are no settings.
func (t *Table) CheckKeeps(wanted map[string]*SID, l *Locator) error {
	if err := t.matcher().checkKeeps(wanted); err != nil {
		return err
	}
	// Nothing is known against a locator while zebra cannot be asked.
	if l == nil || l.Unknown {
		return nil
	}
	for addr := range t.Installed() {
		if !l.Prefix.Contains(addr) {
			return pass.Lacks("the locator of the SID %s", addr)
		}
	}
	return nil
}
