package headend

import (
	"cmp"
	"fmt"
	"iter"
	"maps"
	"net/netip"
	"slices"

	"github.com/nrpd/nrpd/internal/set"
	"github.com/nrpd/nrpd/srv6/internal/bpf"
	"github.com/nrpd/nrpd/srv6/internal/pass"
)

// Routes writes the routes that bring steered packets to the headend.
type Routes interface {
	// SetConfigured says whether a policy is configured to steer a prefix.
	SetConfigured(prefix netip.Prefix, configured bool)
	// CheckFree fails if another owner's route would win. So does Claim, which must
	// come before the three calls below it.
	CheckFree(netip.Prefix) error
	Claim(netip.Prefix) error
	// CheckCovered fails if steering would change more than the packets' path.
	CheckCovered(netip.Prefix) error
	Steer(prefix netip.Prefix, mtu uint32) error
	// Bypass leaves a prefix to the routing table, although around is steered.
	Bypass(prefix, around netip.Prefix) error
	Delete(netip.Prefix) error
}

// prefixes steers by destination prefix.
type prefixes struct {
	pass     *pass.Pass
	programs *bpf.Datapath
	routes   Routes

	owner     map[netip.Prefix]*policy
	ipv4Count int
	// installed is the programs' map, from a prefix to its policy's slot.
	installed map[netip.Prefix]bpf.Slot

	dirty pass.Work[netip.Prefix]
	// bypassed holds the prefixes that are left to the routing table. They depend on the
	// prefixes around them. nestingChanged is set when a dirty prefix may matter to them.
	bypassed       set.Set[netip.Prefix]
	nestingChanged bool
	// blocked holds those that another owner's route keeps unsteered. Reading that
	// route may list the whole table, so they are tried again only after an event.
	blocked set.Set[netip.Prefix]
}

// targets tells where the packets of a policy's prefixes go.
type targets interface {
	Slot(Key) (bpf.Slot, bool)
	stillAdopted(*policy) bool
}

func newPrefixes(p *pass.Pass, programs *bpf.Datapath, routes Routes) *prefixes {
	return &prefixes{pass: p, programs: programs, routes: routes, owner: map[netip.Prefix]*policy{}, installed: map[netip.Prefix]bpf.Slot{}}
}

// No router forwards to these prefixes by its unicast routes.
var unroutable = map[netip.Prefix]string{
	netip.MustParsePrefix("224.0.0.0/4"):        "multicast",
	netip.MustParsePrefix("ff00::/8"):           "multicast",
	netip.MustParsePrefix("255.255.255.255/32"): "broadcast",
	netip.MustParsePrefix("127.0.0.0/8"):        "loopback",
	netip.MustParsePrefix("::1/128"):            "loopback",
	netip.MustParsePrefix("fe80::/10"):          "link-local",
	netip.MustParsePrefix("::ffff:0:0/96"):      "IPv4-mapped",
}

// checkRoutable says why a prefix would carry nothing.
func checkRoutable(prefix netip.Prefix) error {
	for block, kind := range unroutable {
		if prefix.Bits() >= block.Bits() && block.Contains(prefix.Addr()) {
			return pass.Blocked(fmt.Errorf("%s is a %s prefix, and a policy carries only routed unicast", prefix, kind))
		}
	}
	return nil
}

// set gives a policy the prefixes of its next form.
func (p *prefixes) set(pol *policy, next Policy) {
	if pol.Bypass != next.Bypass {
		p.nestingChanged = true
		p.invalidateAll(next.Steer)
	}
	if slices.Equal(pol.Steer, next.Steer) {
		return
	}
	p.nestingChanged = true
	var staying set.Set[netip.Prefix]
	for _, prefix := range next.Steer {
		staying.Add(prefix)
		p.setOwner(prefix, pol)
	}
	for _, prefix := range pol.Steer {
		if staying.Has(prefix) {
			continue
		}
		delete(pol.prefixErrs, prefix)
		// The same change may already have given the prefix to another policy.
		if p.owner[prefix] == pol {
			p.setOwner(prefix, nil)
		}
	}
}

func (p *prefixes) setOwner(prefix netip.Prefix, pol *policy) {
	was := p.owner[prefix]
	if was == pol {
		return
	}
	ipv4 := 0
	if prefix.Addr().Is4() {
		ipv4 = 1
	}
	if was != nil {
		delete(p.owner, prefix)
		p.ipv4Count -= ipv4
	}
	if pol != nil {
		p.owner[prefix] = pol
		p.ipv4Count += ipv4
	}
	p.routes.SetConfigured(prefix, pol != nil)
	p.dirty.Add(prefix)
}

func (p *prefixes) invalidateAll(all []netip.Prefix) {
	for _, prefix := range all {
		p.dirty.Add(prefix)
	}
}

// reconcile returns the policies whose prefixes it has visited.
func (p *prefixes) reconcile(t targets) (visited set.Set[Key]) {
	for _, prefix := range p.takeDirty() {
		delete(p.bypassed, prefix)
		delete(p.blocked, prefix)
		pol := p.owner[prefix]
		var err error
		if pol == nil {
			err = p.withdraw(prefix)
		} else {
			err = p.install(prefix, pol, t)
			visited.Add(pol.key)
			delete(pol.prefixErrs, prefix)
		}
		switch {
		case err == nil:
			continue
		case pass.IsBlocked(err):
			p.blocked.Add(prefix)
		default:
			p.dirty.AddLater(prefix)
		}
		if pol != nil {
			pol.prefixErrs[prefix] = err
		}
	}
	return visited
}

// takeDirty orders the prefixes so that the packets of one never enter the policy of
// a shorter one. First come those that go, then the bypassed ones from the shortest,
// and then the rest from the longest.
func (p *prefixes) takeDirty() []netip.Prefix {
	dirty := p.dirty.Take()
	if p.nestingChanged {
		p.nestingChanged = false
		dirty.AddAll(p.bypassedInside(dirty))
	}
	var gone, bypassed, steered []netip.Prefix
	for prefix := range dirty {
		switch pol := p.owner[prefix]; {
		case pol == nil:
			gone = append(gone, prefix)
		case pol.Bypass:
			bypassed = append(bypassed, prefix)
		default:
			steered = append(steered, prefix)
		}
	}
	slices.SortFunc(bypassed, func(a, b netip.Prefix) int { return cmp.Compare(a.Bits(), b.Bits()) })
	slices.SortFunc(steered, func(a, b netip.Prefix) int { return cmp.Compare(b.Bits(), a.Bits()) })
	return slices.Concat(gone, bypassed, steered)
}

// bypassedInside returns the bypassed prefixes that lie in a shorter one of outer.
func (p *prefixes) bypassedInside(outer set.Set[netip.Prefix]) (inside set.Set[netip.Prefix]) {
	var lengths []int
	for prefix := range outer {
		if !slices.Contains(lengths, prefix.Bits()) {
			lengths = append(lengths, prefix.Bits())
		}
	}
	for prefix := range p.bypassed {
		for _, bits := range lengths {
			if bits < prefix.Bits() && outer.Has(netip.PrefixFrom(prefix.Addr(), bits).Masked()) {
				inside.Add(prefix)
			}
		}
	}
	return inside
}

func (p *prefixes) install(prefix netip.Prefix, pol *policy, t targets) error {
	if err := checkRoutable(prefix); err != nil {
		return cmp.Or(p.withdraw(prefix), err)
	}
	if pol.Bypass {
		p.bypassed.Add(prefix)
		if t.stillAdopted(pol) {
			return nil
		}
		if !p.steeredAround(prefix).IsValid() {
			return p.withdraw(prefix)
		}
	}
	slot, ok := t.Slot(pol.key)
	if !ok {
		return cmp.Or(p.withdraw(prefix), pol.listsErr)
	}
	// The map entry comes first, and stays even if another owner's route wins. Packets
	// would otherwise enter the policy of a shorter prefix when that route goes.
	if err := p.pass.Fail(pol.key, p.putEntry(prefix, slot)); err != nil {
		// The entry must not go on pointing at a slot that may be given to another policy.
		return cmp.Or(p.withdraw(prefix), err)
	}
	return p.pass.Fail(pol.key, p.putRoute(prefix, pol))
}

func (p *prefixes) putEntry(prefix netip.Prefix, slot bpf.Slot) error {
	if was, ok := p.installed[prefix]; ok && was == slot {
		return nil
	}
	if err := p.programs.Steer(prefix, slot); err != nil {
		return err
	}
	p.installed[prefix] = slot
	return nil
}

func (p *prefixes) putRoute(prefix netip.Prefix, pol *policy) error {
	if err := p.routes.Claim(prefix); err != nil {
		return err
	}
	var conflict error
	if !pol.Bypass {
		conflict = p.routes.CheckCovered(prefix)
		if conflict == nil {
			return p.routes.Steer(prefix, pol.mtu)
		}
	}
	p.bypassed.Add(prefix)
	return cmp.Or(p.routes.Bypass(prefix, p.steeredAround(prefix)), conflict)
}

// steeredAround gives the longest prefix that holds this one and is routed to the headend.
func (p *prefixes) steeredAround(prefix netip.Prefix) netip.Prefix {
	for bits := prefix.Bits() - 1; bits >= 0; bits-- {
		around := netip.PrefixFrom(prefix.Addr(), bits).Masked()
		if pol := p.owner[around]; pol != nil && !pol.Bypass {
			return around
		}
	}
	return netip.Prefix{}
}

func (p *prefixes) withdraw(prefix netip.Prefix) error {
	if _, ok := p.installed[prefix]; !ok {
		return nil
	}
	if err := p.routes.Delete(prefix); err != nil {
		return p.pass.Fail(prefix, err)
	}
	if err := p.programs.Unsteer(prefix); err != nil {
		return p.pass.Fail(prefix, err)
	}
	delete(p.installed, prefix)
	return nil
}

// RouteChanged marks a prefix if it is steered.
func (t *Table) RouteChanged(prefix netip.Prefix) {
	if t.prefixes.owner[prefix] != nil {
		t.prefixes.dirty.Add(prefix)
	}
}

// RetryBlocked is for events that may have removed other owners' routes unannounced.
func (t *Table) RetryBlocked() {
	for prefix := range t.prefixes.blocked.Take() {
		t.prefixes.dirty.AddLater(prefix)
	}
}

// PolicyOf returns the policy that steers exactly this prefix, or reports false.
func (t *Table) PolicyOf(prefix netip.Prefix) (Key, bool) {
	if pol := t.prefixes.owner[prefix]; pol != nil {
		return pol.key, true
	}
	return Key{}, false
}

// PrefixCount counts all steered prefixes, and those of IPv4.
func (t *Table) PrefixCount() (all, ipv4 int) { return len(t.prefixes.owner), t.prefixes.ipv4Count }

// InstalledPrefixes lists the prefixes that are in the programs' map.
func (t *Table) InstalledPrefixes() iter.Seq[netip.Prefix] { return maps.Keys(t.prefixes.installed) }

// IsInstalled reports whether a prefix is in the programs' map.
func (t *Table) IsInstalled(prefix netip.Prefix) bool {
	_, ok := t.prefixes.installed[prefix]
	return ok
}
