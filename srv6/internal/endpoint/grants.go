package endpoint

import (
	"errors"
	"iter"
	"net/netip"

	"github.com/nrpd/nrpd/frrbridge"
	"github.com/nrpd/nrpd/internal/set"
	"github.com/nrpd/nrpd/internal/sidalloc"
)

// maxMoves is how many addresses a SID tries after zebra has refused its first.
const maxMoves = 32

// grants reserves the SIDs' addresses with zebra's SID manager, which keeps FRR's
// own daemons off them.
type grants struct {
	frr      *frrbridge.Bridge
	ledger   *sidalloc.Ledger
	reserved set.Set[netip.Addr]
}

// reserve asks zebra for an address, or gives it back.
func (g *grants) reserve(addr netip.Addr, wanted bool, l Locator) {
	if wanted {
		// An address with no record would be taken as granted at the next start.
		g.ledger.MarkUsed(addr)
	}
	reserved := g.reserved.Has(addr)
	if reserved {
		g.followLocator(addr, l)
	}
	wanted = wanted && l.Name != "" && (l.Err != nil || l.Prefix.Contains(addr))
	switch {
	case wanted && !reserved:
		g.reserved.Add(addr)
		g.frr.ReserveSID(addr)
	case !wanted && reserved:
		// A request that is being repeated follows a reload, which may have lost the function.
		if granted, err := g.frr.SIDGranted(addr); granted && err != nil {
			g.ledger.LoseGrant(addr)
		}
		g.ledger.EndGrant(addr)
		delete(g.reserved, addr)
		g.frr.ReleaseSID(addr)
	}
}

// followLocator allows for a reserved address whose locator has gone.
func (g *grants) followLocator(addr netip.Addr, l Locator) {
	switch {
	case g.ledger.GrantedIn(addr) != l.Name:
		// The bridge gives back all that it holds in a locator that nrpd leaves.
		g.ledger.EndGrant(addr)
	case !l.Unknown && !l.Prefix.Contains(addr):
		// FRR has taken the locator away, so the function cannot be given back.
		g.ledger.LoseGrant(addr)
	}
}

// check says why zebra keeps an address out of service. A grant outweighs a later
// refusal: FRR 10.2 to 10.4 forget SIDs on a reload, and then refuse their functions
// as taken until zebra restarts.
func (g *grants) check(addr netip.Addr, l Locator, installed bool) error {
	if !g.reserved.Has(addr) {
		return nil
	}
	granted, err := g.frr.SIDGranted(addr)
	pending := errors.Is(err, frrbridge.ErrPending)
	switch {
	case pending:
	case granted:
		g.ledger.SetGrant(addr, sidalloc.Grant{GrantedIn: l.Name, Lost: err != nil})
	case err != nil:
		g.ledger.LoseGrant(addr)
	}
	if g.ledger.GrantedIn(addr) != "" || pending && installed {
		return nil
	}
	return err
}

// adopt keeps the grants of the addresses that are about to be reserved again. zebra
// took back the others when the last session ended.
func (g *grants) adopt(running iter.Seq[netip.Addr], claimed set.Set[netip.Addr], l Locator) {
	for addr := range running {
		if claimed.Has(addr) && !g.ledger.Has(addr) {
			// A release with no ledger put it in service, so zebra must have granted it.
			g.ledger.SetGrant(addr, sidalloc.Grant{GrantedIn: l.Name})
		}
		g.ledger.MarkUsed(addr)
	}
	g.ledger.EndGrants(func(addr netip.Addr, locator string) bool {
		return claimed.Has(addr) && locator == l.Name && (!l.Prefix.IsValid() || l.Prefix.Contains(addr))
	})
}

// mustMove reports whether an error makes the SID try another address.
func (s *sid) mustMove(err error) bool {
	_, refused := errors.AsType[*frrbridge.SIDRefusal](err)
	return refused && s.tentative && s.moves < maxMoves
}

// awaitsZebra reports whether an error is one that zebra's next answer may end.
func (s *sid) awaitsZebra(err error) bool {
	return errors.Is(err, frrbridge.ErrPending) || s.mustMove(err)
}

// HandleAnswers marks all SIDs that zebra's answers concern.
func (t *Table) HandleAnswers() {
	var sids []*sid
	for addr := range t.grants.reserved {
		if s := t.byAddress[addr]; s != nil {
			sids = append(sids, s)
		}
	}
	t.handleAnswers(sids)
}

// HandleAnswersFor does so for those of the named SIDs that wait for zebra, and returns them.
func (t *Table) HandleAnswersFor(names []string) (waited []string) {
	waited = t.AwaitingZebra(names)
	sids := make([]*sid, len(waited))
	for i, name := range waited {
		sids[i] = t.sids[name]
	}
	t.handleAnswers(sids)
	return waited
}

// AwaitingZebra returns those of the named SIDs that wait for an answer.
func (t *Table) AwaitingZebra(names []string) (waiting []string) {
	for _, name := range names {
		if s := t.sids[name]; s != nil && t.grants.reserved.Has(s.addr) && s.awaitsZebra(s.down) {
			waiting = append(waiting, name)
		}
	}
	return waiting
}

// handleAnswers also moves each SID that is refused an address that has not been shown yet.
func (t *Table) handleAnswers(sids []*sid) {
	moved := false
	for _, s := range sids {
		err := t.grants.check(s.addr, t.locator, t.IsInstalled(s.addr))
		if err != nil || s.state.Err != nil {
			t.dirty.Add(s.addr)
		}
		if s.mustMove(err) {
			s.moves++
			t.options.Allocator.Ledger.Assign(s.addr, "", netip.Prefix{})
			t.options.Allocator.Free(s.name)
			t.displace(s)
			moved = true
		}
	}
	if moved {
		t.Place()
	}
}
