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
	// chunk names the locator that was asked for; resendChunk repeats the request.
	chunk       string
	resendChunk bool
	sids        map[netip.Addr]reservation
	// batches holds the batches whose marker is not answered yet, oldest first.
	batches    []batch
	lastMarker marker
	// Each warning is logged once: warnedOfLimit for reaching maxReservations, and
	// warnedOfLoss for a granted SID that was refused later.
	warnedOfLimit, warnedOfLoss bool
}

// batch is the SIDs that were asked for ahead of a marker.
type batch struct {
	marker marker
	sids   []netip.Addr
}

// answer is the SID manager's answer to a request.
type answer uint8

const (
	unanswered answer = iota
	granted
	refused
)

// reservation is a request that the SID manager has been sent.
type reservation struct {
	locator string
	// answer is the latest answer. It stays valid while the request is repeated.
	answer answer
	// pendingMarker is the marker behind the latest request, or 0 once that is answered.
	pendingMarker marker
	// wasGranted is set if zebra granted the SID at any time in this session.
	wasGranted bool
	// stale is set when zebra may have forgotten it.
	stale bool
}

// UseLocator names the locator that SIDs are reserved in; "" releases it.
// Subscribers are notified when it is added, changed or removed.
func (b *Bridge) UseLocator(name string) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if name == b.locatorName {
		return
	}
	b.locatorName = name
	if s := b.session; s != nil {
		s.claim.locator = Locator{}
		s.claim.owner = ""
		b.renewClaim(s)
		s.reread.Raise()
	}
}

// ReserveSID stops FRR's daemons from allocating a SID of the locator in use.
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
// refused, so a SID stays usable while zebra is down.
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
	case r.answer == refused:
		return r.wasGranted, &SIDRefusal{sid, b.locatorName, c.locator}
	case r.answer == granted && !r.stale && r.pendingMarker == 0:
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
	return fmt.Sprintf("zebra refused SID %s: another client has its function, or the function is outside %#x to %#x of locator %q",
		e.sid, e.locator.FirstFunction, e.locator.LastFunction, e.name)
}

func (b *Bridge) queueSID(sid netip.Addr) {
	if s := b.session; s != nil && s.sidManager {
		s.sidBacklog.add(sid)
		s.send.Raise()
	}
}

// followLocator polls, because some releases report a change only to the
// chunk's owner, or not at all.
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
				b.updateLocator(s, locator, owner)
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

func (b *Bridge) updateLocator(s *session, locator Locator, owner string) {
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
		// The chunk is free: its last owner released it, or the locator was created again.
		c.resendChunk = true
		s.send.Raise()
	}
}

// handleLocatorChange renews the claim, because zebra drops a locator's SIDs without
// a notification, even if the same locator is configured again at once.
func (b *Bridge) handleLocatorChange(s *session, e zapi.LocatorChange) {
	if e.Locator != b.locatorName {
		return
	}
	if !e.Deleted {
		b.renewClaim(s)
	}
	s.reread.Raise()
}

// renewClaim requests the chunk or all SIDs again, and releases those no longer wanted.
func (b *Bridge) renewClaim(s *session) {
	s.claim.resendChunk = true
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

// retrySIDs asks again for SIDs that were refused or over the limit. It skips a
// SID that zebra granted and then lost: zebra refuses that until the locator changes,
// and each request would add to zebra's log.
func (b *Bridge) retrySIDs(s *session) {
	for sid := range b.sids {
		if r, asked := s.claim.sids[sid]; r.answer == refused && !r.wasGranted || !asked && len(s.claim.sids) < maxReservations {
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
	if c.resendChunk && c.locator.Prefix.IsValid() {
		c.chunk = b.locatorName
		requests = append(requests, zapi.GetChunk{Locator: c.chunk})
	}
	c.resendChunk = false
	return requests
}

func (b *Bridge) sidRequests(c *claim, sid netip.Addr, requests []zapi.Request) []zapi.Request {
	_, wanted := b.sids[sid]
	wanted = wanted && c.locator.Prefix.Contains(sid) && sid.IsGlobalUnicast() && !sid.Is4In6()
	r, asked := c.sids[sid]
	if asked && (!wanted || r.locator != b.locatorName) {
		if r.answer != refused || r.pendingMarker != 0 {
			requests = append(requests, zapi.ReleaseSID{Locator: r.locator, SID: sid})
		}
		delete(c.sids, sid)
		r = reservation{}
		asked = false
	}
	switch {
	case !wanted, asked && !r.stale && r.answer != refused:
	case !asked && len(c.sids) >= maxReservations:
		if !c.warnedOfLimit {
			b.log.Warn("further SIDs work, but are not reserved with zebra", "limit", maxReservations)
		}
		c.warnedOfLimit = true
		b.notify()
	default:
		c.sids[sid] = reservation{locator: b.locatorName, answer: r.answer, wasGranted: r.wasGranted, pendingMarker: c.lastMarker + 1}
		requests = append(requests, zapi.ReserveSID{Locator: b.locatorName, SID: sid})
	}
	return requests
}

// mark appends a marker to requests, if any of them is for a SID.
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

// handleMarker treats each request that zebra did not answer before the marker as refused.
func (b *Bridge) handleMarker(c *claim, m marker) {
	for len(c.batches) > 0 && c.batches[0].marker <= m {
		for _, sid := range c.batches[0].sids {
			if c.sids[sid].pendingMarker == c.batches[0].marker {
				b.setAnswer(c, sid, refused)
			}
		}
		c.batches = c.batches[1:]
	}
}

// handleSIDNote reports whether the note is the answer to a request.
func (b *Bridge) handleSIDNote(c *claim, e zapi.SIDNote) bool {
	if _, asked := c.sids[e.SID]; !asked {
		return false
	}
	switch e.Result {
	case zapi.SIDReserved:
		b.setAnswer(c, e.SID, granted)
	case zapi.SIDRefused:
		b.setAnswer(c, e.SID, refused)
	default:
		return false
	}
	return true
}

func (b *Bridge) setAnswer(c *claim, sid netip.Addr, v answer) {
	r := c.sids[sid]
	if v == refused && r.wasGranted && !c.warnedOfLoss {
		b.log.Warn("zebra refuses SIDs that it had granted, as FRR 10.2 to 10.4 do after a reload; they stay in service", "sid", sid)
		c.warnedOfLoss = true
	}
	r.answer = v
	r.pendingMarker = 0
	r.wasGranted = r.wasGranted || v == granted
	c.sids[sid] = r
}
