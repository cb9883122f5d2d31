package lab

import (
	"fmt"
	"os"
	"os/signal"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
)

// Main runs a program's lab as a test would run it, and exits once the lab is
// gone: with 0 if run returned, 1 if it failed, and 130 after a signal.
func Main(run func(TB)) {
	p := &program{}
	signals := make(chan os.Signal, 1)
	signal.Notify(signals, syscall.SIGINT, syscall.SIGTERM, syscall.SIGHUP)
	go func() {
		<-signals
		p.interrupted.Store(true)
		p.exit(130)
	}()
	run(p)
	p.exit(0)
}

// program is the TB of Main.
type program struct {
	interrupted, failed, exiting atomic.Bool

	mu       sync.Mutex
	cleanups []func()
}

func (*program) Helper()        {}
func (p *program) Failed() bool { return p.failed.Load() }

func (*program) Logf(format string, args ...any) { fmt.Fprintf(os.Stderr, format+"\n", args...) }

func (p *program) Fatalf(format string, args ...any) {
	// After a signal the lab is being removed, so failures are expected and not reported.
	if !p.interrupted.Load() {
		p.failed.Store(true)
		p.Logf(format, args...)
	}
	p.exit(1)
}

func (p *program) Cleanup(f func()) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.cleanups = append(p.cleanups, f)
}

// exit never returns. A later caller, which may be a cleanup that failed, ends
// only its own goroutine.
func (p *program) exit(status int) {
	if p.exiting.Swap(true) {
		runtime.Goexit()
	}
	p.mu.Lock()
	cleanups := slices.Clone(p.cleanups)
	p.mu.Unlock()
	for _, cleanup := range slices.Backward(cleanups) {
		var done sync.WaitGroup
		done.Go(cleanup)
		done.Wait()
	}
	if p.Failed() {
		status = 1
	}
	os.Exit(status)
}
