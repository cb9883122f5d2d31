package daemon

import (
	"errors"
	"fmt"
	"net/netip"
	"runtime/debug"

	"github.com/nrpd/nrpd/internal/daemon/store"
	"github.com/nrpd/nrpd/internal/model"
	"github.com/nrpd/nrpd/internal/model/mapping"
	"github.com/nrpd/nrpd/srv6"
	"github.com/nrpd/nrpd/yang/tree"
)

// origin says who asks for a commit, and how.
type origin struct {
	user, comment string
	source        mapping.Source
	// freed are the addresses that a rollback gives back to SIDs.
	freed map[string]netip.Addr
}

// daemonUser stands in the history for changes that nobody asked for by name.
const daemonUser = "nrpd"

// commit puts a configuration in force, or changes nothing. amend changes the
// status that is stored with it. The caller has the turn.
//
// The store is written before the kernel, so that after a crash in between, the
// next start completes the change.
func (d *Daemon) commit(after tree.Node, from origin, amend func(*store.Status)) error {
	isRollback := from.source == mapping.SourceRollback
	// The model's checks come first, since the mapping to the plane relies on them.
	if !isRollback {
		if err := model.Check(d.config, after); err != nil {
			return err
		}
	}
	c := newChange(d.config, after)
	if isRollback {
		d.markRollback(c, from.freed)
	}
	if tree.Equal(d.config, after) && len(c.plane.SIDs) == 0 {
		return d.amendStatus(amend)
	}
	if err := d.admit(c); err != nil {
		return err
	}
	history, entry := d.store.History(), describe(c, from)
	entry.Freed = d.freedBy(c)
	revert, err := d.store.Commit(c.before, c.after, entry, amend)
	d.noteWrite(err)
	if err != nil {
		return err
	}
	if err := d.configure(c); err != nil {
		return d.abandon(c, revert, err)
	}
	d.config = after
	d.publishHistory(history)
	return nil
}

// admit has each feature check a change. What was once accepted can always be
// restored, so a rollback is not checked.
func (d *Daemon) admit(c *change) error {
	if !c.mayRefuse() {
		return nil
	}
	for _, f := range those[checker](d) {
		if err := f.check(c); err != nil {
			return withPath(err)
		}
	}
	return nil
}

// markRollback has a change give SIDs the addresses that they had, even those
// SIDs whose configuration it leaves as it is.
func (d *Daemon) markRollback(c *change, former map[string]netip.Addr) {
	c.plane.Rollback = true
	for name, addr := range former {
		if !mapping.AllocatesSID(c.after, name) {
			continue
		}
		if state, _ := d.plane.SID(name); c.plane.SIDs[name] != nil || state.Address != addr {
			c.plane.SIDs[name] = mapping.ConfiguredSID(c.after, name)
			c.plane.SIDs[name].Former = addr
		}
	}
}

// configure makes a panic an error. The gNMI server would recover from it too,
// but leave the store ahead of the daemon.
func (d *Daemon) configure(c *change) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			d.log.Error("a commit failed", "panic", cause, "stack", string(debug.Stack()))
			err = errors.New("internal error; the daemon's log has the details")
		}
	}()
	for _, f := range d.features {
		if err := f.configure(c); err != nil {
			return err
		}
	}
	return nil
}

// freedBy returns the allocated addresses that a change may take from their SIDs.
func (d *Daemon) freedBy(c *change) map[string]netip.Addr {
	freed := map[string]netip.Addr{}
	note := func(name string) {
		if state, _ := d.plane.SID(name); state.Address.IsValid() && mapping.AllocatesSID(c.before, name) {
			freed[name] = state.Address
		}
	}
	for name, sid := range c.plane.SIDs {
		if sid == nil || sid.Address.IsValid() || sid.Former.IsValid() {
			note(name)
		}
	}
	if mapping.ChangesLocator(c.before, c.after) {
		for name := range mapping.SIDNames(c.before) {
			note(name)
		}
	}
	return freed
}

// abandon takes back a commit that has failed midway.
func (d *Daemon) abandon(c *change, revert func() error, cause error) error {
	kernelErr, storeErr := c.rollBack(), revert()
	d.noteWrite(storeErr)
	if err := errors.Join(kernelErr, storeErr); err != nil {
		d.log.Error("cannot fully take back a failed commit", "cause", cause, "error", err)
		return fmt.Errorf("%s; taking the change back failed too: %w", cause.Error(), err)
	}
	return withPath(cause)
}

// amendStatus stores a change of status alone.
func (d *Daemon) amendStatus(amend func(*store.Status)) error {
	status := d.store.Status()
	if amend(&status); status == d.store.Status() {
		return nil
	}
	err := d.store.SetStatus(status)
	d.noteWrite(err)
	d.publishHistory(d.store.History())
	return err
}

func (d *Daemon) noteWrite(err error) {
	var t *mapping.Trouble
	if err != nil {
		t = &mapping.Trouble{
			Warning: true, Message: err.Error(),
			Remedy: "Changes are refused until " + d.opts.StateDir + " has room and is writable. Mend that, then make the change again.",
		}
	}
	d.setTrouble("store-unwritable", t)
}

// withPath makes the plane's refusals look like the model's.
func withPath(err error) error {
	if refusal, ok := errors.AsType[*srv6.RefusalError](err); ok {
		return tree.Errors{{Path: mapping.EntryPath(refusal.Entry), Cause: refusal.Err.Error()}}
	}
	return err
}
