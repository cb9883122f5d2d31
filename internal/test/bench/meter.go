package bench

import (
	"fmt"
	"os"
	"runtime"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

// Milliseconds is how long f takes by the clock.
func Milliseconds(f func()) float64 {
	start := time.Now()
	f()
	return time.Since(start).Seconds() * 1000
}

// threadCPU is the processor time that f's own thread uses. That includes the
// forwarding of packets which it sends into a veth.
func threadCPU(tb testing.TB, f func()) time.Duration {
	tb.Helper()
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	start := readClock(tb, unix.CLOCK_THREAD_CPUTIME_ID)
	f()
	return readClock(tb, unix.CLOCK_THREAD_CPUTIME_ID) - start
}

// ProcessCPU is the processor time that a process has used so far.
func ProcessCPU(tb testing.TB, pid int) time.Duration {
	tb.Helper()
	const cpuClockSched = 2 // as clock_getcpuclockid(3) builds the ID
	return readClock(tb, ^int32(pid)<<3|cpuClockSched)
}

func readClock(tb testing.TB, id int32) time.Duration {
	tb.Helper()
	var now unix.Timespec
	if err := unix.ClockGettime(id, &now); err != nil {
		tb.Fatalf("reading a CPU clock: %v", err)
	}
	return time.Duration(now.Nano())
}

// Memory is a process's resident size in MB, now and at its peak.
func Memory(tb testing.TB, pid int) (now, peak float64) {
	tb.Helper()
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
	if err != nil {
		tb.Fatal(err)
	}
	field := func(name string) float64 {
		var kibibytes float64
		_, rest, _ := strings.Cut(string(status), name)
		if _, err := fmt.Sscan(rest, &kibibytes); err != nil {
			tb.Fatalf("reading %s of process %d: %v", name, pid, err)
		}
		return kibibytes * 1024 / 1e6
	}
	return field("VmRSS:"), field("VmHWM:")
}

// ExtraCPU is the nanoseconds of threadCPU that work takes more than less does.
// They run in short turns and the median counts, so that drift and interruptions
// cancel out.
func ExtraCPU(tb testing.TB, turns int, work, less func()) float64 {
	tb.Helper()
	extra := make([]float64, turns)
	for i := range extra {
		extra[i] = float64(threadCPU(tb, work) - threadCPU(tb, less))
	}
	return summarize(extra).Median
}
