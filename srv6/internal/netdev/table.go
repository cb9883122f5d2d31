// Package netdev follows the namespace's interfaces, attaches the eBPF programs to
// them, and keeps nrpd's own pair of interfaces. It is not for use outside nrpd.
package netdev

import (
	"cmp"
	"fmt"
	"iter"
	"maps"
	"net/netip"

	"github.com/nrpd/nrpd/internal/rtnl"
	"github.com/nrpd/nrpd/internal/set"
	"github.com/nrpd/nrpd/nrp"
	"github.com/nrpd/nrpd/srv6/internal/bpf"
	"github.com/nrpd/nrpd/srv6/internal/pass"
)

// Change tells that the kernel describes an interface differently than before.
type Change struct {
	Index int
	// Gone is set if it has been deleted, and CameUp if it has gained a carrier.
	Gone, CameUp bool
}

// Table holds every interface of the namespace, and the role that each is to have.
type Table struct {
	pass     *pass.Pass
	programs *bpf.Datapath
	onChange func(Change)

	byIndex map[int]*iface
	byName  map[string]*iface
	roles   map[string]Role
	// guard is set while interfaces that are not links need the guard program.
	guard bool

	dirty pass.Work[int]
	// changedLinks is what Reconcile will report, and toPrune what it has visited.
	changedLinks set.Set[string]
	toPrune      set.Set[int]
	// unguarded holds the interfaces on which the guard may have failed to attach.
	unguarded set.Set[int]
}

// iface is an interface, with what nrpd has put on it.
type iface struct {
	rtnl.Link
	// ownName is nrpd0 or nrpd1 if it is one of those, whatever it is called now.
	ownName string
	// speed is the last that was known: a link without carrier has none.
	speed     nrp.Rate
	addresses []netip.Prefix
	// detailsCurrent is set while speed and addresses match the kernel.
	detailsCurrent bool

	hooks hooks
	// flags is its entry in the programs' map.
	flags bpf.Interface
	// linkErr says why it could not be set up as a link, and guardErr why not as
	// any other interface.
	linkErr, guardErr error
}

func (i *iface) String() string { return fmt.Sprintf("interface %q", i.Name) }

// New makes an empty table. onChange is called as soon as a change is read.
func New(p *pass.Pass, programs *bpf.Datapath, onChange func(Change)) *Table {
	return &Table{
		pass: p, programs: programs, onChange: onChange,
		byIndex: map[int]*iface{}, byName: map[string]*iface{}, roles: map[string]Role{},
	}
}

// ByIndex returns an interface, or reports false.
func (t *Table) ByIndex(index int) (rtnl.Link, bool) { return linkOf(t.byIndex[index]) }

// ByName returns an interface, or reports false.
func (t *Table) ByName(name string) (rtnl.Link, bool) { return linkOf(t.byName[name]) }

func linkOf(i *iface) (rtnl.Link, bool) {
	if i == nil {
		return rtnl.Link{}, false
	}
	return i.Link, true
}

// Indexes lists all interfaces.
func (t *Table) Indexes() iter.Seq[int] { return maps.Keys(t.byIndex) }

// Routable lists the interfaces that another owner's route may lead to.
func (t *Table) Routable() (indexes []int) {
	for index, i := range t.byIndex {
		// IPv6 puts its blackhole routes on the loopback.
		if i.ownName == "" && !i.Member && (i.Enabled || i.Loopback) {
			indexes = append(indexes, index)
		}
	}
	return indexes
}

// ReadAll reads all interfaces again.
func (t *Table) ReadAll() error {
	links, err := t.pass.Conn.Links()
	if err != nil {
		return fmt.Errorf("listing the interfaces: %w", err)
	}
	var present set.Set[int]
	for _, l := range links {
		present.Add(l.Index)
	}
	for index := range t.byIndex {
		if !present.Has(index) {
			t.remove(index)
		}
	}
	for _, l := range links {
		t.update(l)
		t.byIndex[l.Index].detailsCurrent = false
		t.InvalidateFilters(l.Index)
	}
	return nil
}

// Read reads one interface again after an event. Even if it looks the same, it may
// have gone down and up, or gained an address.
func (t *Table) Read(index int) error {
	err := t.read(index)
	if i := t.byIndex[index]; i != nil {
		i.detailsCurrent = false
		t.dirty.Add(index)
	}
	return err
}

func (t *Table) read(index int) error {
	l, found, err := t.pass.Conn.Link(index)
	switch {
	case err != nil:
		return fmt.Errorf("reading interface %d: %w", index, err)
	case found:
		t.update(l)
	default:
		t.remove(index)
	}
	return nil
}

// readNamed reads the interface that has a name now, without waiting for an event.
func (t *Table) readNamed(name string) error {
	l, found, err := t.pass.Conn.LinkNamed(name)
	if err != nil {
		return fmt.Errorf("reading interface %q: %w", name, err)
	}
	if old := t.byName[name]; old != nil && old.Index != l.Index {
		err = t.read(old.Index)
	}
	if found {
		t.update(l)
	}
	return err
}

func (t *Table) update(now rtnl.Link) {
	i := t.byIndex[now.Index]
	if i != nil && i.Link == now {
		return
	}
	t.onChange(Change{Index: now.Index, CameUp: i != nil && now.Up && !i.Up})
	if i == nil {
		i = &iface{}
		t.byIndex[now.Index] = i
	} else {
		t.releaseName(i)
	}
	if i.Name != now.Name {
		t.linkChanged(now.Name)
	}
	i.Link = now
	i.detailsCurrent = false
	i.ownName = cmp.Or(i.ownName, ownName(now))
	t.byName[now.Name] = i
	t.dirty.Add(now.Index)
}

// remove also clears the interface's map entry, since the kernel may give its
// index to another.
func (t *Table) remove(index int) {
	i := t.byIndex[index]
	if i == nil {
		return
	}
	t.onChange(Change{Index: index, Gone: true})
	t.releaseName(i)
	delete(t.byIndex, index)
	if err := t.putFlags(i, bpf.Interface{}); err != nil {
		t.pass.Log.Warn("cannot remove a deleted interface from the eBPF map", "interface", i.Name, "error", err)
	}
}

func (t *Table) releaseName(i *iface) {
	if t.byName[i.Name] == i {
		delete(t.byName, i.Name)
	}
	t.linkChanged(i.Name)
}

func (t *Table) linkChanged(name string) {
	if t.roles[name] != Outside {
		t.changedLinks.Add(name)
		t.pass.Repaired("a link's interface has changed", "link", name)
	}
}

// InvalidateFilters has an interface's qdiscs and filters read again.
func (t *Table) InvalidateFilters(index int) {
	if i := t.byIndex[index]; i != nil {
		i.hooks.current = false
		t.dirty.Add(index)
	}
}

// readDetails reads the speed and the addresses, which matter only for links.
func (t *Table) readDetails(i *iface) error {
	if i.detailsCurrent {
		return nil
	}
	i.speed = cmp.Or(t.pass.Conn.Speed(i.Name), i.speed)
	addresses, err := t.pass.Conn.Addresses(i.Index)
	if err != nil {
		return fmt.Errorf("reading the addresses: %w", err)
	}
	i.addresses = addresses
	i.detailsCurrent = true
	return nil
}

func (t *Table) putFlags(i *iface, flags bpf.Interface) error {
	if i.flags == flags {
		return nil
	}
	if t.programs.Loaded() {
		if err := t.programs.PutInterface(i.Index, flags); err != nil {
			return err
		}
	}
	i.flags = flags
	return nil
}

// fail records a kernel error, and has the interface read again at the next retry.
func (t *Table) fail(i *iface, err error) error {
	if err != nil && !pass.IsBlocked(err) {
		i.hooks.current = false
		t.dirty.AddLater(i.Index)
	}
	return t.pass.Fail(i, err)
}
