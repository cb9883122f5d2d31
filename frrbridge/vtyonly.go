package frrbridge

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"time"

	"github.com/nrpd/nrpd/zapi"
)

// zebraProcess is what tells a zebra that lacks a locator from one that has yet
// to load its configuration.
type zebraProcess struct {
	started time.Time
	// configured is set once it has shown a locator.
	configured bool
}

// vtyOnly is a zebra whose release rules out a session. Its vty speaks text and
// JSON, which cannot be mistaken for another command, so the locator is still read.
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
	z, name := b.vtyOnly, b.locatorName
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
		z.locator, z.failure = locator, failure
		b.notify()
	}
}
