// Package prober sends MPLS echo requests: ping, traceroute, and discovery of IOAM capabilities.
// It is meant for use outside nrpd too.
package prober

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"sync/atomic"

	"github.com/nrpd/nrpd/frrbridge"
	"github.com/nrpd/nrpd/lspping/echo"
)

// maxProbes is how many pings and traces may run at once.
const maxProbes = 32

// ErrBusy says that too many probes are running.
var ErrBusy = fmt.Errorf("%d LSP probes are running already", maxProbes)

// FRR is where labels are looked up. A *frrbridge.Bridge is one.
type FRR interface {
	Labels(context.Context, echo.Protocol) (frrbridge.Labels, error)
	LabelledRoute(context.Context, netip.Prefix) ([]frrbridge.LabelledHop, error)
}

// Prober probes LSPs from the calling thread's network namespace. The zero Prober needs
// explicit labels. Its methods are safe for concurrent use.
type Prober struct {
	FRR      FRR
	RouterID func() netip.Addr // may be nil, or return zero

	running atomic.Int32
}

// Ping asks the LSP's egress, or each egress of a P2MP LSP. A faulty LSP is not an error: see [Summary].
func (p *Prober) Ping(ctx context.Context, request Request, observer Observer) (Summary, error) {
	request.Multipath = false
	return p.run(ctx, request, observer, false)
}

// Trace asks each hop in turn. A faulty LSP is not an error: see [Summary].
func (p *Prober) Trace(ctx context.Context, request Request, observer Observer) (Summary, error) {
	return p.run(ctx, request, observer, true)
}

func (p *Prober) run(ctx context.Context, request Request, observer Observer, trace bool) (_ Summary, err error) {
	request.setDefaults(trace)
	if err := request.validate(); err != nil {
		return Summary{}, err
	}
	defer p.running.Add(-1)
	if p.running.Add(1) > maxProbes {
		return Summary{}, ErrBusy
	}
	s := &session{Request: request, ctx: ctx, observer: observer}
	defer func() { err = errors.Join(err, s.close()) }()
	if err := s.open(p); err != nil {
		return Summary{}, err
	}
	switch {
	case !trace:
		err = s.ping()
	case s.multipoint():
		err = s.traceTree()
	default:
		err = s.trace()
	}
	if err != nil {
		return Summary{}, err
	}
	for _, id := range s.Namespaces {
		s.summary.Plans = append(s.summary.Plans, newPlan(id, s.paths, s.multipoint()))
	}
	return s.summary, nil
}
