// Package endpoint keeps this router's SIDs and their adjacencies in the eBPF maps,
// gives the SIDs their addresses, and reserves those with zebra. It is not for use
// outside nrpd.
package endpoint

import (
	"fmt"
	"iter"
	"maps"
	"net/netip"

	"github.com/nrpd/nrpd/frrbridge"
	"github.com/nrpd/nrpd/internal/rtnl"
	"github.com/nrpd/nrpd/internal/set"
	"github.com/nrpd/nrpd/internal/sidalloc"
	"github.com/nrpd/nrpd/nrp"
	"github.com/nrpd/nrpd/srv6/internal/bpf"
	"github.com/nrpd/nrpd/srv6/internal/pass"
)

// Interfaces finds the namespace's interfaces.
type Interfaces interface {
	ByIndex(index int) (rtnl.Link, bool)
	ByName(name string) (rtnl.Link, bool)
}

// Links tells where packets can be sent, and into which queue.
type Links interface {
	Usable(link string) (rtnl.Link, error)
	Queue(link string, id nrp.ID) (bpf.QueueTag, error)
	// AdoptedQueue is the tag that an earlier daemon would have given the partition.
	AdoptedQueue(index int, id nrp.ID) bpf.QueueTag
}

// Routes writes the SIDs' routes, and knows of other owners' routes.
type Routes interface {
	// CheckFree fails if another owner has a route to an address. So does Claim,
	// which must come before Put.
	CheckFree(netip.Addr) error
	Claim(netip.Addr) error
	// Put writes a seg6local route if endX is valid, and else one to nrpd0.
	Put(addr, endX netip.Addr) error
	Delete(netip.Addr) error
	// InUse reports whether anything but a SID uses an address or its function.
	InUse(l sidalloc.Locator, addr netip.Addr) (bool, error)
	// CheckShadow fails if a SID takes packets from another owner's shorter route.
	CheckShadow(l sidalloc.Locator, addr netip.Addr, installed bool) error
}

// Options are what a table works with.
type Options struct {
	Pass       *pass.Pass
	Programs   *bpf.Datapath
	Interfaces Interfaces
	Links      Links
	Routes     Routes
	Allocator  *sidalloc.Allocator
	// FRR is nil if nrpd runs without it.
	FRR *frrbridge.Bridge
	// Seg6Local is set if the kernel has seg6local routes.
	Seg6Local bool
}

// Adjacency is a neighbor on a link.
type Adjacency struct {
	Interface string
	NextHop   netip.Addr
}

// SID is what is wanted of a SID.
type SID struct {
	Behavior Behavior
	// Address is the zero value to have one allocated.
	Address     netip.Addr
	NRP         nrp.ID
	Flavors     Flavors
	Adjacencies []Adjacency
	// Routers is empty, or has the router address of each adjacency, which may be zero.
	Routers []netip.Addr
	// Former, if it is free, is allocated in preference to a new address.
	Former netip.Addr
}

// AdjacencyState tells whether an adjacency is in its SID's ECMP set, or why not.
type AdjacencyState struct {
	Adjacency
	Up            bool
	Reason        string
	ActiveNextHop netip.Addr
}

// State is a SID as it was last reconciled.
type State struct {
	// Err says why it is not installed.
	Err error
	// Address is the zero value while it has none that can be shown.
	Address netip.Addr
	// Seg6Local is set if the kernel's own action forwards its packets.
	Seg6Local   bool
	Adjacencies []AdjacencyState
}

// Changes is what Reconcile reports.
type Changes struct {
	// Names are the SIDs whose state has changed.
	Names set.Set[string]
	// Addresses have been reconciled, so the MTU beyond them may have changed.
	Addresses set.Set[netip.Addr]
	// Rerouted is set if Lookup may now answer differently.
	Rerouted bool
}

// Table holds the SIDs.
type Table struct {
	// Source is the router's own address, which no SID may be given.
	Source netip.Addr

	options     Options
	adjacencies *adjacencies
	peers       peers
	kernel      *kernelSIDs
	grants      *grants
	locator     Locator

	sids        map[string]*sid
	byAddress   map[netip.Addr]*sid
	byPartition set.Index[partitionKey, *sid]
	// unplaced holds the SIDs that lack an address.
	unplaced       set.Set[*sid]
	seg6localCount int

	dirty   pass.Work[netip.Addr]
	changes Changes
}

type partitionKey struct {
	link string
	nrp  nrp.ID
}

type sid struct {
	SID
	name string
	// addr is its explicit or allocated address, once it has one.
	addr netip.Addr
	// restore is the address that a rollback gives back, until the SID is placed.
	restore netip.Addr
	// tentative is set while an allocated address waits for zebra. It is not shown,
	// and so may still change. moves counts how often it has.
	tentative bool
	moves     int
	state     State
	// down says why the programs do not forward its packets. Unlike state, it ignores
	// the route, which a headend does not need.
	down error
}

func (s *sid) String() string { return fmt.Sprintf("SID %q", s.name) }

// New makes a table with no SIDs.
func New(o Options) *Table {
	return &Table{
		options:     o,
		adjacencies: newAdjacencies(o),
		kernel:      &kernelSIDs{programs: o.Programs, routes: o.Routes, entries: map[netip.Addr]*bpf.SID{}},
		grants:      &grants{frr: o.FRR, ledger: o.Allocator.Ledger},
		sids:        map[string]*sid{}, byAddress: map[netip.Addr]*sid{}, byPartition: set.Index[partitionKey, *sid]{},
	}
}

// Set sets what is wanted of a SID, and returns what was. It keeps want's
// adjacencies. In a rollback, want.Former wins over the SID's current address.
// Call Place before the next Reconcile.
func (t *Table) Set(name string, want *SID, rollback bool) (was *SID) {
	state := State{Err: pass.ErrPending}
	var address netip.Addr
	if old := t.sids[name]; old != nil {
		was, state, address = &old.SID, old.state, old.addr
		t.remove(old)
	}
	if want == nil || want.Address.IsValid() {
		t.options.Allocator.Free(name)
	}
	if want == nil {
		return was
	}
	s := &sid{SID: *want, name: name, state: state, down: errUnresolved}
	if rollback {
		s.restore = want.Former
	}
	// A SID whose explicit address is removed stays there, unless it was once allocated another.
	if !s.Former.IsValid() && !t.options.Allocator.Ledger.Knows(name) {
		s.Former = address
	}
	t.add(s)
	return was
}

func (t *Table) add(s *sid) {
	t.sids[s.name] = s
	t.peers.add(s)
	t.useAdjacencies(s)
	for _, a := range s.Adjacencies {
		t.byPartition.Add(partitionKey{a.Interface, s.NRP}, s)
	}
	if t.seg6localNextHop(s).IsValid() {
		t.seg6localCount++
	}
	t.unplaced.Add(s)
}

func (t *Table) remove(s *sid) {
	delete(t.sids, s.name)
	t.releaseAdjacencies(s)
	t.peers.remove(s)
	for _, a := range s.Adjacencies {
		t.byPartition.Remove(partitionKey{a.Interface, s.NRP}, s)
	}
	if t.seg6localNextHop(s).IsValid() {
		t.seg6localCount--
	}
	t.displace(s)
	delete(t.unplaced, s)
}

// Len is the number of SIDs.
func (t *Table) Len() int { return len(t.sids) }

// Names lists the SIDs.
func (t *Table) Names() iter.Seq[string] { return maps.Keys(t.sids) }

// UsesSeg6Local reports whether any SID is to have a seg6local route.
func (t *Table) UsesSeg6Local() bool { return t.seg6localCount > 0 }

// Cover is a prefix that holds every installed SID.
func (t *Table) Cover() netip.Prefix { return t.kernel.cover }

// State returns a SID's state, or reports false. The caller must not change its slice.
func (t *Table) State(name string) (State, bool) {
	if s := t.sids[name]; s != nil {
		return s.state, true
	}
	return State{}, false
}

// Local is what a headend needs to know of a first SID that is this router's own.
type Local struct {
	Name string
	NRP  nrp.ID
	// MTU is the smallest among its links, or zero if there is none.
	MTU uint32
	// Down says why its packets are not forwarded.
	Down error
}

// Lookup returns the SID at an address, or reports false.
func (t *Table) Lookup(addr netip.Addr) (Local, bool) {
	s := t.byAddress[addr]
	if s == nil {
		return Local{}, false
	}
	local := Local{Name: s.name, NRP: s.NRP, Down: s.down}
	for _, a := range s.Adjacencies {
		iface, exists := t.options.Interfaces.ByName(a.Interface)
		if exists && (local.MTU == 0 || iface.MTU < local.MTU) {
			local.MTU = iface.MTU
		}
	}
	return local, true
}

// Installed lists the addresses that are in the programs' map.
func (t *Table) Installed() iter.Seq[netip.Addr] { return maps.Keys(t.kernel.entries) }

// IsInstalled reports whether an address is in the programs' map.
func (t *Table) IsInstalled(addr netip.Addr) bool { return t.kernel.entries[addr] != nil }

// Slots lists the SIDs that are in the kernel, by name, with the slots of their counters.
func (t *Table) Slots() iter.Seq2[string, bpf.Slot] {
	return func(yield func(string, bpf.Slot) bool) {
		for addr, entry := range t.kernel.entries {
			s := t.byAddress[addr]
			if s != nil && !yield(s.name, entry.Slot) {
				return
			}
		}
	}
}

// Slot returns the slot of a SID's counters, or reports false if the SID is not in the kernel.
func (t *Table) Slot(name string) (bpf.Slot, bool) {
	if s := t.sids[name]; s != nil && t.IsInstalled(s.addr) {
		return t.kernel.entries[s.addr].Slot, true
	}
	return 0, false
}
