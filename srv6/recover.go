package srv6

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"

	"github.com/nrpd/nrpd/srv6/internal/htb"
)

// recoverAddresses reconciles the allocations with the SIDs that were adopted from
// the kernel. After the loss of the store, allocating afresh would hand one line's
// address to another, while the headends go on sending to it.
func (p *Plane) recoverAddresses() error {
	a := &p.allocator
	var claimed set[netip.Addr]
	var lost []*sid
	for _, s := range p.sids {
		if addr := cmp.Or(s.Address, a.kept[s.name]); addr.IsValid() {
			claimed.add(addr)
		} else {
			lost = append(lost, s)
		}
	}
	// A name that is no longer configured keeps its address in the ledger alone.
	for name, addr := range a.kept {
		if p.sids[name] != nil {
			continue
		}
		if a.ledger.entries[addr].Name != name {
			a.ledger.assign(addr, name, netip.Prefix{})
		}
		a.keep(name, netip.Addr{})
	}
	claim := func(s *sid, addr netip.Addr) {
		a.keep(s.name, addr)
		claimed.add(addr)
	}

	lost = slices.DeleteFunc(lost, func(s *sid) bool {
		for _, addr := range a.ledger.addresses(s.name, p.locator.Prefix) {
			if p.heldSIDs[addr] != nil && !claimed.has(addr) {
				claim(s, addr)
				return true
			}
		}
		return false
	})
	var nameless []netip.Addr
	for addr := range p.heldSIDs {
		if !claimed.has(addr) && a.ledger.entries[addr].Name == "" {
			nameless = append(nameless, addr)
		}
	}
	if err := p.matchByForwarding(lost, nameless, claim); err != nil {
		return err
	}

	p.recoverGrants(claimed)
	return nil
}

// recoverGrants keeps the grants of the addresses that are about to be reserved
// again. zebra took back the others when the last session ended.
func (p *Plane) recoverGrants(claimed set[netip.Addr]) {
	ledger, l := &p.allocator.ledger, p.locator
	for addr := range p.heldSIDs {
		if claimed.has(addr) && !ledger.has(addr) {
			// A release with no ledger put it in service, so zebra has had its say.
			ledger.setGrant(addr, grant{GrantedIn: l.name})
		}
		ledger.note(addr)
	}
	for addr, e := range ledger.entries {
		outside := l.Prefix.IsValid() && !l.Prefix.Contains(addr)
		if !claimed.has(addr) || e.GrantedIn != l.name || outside {
			ledger.endGrant(addr)
		}
	}
}

// exit is an adjacency with the class of a partition on its link.
type exit struct {
	Adjacency
	class htb.Class
}

// sidForwarding is what the kernel tells of a SID. It lists only the adjacencies
// that were up, and so may list none.
type sidForwarding struct {
	flavors Flavors
	exits   [MaxAdjacencies]exit
	count   int
}

// matchByForwarding pairs SIDs with the addresses at which the kernel does what
// they are configured to do. It never pairs a SID with another NRP, neighbor or
// flavor. SIDs that forward alike are paired in the order of allocation.
func (p *Plane) matchByForwarding(sids []*sid, addrs []netip.Addr, pair func(*sid, netip.Addr)) error {
	if len(sids) == 0 {
		return nil
	}
	slices.SortFunc(sids, func(a, b *sid) int { return cmp.Compare(a.name, b.name) })
	slices.SortFunc(addrs, func(a, b netip.Addr) int { return b.Compare(a) })
	groups := map[sidForwarding][]netip.Addr{}
	for _, addr := range addrs {
		f, err := p.forwardingAt(addr)
		if err != nil {
			return err
		}
		groups[f] = append(groups[f], addr)
	}
	// The zero exit stands for none, which any SID may have been left with.
	byExit := map[exit][]*sid{{}: sids}
	for _, s := range sids {
		for _, e := range p.exitsOf(s) {
			byExit[e] = append(byExit[e], s)
		}
	}

	// The more exits the kernel lists, the fewer SIDs fit, so those go first.
	var paired set[*sid]
	for _, f := range slices.SortedFunc(maps.Keys(groups), func(a, b sidForwarding) int {
		return cmp.Or(cmp.Compare(b.count, a.count), groups[b][0].Compare(groups[a][0]))
	}) {
		addrs := groups[f]
		fitting := slices.DeleteFunc(slices.Clone(byExit[f.exits[0]]), func(s *sid) bool {
			exits := p.exitsOf(s)
			lacks := func(e exit) bool { return !slices.Contains(exits, e) }
			return paired.has(s) || s.Flavors != f.flavors || slices.ContainsFunc(f.exits[:f.count], lacks)
		})
		// With no exit even the NRP is unknown, and a guess could swap two lines.
		if f.count == 0 && (len(addrs) > 1 || len(fitting) > 1) {
			continue
		}
		slices.SortStableFunc(fitting, func(a, b *sid) int { return cmp.Compare(len(a.Adjacencies), len(b.Adjacencies)) })
		for i := range min(len(addrs), len(fitting)) {
			pair(fitting[i], addrs[i])
			paired.add(fitting[i])
		}
	}
	return nil
}

func (p *Plane) forwardingAt(addr netip.Addr) (f sidForwarding, err error) {
	held := p.heldSIDs[addr]
	for flavor, has := range map[Flavors]bool{PSP: held.PSP, USP: held.USP, USD: held.USD} {
		if has {
			f.flavors |= flavor
		}
	}
	for _, hop := range held.Hops[:held.HopCount] {
		a, err := p.programs.Adjacency(hop.Adjacency)
		if err != nil {
			return f, err
		}
		if port := p.ports[a.Interface]; port != nil {
			f.exits[f.count] = exit{Adjacency{port.Name, a.NextHop}, htb.Class(hop.Class)}
			f.count++
		}
	}
	return f, nil
}

func (p *Plane) exitsOf(s *sid) (exits []exit) {
	for _, a := range s.Adjacencies {
		port := p.portNamed[a.Interface]
		if port == nil {
			continue
		}
		exits = append(exits, exit{a, cmp.Or(port.classes[s.NRP], htb.UsualClass(s.NRP))})
	}
	return exits
}
