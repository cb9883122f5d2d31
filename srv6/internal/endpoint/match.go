package endpoint

import (
	"cmp"
	"fmt"
	"maps"
	"net/netip"
	"slices"

	"github.com/nrpd/nrpd/internal/limits"
	"github.com/nrpd/nrpd/internal/set"
	"github.com/nrpd/nrpd/srv6/internal/bpf"
	"github.com/nrpd/nrpd/srv6/internal/pass"
)

// matcher compares configured SIDs with adopted ones by how they forward, since the
// kernel knows no names.
type matcher struct {
	programs   *bpf.Datapath
	interfaces Interfaces
	links      Links
	running    map[netip.Addr]*bpf.SID
}

func (t *Table) matcher() matcher {
	return matcher{t.options.Programs, t.options.Interfaces, t.options.Links, t.kernel.entries}
}

// exit is a neighbor and the queue through which a SID reaches it.
type exit struct {
	index   int
	nextHop netip.Addr
	queue   bpf.QueueTag
}

// forwarding is what the kernel tells of a SID. It lists only the adjacencies that
// were up, and so may list none.
type forwarding struct {
	flavors Flavors
	exits   [limits.MaxAdjacencies]exit
	count   int
}

func (m matcher) forwardingAt(addr netip.Addr) (forwarding, error) {
	entry := m.running[addr]
	f := forwarding{flavors: flavorsOf(entry)}
	for _, hop := range entry.Hops[:entry.HopCount] {
		a, err := m.programs.Adjacency(hop.Adjacency)
		if err != nil {
			return f, err
		}
		if _, exists := m.interfaces.ByIndex(a.Interface); exists {
			f.exits[f.count] = exit{a.Interface, a.NextHop, hop.Queue}
			f.count++
		}
	}
	return f, nil
}

func (m matcher) exitsOf(s *SID) (exits []exit) {
	for i, a := range s.Adjacencies {
		iface, exists := m.interfaces.ByName(a.Interface)
		if !exists {
			continue
		}
		e := exit{iface.Index, a.NextHop, m.links.AdoptedQueue(iface.Index, s.NRP)}
		exits = append(exits, e)
		if s.peer(i).movable() {
			exits = append(exits, e.redirected())
		}
	}
	return exits
}

// redirected returns the exit that stands for any link-local next hop behind the
// same queue. An exit with a global next hop stands only for itself.
func (e exit) redirected() exit {
	if e.nextHop.IsLinkLocalUnicast() {
		e.nextHop = netip.Addr{}
	}
	return e
}

// hasExits reports whether a SID is configured with all the exits that the kernel lists.
func (m matcher) hasExits(s *SID, f forwarding) bool {
	exits := m.exitsOf(s)
	return !slices.ContainsFunc(f.exits[:f.count], func(e exit) bool {
		return !slices.Contains(exits, e) && !slices.Contains(exits, e.redirected())
	})
}

// pair gives SIDs the addresses at which the kernel does what they are configured to
// do. It never pairs a SID with another NRP, neighbor or flavor. SIDs that forward
// alike are paired in the order of allocation.
func (m matcher) pair(sids []*sid, addrs []netip.Addr, claim func(*sid, netip.Addr)) error {
	if len(sids) == 0 {
		return nil
	}
	slices.SortFunc(sids, func(a, b *sid) int { return cmp.Compare(a.name, b.name) })
	slices.SortFunc(addrs, func(a, b netip.Addr) int { return b.Compare(a) })
	groups := map[forwarding][]netip.Addr{}
	for _, addr := range addrs {
		f, err := m.forwardingAt(addr)
		if err != nil {
			return err
		}
		groups[f] = append(groups[f], addr)
	}
	// The zero exit stands for none, which any SID may have been left with.
	byExit := map[exit][]*sid{{}: sids}
	for _, s := range sids {
		for _, e := range m.exitsOf(&s.SID) {
			byExit[e] = append(byExit[e], s)
		}
	}

	// The more exits the kernel lists, the fewer SIDs fit, so those go first.
	var paired set.Set[*sid]
	for _, f := range slices.SortedFunc(maps.Keys(groups), func(a, b forwarding) int {
		return cmp.Or(cmp.Compare(b.count, a.count), groups[b][0].Compare(groups[a][0]))
	}) {
		addrs := groups[f]
		candidates := byExit[f.exits[0]]
		// A redirected exit does not tell its neighbor, so a choice among SIDs would be a guess.
		if redirected := byExit[f.exits[0].redirected()]; len(candidates) == 0 && len(redirected) == 1 {
			candidates = redirected
		}
		fitting := slices.DeleteFunc(slices.Clone(candidates), func(s *sid) bool {
			return paired.Has(s) || s.Flavors != f.flavors || !m.hasExits(&s.SID, f)
		})
		// With no exit even the NRP is unknown, and a guess could swap two lines.
		if f.count == 0 && (len(addrs) > 1 || len(fitting) > 1) {
			continue
		}
		slices.SortStableFunc(fitting, func(a, b *sid) int { return cmp.Compare(len(a.Adjacencies), len(b.Adjacencies)) })
		for i := range min(len(addrs), len(fitting)) {
			claim(fitting[i], addrs[i])
			paired.Add(fitting[i])
		}
	}
	return nil
}

// checkKeeps pairs each running SID with a wanted one that forwards at least alike.
// Any SID whose address is allocated may be the one.
func (m matcher) checkKeeps(wanted map[string]*SID) error {
	explicit, allocatedVia := map[netip.Addr]*SID{}, map[exit][]*SID{}
	spare := 0
	for _, s := range wanted {
		switch {
		case s == nil:
		case s.Address.IsValid():
			explicit[s.Address] = s
		default:
			spare++
			for _, e := range m.exitsOf(s) {
				allocatedVia[e] = append(allocatedVia[e], s)
			}
		}
	}
	// The closest match comes first, so that no SID takes one that another needs.
	for _, sids := range allocatedVia {
		slices.SortFunc(sids, func(a, b *SID) int {
			return cmp.Or(len(a.Adjacencies)-len(b.Adjacencies), cmp.Compare(a.Flavors, b.Flavors))
		})
	}
	for addr := range m.running {
		f, err := m.forwardingAt(addr)
		if err != nil {
			return fmt.Errorf("reading the adjacencies in the kernel: %w", err)
		}
		covers := func(s *SID) bool { return f.flavors&^s.Flavors == 0 && m.hasExits(s, f) }
		var kept bool
		if s := explicit[addr]; s != nil {
			kept = covers(s)
		} else {
			spare--
			kept = spare >= 0 && (f.count == 0 || takeFirst(allocatedVia, f.exits[0], covers) ||
				takeFirst(allocatedVia, f.exits[0].redirected(), covers))
		}
		if !kept {
			return pass.Lacks("all or part of the SID %s", addr)
		}
	}
	return nil
}

// takeFirst removes the first SID that fits from an exit's list, and reports whether there was one.
func takeFirst(via map[exit][]*SID, e exit, fits func(*SID) bool) bool {
	sids := via[e]
	i := slices.IndexFunc(sids, fits)
	if i >= 0 {
		copy(sids[1:], sids[:i])
		via[e] = sids[1:]
	}
	return i >= 0
}
