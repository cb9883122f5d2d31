package endpoint

import (
	"errors"
	"net/netip"

	"github.com/nrpd/nrpd/internal/sidalloc"
)

// router tells the allocator what is in use.
type router struct {
	table   *Table
	locator Locator
	// leaving reports whether a SID gives up the address that it has now. It may be nil.
	leaving func(*sid) bool
}

func (r router) Holder(addr netip.Addr) (name string, held bool) {
	s := r.table.byAddress[addr]
	if s == nil || r.leaving != nil && r.leaving(s) {
		return "", false
	}
	return s.name, true
}

func (r router) InUse(addr netip.Addr) (bool, error) {
	if addr == r.table.Source {
		return true, nil
	}
	return r.table.options.Routes.InUse(r.locator.Locator, addr)
}

func (s *sid) request() *sidalloc.Request {
	return &sidalloc.Request{Name: s.name, Explicit: s.Address, Restore: s.restore, Former: s.Former}
}

// displace takes a SID's address from it, until Place gives it one.
func (t *Table) displace(s *sid) {
	if s.addr.IsValid() {
		delete(t.byAddress, s.addr)
		t.dirty.Add(s.addr)
	}
	s.addr = netip.Addr{}
	t.unplaced.Add(s)
}

// Place gives an address to each SID that lacks one. A SID that finds none says
// why in its state.
func (t *Table) Place() {
	if len(t.unplaced) == 0 {
		return
	}
	var requests []*sidalloc.Request
	for s := range t.unplaced.Take() {
		requests = append(requests, s.request())
	}
	allocator := t.options.Allocator
	allocator.Place(requests, t.locator.Locator, router{table: t, locator: t.locator})
	for _, r := range requests {
		s := t.sids[r.Name]
		if errors.Is(r.Err, sidalloc.ErrNoLocator) && t.locator.Err != nil {
			r.Err = t.locator.Err
		}
		if r.Err != nil {
			t.unplaced.Add(s)
			t.setState(s, State{Err: r.Err}, r.Err)
			continue
		}
		if !s.Address.IsValid() {
			s.tentative = s.tentative || r.Fresh && r.Address != allocator.Address(s.name)
			allocator.Allocate(s.name, r.Address, t.locator.Prefix)
		}
		s.restore, s.Former = netip.Addr{}, netip.Addr{}
		s.addr = r.Address
		t.byAddress[s.addr] = s
		t.dirty.Add(s.addr)
	}
}

// Rewind undoes what the allocator has done since a checkpoint. Call Place next.
func (t *Table) Rewind(to sidalloc.Checkpoint) {
	for name := range t.options.Allocator.Rewind(to) {
		if s := t.sids[name]; s != nil {
			t.displace(s)
		}
	}
}

// HasAddress reports whether a SID has an address now.
func (t *Table) HasAddress(addr netip.Addr) bool { return t.byAddress[addr] != nil }
