package daemon

import (
	"context"
	"sync"
	"time"

	"google.golang.org/grpc"

	"github.com/nrpd/nrpd/internal/lsprpc"
	"github.com/nrpd/nrpd/internal/model"
	"github.com/nrpd/nrpd/internal/model/mapping"
	"github.com/nrpd/nrpd/lspping/echo"
	"github.com/nrpd/nrpd/lspping/prober"
	"github.com/nrpd/nrpd/lspping/responder"
	"github.com/nrpd/nrpd/yang"
	"github.com/nrpd/nrpd/yang/tree"
)

// responderRetry is how often a responder that could not start is tried again.
const responderRetry = 5 * time.Second

// lspPing runs the responder, and offers the prober as an RPC.
type lspPing struct {
	d         *Daemon
	responder *responder.Responder
	prober    prober.Prober

	mu     sync.Mutex
	config responder.Config
	failed bool
}

func newLSPPing(d *Daemon) (feature, error) {
	l := &lspPing{d: d, prober: prober.Prober{RouterID: d.routerID}}
	options := responder.Options{Log: d.log}
	if d.frr != nil {
		options.FRR, l.prober.FRR = d.frr, d.frr
	}
	l.responder = responder.New(options)
	return l, nil
}

func (l *lspPing) register(r grpc.ServiceRegistrar) {
	lsprpc.Register(r, &l.prober, func() echo.Codec {
		l.mu.Lock()
		defer l.mu.Unlock()
		return l.config.IOAM.Codec
	})
}

func (l *lspPing) configure(c *change) error {
	if !c.touches("lsp-ping") {
		return nil
	}
	c.onFailure(func() error {
		_ = l.apply(model.ConfiguredLSPPing(c.before)) // a failure shows as a trouble, as it did before
		return nil
	})
	if err := l.apply(model.ConfiguredLSPPing(c.after)); err != nil && c.mayRefuse() {
		return tree.Errors{{Path: yang.Schema().Path("lsp-ping/config/enabled"), Cause: err.Error()}}
	}
	return nil
}

func (l *lspPing) apply(config responder.Config) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.config = config
	return l.start()
}

// start puts l.config in force. The caller holds l.mu.
func (l *lspPing) start() error {
	var trouble *mapping.Trouble
	err := l.responder.Configure(l.config)
	if l.failed = err != nil; l.failed {
		trouble = &mapping.Trouble{
			Message: err.Error(),
			Remedy:  "The responder needs CAP_NET_RAW and UDP port 3503, and starts by itself once it has them.",
		}
	}
	l.d.setTrouble("lsp-ping-down", trouble)
	return err
}

func (l *lspPing) run(ctx context.Context) error {
	for {
		select {
		case <-ctx.Done():
			return l.responder.Close()
		case <-time.After(responderRetry):
		}
		l.mu.Lock()
		if l.failed {
			_ = l.start() // the trouble tells
		}
		l.mu.Unlock()
	}
}

func (l *lspPing) sample(s *mapping.State, wants func(*tree.Schema) bool) error {
	if wanted(wants, "lsp-ping/state/counters") {
		s.SampleLSPPing(l.responder.Counters())
	}
	return nil
}
