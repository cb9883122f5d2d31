package frrbridge

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/nrpd/nrpd/internal/wake"
	"github.com/nrpd/nrpd/zapi"
)

// instance is the same in every run, so that a locator chunk left behind by a
// killed daemon is found again.
const instance = 201

// closeTimeout is how long a closing session waits for zebra.
const closeTimeout = time.Second

// session is the state of the connection to one zebra process. The bridge's lock guards it.
type session struct {
	client     *zapi.Client
	sidManager bool
	zebraProcess
	// send wakes the writer, and reread wakes followLocator.
	send, reread wake.Signal
	// caughtUp says that zebra has answered releaseChunk.
	caughtUp wake.Signal

	// Each backlog holds the keys whose desired state has not been sent to zebra yet.
	routeBacklog backlog[netip.Prefix]
	sidBacklog   backlog[netip.Addr]

	lastRouteNote time.Time // when the last route notification came
	claim         claim
}

// Run keeps a session with zebra until ctx ends, and then returns nil. It
// fails only if [Options.Release] is not a known release.
func (b *Bridge) Run(ctx context.Context) error {
	if err := CheckRelease(b.release); err != nil {
		return err
	}
	for delay := b.timing.reconnect; ; delay = min(2*delay, 8*b.timing.reconnect) {
		s, err := b.connect(ctx)
		if err == nil {
			err = b.serve(ctx, s)
			delay = b.timing.reconnect
		}
		if ctx.Err() != nil {
			err = errors.New("stopped")
		}
		b.mu.Lock()
		if s != nil {
			b.keepPendingDeletes(s)
		}
		b.session = nil
		if !unsupported(err) {
			b.vtyOnly = nil
		}
		if b.status.Connected || b.status.LastError != err.Error() {
			b.status.Connected = false
			b.status.LastError = err.Error()
			b.notify()
			if ctx.Err() == nil {
				b.log.Warn("no session with zebra; will keep trying", "error", err)
			}
		}
		b.mu.Unlock()
		if unsupported(err) {
			b.followByVTY(ctx)
		}
		select {
		case <-ctx.Done():
			return nil
		case <-time.After(delay):
		}
	}
}

// CheckRelease says why a text cannot be [Options.Release].
func CheckRelease(release string) (err error) {
	if release != "" {
		_, err = codecFor(release)
	}
	return err
}

func codecFor(text string) (*zapi.Codec, error) {
	release, err := zapi.ParseRelease(text)
	if err != nil {
		return nil, err
	}
	return zapi.NewCodec(release, instance)
}

// connect asks for the release every time, since a restart may be an upgrade.
func (b *Bridge) connect(ctx context.Context) (*session, error) {
	release := b.release
	if release == "" {
		banner, err := b.vty(ctx, "zebra", "show version")
		if err != nil {
			return nil, err
		}
		words := strings.Fields(string(banner[:min(len(banner), 100)]))
		if len(words) < 2 || words[0] != "FRRouting" {
			return nil, fmt.Errorf("%w: zebra reports its version as %.40q", zapi.ErrUnknownRelease, banner)
		}
		release = words[1]
	}
	b.mu.Lock()
	b.status.Release = release
	b.mu.Unlock()
	codec, err := codecFor(release)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, b.timing.request)
	defer cancel()
	path := filepath.Join(b.dir, "zserv.api")
	socket, err := os.Stat(path)
	if err != nil {
		return nil, err
	}
	client, err := zapi.Dial(ctx, path, codec)
	if err != nil {
		return nil, err
	}
	return &session{
		client: client, sidManager: codec.HasSIDManager(), zebraProcess: zebraProcess{started: socket.ModTime()},
		send: wake.New(), reread: wake.New(), caughtUp: wake.New(),
		claim: claim{sids: map[netip.Addr]reservation{}},
	}, nil
}

// serve runs a session until zebra or ctx ends it. It waits for a slow zebra,
// because zebra withdraws our routes if we disconnect.
func (b *Bridge) serve(ctx context.Context, s *session) error {
	b.mu.Lock()
	b.session = s
	b.vtyOnly = nil
	b.status = Status{
		Connected: true, Release: b.status.Release, MPLS: s.client.Capabilities().MPLS,
		Sessions: b.status.Sessions + 1,
	}
	b.log.Info("connected to zebra", "release", b.status.Release)
	for prefix, r := range b.routes {
		r.err = ErrPending
		b.queueRoute(prefix)
	}
	for prefix := range b.pendingDeletes {
		b.queueRoute(prefix)
	}
	clear(b.pendingDeletes)
	b.notify()
	b.mu.Unlock()

	group, ctx := errgroup.WithContext(ctx)
	// The writer disconnects after its last requests. This timer disconnects if the writer is blocked.
	defer context.AfterFunc(ctx, func() {
		time.AfterFunc(closeTimeout, func() { _ = s.client.Close() })
	})()
	group.Go(func() error { return b.read(s) })
	group.Go(func() error { return b.followLocator(ctx, s) })
	group.Go(func() error {
		err := b.write(ctx, s)
		return errors.Join(err, s.client.Close())
	})
	return group.Wait()
}

func (b *Bridge) write(ctx context.Context, s *session) error {
	retry := time.NewTicker(b.timing.retry)
	defer retry.Stop()
	requests := []zapi.Request{zapi.WatchRoutes{}, zapi.WatchRouterID{}, zapi.WatchInterfaces{}}
	for ctx.Err() == nil {
		if len(requests) > 0 {
			if err := s.client.Send(requests...); err != nil {
				return fmt.Errorf("writing to zebra: %w", err)
			}
		} else {
			select {
			case <-ctx.Done():
				continue
			case <-s.send:
			case <-retry.C:
				b.mu.Lock()
				b.retryRoutes(s)
				b.retrySIDs(s)
				b.mu.Unlock()
			}
		}
		b.mu.Lock()
		requests = b.claimRequests(s, requests[:0])
		requests = b.routeRequests(s, requests)
		b.mu.Unlock()
	}
	b.releaseChunk(s)
	return nil
}

// releaseChunk releases the locator chunk, which zebra keeps after a disconnect.
// zebra discards unhandled requests when a client disconnects, so releaseChunk sends
// one more request and waits for its answer.
func (b *Bridge) releaseChunk(s *session) {
	b.mu.Lock()
	chunk := s.claim.chunk
	b.mu.Unlock()
	if chunk == "" || s.client.Send(zapi.ReleaseChunk{Locator: chunk}, zapi.Track{Addr: netip.IPv6Loopback()}) != nil {
		return // zebra may be gone already
	}
	select {
	case <-s.caughtUp:
	case <-time.After(closeTimeout):
	}
}

func (b *Bridge) read(s *session) error {
	for {
		event, err := s.client.Receive()
		switch {
		case errors.Is(err, zapi.ErrMalformed):
			b.log.Warn("skipped a message from zebra", "error", err)
		case errors.Is(err, io.EOF):
			return errors.New("zebra closed the session")
		case err != nil:
			return fmt.Errorf("reading from zebra: %w", err)
		default:
			b.handle(s, event)
		}
	}
}

func (b *Bridge) handle(s *session, event zapi.Event) {
	b.mu.Lock()
	defer b.mu.Unlock()
	switch e := event.(type) {
	case zapi.RouterID:
		b.handleRouterID(e)
	case zapi.Interface:
		if e.Change == zapi.InterfaceUp {
			b.resendRoutesVia(e.Index)
		}
	case zapi.RouteNote:
		if !b.handleRouteNote(s, e) {
			return
		}
	case zapi.Resolution:
		m, isMarker := markerOf(e.Addr)
		if !isMarker {
			s.caughtUp.Raise()
			return
		}
		b.handleMarker(&s.claim, m)
	case zapi.Chunk:
		s.reread.Raise() // The locator is read again to learn its owner.
		return
	case zapi.LocatorChange:
		b.handleLocatorChange(s, e)
	case zapi.SIDNote:
		if !b.handleSIDNote(&s.claim, e) {
			return
		}
	case zapi.Rejection:
		b.log.Warn("zebra rejected a request", "code", e.Code)
		return
	default:
		return
	}
	b.notify()
}
