package srv6

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"slices"

	"github.com/nrpd/nrpd/nrp"
)

// Check returns a [*RefusalError] if a change is wrong for this router as it
// stands. It changes nothing.
func (p *Plane) Check(c Change) error {
	next := p.locatorAfter(c)
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.check(c, next)
}

func (p *Plane) check(c Change, next *locator) error {
	if err := p.usable(); err != nil || c.Rollback {
		return err
	}
	if refusals := c.validate(); len(refusals) > 0 {
		return slices.MinFunc(refusals, func(a, b *RefusalError) int { return cmp.Compare(a.Error(), b.Error()) })
	}
	if c.Settings != nil && c.Settings.ViaZebra && p.options.FRR == nil {
		return &RefusalError{Err: errZebraWithoutFRR}
	}
	l := p.locator
	if next != nil {
		l = p.orLastKnown(*next)
	}
	p.beginRound()
	defer func() {
		p.round = round{}
		p.foreign.endRound()
	}()
	if err := p.checkLimits(c); err != nil {
		return err
	}
	if err := p.checkLinks(c); err != nil {
		return err
	}
	addrs, err := p.checkSIDs(c, l)
	if err != nil {
		return err
	}
	if err := p.checkRoom(c, l, addrs); err != nil {
		return err
	}
	return p.checkSteering(c, addrs)
}

// growth is by how many entries a change makes a table longer.
func growth[K comparable, V, W any](change map[K]*V, table map[K]*W) (n int) {
	for key, v := range change {
		if v != nil && table[key] == nil {
			n++
		} else if v == nil && table[key] != nil {
			n--
		}
	}
	return n
}

func (p *Plane) checkLimits(c Change) error {
	lists, prefixes := p.tally.lists, len(p.steering)
	for key, pol := range c.Policies {
		if old := p.policies[key]; old != nil {
			lists, prefixes = lists-len(old.Lists), prefixes-len(old.Steer)
		}
		if pol != nil {
			lists, prefixes = lists+len(pol.Lists), prefixes+len(pol.Steer)
		}
	}
	var added set[Adjacency]
	for _, s := range c.SIDs {
		for i := 0; s != nil && i < len(s.Adjacencies); i++ {
			if a := s.Adjacencies[i]; p.adjacencies[a.Interface][a.NextHop] == nil {
				added.add(a)
			}
		}
	}
	for _, limit := range []struct {
		what       string
		count, max int
	}{
		{"links", len(p.links) + growth(c.Links, p.links), MaxLinks},
		{"SIDs", len(p.sids) + growth(c.SIDs, p.sids), MaxSIDs},
		{"different adjacencies", p.tally.adjacencies + len(added), maxAdjacencies},
		{"policies", len(p.policies) + growth(c.Policies, p.policies), MaxPolicies},
		{"active segment lists", lists, maxLists},
		{"steered prefixes", prefixes, MaxSteered},
	} {
		if limit.count > limit.max {
			return &RefusalError{Err: fmt.Errorf("there would be %d %s, and the limit is %d", limit.count, limit.what, limit.max)}
		}
	}
	return nil
}

func (p *Plane) checkLinks(c Change) error {
	changes := map[string]map[nrp.ID]*Partition{}
	for name := range c.Links {
		changes[name] = map[nrp.ID]*Partition{}
	}
	for key, part := range c.Partitions {
		if changes[key.Link] == nil {
			changes[key.Link] = map[nrp.ID]*Partition{}
		}
		changes[key.Link][key.NRP] = part
	}
	for _, name := range slices.Sorted(maps.Keys(changes)) {
		old := cmp.Or(p.links[name], &link{})
		want, changed := c.Links[name]
		if !changed && p.links[name] != nil {
			want = &old.Link
		}
		if want != nil {
			if err := p.checkLink(name, old, want, changes[name]); err != nil {
				return err
			}
			continue
		}
		for id, part := range changes[name] {
			if part != nil {
				return &RefusalError{PartitionKey{name, id}.entry(), errNotALink}
			}
		}
	}
	return nil
}

func (p *Plane) checkLink(name string, old *link, want *Link, changes map[nrp.ID]*Partition) error {
	entry := Entry{Kind: KindLink, Name: name}
	count := len(old.partitions) + growth(changes, old.partitions)
	if count > MaxPartitions {
		return &RefusalError{entry, fmt.Errorf("it would have %d partitions, and the limit is %d", count, MaxPartitions)}
	}
	if err := p.readPortNamed(name); err != nil {
		return err
	}
	capacity := want.Capacity
	if port := p.portNamed[name]; unfit(port) == nil && count > 0 {
		if !port.tree.Ours() {
			p.doubtPort(port.Index)
		}
		if err := errors.Join(p.describe(port), p.inspect(port)); err != nil {
			return fmt.Errorf("%s: %w", entry, err)
		}
		if err := obstacle(port); err != nil && count > len(old.partitions) {
			return &RefusalError{entry, err}
		}
		capacity = cmp.Or(capacity, port.speed)
	}
	return admit(entry, old, want, changes, capacity)
}

// admit refuses guarantees beyond a link's capacity. A link that has become too
// slow for its partitions still takes changes that ask for no more.
func admit(entry Entry, old *link, want *Link, changes map[nrp.ID]*Partition, capacity nrp.Rate) error {
	reserved := old.reserved
	var growing []nrp.ID
	for id, part := range changes {
		var was nrp.Rate
		if before := old.partitions[id]; before != nil {
			was = before.Bandwidth
		}
		if reserved -= was; part != nil && part.Bandwidth > was {
			growing = append(growing, id)
		} else if part != nil {
			reserved += part.Bandwidth
		}
	}
	room := reservable(capacity)
	if capacity == 0 {
		return nil
	}
	if reserved > room && want.Capacity != old.Capacity {
		return &RefusalError{entry, fmt.Errorf("its partitions reserve %s, and a capacity of %s has room for %s", reserved, capacity, room)}
	}
	slices.Sort(growing)
	for _, id := range growing {
		left := room - min(room, reserved)
		if changes[id].Bandwidth > left {
			return &RefusalError{PartitionKey{entry.Name, id}.entry(), fmt.Errorf(
				"%s does not fit: %s is left of the link's %s, of which %s is kept for control traffic",
				changes[id].Bandwidth, left, capacity, ControlRate(capacity))}
		}
		reserved += changes[id].Bandwidth
	}
	return nil
}

// checkSIDs returns the addresses that the changed SIDs will have, where known.
func (p *Plane) checkSIDs(c Change, l locator) (map[netip.Addr]string, error) {
	refuse := func(name string, err error) (map[netip.Addr]string, error) {
		return nil, &RefusalError{Entry{Kind: KindSID, Name: name}, err}
	}
	if c.Settings != nil && l.Prefix.IsValid() && l.Prefix != p.locator.Prefix {
		for name, s := range p.sids {
			if _, changed := c.SIDs[name]; !changed && s.Address.IsValid() && !l.Prefix.Contains(s.Address) {
				return refuse(name, l.outside(s.Address))
			}
		}
	}
	addrs, foreign := make(map[netip.Addr]string, len(c.SIDs)), p.foreignFunctionsOf(l)
	for _, name := range slices.Sorted(maps.Keys(c.SIDs)) {
		if c.SIDs[name] == nil {
			continue
		}
		addr := cmp.Or(c.SIDs[name].Address, p.allocator.keptIn(name, l))
		holder := p.sidAt[addr]
		switch other, taken := addrs[addr]; {
		case !addr.IsValid():
			continue
		case l.Prefix.IsValid() && !l.Prefix.Contains(addr):
			return refuse(name, l.outside(addr))
		case taken:
			return refuse(name, errTaken(addr, other))
		case holder != nil:
			if _, changed := c.SIDs[holder.name]; !changed {
				return refuse(name, errTaken(addr, holder.name))
			}
		default:
			if err := p.checkNewSID(name, addr, foreign); err != nil {
				return nil, err
			}
		}
		if pol := p.steering[host(addr)]; pol != nil {
			if _, changed := c.Policies[pol.key]; !changed {
				return refuse(name, fmt.Errorf("%s is steered into the %s", host(addr), pol.key.entry()))
			}
		}
		addrs[addr] = name
	}
	return addrs, nil
}

func (p *Plane) checkNewSID(name string, addr netip.Addr, functions *foreignFunctions) error {
	entry := Entry{Kind: KindSID, Name: name}
	if err := p.checkNewRoute(entry, host(addr), true); err != nil {
		return err
	}
	err := functions.checkShadow(addr, false)
	if _, foreign := errors.AsType[*foreignRouteError](err); foreign {
		return &RefusalError{entry, err}
	}
	return err
}

// checkRoom refuses a change that leaves a SID without an address for want of a
// free function. It adds the addresses that would be allocated to addrs.
func (p *Plane) checkRoom(c Change, l locator, addrs map[netip.Addr]string) error {
	moving := l.Locator != p.locator.Locator
	if !moving && len(c.SIDs) == 0 {
		return nil
	}
	leaving := func(s *sid) bool {
		_, changed := c.SIDs[s.name]
		return changed || moving && !s.Address.IsValid()
	}
	var applicants []*applicant
	for name, want := range c.SIDs {
		if want != nil {
			applicants = append(applicants, &applicant{name: name, SID: want})
		}
	}
	others := maps.Keys(p.allocator.unplaced)
	if moving {
		others = maps.Values(p.sids)
	}
	for s := range others {
		if _, changed := c.SIDs[s.name]; !changed && (leaving(s) || !s.addr.IsValid()) {
			applicants = append(applicants, s.applicant())
		}
	}
	p.plan(applicants, l, leaving)
	for _, a := range applicants {
		// A SID that is without an address already is no reason to refuse.
		was := p.sids[a.name]
		if _, full := errors.AsType[locatorFullError](a.err); full && (was == nil || was.addr.IsValid()) {
			return &RefusalError{Entry{Kind: KindSID, Name: a.name}, a.err}
		}
		if a.addr.IsValid() {
			addrs[a.addr] = a.name
		}
	}
	return nil
}

func (p *Plane) checkNewRoute(entry Entry, prefix netip.Prefix, ofSID bool) error {
	err := p.checkRoute(&heldRoute{}, prefix, ofSID)
	if _, foreign := errors.AsType[*foreignRouteError](err); foreign {
		return &RefusalError{entry, err}
	}
	return err
}

func (p *Plane) checkSteering(c Change, addrs map[netip.Addr]string) error {
	steered := map[netip.Prefix]PolicyKey{}
	for key, pol := range c.Policies {
		for i := 0; pol != nil && i < len(pol.Steer); i++ {
			prefix := pol.Steer[i]
			other, taken := steered[prefix]
			holder := p.steering[prefix]
			if holder != nil && !taken {
				_, changed := c.Policies[holder.key]
				other, taken = holder.key, !changed
			}
			if taken && other != key {
				return &RefusalError{key.entry(), fmt.Errorf("%s is already steered into the %s", prefix, other.entry())}
			}
			if name, ok := p.sidAfter(c, addrs, prefix); ok {
				return &RefusalError{key.entry(), errTaken(prefix.Addr(), name)}
			}
			if holder == nil {
				if err := steerable(prefix); err != nil {
					return &RefusalError{key.entry(), err}
				}
				if err := p.checkNewRoute(key.entry(), prefix, false); err != nil {
					return err
				}
			}
			steered[prefix] = key
		}
	}
	return nil
}

// sidAfter names the SID that a prefix would be, after a change.
func (p *Plane) sidAfter(c Change, addrs map[netip.Addr]string, prefix netip.Prefix) (string, bool) {
	name, ok := addrs[prefix.Addr()]
	if s := p.sidAt[prefix.Addr()]; s != nil && !ok {
		_, changed := c.SIDs[s.name]
		name, ok = s.name, !changed
	}
	return name, ok && prefix.IsSingleIP()
}
