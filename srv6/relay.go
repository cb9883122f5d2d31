package srv6

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"time"

	"golang.org/x/time/rate"

	"github.com/nrpd/nrpd/srv6/internal/icmp"
)

const (
	// relayBurst is the same as the programs' burst of errors.
	relayBurst = 50
	// maxErrorRate is the most ICMPv6 errors that are read in a second, so that a
	// flood cannot keep the plane's lock. The kernel drops the rest.
	maxErrorRate = 10_000
)

// relay passes the ICMPv6 errors from inside the policies' paths on to the senders.
type relay struct {
	sockets *sockets
	log     *slog.Logger
	// handle is called with no lock held.
	handle func(e *icmp.PathError, arrival int)
	// listener is nil while there is no policy.
	listener *icmp.Listener
	limit    *rate.Limiter
	// err says why there is no listener, although one is needed.
	err error
}

// reconcile opens or closes the listener.
func (r *relay) reconcile(needed bool, perSecond uint32) {
	if r.limit == nil || r.limit.Limit() != rate.Limit(perSecond) {
		r.limit = rate.NewLimiter(rate.Limit(perSecond), relayBurst)
	}
	switch {
	case !needed:
		r.err = r.close()
	case r.listener == nil:
		r.err = r.sockets.namespace.Do(func() (err error) {
			r.listener, err = icmp.Listen()
			return err
		})
		if r.err == nil {
			go r.read(r.listener)
		}
	}
}

// close does not wait for the reader, which may be waiting for the plane's lock.
func (r *relay) close() error {
	listener := r.listener
	if listener == nil {
		return nil
	}
	r.listener = nil
	return listener.Close()
}

func (r *relay) read(listener *icmp.Listener) {
	pace := rate.NewLimiter(maxErrorRate, relayBurst)
	for pace.Wait(context.Background()) == nil {
		e, arrival, err := listener.Next()
		switch {
		case errors.Is(err, net.ErrClosed):
			return
		case err != nil:
			r.log.Debug("cannot read an ICMPv6 error", "error", err)
		case arrival != 0:
			r.handle(&e, arrival)
		}
	}
}

func (r *relay) tellSender(e *icmp.PathError) {
	if r.limit.Limit() == 0 || !r.limit.Allow() {
		return
	}
	// There is often no route back to the source, so this is no warning.
	if err := r.sockets.sender.Relay(e); err != nil {
		r.log.Debug("cannot relay an ICMP error", "destination", e.Destination, "error", err)
	}
}

func (r *relay) send(probes ...icmp.MTUProbe) {
	if r.listener == nil {
		return
	}
	for _, probe := range probes {
		if err := r.listener.Send(probe); err != nil {
			r.log.Debug("cannot send an MTU probe", "sid", probe.Segments[0], "error", err)
		}
	}
}

func (r *relay) warnings() []string {
	if r.err == nil {
		return nil
	}
	return []string{"senders are not told of errors inside the policies' paths: " + r.err.Error()}
}

// handlePathError acts on an error that came in on a link, and quotes a packet of this headend.
func (p *Plane) handlePathError(e *icmp.PathError, arrival int) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.usable() != nil || !p.parts.netdev.IsLink(arrival) {
		return
	}
	policies, now := p.parts.headend, time.Now()
	if !e.Destination.IsValid() {
		if policies.ConfirmMTU(e, now) {
			p.workPending.Raise()
		}
		return
	}
	key, ok := policies.SenderOf(e)
	if !ok {
		return
	}
	if probe, ok := policies.SuspectMTU(key, e, now); ok {
		p.parts.relay.send(probe)
	}
	p.parts.relay.tellSender(e)
}
