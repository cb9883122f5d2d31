package srv6

import (
	"errors"
	"iter"
	"net/netip"
	"slices"
	"time"

	"github.com/nrpd/nrpd/frrbridge"
	"github.com/nrpd/nrpd/internal/wake"
)

const (
	// verdictTimeout is how long a change waits for zebra to answer for its SIDs.
	verdictTimeout = 2 * time.Second
	// maxMoves is how many addresses a SID tries after zebra has refused its first.
	maxMoves = 32
)

// reserve keeps FRR's own daemons off an address, or lets them have it.
func (p *Plane) reserve(addr netip.Addr, wanted bool) {
	ledger := &p.allocator.ledger
	if wanted {
		// An address with no record would be taken as granted at the next start.
		ledger.note(addr)
	}
	if p.reserved.has(addr) {
		p.followLocatorOfGrant(addr)
	}
	wanted = wanted && p.locator.name != "" && (p.locator.err != nil || p.locator.Prefix.Contains(addr))
	switch {
	case wanted && !p.reserved.has(addr):
		p.reserved.add(addr)
		p.options.FRR.ReserveSID(addr)
	case !wanted && p.reserved.has(addr):
		// A request that is being repeated follows a reload, which may have lost the function.
		if granted, err := p.options.FRR.SIDGranted(addr); granted && err != nil {
			ledger.loseGrant(addr)
		}
		ledger.endGrant(addr)
		delete(p.reserved, addr)
		p.options.FRR.ReleaseSID(addr)
	}
}

// followLocatorOfGrant allows for a reserved address whose locator has gone.
func (p *Plane) followLocatorOfGrant(addr netip.Addr) {
	ledger := &p.allocator.ledger
	switch l := p.locator; {
	case ledger.entries[addr].GrantedIn != l.name:
		// The bridge gives back all that it holds in a locator that nrpd leaves.
		ledger.endGrant(addr)
	case !l.unknown && !l.Prefix.Contains(addr):
		// FRR has taken the locator away, so the function cannot be given back.
		ledger.loseGrant(addr)
	}
}

// checkGrant says why zebra keeps a reserved address out of service. A grant
// outweighs a later refusal: FRR 10.2 to 10.4 forget SIDs on a reload, and then
// refuse their functions as taken until zebra restarts.
func (p *Plane) checkGrant(addr netip.Addr) error {
	ledger := &p.allocator.ledger
	granted, err := p.options.FRR.SIDGranted(addr)
	pending := errors.Is(err, frrbridge.ErrPending)
	switch {
	case pending:
	case granted:
		ledger.setGrant(addr, grant{GrantedIn: p.locator.name, Lost: err != nil})
	case err != nil:
		ledger.loseGrant(addr)
	}
	if ledger.granted(addr) || pending && p.heldSIDs[addr] != nil {
		return nil
	}
	return err
}

// followZebra takes in zebra's verdicts, and the state of the session with it.
func (p *Plane) followZebra() {
	status := p.options.FRR.Status()
	if status != p.zebra && p.settings.ViaZebra {
		for addr := range p.sidAt {
			p.due.sids.add(addr)
		}
	}
	p.zebra = status
	p.followVerdicts(func(yield func(*sid) bool) {
		for addr := range p.reserved {
			if s := p.sidAt[addr]; s != nil && !yield(s) {
				return
			}
		}
	})
}

// followVerdicts marks the SIDs that zebra's answers bear on. It gives another
// address to one that is refused an address that nobody has been told of.
func (p *Plane) followVerdicts(sids iter.Seq[*sid]) {
	var moved bool
	for s := range sids {
		err := p.checkGrant(s.addr)
		if err != nil || !s.state.Installed {
			p.due.sids.add(s.addr)
		}
		if s.movesOn(err) {
			s.moves++
			p.allocator.ledger.assign(s.addr, "", netip.Prefix{})
			p.allocator.keep(s.name, netip.Addr{})
			p.displace(s)
			moved = true
		}
	}
	if moved {
		p.place()
	}
}

// movesOn reports whether an error makes the SID try another address.
func (s *sid) movesOn(err error) bool {
	_, refused := errors.AsType[*frrbridge.SIDRefusal](err)
	return refused && s.tentative && s.moves < maxMoves
}

// awaitsZebra reports whether an error is one that zebra's next answer may end.
func (s *sid) awaitsZebra(err error) bool {
	return errors.Is(err, frrbridge.ErrPending) || s.movesOn(err)
}

// awaitVerdicts gives zebra a moment to answer for a change's SIDs, so that its
// caller finds them installed, at their final addresses. The lock must not be held.
func (p *Plane) awaitVerdicts(names map[string]*SID) {
	if p.options.FRR == nil || len(names) == 0 {
		return
	}
	answered := wake.New()
	defer p.options.FRR.Subscribe(answered.Raise)()
	timeout := time.NewTimer(verdictTimeout)
	defer timeout.Stop()
	for p.stepVerdicts(names) {
		select {
		case <-answered:
		case <-timeout.C:
			return
		}
	}
}

// stepVerdicts reports whether any of the named SIDs still waits for zebra.
func (p *Plane) stepVerdicts(names map[string]*SID) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	var waiting []*sid
	for name := range names {
		if s := p.sids[name]; s != nil && p.reserved.has(s.addr) && s.awaitsZebra(s.down) {
			waiting = append(waiting, s)
		}
	}
	if len(waiting) == 0 || p.usable() != nil {
		return false
	}
	p.followVerdicts(slices.Values(waiting))
	p.mend()
	return slices.ContainsFunc(waiting, func(s *sid) bool { return s.awaitsZebra(s.down) })
}

// viaZebra reports whether zebra is to write a SID's route. Netlink stands in for
// a zebra whose ZAPI is unknown, and its route stays until there is a session.
func (p *Plane) viaZebra(held *heldRoute) bool {
	if !p.settings.ViaZebra || p.options.FRR == nil {
		return p.settings.ViaZebra
	}
	status := p.options.FRR.Status()
	return status.Connected || !status.Unsupported && !held.seen.Ours()
}
