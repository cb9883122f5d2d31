package frrbridge

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"time"

	"github.com/nrpd/nrpd/zapi"
)

// zebraProcess holds what is needed to distinguish a missing locator from a
// configuration that zebra has not loaded yet.
type zebraProcess struct {
	started time.Time
	// configured is set once it has shown a locator.
	configured bool
}

// vtyOnly is a zebra of an unsupported release, which gets no ZAPI session. The locator
// is still read over vty, where commands mean the same in every release.
type vtyOnly struct {
	zebraProcess
	// locator and failure are the last reading of the locator in use.
	locator Locator
	failure string
}

func unsupported(err error) bool {
	return errors.Is(err, zapi.ErrUnknownRelease) || errors.Is(err, zapi.ErrWrongRelease)
}

// followByVTY reads the locator in use from a zebra that cannot have a session.
func (b *Bridge) followByVTY(ctx context.Context) {
	socket, err := os.Stat(filepath.Join(b.dir, "zebra.vty"))
	if err != nil {
		return // zebra has just stopped, as the next attempt to connect will show
	}
	b.mu.Lock()
	if b.vtyOnly == nil || !b.vtyOnly.started.Equal(socket.ModTime()) {
		b.vtyOnly = &vtyOnly{zebraProcess: zebraProcess{started: socket.ModTime()}}
		b.status.Unsupported = true
		b.notify()
	}
	z := b.vtyOnly
	name := b.locatorName
	b.mu.Unlock()
	if name == "" {
		return
	}
	var failure string
	locator, err := b.Locator(ctx, name)
	if err != nil {
		failure = err.Error()
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	if locator != z.locator || failure != z.failure {
		z.locator = locator
		z.failure = failure
		b.notify()
	}
}
