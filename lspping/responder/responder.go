// Package responder answers MPLS echo requests (RFC 8029 §4.4) from the kernel's label table
// and FRR's label bindings, and reports the node's IOAM capabilities (RFC 9359).
// It is meant for use outside nrpd too.
package responder

import (
	"context"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"github.com/nrpd/nrpd/frrbridge"
	"github.com/nrpd/nrpd/lspping/echo"
)

// FRR is the source of label bindings. A *frrbridge.Bridge is one.
type FRR interface {
	Labels(context.Context, echo.Protocol) (frrbridge.Labels, error)
}

// Options are the dependencies of a responder.
type Options struct {
	FRR FRR // nil without FRR
	Log *slog.Logger
}

// Responder answers requests while it is enabled. Its methods are safe for concurrent use.
type Responder struct {
	log      *slog.Logger
	logLimit rate.Sometimes
	frr      *frrCache
	policy   atomic.Pointer[policy]
	counters [outcomes]atomic.Uint64

	mu      sync.Mutex
	sockets *sockets // nil while disabled
}

// A policy is a Config, ready for use.
type policy struct {
	Config
	limiter *rate.Limiter
	egress  map[netip.Prefix]bool
}

func newPolicy(config Config) *policy {
	p := &policy{config, rate.NewLimiter(rate.Limit(config.RateLimit), config.RateLimit), map[netip.Prefix]bool{}}
	for _, prefix := range config.EgressPrefixes {
		p.egress[prefix.Masked()] = true
	}
	return p
}

// New returns a responder that is disabled.
func New(options Options) *Responder {
	r := &Responder{log: options.Log, frr: newFRRCache(options.FRR)}
	if r.log == nil {
		r.log = slog.Default()
	}
	r.logLimit.Interval = time.Minute
	return r
}

// Configure applies config, or changes nothing and returns an error. Enabling the responder
// opens its sockets in the calling thread's network namespace. The caller must not change config afterwards.
func (r *Responder) Configure(config Config) error {
	if err := config.validate(); err != nil {
		return err
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.policy.Store(newPolicy(config))
	switch {
	case config.Enabled && r.sockets == nil:
		sockets, err := openSockets(r.serve)
		if err != nil {
			return fmt.Errorf("start the LSP ping responder: %w", err)
		}
		r.sockets = sockets
	case !config.Enabled && r.sockets != nil:
		r.countOverflow()
		r.sockets.close()
		r.sockets = nil
	}
	return nil
}

// Close disables the responder permanently, and drops the delayed replies.
func (r *Responder) Close() error {
	r.frr.close()
	return r.Configure(Config{})
}

// serve answers the requests of one listener until it is closed.
func (r *Responder) serve(s *sockets, l *listener) {
	x := exchange{frr: r.frr}
	var out []byte
	for {
		b, index, err := l.receive()
		if err != nil {
			return
		}
		x.received = time.Now()
		x.policy = r.policy.Load()
		if x.Decode(b, l.labeled) != nil {
			r.counters[Unreadable].Add(1)
			continue
		}
		x.kernel, err = s.view.State()
		if err != nil {
			r.count(LookupFailed, err)
			continue
		}
		outcome := x.answer(index)
		if outcome > AnsweredFault {
			r.count(outcome, x.err)
			continue
		}
		out, err = x.policy.codec().Append(out[:0], &x.reply)
		if err != nil {
			r.count(SendFailed, err)
			continue
		}
		r.send(s, &x, out, outcome)
	}
}

// networkControl is the TOS of a reply unless the request asks for another.
const networkControl = 0xc0

func (r *Responder) send(s *sockets, x *exchange, payload []byte, outcome Outcome) {
	reply := datagram{payload: payload, to: x.Source, link: x.link.Index, tos: networkControl}
	if x.request.ReplyTOS != nil {
		reply.tos = *x.request.ReplyTOS
	}
	sent := func(err error) {
		if err != nil {
			r.count(SendFailed, err)
		} else {
			r.count(outcome, nil)
		}
	}
	if x.request.Jitter == nil || min(*x.request.Jitter, x.policy.MaxJitter) <= 0 {
		sent(s.send(reply))
		return
	}
	delay := rand.N(min(*x.request.Jitter, x.policy.MaxJitter))
	if !s.sendAfter(delay, x.policy.MaxDelayed, reply, sent) {
		r.count(TooManyDelayed, nil)
	}
}

func (r *Responder) count(outcome Outcome, cause error) {
	r.counters[outcome].Add(1)
	if cause != nil {
		r.logLimit.Do(func() {
			r.log.Warn("LSP ping request not answered", "counter", outcome.String(), "error", cause)
		})
	}
}
