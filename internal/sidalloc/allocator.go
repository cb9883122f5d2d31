package sidalloc

import (
	"fmt"
	"iter"
	"maps"
	"net/netip"

	"github.com/nrpd/nrpd/internal/set"
)

// Store keeps the addresses of allocated SIDs, by name, across restarts.
type Store interface {
	Load() (map[string]netip.Addr, error)
	// Save writes the given entries durably. The zero address deletes one.
	Save(map[string]netip.Addr) error
}

// Allocator holds the address of each allocated SID, by name.
type Allocator struct {
	// Ledger has the past of the addresses.
	Ledger *Ledger

	store Store
	// current is each name's address, and saved is what the store has. The two may
	// differ for the names in unsaved.
	current, saved map[string]netip.Addr
	unsaved        set.Set[string]
	// replaced records what Assign replaces, while a change can still be undone.
	replaced map[string]netip.Addr
	// cursor counts functions down from the last, so that a search need not start
	// from the top each time.
	cursor uint64
}

// New loads an allocator. With a nil store, it remembers nothing across restarts.
func New(store Store, ledger *Ledger) (*Allocator, error) {
	a := &Allocator{Ledger: ledger, store: store, current: map[string]netip.Addr{}, saved: map[string]netip.Addr{}}
	if store == nil {
		return a, nil
	}
	saved, err := store.Load()
	if err != nil {
		return nil, fmt.Errorf("reading the allocated SIDs: %w", err)
	}
	maps.Copy(a.current, saved)
	maps.Copy(a.saved, saved)
	return a, nil
}

// Address returns a name's address, which is not valid if it has none.
func (a *Allocator) Address(name string) netip.Addr { return a.current[name] }

// All lists the names that have an address.
func (a *Allocator) All() iter.Seq2[string, netip.Addr] { return maps.All(a.current) }

// AddressIn returns a name's address, if the name may keep it under a locator.
func (a *Allocator) AddressIn(name string, locator netip.Prefix) netip.Addr {
	addr := a.current[name]
	if !locator.IsValid() {
		return addr
	}
	if !locator.Contains(addr) {
		return netip.Addr{}
	}
	// An address from a longer locator gives way to the one from this locator.
	e := a.Ledger.entries[addr]
	if e.Name == name && e.Locator.IsValid() && e.Locator != locator {
		best := a.Ledger.Addresses(name, locator)[0]
		if a.Ledger.entries[best].Locator == locator {
			return netip.Addr{}
		}
	}
	return addr
}

// Assign sets a name's address, and leaves the ledger as it is.
func (a *Allocator) Assign(name string, addr netip.Addr) {
	if a.current[name] == addr {
		return
	}
	if _, seen := a.replaced[name]; !seen && a.replaced != nil {
		a.replaced[name] = a.current[name]
	}
	a.unsaved.Add(name)
	setAddress(a.current, name, addr)
}

// Free takes a name's address away. The ledger still remembers it.
func (a *Allocator) Free(name string) { a.Assign(name, netip.Addr{}) }

// Allocate records that a name is given an address from a locator.
func (a *Allocator) Allocate(name string, addr netip.Addr, locator netip.Prefix) {
	e := a.Ledger.entries[addr]
	if a.current[name] != addr || e.Name != name || !e.Locator.IsValid() && locator.IsValid() {
		a.Ledger.Assign(addr, name, locator)
	}
	a.Assign(name, addr)
}

func setAddress(m map[string]netip.Addr, name string, addr netip.Addr) {
	if addr.IsValid() {
		m[name] = addr
	} else {
		delete(m, name)
	}
}

// Save writes the addresses that have changed to the store.
func (a *Allocator) Save() error {
	changes := map[string]netip.Addr{}
	for name := range a.unsaved {
		if a.current[name] != a.saved[name] {
			changes[name] = a.current[name]
		}
	}
	if len(changes) > 0 && a.store != nil {
		if err := a.store.Save(changes); err != nil {
			return fmt.Errorf("storing the allocated SIDs: %w", err)
		}
	}
	for name, addr := range changes {
		setAddress(a.saved, name, addr)
	}
	a.unsaved = nil
	return nil
}

// Checkpoint holds what a change has replaced in an allocator.
type Checkpoint struct {
	addresses map[string]netip.Addr
	ledger    map[netip.Addr]ledgerEntry
	cursor    uint64
}

// Begin records all changes in a checkpoint, until End.
func (a *Allocator) Begin() Checkpoint {
	a.replaced = map[string]netip.Addr{}
	a.Ledger.replaced = map[netip.Addr]ledgerEntry{}
	return Checkpoint{a.replaced, a.Ledger.replaced, a.cursor}
}

// End stops the recording.
func (a *Allocator) End() { a.replaced, a.Ledger.replaced = nil, nil }

// Rewind undoes the recorded changes, and returns the names that they concerned.
func (a *Allocator) Rewind(to Checkpoint) iter.Seq[string] {
	for name, addr := range to.addresses {
		a.Assign(name, addr)
	}
	for addr, e := range to.ledger {
		a.Ledger.put(addr, e)
	}
	a.cursor = to.cursor
	return maps.Keys(to.addresses)
}
