package frrbridge

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"time"

	"github.com/nrpd/nrpd/zapi"
)

// maxReservations bounds what the SID manager is asked to hold. It searches a
// list for each SID, on the thread that also installs every route.
const maxReservations = 16384

// claim is what a session holds of the locator in use: the whole of it as a
// chunk, or, where there is a SID manager, single SIDs.
type claim struct {
	// locator and owner are as last read; the prefix is zero while it is missing.
	locator Locator
	owner   string
	// chunk names the locator that was asked for; askAgain repeats the request.
	chunk    string
	askAgain bool
	sids     map[netip.Addr]reservation
	// batches are those whose marker has yet to come back, oldest first.
	batches    []batch
	lastMarker marker
	// warnedOfLimit is about maxReservations, and warnedOfLoss about a granted
	// SID that was refused later.
	warnedOfLimit, warnedOfLoss bool
}

// batch is the SIDs that were asked for ahead of a marker.
type batch struct {
	marker marker
	sids   []netip.Addr
}

// verdict is what the SID manager has made of a request.
type verdict uint8

const (
	unanswered verdict = iota
	granted
	refused
)

// reservation is a request that the SID manager has been sent.
type reservation struct {
	locator string
	// verdict is the latest. It stands while the request is repeated.
	verdict verdict
	// awaits is the marker behind the latest request, or 0 once that is answered.
	awaits marker
	// wasGranted is set if any verdict of this session was a grant.
	wasGranted bool
	// stale is set when zebra may have forgotten it.
	stale bool
}

// UseLocator names the locator that SIDs are reserved in; "" gives it up.
// Subscribers hear when it appears, changes or goes.
func (b *Bridge) UseLocator(name string) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if name == b.locatorName {
		return
	}
	b.locatorName = name
	if s := b.session; s != nil {
		s.claim.locator, s.claim.owner = Locator{}, ""
		b.renewClaim(s)
		s.reread.Raise()
	}
}

// ReserveSID keeps FRR's daemons off a SID of the locator in use.
func (b *Bridge) ReserveSID(sid netip.Addr) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.sids[sid] = struct{}{}
	b.queueSID(sid)
}

// ReleaseSID undoes [Bridge.ReserveSID].
func (b *Bridge) ReleaseSID(sid netip.Addr) {
	b.mu.Lock()
	defer b.mu.Unlock()
	delete(b.sids, sid)
	b.queueSID(sid)
}

// SIDError says why FRR refuses a reserved SID. It is nil unless FRR has
// refused, so a SID does not depend on zebra being there.
func (b *Bridge) SIDError(sid netip.Addr) error {
	if _, err := b.SIDGranted(sid); !errors.Is(err, ErrPending) {
		return err
	}
	return nil
}

// SIDGranted reports whether zebra has granted a reserved SID in this session.
// The error is [ErrPending] or zebra's latest refusal, and may follow a grant.
// With neither a grant nor an error, zebra cannot be asked.
func (b *Bridge) SIDGranted(sid netip.Addr) (bool, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	s := b.session
	if _, wanted := b.sids[sid]; !wanted || s == nil {
		return false, nil
	}
	c := &s.claim
	r, asked := c.sids[sid]
	switch {
	case !c.locator.Prefix.Contains(sid):
		return r.wasGranted, ErrPending
	case !s.sidManager && c.owner != "" && c.owner != "sharp":
		return false, fmt.Errorf("FRR has given locator %q to %q; before FRR 10.2 nrpd needs a locator of its own",
			b.locatorName, c.owner)
	case !s.sidManager:
		return c.owner != "", nil
	case !asked && len(c.sids) >= maxReservations:
		return false, nil
	case r.verdict == refused:
		return r.wasGranted, &SIDRefusal{sid, b.locatorName, c.locator}
	case r.verdict == granted && !r.stale && r.awaits == 0:
		return true, nil
	}
	return r.wasGranted, ErrPending
}

// SIDRefusal says that the SID manager has refused one SID. It may grant another.
type SIDRefusal struct {
	sid     netip.Addr
	name    string
	locator Locator
}

func (e *SIDRefusal) Error() string {
	return fmt.Sprintf("zebra refused SID %s: another client has its function, or that is outside %#x to %#x of locator %q",
		e.sid, e.locator.FirstFunction, e.locator.LastFunction, e.name)
}

func (b *Bridge) queueSID(sid netip.Addr) {
	if s := b.session; s != nil && s.sidManager {
		s.sidBacklog.add(sid)
		s.send.Raise()
	}
}

// followLocator polls, because some releases tell of a change only to the
// chunk's owner, or to nobody.
func (b *Bridge) followLocator(ctx context.Context, s *session) error {
	var wasUnavailable bool
	for {
		b.mu.Lock()
		name := b.locatorName
		b.mu.Unlock()
		if name != "" {
			locator, owner, err := b.readLocator(ctx, name)
			isUnavailable := errors.Is(err, ErrUnavailable)
			b.mu.Lock()
			if name == b.locatorName && !isUnavailable {
				b.noteLocator(s, locator, owner)
			}
			if isUnavailable != wasUnavailable {
				b.notify()
			}
			b.mu.Unlock()
			wasUnavailable = isUnavailable
		}
		select {
		case <-ctx.Done():
			return nil
		case <-s.reread:
		case <-time.After(b.timing.poll):
		}
	}
}

func (b *Bridge) noteLocator(s *session, locator Locator, owner string) {
	c := &s.claim
	if owner != c.owner {
		c.owner = owner
		b.notify()
	}
	if locator != c.locator {
		c.locator = locator
		b.renewClaim(s)
		b.notify()
	} else if owner == "" && !s.sidManager {
		// The chunk is free: its last owner let go, or the locator was made anew.
		c.askAgain = true
		s.send.Raise()
	}
}

// noteLocatorChange allows for zebra dropping a locator's SIDs without a note,
// even when the locator comes straight back the same.
func (b *Bridge) noteLocatorChange(s *session, e zapi.LocatorChange) {
	if e.Locator != b.locatorName {
		return
	}
	if !e.Deleted {
		b.renewClaim(s)
	}
	s.reread.Raise()
}

// renewClaim has everything asked for again, or given up if no longer wanted.
func (b *Bridge) renewClaim(s *session) {
	s.claim.askAgain = true
	for sid, r := range s.claim.sids {
		r.stale = true
		s.claim.sids[sid] = r
		b.queueSID(sid)
	}
	for sid := range b.sids {
		b.queueSID(sid)
	}
	s.send.Raise()
}

// retrySIDs asks again for SIDs that were refused or over the limit. One that
// zebra has lost after granting it is refused until the locator changes, and
// asking would only fill zebra's log.
func (b *Bridge) retrySIDs(s *session) {
	for sid := range b.sids {
		if r, asked := s.claim.sids[sid]; r.verdict == refused && !r.wasGranted || !asked && len(s.claim.sids) < maxReservations {
			b.queueSID(sid)
		}
	}
}

func (b *Bridge) claimRequests(s *session, requests []zapi.Request) []zapi.Request {
	if !s.sidManager {
		return b.chunkRequests(&s.claim, requests)
	}
	// A batch may need no request, and an empty result means that all is sent.
	for len(requests) == 0 && len(s.sidBacklog.order) > 0 {
		for _, sid := range s.sidBacklog.take() {
			requests = b.sidRequests(&s.claim, sid, requests)
		}
		requests = s.claim.mark(requests)
	}
	return requests
}

func (b *Bridge) chunkRequests(c *claim, requests []zapi.Request) []zapi.Request {
	if c.chunk != "" && c.chunk != b.locatorName {
		requests = append(requests, zapi.ReleaseChunk{Locator: c.chunk})
		c.chunk = ""
	}
	if c.askAgain && c.locator.Prefix.IsValid() {
		c.chunk = b.locatorName
		requests = append(requests, zapi.GetChunk{Locator: c.chunk})
	}
	c.askAgain = false
	return requests
}

func (b *Bridge) sidRequests(c *claim, sid netip.Addr, requests []zapi.Request) []zapi.Request {
	_, wanted := b.sids[sid]
	wanted = wanted && c.locator.Prefix.Contains(sid) && sid.IsGlobalUnicast() && !sid.Is4In6()
	r, asked := c.sids[sid]
	if asked && (!wanted || r.locator != b.locatorName) {
		if r.verdict != refused || r.awaits != 0 {
			requests = append(requests, zapi.ReleaseSID{Locator: r.locator, SID: sid})
		}
		delete(c.sids, sid)
		r, asked = reservation{}, false
	}
	switch {
	case !wanted, asked && !r.stale && r.verdict != refused:
	case !asked && len(c.sids) >= maxReservations:
		if !c.warnedOfLimit {
			b.log.Warn("further SIDs work, but are not reserved with zebra", "limit", maxReservations)
		}
		c.warnedOfLimit = true
		b.notify()
	default:
		c.sids[sid] = reservation{locator: b.locatorName, verdict: r.verdict, wasGranted: r.wasGranted, awaits: c.lastMarker + 1}
		requests = append(requests, zapi.ReserveSID{Locator: b.locatorName, SID: sid})
	}
	return requests
}

// mark puts a marker behind requests, if any of them is for a SID.
func (c *claim) mark(requests []zapi.Request) []zapi.Request {
	var sids []netip.Addr
	for _, request := range requests {
		if r, ok := request.(zapi.ReserveSID); ok {
			sids = append(sids, r.SID)
		}
	}
	if len(sids) == 0 {
		return requests
	}
	c.lastMarker++
	c.batches = append(c.batches, batch{c.lastMarker, sids})
	return append(requests, c.lastMarker.requests()...)
}

// noteMarker takes as refused what zebra has passed over in silence.
func (b *Bridge) noteMarker(c *claim, m marker) {
	for len(c.batches) > 0 && c.batches[0].marker <= m {
		for _, sid := range c.batches[0].sids {
			if c.sids[sid].awaits == c.batches[0].marker {
				b.setVerdict(c, sid, refused)
			}
		}
		c.batches = c.batches[1:]
	}
}

// noteSID reports whether the note is the answer to a request.
func (b *Bridge) noteSID(c *claim, e zapi.SIDNote) bool {
	if _, asked := c.sids[e.SID]; !asked {
		return false
	}
	switch e.Result {
	case zapi.SIDReserved:
		b.setVerdict(c, e.SID, granted)
	case zapi.SIDRefused:
		b.setVerdict(c, e.SID, refused)
	default:
		return false
	}
	return true
}

func (b *Bridge) setVerdict(c *claim, sid netip.Addr, v verdict) {
	r := c.sids[sid]
	if v == refused && r.wasGranted && !c.warnedOfLoss {
		b.log.Warn("zebra refuses SIDs that it had granted, as FRR 10.2 to 10.4 do after a reload; they stay in service", "sid", sid)
		c.warnedOfLoss = true
	}
	r.verdict, r.awaits, r.wasGranted = v, 0, r.wasGranted || v == granted
	c.sids[sid] = r
}
