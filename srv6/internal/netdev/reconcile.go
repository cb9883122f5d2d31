package netdev

import (
	"errors"
	"fmt"

	"github.com/nrpd/nrpd/internal/rtnl"
	"github.com/nrpd/nrpd/internal/set"
	"github.com/nrpd/nrpd/srv6/internal/bpf"
)

// SetGuard says whether interfaces that are not links must drop packets for SIDs.
// They must while a seg6local route exists, as it accepts packets from anywhere.
func (t *Table) SetGuard(guard bool) {
	if guard == t.guard {
		return
	}
	t.guard = guard
	for index := range t.byIndex {
		t.dirty.Add(index)
	}
}

// Retry marks the interfaces that failed for the next pass.
func (t *Table) Retry() { t.dirty.Retry() }

// Reconcile attaches the ingress programs, and returns the links that may have changed.
func (t *Table) Reconcile() set.Set[string] {
	for index := range t.dirty.Take() {
		i := t.byIndex[index]
		if i == nil {
			continue
		}
		t.toPrune.Add(index)
		i.linkErr, i.guardErr = nil, nil
		if t.roleOf(i) == Outside {
			t.installOutside(i)
			continue
		}
		i.linkErr = t.fail(i, t.installLink(i))
		t.changedLinks.Add(i.Name)
	}
	return t.changedLinks.Take()
}

func (t *Table) installLink(i *iface) error {
	if err := errors.Join(t.readDetails(i), i.hooks.read(t.pass, i.Link)); err != nil {
		return err
	}
	if err := t.putFlags(i, bpf.Interface{Link: true, OwnClsact: i.flags.OwnClsact}); err != nil {
		return err
	}
	return t.attachWanted(i)
}

// installOutside only warns of a failure. An unusual interface that nrpd does not
// use must not make every change fail.
func (t *Table) installOutside(i *iface) {
	i.guardErr = t.putFlags(i, bpf.Interface{OwnClsact: i.flags.OwnClsact})
	if i.guardErr == nil {
		i.guardErr = t.attachWanted(i)
	}
	if i.guardErr != nil {
		i.hooks.current = false
		t.dirty.AddLater(i.Index)
		t.unguarded.Add(i.Index)
	}
}

// wanted says which program belongs on a hook. A link's scheduler chooses the one
// at its egress.
func (t *Table) wanted(i *iface, hook rtnl.Handle) bpf.Program {
	switch {
	case i.ownName == device.Name && hook == rtnl.Egress:
		return t.programs.Device
	case i.ownName == device.Name:
		return t.programs.Segmented
	case hook == rtnl.Egress:
		return bpf.Program{}
	case t.roleOf(i) != Outside:
		return t.programs.Ingress
	// The packets of a bond's or bridge's member are checked at its master.
	case t.guard && !i.Member && !i.Loopback && i.ownName == "":
		return t.programs.Guard
	}
	return bpf.Program{}
}

// attachWanted starts with ingress, as nrpd0's egress program sends packets there.
func (t *Table) attachWanted(i *iface) error {
	if err := t.attach(i, rtnl.Ingress, t.wanted(i, rtnl.Ingress)); err != nil {
		return err
	}
	return t.attach(i, rtnl.Egress, t.wanted(i, rtnl.Egress))
}

// AttachEgress puts a scheduler's program on a link, in place of any older one.
func (t *Table) AttachEgress(index int, program bpf.Program) error {
	i := t.byIndex[index]
	return t.fail(i, t.attach(i, rtnl.Egress, program))
}

// CheckEgress fails if another owner's qdisc leaves a link with no egress hook.
func (t *Table) CheckEgress(index int) error {
	i := t.byIndex[index]
	// The event about another owner's new qdisc may still be on its way.
	if !i.hooks.egress.ours.Ours {
		t.InvalidateFilters(index)
	}
	if err := i.hooks.read(t.pass, i.Link); err != nil {
		return fmt.Errorf("%s: %w", i, err)
	}
	return i.hooks.checkEgress()
}

func (t *Table) attach(i *iface, hook rtnl.Handle, program bpf.Program) error {
	if program.ID == 0 {
		return nil
	}
	if err := i.hooks.read(t.pass, i.Link); err != nil {
		return err
	}
	if i.hooks.at(hook).ours.Program == program.ID {
		return nil
	}
	if i.hooks.clsact.Kind == "" {
		// The flag comes first, so that a crash in between leaves no qdisc unaccounted for.
		if err := t.putFlags(i, bpf.Interface{Link: i.flags.Link, OwnClsact: true}); err != nil {
			return err
		}
		if err := i.hooks.addClsact(); err != nil {
			return err
		}
	}
	return i.hooks.put(hook, program)
}

// Prune removes the programs that are no longer wanted from the interfaces that
// Reconcile visited.
func (t *Table) Prune() {
	for index := range t.toPrune.Take() {
		if i := t.byIndex[index]; i != nil && i.guardErr == nil {
			_ = t.fail(i, t.detachUnwanted(i)) // The pass has the error.
		}
	}
}

// detachUnwanted also removes nrpd's clsact qdisc once nobody uses it.
func (t *Table) detachUnwanted(i *iface) error {
	if err := i.hooks.read(t.pass, i.Link); err != nil {
		return err
	}
	used := false
	for _, hook := range bothHooks {
		if t.wanted(i, hook).ID != 0 || hook == rtnl.Egress && t.roleOf(i) == QueuedLink {
			used = true
		} else if err := i.hooks.remove(hook); err != nil {
			return err
		}
	}
	if used || !i.flags.OwnClsact {
		return nil
	}
	if err := i.hooks.removeClsactIfEmpty(); err != nil {
		return err
	}
	return t.putFlags(i, bpf.Interface{})
}

// RunningProgram returns the ID of the newest program of nrpd's on any interface, or zero.
func (t *Table) RunningProgram() (id uint32, err error) {
	for _, i := range t.byIndex {
		if err := i.hooks.read(t.pass, i.Link); err != nil {
			return 0, fmt.Errorf("%s: %w", i, err)
		}
		id = max(id, i.hooks.ingress.ours.Program, i.hooks.egress.ours.Program)
	}
	return id, nil
}

// Adopt reads what an earlier daemon put into the map of interfaces.
func (t *Table) Adopt() error {
	all, err := t.programs.Interfaces()
	for index, flags := range all {
		if i := t.byIndex[index]; i != nil {
			i.flags = flags
		} else {
			err = errors.Join(err, t.programs.PutInterface(index, bpf.Interface{}))
		}
	}
	return err
}

// InstalledLinks lists the interfaces that the programs treat as links.
func (t *Table) InstalledLinks() (links []rtnl.Link) {
	for _, i := range t.byIndex {
		if i.flags.Link {
			links = append(links, i.Link)
		}
	}
	return links
}

// FilterWarnings names other owners' filters that can keep packets from nrpd's.
func (t *Table) FilterWarnings() (warnings []string) {
	for i := range t.links() {
		warnings = append(warnings, i.hooks.warnings(i.Name)...)
	}
	return warnings
}

// GuardWarnings names the interfaces that lack the guard program.
func (t *Table) GuardWarnings() (warnings []string) {
	for index := range t.unguarded {
		i := t.byIndex[index]
		if i == nil || i.guardErr == nil {
			delete(t.unguarded, index)
			continue
		}
		warnings = append(warnings, fmt.Sprintf("packets from %s, which is not a link, can reach seg6local SIDs: %v", i, i.guardErr))
	}
	return warnings
}
