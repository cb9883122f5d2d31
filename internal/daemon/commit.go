package daemon

import (
	"errors"
	"fmt"
	"net/netip"
	"runtime/debug"

	"github.com/nrpd/nrpd/internal/daemon/feature"
	"github.com/nrpd/nrpd/internal/daemon/health"
	"github.com/nrpd/nrpd/internal/daemon/store"
	"github.com/nrpd/nrpd/internal/model/mapping"
	"github.com/nrpd/nrpd/srv6"
	"github.com/nrpd/nrpd/yang/tree"
)

// origin records who asks for a commit, and by which means.
type origin struct {
	user, comment string
	source        mapping.Source
	// freed holds the addresses that a rollback returns to SIDs.
	freed map[string]netip.Addr
}

// daemonUser is the user that the history shows for changes that nrpd makes itself.
const daemonUser = "nrpd"

// commit applies a whole configuration, or changes nothing. amend edits the
// status that is stored with it. The caller holds the commit lock.
//
// The store is written before the kernel, so that after a crash in between, the
// next start completes the change.
func (d *Daemon) commit(after tree.Node, from origin, amend func(*store.Status)) error {
	isRollback := from.source == mapping.SourceRollback
	// The model's checks come first, since the mapping to the plane relies on them.
	if !isRollback {
		if err := d.checker.Check(d.config, after); err != nil {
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
	if err := d.check(c); err != nil {
		return err
	}
	history := d.store.History()
	entry := describe(c, from)
	entry.Freed = d.freedBy(c)
	revert, err := d.store.Commit(c.Before, c.After, entry, amend)
	d.reportWrite(err)
	if err != nil {
		return err
	}
	if err := d.configure(c); err != nil {
		return d.abort(c, revert, err)
	}
	d.config = after
	d.publishHistory(history)
	return nil
}

// check lets each feature refuse a change. A rollback is not checked, because a
// configuration that was accepted once can always be restored.
func (d *Daemon) check(c *feature.Change) error {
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

// markRollback makes a change restore the former addresses of SIDs, including
// SIDs whose configuration does not change.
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

// configure passes a change to every feature, and turns a panic into an error. The
// gNMI server would also recover, but the store would then keep the failed commit.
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
	add := func(name string) {
		if state, _ := d.plane.SID(name); state.Address.IsValid() && mapping.AllocatesSID(c.Before, name) {
			freed[name] = state.Address
		}
	}
	for name, sid := range c.Plane.SIDs {
		if sid == nil || sid.Address.IsValid() || sid.Former.IsValid() {
			add(name)
		}
	}
	if mapping.ChangesLocator(c.Before, c.After) {
		for name := range mapping.SIDNames(c.Before) {
			add(name)
		}
	}
	return freed
}

// abort undoes a commit that has failed after the store was written.
func (d *Daemon) abort(c *feature.Change, revert func() error, cause error) error {
	kernelErr := c.Undo()
	storeErr := revert()
	d.reportWrite(storeErr)
	if err := errors.Join(kernelErr, storeErr); err != nil {
		d.log.Error("cannot fully undo a failed commit", "cause", cause, "error", err)
		return fmt.Errorf("%s; undoing the change also failed: %w", cause.Error(), err)
	}
	return withPath(cause)
}

// amendStatus stores a new status without a new revision.
func (d *Daemon) amendStatus(amend func(*store.Status)) error {
	status := d.store.Status()
	amend(&status)
	if status == d.store.Status() {
		return nil
	}
	err := d.store.SetStatus(status)
	d.reportWrite(err)
	d.publishHistory(d.store.History())
	return err
}

// reportWrite raises or clears the trouble about writes to the store.
func (d *Daemon) reportWrite(err error) {
	var t *health.Trouble
	if err != nil {
		t = &health.Trouble{
			Message: err.Error(),
			Remedy:  "nrpd refuses changes until " + d.opts.StateDir + " has free space and is writable. Fix that, then repeat the change.",
		}
	}
	feature.PublishTrouble(d.state, health.StoreUnwritable, t)
}

// withPath adds the model's path to a refusal from the data plane.
func withPath(err error) error {
	if refusal, ok := errors.AsType[*srv6.RefusalError](err); ok {
		return tree.Errors{{Path: mapping.EntryPath(refusal.Entry), Cause: refusal.Err.Error()}}
	}
	return err
}
