package srv6

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/nrpd/nrpd/internal/rtnl"
	"github.com/nrpd/nrpd/nrp"
	"github.com/nrpd/nrpd/srv6/internal/bpf"
	"github.com/nrpd/nrpd/srv6/internal/htb"
)

// CheckKeeps fails if an earlier plane left forwarding in the kernel that c
// lacks, and names one such entry. Call it before [Plane.Restore], with every
// segment list that each policy may use. It changes no forwarding.
func (p *Plane) CheckKeeps(c Change) error {
	next := p.locatorAfter(c)
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.closed || p.restored {
		return errors.New("the kernel can be compared only between Open and Restore")
	}
	p.beginRound()
	if err := p.adoptOnce(); err != nil {
		return fmt.Errorf("reading what is in the kernel: %w", err)
	}
	if p.programs == nil {
		return nil
	}
	k := keepCheck{p, c}
	return cmp.Or(k.links(), k.sids(), k.locator(next), k.policies())
}

func (p *Plane) adoptOnce() error {
	if p.adopted {
		return nil
	}
	p.adopted = true
	return p.adopt()
}

// keepCheck compares what a plane has adopted with what is wanted.
type keepCheck struct {
	plane  *Plane
	wanted Change
}

func lacks(format string, args ...any) error {
	return fmt.Errorf("it lacks %s, which the kernel holds", fmt.Sprintf(format, args...))
}

func classOn(port *port, id nrp.ID) htb.Class { return cmp.Or(port.classes[id], htb.UsualClass(id)) }

func (k keepCheck) links() error {
	byClass := map[*port]map[htb.Class]*Partition{}
	for name, link := range k.wanted.Links {
		if port := k.plane.portNamed[name]; port != nil && link != nil {
			byClass[port] = map[htb.Class]*Partition{}
		}
	}
	for key, partition := range k.wanted.Partitions {
		if port := k.plane.portNamed[key.Link]; byClass[port] != nil {
			byClass[port][classOn(port, key.NRP)] = partition
		}
	}
	for _, port := range k.plane.ports {
		if !port.noted.Link {
			continue
		}
		if byClass[port] == nil {
			return lacks("link %q", port.Name)
		}
		if err := k.partitions(port, byClass[port]); err != nil {
			return err
		}
	}
	return nil
}

func (k keepCheck) partitions(port *port, wanted map[htb.Class]*Partition) error {
	if port.tree == nil || !port.tree.Ours() {
		return nil
	}
	reports, err := k.plane.conn.Classes(port.Index, rtnl.MakeHandle(bpf.HTBMajor, 0))
	if err != nil {
		return fmt.Errorf("reading the queues of %s: %w", port, err)
	}
	classes := map[htb.Class]rtnl.Class{}
	for _, report := range reports {
		classes[htb.Class(report.Handle.Minor())] = report.Class
	}
	for _, id := range port.tree.Partitions() {
		held, partition := classes[id], wanted[id]
		if partition == nil {
			return lacks("the partition in class %s of link %q", held.Handle, port.Name)
		}
		// A rate that has lost a digit is a tenth or less. The margin allows for rounding.
		ceiling := max(partition.Bandwidth, partition.MaxBandwidth)
		shortened := held.Rate*8 > 5*uint64(partition.Bandwidth) || held.Ceil*8 > 5*uint64(ceiling)
		if shortened || held.Ceil > held.Rate && partition.MaxBandwidth == 0 {
			return lacks("the rate of class %s of link %q", held.Handle, port.Name)
		}
	}
	return nil
}

// sidHop is a neighbor and the class through which a SID reaches it.
type sidHop struct {
	ifindex int
	nextHop netip.Addr
	class   htb.Class
}

func (k keepCheck) wantedHops(s *SID) (hops []sidHop) {
	for _, a := range s.Adjacencies {
		if port := k.plane.portNamed[a.Interface]; port != nil {
			hops = append(hops, sidHop{port.Index, a.NextHop, classOn(port, s.NRP)})
		}
	}
	return hops
}

func (k keepCheck) heldHops(s bpf.SID) (hops []sidHop, err error) {
	for _, hop := range s.Hops[:s.HopCount] {
		a, err := k.plane.programs.Adjacency(hop.Adjacency)
		if err != nil {
			return nil, fmt.Errorf("reading the adjacencies in the kernel: %w", err)
		}
		if k.plane.ports[a.Interface] != nil {
			hops = append(hops, sidHop{a.Interface, a.NextHop, htb.Class(hop.Class)})
		}
	}
	return hops, nil
}

// sids pairs each SID of the kernel with a wanted one that forwards alike. The
// kernel knows no names, so any SID whose address is allocated may be the one.
func (k keepCheck) sids() error {
	fixed, allocatedVia := map[netip.Addr]*SID{}, map[sidHop][]*SID{}
	spare := 0
	for _, s := range k.wanted.SIDs {
		switch {
		case s == nil:
		case s.Address.IsValid():
			fixed[s.Address] = s
		default:
			spare++
			for _, hop := range k.wantedHops(s) {
				allocatedVia[hop] = append(allocatedVia[hop], s)
			}
		}
	}
	// The closest match comes first, so that no SID takes one that another needs.
	for _, sids := range allocatedVia {
		slices.SortFunc(sids, func(a, b *SID) int {
			return cmp.Or(len(a.Adjacencies)-len(b.Adjacencies), cmp.Compare(a.Flavors, b.Flavors))
		})
	}
	for addr, held := range k.plane.heldSIDs {
		hops, err := k.heldHops(held.SID)
		if err != nil {
			return err
		}
		covers := func(s *SID) bool {
			wanted := k.wantedHops(s)
			return !slices.ContainsFunc(hops, func(h sidHop) bool { return !slices.Contains(wanted, h) }) &&
				(!held.PSP || s.Flavors&PSP != 0) && (!held.USP || s.Flavors&USP != 0) && (!held.USD || s.Flavors&USD != 0)
		}
		var kept bool
		if s := fixed[addr]; s != nil {
			kept = covers(s)
		} else {
			spare--
			kept = spare >= 0 && (len(hops) == 0 || takeFirst(allocatedVia, hops[0], covers))
		}
		if !kept {
			return lacks("all or part of the SID %s", addr)
		}
	}
	return nil
}

// locator fails if a SID of the kernel would be withdrawn or moved. Nothing is
// known against a locator while zebra cannot be asked.
func (k keepCheck) locator(l *locator) error {
	if l == nil || l.unknown {
		return nil
	}
	for addr := range k.plane.heldSIDs {
		if !l.Prefix.Contains(addr) {
			return lacks("the locator of the SID %s", addr)
		}
	}
	return nil
}

func takeFirst(via map[sidHop][]*SID, hop sidHop, fits func(*SID) bool) bool {
	sids := via[hop]
	i := slices.IndexFunc(sids, fits)
	if i >= 0 {
		copy(sids[1:], sids[:i])
		via[hop] = sids[1:]
	}
	return i >= 0
}

func (k keepCheck) policies() error {
	bySlot, steered := map[bpf.Slot]PolicyKey{}, set[netip.Prefix]{}
	for key, held := range k.plane.heldPolicies {
		policy := k.wanted.Policies[key]
		if policy == nil {
			return lacks("the %s", Entry{Kind: KindPolicy, Policy: key})
		}
		bySlot[held.slot] = key
		for _, prefix := range policy.Steer {
			steered.add(prefix)
		}
	}
	for prefix := range k.plane.heldPrefixes {
		if _, kept := steered[prefix]; !kept {
			return lacks("the steering of %s", prefix)
		}
	}
	var missing error
	err := k.plane.programs.SegmentLists(func(slot bpf.Slot, segments []netip.Addr) {
		key, held := bySlot[slot]
		same := func(l SegmentList) bool { return slices.Equal(l.Segments, segments) }
		switch {
		case !held:
		case !slices.ContainsFunc(k.wanted.Policies[key].Lists, same):
			missing = lacks("a segment list of the %s", Entry{Kind: KindPolicy, Policy: key})
		case k.wanted.Settings != nil && !k.wanted.Settings.Source.IsValid():
			missing = lacks("the source address of the %s", Entry{Kind: KindPolicy, Policy: key})
		}
	})
	return cmp.Or(err, missing)
}
