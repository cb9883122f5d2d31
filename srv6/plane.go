// Package srv6 keeps partitions, End.NRP SIDs and SR Policy steering in the
// Linux kernel, and reports what is true of them.
//
// A [Plane] holds what is wanted and what the kernel was last seen to hold. A
// change of either marks the entries concerned, and one pass brings the kernel
// into line for just those. Applying, adopting and repairing are that same pass.
package srv6

import (
	"cmp"
	"errors"
	"io"
	"log/slog"
	"net/netip"
	"sync"

	"github.com/nrpd/nrpd/frrbridge"
	"github.com/nrpd/nrpd/internal/rtnl"
	"github.com/nrpd/nrpd/internal/wake"
	"github.com/nrpd/nrpd/srv6/internal/bpf"
	"github.com/nrpd/nrpd/srv6/internal/hostcfg"
	"github.com/nrpd/nrpd/srv6/internal/icmp"
	"github.com/nrpd/nrpd/srv6/internal/netns"
)

// Allocations keeps the addresses of allocated SIDs, by name, across restarts.
type Allocations interface {
	Load() (map[string]netip.Addr, error)
	// Save writes the given entries durably. The zero address deletes one.
	Save(map[string]netip.Addr) error
}

// Options configure a [Plane]. All may be left out.
type Options struct {
	FRR         *frrbridge.Bridge
	Allocations Allocations
	// Ledger keeps the past of SIDs' addresses. Keep it apart from Allocations,
	// whose loss it then makes good.
	Ledger Records
	Log    *slog.Logger
	// Changed is told of entries whose state has changed, and Rerouted that
	// Resolve may now answer differently. Run calls them with no lock held.
	Changed  func([]Entry)
	Rerouted func()
}

// Plane is the data plane of one network namespace. Its methods are safe for
// concurrent use.
type Plane struct {
	options   Options
	log       *slog.Logger
	conn      *rtnl.Conn
	watcher   *rtnl.Watcher
	sender    *icmp.Sender
	namespace *netns.Namespace
	auditor   *hostcfg.Auditor
	closers   []io.Closer
	seg6local bool
	// workWaits and newsWaits wake the goroutines of Run.
	workWaits, newsWaits wake.Signal

	// asking is held while FRR is asked, and mu for all that follows it here.
	asking, mu sync.Mutex

	// What is wanted.
	settings    Settings
	links       map[string]*link
	sids        map[string]*sid
	sidAt       map[netip.Addr]*sid
	sidsIn      index[PartitionKey, *sid]
	adjacencies map[string]map[netip.Addr]*adjacency // by interface and next hop
	policies    map[PolicyKey]*policy
	policiesVia index[netip.Addr, PolicyKey] // by first SID
	steering    map[netip.Prefix]*policy
	tally       tally
	locator     locator
	allocator   allocator

	// What the kernel holds.
	datapath
	ports        map[int]*port
	portNamed    map[string]*port
	heldSIDs     map[netip.Addr]*heldSID
	heldPolicies map[PolicyKey]*heldPolicy
	heldPrefixes map[netip.Prefix]*heldPrefix
	reserved     set[netip.Addr] // with FRR
	zebra        frrbridge.Status
	foreign      *foreignFunctions
	shadowing    shadowing
	resolver     resolver
	covers       coverWatch
	forwarding   struct{ ipv4, ipv6 bool }
	// unguarded holds the interfaces that may have a guardErr.
	unguarded set[int]
	// ignored tells of the entries that Restore could not take.
	ignored []string
	// hostWarnings are those of the last audit.
	hostWarnings []string

	// restored is set by Restore, pruned by Prune and closed by Close.
	restored, pruned, closed bool
	// adopted is set once the kernel has been read.
	adopted bool
	// unread is set while a full reading of the kernel is owed.
	unread bool
	// due is for the next pass, and later for the next tick.
	due, later work
	round      round
	lastFault  string
	state      State
	news       news
}

// tally counts what limits and warnings depend on.
type tally struct {
	seg6localSIDs, adjacencies, lists, ipv4Prefixes int
}

var errClosed = errors.New("the data plane is closed")

// Open takes charge of the calling thread's network namespace, and changes
// nothing in it. It fails if another plane is in charge.
func Open(o Options) (*Plane, error) {
	p := &Plane{
		options: o, log: cmp.Or(o.Log, slog.Default()),
		workWaits: wake.New(), newsWaits: wake.New(),
		links: map[string]*link{}, sids: map[string]*sid{}, sidAt: map[netip.Addr]*sid{},
		sidsIn: index[PartitionKey, *sid]{}, adjacencies: map[string]map[netip.Addr]*adjacency{},
		policies: map[PolicyKey]*policy{}, policiesVia: index[netip.Addr, PolicyKey]{}, steering: map[netip.Prefix]*policy{},
		ports: map[int]*port{}, portNamed: map[string]*port{},
		heldSIDs: map[netip.Addr]*heldSID{}, heldPolicies: map[PolicyKey]*heldPolicy{}, heldPrefixes: map[netip.Prefix]*heldPrefix{},
	}
	if err := p.open(); err != nil {
		return nil, errors.Join(err, p.Close())
	}
	return p, nil
}

func (p *Plane) open() (err error) {
	lock, err := lockNamespace(p.log)
	if err != nil {
		return err
	}
	p.closers = append(p.closers, lock)
	if p.conn, err = rtnl.Dial(); err != nil {
		return err
	}
	p.closers = append(p.closers, p.conn)
	// Watching starts before anything is read, so that no change is missed.
	if p.watcher, err = p.conn.Watch(); err != nil {
		return err
	}
	p.closers = append(p.closers, p.watcher)
	if p.sender, err = icmp.Open(); err != nil {
		return err
	}
	p.closers = append(p.closers, p.sender)
	if p.namespace, err = netns.Open(); err != nil {
		return err
	}
	p.closers = append(p.closers, p.namespace)
	if p.auditor, err = hostcfg.Open(); err != nil {
		return err
	}
	p.closers = append(p.closers, p.auditor)
	p.seg6local = p.conn.HasSeg6Local()
	p.state.Seg6Local = p.seg6local
	if err := p.allocator.ledger.load(p.options.Ledger); err != nil {
		p.log.Warn("the history of the SIDs' addresses cannot be read whole", "error", err)
	}
	return p.allocator.load(p.options.Allocations)
}

// Close lets go of the kernel, which goes on forwarding.
func (p *Plane) Close() error {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.closed = true
	err := p.unload()
	for len(p.closers) > 0 {
		last := len(p.closers) - 1
		err, p.closers = errors.Join(err, p.closers[last].Close()), p.closers[:last]
	}
	return err
}

// Cleanup removes all that a plane has put into the calling thread's network
// namespace. It fails while one is open there.
func Cleanup() error {
	p, err := Open(Options{})
	if err != nil {
		return err
	}
	if err = p.Restore(Change{}); err == nil {
		err = p.Prune()
	}
	return errors.Join(err, p.Close())
}

// usable says why the plane cannot take a change.
func (p *Plane) usable() error {
	switch {
	case p.closed:
		return errClosed
	case !p.restored:
		return errors.New("the data plane has not been restored")
	}
	return nil
}

// counterSlot gives out a slot with its counters at zero.
func (p *Plane) counterSlot() (bpf.Slot, error) {
	slot, ok := p.slots.take()
	if !ok {
		return 0, errors.New("there is no room for more counters")
	}
	if err := p.programs.ClearCounters(slot); err != nil {
		p.slots.put(slot)
		return 0, err
	}
	return slot, nil
}
