package endpoint

import (
	"errors"
	"fmt"
	"net/netip"

	"github.com/nrpd/nrpd/internal/rtnl"
	"github.com/nrpd/nrpd/internal/set"
	"github.com/nrpd/nrpd/srv6/internal/bpf"
	"github.com/nrpd/nrpd/srv6/internal/pass"
)

var (
	errUnresolved  = errors.New("the neighbor has not answered yet")
	errUnreachable = errors.New("the neighbor does not answer")
)

// adjacencies keeps the neighbors that SIDs send to, in the programs' map and in
// the kernel's neighbor table.
type adjacencies struct {
	pass       *pass.Pass
	programs   *bpf.Datapath
	interfaces Interfaces
	links      Links

	byLink map[string]map[netip.Addr]*adjacency
	count  int
	dirty  pass.Work[*adjacency]
	// toPrune holds those that reconcile found unused.
	toPrune set.Set[*adjacency]
	// unclaimed holds adopted IDs that come free once the SIDs have been rewritten.
	unclaimed set.Set[bpf.AdjacencyID]
}

type adjacency struct {
	Adjacency
	sids set.Set[*sid]

	// installed is what the map has at id, once hasID is set.
	id        bpf.AdjacencyID
	hasID     bool
	installed bpf.Adjacency
	mac       [6]byte
	// down says why it is not up.
	down error
}

func (a *adjacency) String() string { return fmt.Sprintf("next hop %s on %q", a.NextHop, a.Interface) }

func newAdjacencies(o Options) *adjacencies {
	return &adjacencies{pass: o.Pass, programs: o.Programs, interfaces: o.Interfaces, links: o.Links, byLink: map[string]map[netip.Addr]*adjacency{}}
}

func (t *adjacencies) get(key Adjacency) *adjacency { return t.byLink[key.Interface][key.NextHop] }

// onInterface finds an adjacency by the name that an interface has now.
func (t *adjacencies) onInterface(index int, nextHop netip.Addr) *adjacency {
	iface, _ := t.interfaces.ByIndex(index)
	return t.get(Adjacency{iface.Name, nextHop})
}

func (t *adjacencies) use(key Adjacency, s *sid) {
	a := t.get(key)
	if a == nil {
		if t.byLink[key.Interface] == nil {
			t.byLink[key.Interface] = map[netip.Addr]*adjacency{}
		}
		a = &adjacency{Adjacency: key, down: errUnresolved}
		t.byLink[key.Interface][key.NextHop] = a
		t.count++
	}
	if len(a.sids) == 0 {
		t.dirty.Add(a)
	}
	a.sids.Add(s)
}

func (t *adjacencies) release(key Adjacency, s *sid) {
	a := t.get(key)
	delete(a.sids, s)
	if len(a.sids) == 0 {
		t.dirty.Add(a)
	}
}

func (t *adjacencies) linkChanged(link string) {
	for _, a := range t.byLink[link] {
		t.dirty.Add(a)
	}
}

func (t *adjacencies) neighborChanged(index int, addr netip.Addr) {
	if a := t.onInterface(index, addr); a != nil {
		t.dirty.Add(a)
	}
}

// reconcile calls changed with the SIDs of each adjacency that has changed.
func (t *adjacencies) reconcile(changed func(set.Set[*sid])) {
	for a := range t.dirty.Take() {
		if len(a.sids) == 0 {
			t.toPrune.Add(a)
			continue
		}
		wasDown, was := a.down, a.installed
		t.update(a)
		if !pass.SameError(a.down, wasDown) || a.installed != was {
			changed(a.sids)
		}
	}
}

func (t *adjacencies) update(a *adjacency) {
	iface, err := t.links.Usable(a.Interface)
	if err == nil {
		err = t.pass.Fail(a, t.install(a, iface))
		if err == nil {
			return
		}
		t.dirty.AddLater(a)
	}
	a.down = err
	t.releaseNeighbor(a.installed.Interface, a.NextHop)
}

// install writes an adjacency to the map, and reads the state of its neighbor.
func (t *adjacencies) install(a *adjacency, iface rtnl.Link) error {
	if !a.hasID {
		a.id, a.hasID = t.programs.TakeAdjacencyID()
	}
	if !a.hasID {
		return errors.New("there is no room for more adjacencies")
	}
	if a.installed.Interface != iface.Index {
		t.releaseNeighbor(a.installed.Interface, a.NextHop)
		a.down = errUnresolved
	}
	// This is written even if nothing differs, so that no cached MAC outlives an event.
	want := bpf.Adjacency{Interface: iface.Index, NextHop: a.NextHop, MTU: iface.MTU}
	if err := t.programs.PutAdjacency(a.id, want); err != nil {
		return err
	}
	a.installed = want
	if err := t.resolve(a); err != nil {
		return fmt.Errorf("resolving the neighbor: %w", err)
	}
	return nil
}

// resolve has the kernel keep a neighbor resolved, and sets whether it is up.
func (t *adjacencies) resolve(a *adjacency) error {
	conn, index := t.pass.Conn, a.installed.Interface
	n, err := conn.Neighbor(index, a.NextHop)
	if err != nil {
		return err
	}
	// Flushing an entry also fails it, but then it is no longer managed.
	if n.Failed && n.Managed {
		a.down = errUnreachable
	}
	if !n.Static && (!n.Managed || n.Failed) {
		if err := conn.ManageNeighbor(index, a.NextHop); err != nil {
			return err
		}
		n, err = conn.Neighbor(index, a.NextHop)
		if err != nil {
			return err
		}
	}
	switch {
	case n.Resolved:
		if a.mac != n.MAC && a.mac != [6]byte{} {
			t.pass.Repaired("a neighbor has a new MAC", "link", a.Interface, "neighbor", a.NextHop)
		}
		a.down = nil
		a.mac = n.MAC
	// While the kernel is probing, a neighbor that was up or unreachable stays so.
	case a.down != nil && !errors.Is(a.down, errUnreachable):
		a.down = errUnresolved
	}
	return nil
}

func managedByUs(n rtnl.Neighbor) bool { return n.Managed && n.Protocol == rtnl.Protocol }

// releaseNeighbor stops the kernel's probes. A failure costs only some more probes.
func (t *adjacencies) releaseNeighbor(index int, addr netip.Addr) {
	if index == 0 {
		return
	}
	n, err := t.pass.Conn.Neighbor(index, addr)
	if managedByUs(n) {
		err = t.pass.Conn.ReleaseNeighbor(index, addr)
	}
	if err != nil {
		t.pass.Log.Warn("cannot stop probing a neighbor", "neighbor", addr, "error", err)
	}
}

// prune forgets the adjacencies that no SID has.
func (t *adjacencies) prune() {
	for a := range t.toPrune.Take() {
		if len(a.sids) > 0 || t.get(a.Adjacency) != a {
			continue
		}
		delete(t.byLink[a.Interface], a.NextHop)
		if len(t.byLink[a.Interface]) == 0 {
			delete(t.byLink, a.Interface)
		}
		t.count--
		if a.hasID {
			t.programs.FreeAdjacencyID(a.id)
		}
		// After an interface is renamed, the same neighbor may be wanted under the new name.
		_, exists := t.interfaces.ByIndex(a.installed.Interface)
		if exists && t.onInterface(a.installed.Interface, a.NextHop) == nil {
			t.releaseNeighbor(a.installed.Interface, a.NextHop)
		}
	}
}

// adopt gives each wanted adjacency the ID by which the running SIDs know it.
func (t *adjacencies) adopt(running map[netip.Addr]*bpf.SID) error {
	for _, entry := range running {
		for _, hop := range entry.Hops[:entry.HopCount] {
			t.unclaimed.Add(hop.Adjacency)
			t.programs.AdoptAdjacencyID(hop.Adjacency)
		}
	}
	for id := range t.unclaimed {
		installed, err := t.programs.Adjacency(id)
		if err != nil {
			return err
		}
		if a := t.onInterface(installed.Interface, installed.NextHop); a != nil && !a.hasID {
			a.id, a.hasID = id, true
			a.installed = installed
			delete(t.unclaimed, id)
		}
	}
	return nil
}

// pruneAdopted frees the IDs and neighbors that an earlier daemon had and this one has not.
func (t *adjacencies) pruneAdopted() error {
	for id := range t.unclaimed.Take() {
		t.programs.FreeAdjacencyID(id)
	}
	neighbors, err := t.pass.Conn.Neighbors()
	for _, n := range neighbors {
		if managedByUs(n) && t.onInterface(n.Interface, n.Address) == nil {
			t.releaseNeighbor(n.Interface, n.Address)
		}
	}
	return err
}
