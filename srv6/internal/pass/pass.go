// Package pass holds what the parts of the data plane share while they reconcile:
// cached readings of the kernel, the first kernel error, and lists of work. It is
// not for use outside nrpd.
package pass

import (
	"errors"
	"fmt"
	"log/slog"

	"github.com/nrpd/nrpd/internal/rtnl"
)

// maxLoggedRepairs bounds the log of one pass. Losing nrpd0 loses every route at once.
const maxLoggedRepairs = 20

// ErrPending is the state of an entry before its first pass.
var ErrPending = errors.New("it has not been installed yet")

// Pass is the state of the current reconciliation or check.
type Pass struct {
	Conn *rtnl.Conn
	Log  *slog.Logger

	routes *rtnl.Table
	qdiscs map[int][]rtnl.Qdisc
	// kernelErr is the first netlink or eBPF call that failed in this pass. A missing
	// interface, neighbor or locator is not an error: the entry stays pending.
	kernelErr error
	repairs   uint64
	logged    int
}

// Reset ends a pass. It drops the readings, which may hold a full routing table.
func (p *Pass) Reset() {
	*p = Pass{Conn: p.Conn, Log: p.Log, repairs: p.repairs}
}

// Routes answers questions about the routing table for this pass.
func (p *Pass) Routes() *rtnl.Table {
	if p.routes == nil {
		p.routes = p.Conn.Table()
	}
	return p.routes
}

// Qdiscs returns an interface's qdiscs. The kernel lists those of all interfaces
// at once, so the list is kept for the pass.
func (p *Pass) Qdiscs(index int) ([]rtnl.Qdisc, error) {
	if p.qdiscs == nil {
		all, err := p.Conn.Qdiscs()
		if err != nil {
			return nil, fmt.Errorf("listing the qdiscs: %w", err)
		}
		p.qdiscs = map[int][]rtnl.Qdisc{}
		for _, q := range all {
			p.qdiscs[q.Interface] = append(p.qdiscs[q.Interface], q)
		}
	}
	return p.qdiscs[index], nil
}

// InvalidateQdiscs has the qdiscs listed again.
func (p *Pass) InvalidateQdiscs() { p.qdiscs = nil }

// Fail records a kernel error, and returns it. It ignores nil and a blocked entry.
func (p *Pass) Fail(what fmt.Stringer, err error) error {
	if err != nil && p.kernelErr == nil && !IsBlocked(err) {
		p.kernelErr = fmt.Errorf("%s: %w", what, err)
	}
	return err
}

// Err returns the first kernel error of this pass.
func (p *Pass) Err() error { return p.kernelErr }

// Repaired counts and logs a change that someone else made and nrpd handles.
func (p *Pass) Repaired(what string, args ...any) {
	p.repairs++
	if p.logged < maxLoggedRepairs {
		p.logged++
		p.Log.Info(what, args...)
	}
}

// Repairs is the count of all passes.
func (p *Pass) Repairs() uint64 { return p.repairs }

type blockedError struct{ error }

func (e blockedError) Unwrap() error { return e.error }

// Blocked marks an error as caused by something outside nrpd, such as another
// owner's route. The entry shows it in its state, and the pass does not fail.
func Blocked(err error) error { return blockedError{err} }

// IsBlocked reports whether an error has that mark.
func IsBlocked(err error) bool {
	_, blocked := errors.AsType[blockedError](err)
	return blocked
}

// Refusal says that a change to the entry with this key is wrong.
type Refusal[K any] struct {
	Key K
	Err error
}

func (r *Refusal[K]) Error() string { return fmt.Sprintf("%v: %v", r.Key, r.Err) }

// Refuse makes a Refusal.
func Refuse[K any](key K, err error) error { return &Refusal[K]{key, err} }

// RefuseIfBlocked refuses a new entry that would be blocked. It returns other errors as they are.
func RefuseIfBlocked[K any](key K, err error) error {
	if IsBlocked(err) {
		return Refuse(key, err)
	}
	return err
}

// Lacks says that a configuration would remove something that is in the kernel.
func Lacks(format string, args ...any) error {
	return fmt.Errorf("it lacks %s, which the kernel holds", fmt.Sprintf(format, args...))
}

// Message is an error's text, or empty for nil.
func Message(err error) string {
	if err == nil {
		return ""
	}
	return err.Error()
}

// SameError reports whether two errors would show alike in state.
func SameError(a, b error) bool { return Message(a) == Message(b) }
