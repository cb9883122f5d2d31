package gnmi

import (
	"context"
	"errors"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	gpb "github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"

	"github.com/nrpd/nrpd/internal/model"
	"github.com/nrpd/nrpd/internal/test/lab"
	"github.com/nrpd/nrpd/internal/test/testkit"
	"github.com/nrpd/nrpd/yang"
	"github.com/nrpd/nrpd/yang/tree"
)

// memory is a backend for nrpd's model with no kernel behind it. Each SID has
// counted as many packets as there are in the field packets.
type memory struct {
	mu            sync.Mutex
	config, state tree.Node
	view          tree.View
	root          tree.Node
	changed       chan struct{}
	packets       uint64
	samples       int
	sampleErr     error
	requests      []Request
}

const startConfig = `
nrps: [{id: 1, name: gold}, {id: 2}]
links:
  - {name: eth0, partitions: [{nrp: 1, bandwidth: 1G}]}
srv6:
  prefix: fc00::/48
  sids:
    - {name: a, nrp: 1, flavors: [psp, usd], adjacencies: [{interface: eth0, next-hop: "fe80::1"}, {interface: eth0, next-hop: "fe80::2"}]}
    - {name: b, nrp: 1, adjacencies: [{interface: eth0, next-hop: "fe80::1"}]}
`

func newMemory(t testing.TB) *memory {
	config, err := model.ParseFile("start", []byte(startConfig))
	lab.Check(t, err)
	m := &memory{config: config, state: yang.Schema().Empty(), changed: make(chan struct{}), packets: 7}
	m.setLinkUp(t, true)
	return m
}

func (m *memory) publish() {
	m.root = m.view.Update(m.config, m.state)
	close(m.changed)
	m.changed = make(chan struct{})
}

func (m *memory) locked(f func()) {
	m.mu.Lock()
	defer m.mu.Unlock()
	f()
}

func put(e *tree.Editor, path tree.Path, v tree.Value) error {
	return e.Replace(path, path[len(path)-1].Schema.Leaf(v))
}

func (m *memory) setLinkUp(t testing.TB, up bool) {
	m.locked(func() {
		e := tree.EditState(m.state)
		lab.Check(t, put(e, yang.Schema().Path("links/link/state/up", tree.StringValue("eth0")), tree.BoolValue(up)))
		m.state = e.Done()
		m.publish()
	})
}

func (m *memory) Snapshot() (root tree.Node, changed <-chan struct{}) {
	m.locked(func() { root, changed = m.root, m.changed })
	return root, changed
}

func (m *memory) Sample(wants func(*tree.Schema) bool) (tree.Node, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.samples++
	e, err := tree.EditState(m.root), m.sampleErr
	for sid := range m.root.Get(yang.Schema().Path("srv6/sids/sid")).Entries() {
		for name, n := range map[string]uint64{"in-pkts": m.packets, "dropped-pkts": 0} {
			if path := yang.Schema().Path("srv6/sids/sid/state/counters/"+name, sid.Keys()...); wants(path[len(path)-1].Schema) {
				err = errors.Join(err, put(e, path, tree.UintValue(n)))
			}
		}
	}
	return e.Done(), err
}

func (m *memory) Set(_ context.Context, r Request) (uint64, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.requests = append(m.requests, r)
	if r.Edit != nil {
		after, err := r.Edit(m.config)
		if err == nil {
			err = model.Check(m.config, after)
		}
		if err != nil {
			return 0, err
		}
		m.config = after
		m.publish()
	}
	return uint64(len(m.requests)), nil
}

func (m *memory) lastRequest() (r Request) {
	m.locked(func() { r = m.requests[len(m.requests)-1] })
	return r
}

// A target is a running server, and a client on its socket.
type target struct {
	*testing.T
	*memory
	gpb.GNMIClient
	ctx    context.Context
	server *Server
	conn   *grpc.ClientConn
	log    *logBuffer
}

func start(t *testing.T) *target { return startWith(t, TCP{}, nil) }

func startWith(t *testing.T, tcp TCP, register func(*Server)) *target {
	dir := testkit.SocketDir(t)
	ctx, cancel := context.WithTimeout(context.Background(), 2*time.Minute)
	g := &target{T: t, memory: newMemory(t), ctx: ctx, log: &logBuffer{}}
	socket := filepath.Join(dir, "gnmi.sock")
	var err error
	g.server, err = New(Options{
		Model: Model{"nrpd", "nrpd", "1"}, Backend: g.memory, Socket: socket, TCP: tcp, Log: slog.New(slog.NewTextHandler(g.log, nil)),
	})
	lab.Check(t, err)
	if register != nil {
		register(g.server)
	}
	lab.Check(t, g.server.Listen())
	done := make(chan error)
	go func() { done <- g.server.Serve(ctx) }()
	t.Cleanup(func() {
		cancel()
		lab.Check(t, errors.Join(<-done, os.Remove(dir))) // which fails if the socket is left
	})
	g.conn = dial(t, "unix://"+socket, grpc.WithTransportCredentials(insecure.NewCredentials()))
	g.GNMIClient = gpb.NewGNMIClient(g.conn)
	return g
}

func dial(t *testing.T, address string, opts ...grpc.DialOption) *grpc.ClientConn {
	conn, err := grpc.NewClient(address, opts...)
	lab.Check(t, err)
	t.Cleanup(func() { conn.Close() })
	return conn
}

type logBuffer struct {
	mu   sync.Mutex
	text strings.Builder
}

func (b *logBuffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.Write(p)
}

func (b *logBuffer) String() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.String()
}
