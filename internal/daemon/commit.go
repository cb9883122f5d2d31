package daemon

import (
	"errors"
	"fmt"
	"net/netip"
	"runtime/debug"

	"github.com/nrpd/nrpd/internal/daemon/feature"
	"github.com/nrpd/nrpd/internal/daemon/health"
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
// status that is stored with it. The caller holds the commit lock.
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
	c := feature.NewChange(d.config, after)
	if isRollback {
		d.markRollback(c, from.freed)
	}
	if tree.Equal(d.config, after) && len(c.Plane.SIDs) == 0 {
		return d.amendStatus(amend)
	}
	if err := d.admit(c); err != nil {
		return err
	}
	history, entry := d.store.History(), describe(c, from)
	entry.Freed = d.freedBy(c)
	revert, err := d.store.Commit(c.Before, c.After, entry, amend)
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
func (d *Daemon) admit(c *feature.Change) error {
	if !c.MayRefuse() {
		return nil
	}
	for _, f := range implementing[feature.Checker](d.features) {
		if err := f.Check(c); err != nil {
			return withPath(err)
		}
	}
	return nil
}

// markRollback has a change give SIDs the addresses that they had, even those
// SIDs whose configuration it leaves as it is.
func (d *Daemon) markRollback(c *feature.Change, former map[string]netip.Addr) {
	c.Plane.Rollback = true
	for name, addr := range former {
		if !mapping.AllocatesSID(c.After, name) {
			continue
		}
		if state, _ := d.plane.SID(name); c.Plane.SIDs[name] != nil || state.Address != addr {
			c.Plane.SIDs[name] = mapping.ConfiguredSID(c.After, name)
			c.Plane.SIDs[name].Former = addr
		}
	}
}

// configure makes a panic an error. The gNMI server would recover from it too,
// but leave the store ahead of the daemon.
func (d *Daemon) configure(c *feature.Change) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			d.log.Error("a commit failed", "panic", cause, "stack", string(debug.Stack()))
			err = errors.New("internal error; the daemon's log has the details")
		}
	}()
	for _, f := range d.features {
		if err := f.Configure(c); err != nil {
			return err
		}
	}
	return nil
}

// freedBy returns the allocated addresses that a change may take from their SIDs.
func (d *Daemon) freedBy(c *feature.Change) map[string]netip.Addr {
	freed := map[string]netip.Addr{}
	note := func(name string) {
		if state, _ := d.plane.SID(name); state.Address.IsValid() && mapping.AllocatesSID(c.Before, name) {
			freed[name] = state.Address
		}
	}
	for name, sid := range c.Plane.SIDs {
		if sid == nil || sid.Address.IsValid() || sid.Former.IsValid() {
			note(name)
		}
	}
	if mapping.ChangesLocator(c.Before, c.After) {
		for name := range mapping.SIDNames(c.Before) {
			note(name)
		}
	}
	return freed
}

// abandon takes back a commit that has failed midway.
func (d *Daemon) abandon(c *feature.Change, revert func() error, cause error) error {
	kernelErr, storeErr := c.Undo(), revert()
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
	var t *health.Trouble
	if err != nil {
		t = &health.Trouble{
			Message: err.Error(),
			Remedy:  "Changes are refused until " + d.opts.StateDir + " has room and is writable. Mend that, then make the change again.",
		}
	}
	feature.PublishTrouble(d.state, health.StoreUnwritable, t)
}

// withPath makes the plane's refusals look like the model's.
func withPath(err error) error {
	if refusal, ok := errors.AsType[*srv6.RefusalError](err); ok {
		return tree.Errors{{Path: mapping.EntryPath(refusal.Entry), Cause: refusal.Err.Error()}}
	}
	return err
}
