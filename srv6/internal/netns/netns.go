// Package netns makes the calls that depend on the thread's network namespace,
// such as those of sysctls, in the namespace that a plane was opened in. It is
// not for use outside nrpd.
package netns

import (
	"fmt"
	"os"
	"runtime"

	"golang.org/x/sys/unix"
)

const current = "/proc/thread-self/ns/net"

// Namespace is an open network namespace.
type Namespace struct {
	file *os.File
	info os.FileInfo
}

// Open opens the calling thread's namespace.
func Open() (*Namespace, error) {
	file, err := os.Open(current)
	if err != nil {
		return nil, fmt.Errorf("opening the network namespace: %w", err)
	}
	info, err := file.Stat()
	return &Namespace{file, info}, err
}

// Close closes the namespace.
func (n *Namespace) Close() error { return n.file.Close() }

// Do calls f on a thread that is in the namespace. In a process that lives there,
// as the daemon does, that takes no privilege.
func (n *Namespace) Do(f func() error) error {
	done := make(chan error)
	go func() {
		runtime.LockOSThread()
		if info, err := os.Stat(current); err == nil && os.SameFile(info, n.info) {
			defer runtime.UnlockOSThread()
		} else if err := unix.Setns(int(n.file.Fd()), unix.CLONE_NEWNET); err != nil {
			done <- fmt.Errorf("entering the network namespace: %w", err)
			return
		}
		// A thread that has moved stays locked, and so ends with the goroutine.
		done <- f()
	}()
	return <-done
}
