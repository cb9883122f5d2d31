package endpoint

import (
	"cmp"
	"errors"
	"maps"
	"net/netip"
	"slices"

	"github.com/nrpd/nrpd/internal/limits"
	"github.com/nrpd/nrpd/internal/set"
	"github.com/nrpd/nrpd/internal/sidalloc"
	"github.com/nrpd/nrpd/srv6/internal/pass"
)

// CheckLimits fails if a change would leave too many SIDs or adjacencies.
func (t *Table) CheckLimits(change map[string]*SID) error {
	var added set.Set[Adjacency]
	for _, s := range change {
		if s == nil {
			continue
		}
		for _, a := range s.Adjacencies {
			if t.adjacencies.get(a) == nil {
				added.Add(a)
			}
		}
	}
	return cmp.Or(
		limits.Check("SIDs", len(t.sids)+set.Growth(change, t.sids), limits.MaxSIDs),
		limits.Check("different adjacencies", t.adjacencies.count+len(added), limits.MaxUniqueAdjacencies),
	)
}

// Plan is where the SIDs will be after a change that has been checked.
type Plan struct {
	// Addresses has the SIDs that the change sets or moves, where their address is known.
	Addresses map[netip.Addr]string

	table   *Table
	change  map[string]*SID
	locator Locator
}

// Check returns a *pass.Refusal[string], by the SID's name, if a change is wrong
// for this router. next is the locator that the change brings, or nil.
func (t *Table) Check(change map[string]*SID, next *Locator) (*Plan, error) {
	p := &Plan{Addresses: make(map[netip.Addr]string, len(change)), table: t, change: change, locator: t.locator}
	if next != nil {
		p.locator = t.orLastKnown(*next)
	}
	for _, check := range []func() error{p.checkUnchanged, p.checkChanged, p.checkRoom} {
		if err := check(); err != nil {
			return nil, err
		}
	}
	return p, nil
}

// CheckNotSID fails if an address will be a SID's.
func (p *Plan) CheckNotSID(addr netip.Addr) error {
	if name, taken := p.Addresses[addr]; taken {
		return sidalloc.TakenError{Address: addr, By: name}
	}
	if s := p.table.byAddress[addr]; s != nil && !p.changes(s) {
		return sidalloc.TakenError{Address: addr, By: s.name}
	}
	return nil
}

func (p *Plan) changes(s *sid) bool {
	_, changed := p.change[s.name]
	return changed
}

// checkUnchanged refuses a new locator that leaves an explicit address outside.
func (p *Plan) checkUnchanged() error {
	l := p.locator
	if !l.Prefix.IsValid() || l.Prefix == p.table.locator.Prefix {
		return nil
	}
	for name, s := range p.table.sids {
		if !p.changes(s) && s.Address.IsValid() && !l.Prefix.Contains(s.Address) {
			return pass.Refuse(name, l.errOutside(s.Address))
		}
	}
	return nil
}

// checkChanged checks the changed SIDs whose address is explicit, or already allocated.
func (p *Plan) checkChanged() error {
	l, o := p.locator, p.table.options
	for _, name := range slices.Sorted(maps.Keys(p.change)) {
		if p.change[name] == nil {
			continue
		}
		addr := cmp.Or(p.change[name].Address, o.Allocator.AddressIn(name, l.Prefix))
		if !addr.IsValid() {
			continue
		}
		if l.Prefix.IsValid() && !l.Prefix.Contains(addr) {
			return pass.Refuse(name, l.errOutside(addr))
		}
		if err := p.CheckNotSID(addr); err != nil {
			return pass.Refuse(name, err)
		}
		if err := p.checkRoutes(addr); err != nil {
			return pass.RefuseIfBlocked(name, err)
		}
		p.Addresses[addr] = name
	}
	return nil
}

// checkRoutes checks an address that is new to nrpd against other owners' routes.
func (p *Plan) checkRoutes(addr netip.Addr) error {
	if p.table.HasAddress(addr) {
		return nil
	}
	routes := p.table.options.Routes
	if err := routes.CheckFree(addr); err != nil {
		return err
	}
	return routes.CheckShadow(p.locator.Locator, addr, false)
}

// checkRoom refuses a change that leaves a SID without an address because the locator is full.
func (p *Plan) checkRoom() error {
	t := p.table
	moving := p.locator.Locator != t.locator.Locator
	if !moving && len(p.change) == 0 {
		return nil
	}
	leaving := func(s *sid) bool { return p.changes(s) || moving && !s.Address.IsValid() }
	var requests []*sidalloc.Request
	for name, want := range p.change {
		if want != nil {
			requests = append(requests, &sidalloc.Request{Name: name, Explicit: want.Address, Former: want.Former})
		}
	}
	others := maps.Keys(t.unplaced)
	if moving {
		others = maps.Values(t.sids)
	}
	for s := range others {
		if !p.changes(s) && (leaving(s) || !s.addr.IsValid()) {
			requests = append(requests, s.request())
		}
	}
	t.options.Allocator.Plan(requests, p.locator.Locator, router{t, p.locator, leaving})
	for _, r := range requests {
		// A SID that has no address even now is no reason to refuse.
		was := t.sids[r.Name]
		if _, full := errors.AsType[sidalloc.FullError](r.Err); full && (was == nil || was.addr.IsValid()) {
			return pass.Refuse(r.Name, r.Err)
		}
		if r.Address.IsValid() {
			p.Addresses[r.Address] = r.Name
		}
	}
	return nil
}
