package daemon

import (
	"crypto/rand"
	"math"
	"os"
	"strings"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"github.com/nrpd/nrpd/internal/daemon/store"
)

// bootID identifies the boot from which uptime counts. Without /proc it identifies this
// process, so that a restart counts as a reboot.
var bootID = sync.OnceValue(func() string {
	id, err := os.ReadFile("/proc/sys/kernel/random/boot_id")
	if err != nil {
		return rand.Text()
	}
	return strings.TrimSpace(string(id))
})

// uptime is a clock that NTP never steps, and that a restart of nrpd does not reset.
func uptime() time.Duration {
	var now unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_BOOTTIME, &now) // Every supported kernel has this clock.
	return time.Duration(now.Nano())
}

func setDeadline(p *store.Pending, left time.Duration) {
	// Round drops the monotonic reading, so the time equals what a restart would load.
	p.Deadline = time.Now().Add(left).Round(0)
	p.Boot = bootID()
	p.Uptime = uptime() + min(left, math.MaxInt64/2)
}

func onThisBoot(p *store.Pending) bool { return p.Boot == bootID() }

// timeLeft is zero or less once a commit is due to be rolled back.
func timeLeft(p *store.Pending) time.Duration {
	if onThisBoot(p) {
		return p.Uptime - uptime()
	}
	// Only the wall clock survives a reboot. If it leaves more time than the timeout,
	// it was set back and cannot be trusted, so it is safer to roll back.
	if left := time.Until(p.Deadline); left <= p.Timeout {
		return left
	}
	return 0
}

// deadlineOf gives the deadline by the wall clock as it is set now.
func deadlineOf(p *store.Pending) time.Time {
	deadline := time.Now().Add(timeLeft(p))
	if deadline.Sub(p.Deadline).Abs() < time.Second {
		return p.Deadline // This keeps the published state stable.
	}
	return deadline
}
