package metrics

import (
	"bufio"
	"context"
	"errors"
	"io"
	"log/slog"
	"net"
	"net/http"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/common/expfmt"
	"golang.org/x/net/netutil"

	"github.com/nrpd/nrpd/yang/tree"
)

const maxConnections = 32

// Source reads the tree, as gnmi.Backend's Sample does.
type Source func(wants func(*tree.Schema) bool) (tree.Node, error)

type handler struct {
	source  Source
	process *prometheus.Registry
	log     *slog.Logger
	reading sync.Mutex // This lock limits scrapes to one core.
}

// Serve answers GET /metrics on l until ctx ends.
func Serve(ctx context.Context, l net.Listener, source Source, log *slog.Logger) error {
	h := &handler{source: source, process: prometheus.NewRegistry(), log: log}
	h.process.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	mux := http.NewServeMux()
	mux.Handle("GET /metrics", h)
	server := &http.Server{
		Handler: mux, MaxHeaderBytes: 16 << 10, ErrorLog: slog.NewLogLogger(log.Handler(), slog.LevelWarn),
		ReadTimeout: 10 * time.Second, WriteTimeout: time.Minute, IdleTimeout: 2 * time.Minute,
	}
	defer context.AfterFunc(ctx, func() { _ = server.Close() })() // Serve returns the error that matters.
	if err := server.Serve(netutil.LimitListener(l, maxConnections)); !errors.Is(err, http.ErrServerClosed) {
		return err
	}
	return nil
}

func (h *handler) ServeHTTP(w http.ResponseWriter, _ *http.Request) {
	root, err := h.read()
	if err != nil {
		h.log.Error("cannot read the metrics", "error", err)
		http.Error(w, err.Error(), http.StatusInternalServerError)
		return
	}
	w.Header().Set("Content-Type", string(expfmt.NewFormat(expfmt.TypeTextPlain)))
	out := bufio.NewWriterSize(w, 64<<10)
	if err := errors.Join(h.write(out, root), out.Flush()); err != nil {
		h.log.Warn("a scrape failed", "error", err)
		panic(http.ErrAbortHandler) // Otherwise a partial response would look complete.
	}
}

func (h *handler) read() (tree.Node, error) {
	h.reading.Lock()
	defer h.reading.Unlock()
	return h.source(func(*tree.Schema) bool { return true })
}

func (h *handler) write(out io.Writer, root tree.Node) error {
	for _, f := range families(root.Schema(), nil) {
		if err := f.write(out, root); err != nil {
			return err
		}
	}
	process, err := h.process.Gather()
	for _, f := range process {
		if _, err := expfmt.MetricFamilyToText(out, f); err != nil {
			return err
		}
	}
	return err
}
