package traffic

import (
	"encoding/binary"
	"fmt"
	"net/netip"
	"runtime"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"github.com/nrpd/nrpd/internal/test/lab"
)

const (
	// A fast flow is sent in batches this far apart.
	tick = 200 * time.Microsecond
	// A delayed sender catches up by at most this much, because a longer burst
	// would exceed the rate that the flow must keep.
	catchUp = 5 * time.Millisecond
)

type sender struct {
	*socket
	sent         uint64
	start, end   time.Time
	stalled, cpu time.Duration
}

func dial(to netip.AddrPort, size int) (*sender, error) {
	payload := size - 48
	if to.Addr().Is4() {
		payload = size - 28
	}
	if payload < headerSize {
		return nil, fmt.Errorf("a packet of %d bytes has no room for its number and time", size)
	}
	s, err := newSocket(to.Addr(), unix.SO_SNDBUFFORCE, payload)
	if err != nil {
		return nil, err
	}
	if err := unix.Connect(s.fd, sockaddr(to)); err != nil {
		s.close()
		return nil, fmt.Errorf("connecting to %s: %w", to, err)
	}
	return &sender{socket: s}, nil
}

func (s *sender) run(packetsPerSecond float64, stop *atomic.Bool) {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	// Real-time priority keeps the pace on a busy machine. If it is refused, the
	// pace is less even, and Stalled shows that.
	if !lab.Emulated() {
		realTime := unix.SchedAttr{Policy: unix.SCHED_FIFO, Priority: 1, Flags: unix.SCHED_FLAG_RESET_ON_FORK}
		_ = unix.SchedSetAttr(0, &realTime, 0)
		defer func() { _ = unix.SchedSetAttr(0, &unix.SchedAttr{Policy: unix.SCHED_NORMAL}, 0) }()
	}
	cpu := threadTime()
	gap := time.Duration(float64(time.Second) / packetsPerSecond)
	s.start = time.Now()
	for due, now := s.start, s.start; !stop.Load() && now.Sub(s.start) < maxDuration; now = time.Now() {
		late := now.Sub(due)
		if late < 0 {
			// Go's own timers are only accurate to a millisecond.
			pause := unix.NsecToTimespec(int64(min(max(-late, tick), 10*time.Millisecond)))
			_ = unix.Nanosleep(&pause, nil)
			continue
		}
		if late > catchUp {
			s.stalled += late - catchUp
			due = now.Add(-catchUp)
			late = catchUp
		}
		count := min(int(late/gap)+1, batchSize)
		for i := range count {
			binary.BigEndian.PutUint64(s.buffers[i], s.sent+uint64(i))
			binary.BigEndian.PutUint64(s.buffers[i][8:], uint64(now.UnixNano()))
		}
		// A packet that the kernel refuses counts as lost.
		count = max(s.transfer(unix.SYS_SENDMMSG, count), 1)
		s.sent += uint64(count)
		due = due.Add(time.Duration(count) * gap)
	}
	s.end = time.Now()
	s.cpu = threadTime() - cpu
}

func threadTime() time.Duration {
	var now unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_THREAD_CPUTIME_ID, &now) // Linux always has this clock
	return time.Duration(now.Nano())
}
