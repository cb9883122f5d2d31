package daemon

import (
	"errors"
	"testing"
	"time"

	"github.com/nrpd/nrpd/gnmi"
	"github.com/nrpd/nrpd/internal/ctl/client"
	"github.com/nrpd/nrpd/internal/daemon/store"
	"github.com/nrpd/nrpd/internal/test/lab"
	"github.com/nrpd/nrpd/srv6"
	"github.com/nrpd/nrpd/yang"
)

func TestAdmissionNeverRefusesARollback(t *testing.T) {
	for name, request := range map[string]client.Change{
		"cancelled": step(gnmi.CommitCancel, "a", 0),
		"timed out": step(gnmi.CommitExtend, "a", time.Millisecond),
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, withRate(10))
			lab.Check(t, r.set(withRate(20), step(gnmi.CommitStart, "a", time.Hour)))
			lab.Check(t, r.d.lock(t.Context()))
			r.plane.refuse = &srv6.RefusalError{Err: errors.New("a foreign qdisc")}
			r.d.unlock()
			lab.Check(t, r.set("", request))
			lab.Until(t, "the rollback", func() bool { return !r.get("system/pending-commit").Exists() })
			r.wantRate(10)

			lab.Check(t, r.set("", client.Change{SetOptions: gnmi.SetOptions{RollbackTo: new(uint64(2))}}))
			r.wantRate(20)
		})
	}
}

// To a stopped daemon, a step of the clock is the same as a stored deadline that
// has moved the other way.
func TestConfirmDeadlineIgnoresClockSteps(t *testing.T) {
	const day = 24 * time.Hour
	for name, c := range map[string]struct {
		alter func(*store.Pending)
		left  time.Duration
	}{
		"clock set forward": {func(p *store.Pending) { p.Deadline = p.Deadline.Add(-day) }, time.Hour},
		"clock set back":    {func(p *store.Pending) { p.Deadline = p.Deadline.Add(day) }, time.Hour},
		"clock set back by less than the time that has passed": {func(p *store.Pending) { p.Uptime -= 2 * time.Hour }, 0},
		"reboot":                     {func(p *store.Pending) { p.Boot, p.Deadline = "other", p.Deadline.Add(-time.Hour/2) }, time.Hour / 2},
		"reboot with the clock lost": {func(p *store.Pending) { p.Boot, p.Deadline = "other", p.Deadline.Add(day) }, 0},
		"stored by an older release": {func(p *store.Pending) { p.Boot, p.Uptime = "", 0 }, time.Hour},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, withRate(10))
			lab.Check(t, r.set(withRate(20), step(gnmi.CommitStart, "a", time.Hour)))
			r.stop()
			s, _, err := store.Open(r.d.opts.StateDir, yang.Schema())
			lab.Check(t, err)
			pending := *s.Status().Pending
			c.alter(&pending)
			lab.Check(t, errors.Join(s.SetPending(&pending), s.Close()))
			lab.Check(t, r.start())
			if c.left == 0 {
				r.wantRate(10)
				return
			}
			r.wantRate(20)
			r.stop()
			resumed := r.d.store.Status().Pending
			if left := time.Until(deadlineOf(resumed)); !onThisBoot(resumed) || left > c.left || left < c.left-10*time.Minute {
				t.Errorf("%s is left of %+v, want %s", left, resumed, c.left)
			}
		})
	}
}
