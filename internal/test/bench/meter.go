package bench

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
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
	now, nowErr := memoryField(pid, "VmRSS:")
	peak, peakErr := memoryField(pid, "VmHWM:")
	if err := errors.Join(nowErr, peakErr); err != nil {
		tb.Fatal(err)
	}
	return now, peak
}

func memoryField(pid int, name string) (megabytes float64, err error) {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
	if err != nil {
		return 0, err
	}
	var kibibytes float64
	_, rest, _ := strings.Cut(string(status), name)
	if _, err := fmt.Sscan(rest, &kibibytes); err != nil {
		return 0, fmt.Errorf("reading %s of process %d: %w", name, pid, err)
	}
	return kibibytes * 1024 / 1e6, nil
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

// PeakMemory runs a command, and returns its peak resident size in MB. The kernel's
// own figure for a child starts at the parent's size, so the child is polled.
func PeakMemory(tb testing.TB, cmd *exec.Cmd) (peak float64) {
	tb.Helper()
	if err := cmd.Start(); err != nil {
		tb.Fatal(err)
	}
	poll := time.NewTicker(100 * time.Microsecond)
	defer poll.Stop()
	for range poll.C {
		size, err := memoryField(cmd.Process.Pid, "VmHWM:")
		if err != nil {
			break // The process has ended.
		}
		peak = size
	}
	if err := cmd.Wait(); err != nil || peak == 0 {
		tb.Fatalf("%s used %g MB, and ended with the error %v", cmd, peak, err)
	}
	return peak
}
