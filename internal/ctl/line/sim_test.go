package line

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"net/netip"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/nrpd/nrpd/gnmi"
	"github.com/nrpd/nrpd/internal/ctl/client"
	"github.com/nrpd/nrpd/internal/ctl/fleet"
	"github.com/nrpd/nrpd/internal/ctl/inventory"
	"github.com/nrpd/nrpd/internal/model"
	"github.com/nrpd/nrpd/internal/model/lines"
	"github.com/nrpd/nrpd/internal/model/lines/index"
	"github.com/nrpd/nrpd/internal/model/mapping"
	"github.com/nrpd/nrpd/internal/model/typed"
	"github.com/nrpd/nrpd/internal/probe/probepb"
	"github.com/nrpd/nrpd/internal/test/lab"
	"github.com/nrpd/nrpd/internal/test/testkit"
	"github.com/nrpd/nrpd/nrp"
	"github.com/nrpd/nrpd/srv6"
	"github.com/nrpd/nrpd/yang"
	"github.com/nrpd/nrpd/yang/tree"
)

// A sim is a network of simulated nodes: the real gNMI server and the real
// model's checks, with no kernel and no disk. Each link has 99M for lines.
type sim struct {
	t     testing.TB
	nodes map[string]*simNode
	inv   inventory.Inventory
	// onRead, if set, is called before a node answers a read.
	onRead func()
	// onProbe, if set, is called before a node sends probes.
	onProbe func()
	// silent is a port that loses every packet.
	silent inventory.Port
	// afterSet, if set, is called after each change to a node.
	afterSet func()

	// changing lets afterSet see the whole network at one moment.
	changing sync.Mutex

	mu sync.Mutex
	// onSet, if set, stands between the nodes and each Set, which apply carries out.
	onSet func(node string, r gnmi.Request, apply func() error) error
}

type simNode struct {
	*sim
	probepb.UnimplementedSegmentProbeServer
	name      string
	number    int
	addresses map[string][]netip.Prefix // by link
	stop      func()

	mu      sync.Mutex
	history []tree.Node
	pending string
	// beforePending is what the pending commit rolls back to.
	beforePending tree.Node
	// uninstalled keeps the node's SIDs out of its kernel.
	uninstalled bool
	shown       tree.Node
	// away makes the node unreachable. It goes on forwarding.
	away  bool
	index *index.Index
}

// simLinks are those of Figure 1.
const simLinks = "pe1-p1 p1-p2 p2-pe2 pe1-p3 p3-p4 p4-pe2 p1-p3 p2-p4"

// newSim takes links such as "a-b b-c", and the nodes that run nrpd 0.1.
func newSim(t testing.TB, links string, old ...string) *sim {
	dir := testkit.SocketDir(t)
	s := &sim{t: t, nodes: map[string]*simNode{}}
	for i, link := range strings.Fields(links) {
		ends := strings.Split(link, "-")
		for side, name := range ends {
			if s.nodes[name] == nil {
				s.nodes[name] = &simNode{sim: s, name: name, number: len(s.nodes) + 1, addresses: map[string][]netip.Prefix{}}
				s.inv.Nodes = append(s.inv.Nodes, inventory.Node{Name: name, Options: client.Options{RunDir: filepath.Join(dir, name)}})
			}
			s.nodes[name].addresses["to-"+ends[1-side]] = []netip.Prefix{netip.MustParsePrefix(fmt.Sprintf("2001:db8:%x::%d/64", i, side+1))}
		}
	}
	for _, listed := range s.inv.Nodes {
		n := s.nodes[listed.Name]
		file := fmt.Sprintf("srv6: {prefix: %q, source-address: %q}\nlinks:\n", n.locator(), n.locator().Addr().Next())
		for link := range n.addresses {
			file += fmt.Sprintf("  - {name: %s, capacity: 100M}\n", link)
		}
		config, err := model.ParseFile(n.name, []byte(file))
		lab.Check(t, err)
		n.reset(config)
		lab.Check(t, os.Mkdir(listed.Options.RunDir, 0o700))
		n.serve(filepath.Join(listed.Options.RunDir, client.SocketName), slices.Contains(old, n.name))
	}
	return s
}

func (n *simNode) locator() netip.Prefix {
	return netip.MustParsePrefix(fmt.Sprintf("fc00:1:%d::/48", n.number))
}

// reset gives the node a new store, with one configuration.
func (n *simNode) reset(config tree.Node) {
	n.edit(func() {
		var err error
		n.index, err = index.New(index.Options{Snapshot: func() tree.Node {
			root, _ := n.Snapshot()
			return root
		}})
		lab.Check(n.t, err)
		n.history, n.pending = []tree.Node{config}, ""
	})
}

func (n *simNode) loseStore() { n.reset(n.history[0]) }

func (n *simNode) setAway(away bool) { n.edit(func() { n.away = away }) }

// simIndex serves the index of a node's current store.
type simIndex struct{ node *simNode }

func (s simIndex) current() *index.Index {
	s.node.mu.Lock()
	defer s.node.mu.Unlock()
	return s.node.index
}

func (s simIndex) Summary(ctx context.Context, name string) (index.Summary, error) {
	s.node.mu.Lock()
	away := s.node.away
	s.node.mu.Unlock()
	if away {
		return index.Summary{}, errGone
	}
	return s.current().Summary(ctx, name)
}

func (s simIndex) FreeSIDs(ctx context.Context, count int, skip uint32) ([]netip.Addr, error) {
	return s.current().FreeSIDs(ctx, count, skip)
}

func (s simIndex) Taken(ctx context.Context, candidates index.Identifiers) (index.Identifiers, error) {
	return s.current().Taken(ctx, candidates)
}

func (s simIndex) Deleted(ctx context.Context, candidates []index.Creation) ([]index.Creation, error) {
	return s.current().Deleted(ctx, candidates)
}

func (s simIndex) Overlaps(ctx context.Context, prefixes []netip.Prefix) ([]index.Overlap, error) {
	return s.current().Overlaps(ctx, prefixes)
}

func (s simIndex) Reach(ctx context.Context, prefixes []netip.Prefix) ([]index.Reach, error) {
	return s.current().Reach(ctx, prefixes)
}

// Probe answers for each hop that the configurations lead across.
func (n *simNode) Probe(_ context.Context, r *probepb.Request) (*probepb.Response, error) {
	if n.onProbe != nil {
		n.onProbe()
	}
	var segments []netip.Addr
	for _, text := range r.GetSegments() {
		segments = append(segments, netip.MustParseAddr(text))
	}
	crossed := n.follow(n.name, segments)
	var resp probepb.Response
	cut := false
	for i := range segments {
		hop := &probepb.Hop{Sent: 1}
		cut = cut || i >= len(crossed) || crossed[i].port == n.silent
		if !cut {
			hop.DelaysNs = []uint64{1}
		}
		resp.Hops = append(resp.Hops, hop)
	}
	return &resp, nil
}

// A crossing is a packet's passage through one SID.
type crossing struct {
	port         inventory.Port
	nrp          nrp.ID
	guarantee    nrp.Rate
	decapsulates bool
}

// follow takes a packet along a segment list, as far as the nodes have its SIDs.
func (s *sim) follow(at string, segments []netip.Addr) (crossed []crossing) {
	for _, segment := range segments {
		config := typed.Of(s.nodes[at].config())
		before := len(crossed)
		for sid := range config.SRv6().SIDs().All() {
			if sid.Config().Address().Get() != segment {
				continue
			}
			for adjacency := range sid.Adjacencies().All() {
				id, link := sid.Config().NRP().Get(), adjacency.Interface()
				guarantee := config.Links().Entry(link).Partitions().Entry(id).Config().Bandwidth().Get()
				crossed = append(crossed, crossing{inventory.Port{Node: at, Link: link}, id, guarantee, sid.Config().Flavors().Exists()})
				at = strings.TrimPrefix(link, "to-")
			}
		}
		if len(crossed) == before {
			break
		}
	}
	return crossed
}

func (n *simNode) serve(socket string, old bool) {
	model := gnmi.Model{Name: "nrpd", Version: yang.Revision}
	if old {
		model.Version = "2026-12-21"
	}
	server, err := gnmi.New(gnmi.Options{Model: model, Backend: n, Socket: socket, Log: slog.New(slog.DiscardHandler)})
	lab.Check(n.t, err)
	probepb.RegisterSegmentProbeServer(server, n)
	if !old {
		index.Register(server, simIndex{n})
	}
	lab.Check(n.t, server.Listen())
	ctx, cancel := context.WithCancel(context.Background())
	var serving sync.WaitGroup
	serving.Go(func() { _ = server.Serve(ctx) })
	n.stop = func() {
		cancel()
		serving.Wait()
	}
	n.t.Cleanup(n.stop)
}

func (s *sim) controller() *Controller {
	f := fleet.New(&s.inv)
	s.t.Cleanup(f.Close)
	return New(f)
}

// patient gives the nodes enough time on a busy machine.
var patient = Options{Timeout: 3 * lab.Patience, Grace: time.Nanosecond, redial: time.Nanosecond}

func (s *sim) intercept(onSet func(node string, r gnmi.Request, apply func() error) error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.onSet = onSet
}

// configs returns each node's configuration, as YAML.
func (s *sim) configs() map[string]string {
	all := map[string]string{}
	for name, n := range s.nodes {
		all[name] = string(tree.AppendYAML(nil, n.config()))
	}
	return all
}

// expire lets the time run out on every pending commit, and then on every stage.
func (s *sim) expire() {
	for _, listed := range s.inv.Nodes {
		n := s.nodes[listed.Name]
		n.change(func() {
			if n.pending != "" {
				n.rollBackPending()
			}
			latest := &n.history[len(n.history)-1]
			editor := tree.Edit(*latest)
			for record := range typed.Of(*latest).Lines().All() {
				if record.Config().Stage().Exists() {
					lab.Check(s.t, typed.Path.Lines().Entry(record.Name()).Config().StageExpires().Set(editor, time.Unix(1, 0)))
				}
			}
			*latest = editor.Done()
		})
	}
}

// change is edit for a change to the configuration, which the index must see.
func (n *simNode) change(change func()) {
	n.changing.Lock()
	defer n.changing.Unlock()
	before := n.config()
	n.edit(change)
	lab.Check(n.t, simIndex{n}.current().Observe(before, n.config()))
	if n.afterSet != nil {
		n.afterSet()
	}
}

func (n *simNode) edit(change func()) {
	n.mu.Lock()
	defer n.mu.Unlock()
	change()
	n.shown = tree.Node{}
}

func (n *simNode) config() tree.Node {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.history[len(n.history)-1]
}

func (n *simNode) commit(config tree.Node) { n.history = append(n.history, config) }

func (n *simNode) rollBackPending() {
	if !tree.Equal(n.beforePending, n.history[len(n.history)-1]) {
		n.commit(n.beforePending)
	}
	n.pending = ""
}

func (n *simNode) Set(_ context.Context, r gnmi.Request) (revision uint64, err error) {
	apply := func() (err error) {
		n.change(func() {
			err = n.set(r)
			revision = uint64(len(n.history))
		})
		return err
	}
	n.sim.mu.Lock()
	onSet := n.onSet
	n.sim.mu.Unlock()
	if onSet != nil {
		err = onSet(n.name, r, apply)
	} else {
		err = apply()
	}
	return revision, err
}

func (n *simNode) set(r gnmi.Request) error {
	before, action := n.history[len(n.history)-1], r.Commit.Action
	settles := action == gnmi.CommitConfirm || action == gnmi.CommitCancel
	switch {
	case n.away:
		return errGone
	case settles && n.pending != r.Commit.ID, !settles && n.pending != "":
		return status.Errorf(codes.FailedPrecondition, "the pending commit is %q", n.pending)
	case r.IfRevision != nil && *r.IfRevision != uint64(len(n.history)):
		return status.Error(codes.Aborted, "the configuration has changed")
	case action == gnmi.CommitConfirm:
		n.pending = ""
	case action == gnmi.CommitCancel:
		n.rollBackPending()
	case r.Edit == nil:
		n.pending, n.beforePending = r.Commit.ID, before
	default:
		after, err := r.Edit(before)
		if err == nil {
			err = model.Check(before, after)
		}
		if err != nil {
			return err
		}
		n.commit(after)
		n.pending, n.beforePending = r.Commit.ID, before
	}
	return nil
}

func (n *simNode) Sample(func(*tree.Schema) bool) (tree.Node, error) {
	root, _ := n.Snapshot()
	return root, nil
}

func (n *simNode) Snapshot() (tree.Node, <-chan struct{}) {
	if n.onRead != nil {
		n.onRead()
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	if !n.shown.Exists() {
		config := n.history[len(n.history)-1]
		n.shown = new(tree.View).Update(config, n.state(config))
	}
	return n.shown, nil
}

func (n *simNode) state(config tree.Node) tree.Node {
	s := mapping.NewState(yang.Schema().Empty())
	s.SetSystem(mapping.System{Revision: uint64(len(n.history))})
	s.SetPlane(srv6.State{Locator: n.locator(), FunctionBits: 16, FirstFunction: 0x100, LastFunction: 0xfeff})
	if n.pending != "" {
		s.SetPendingCommit(&mapping.PendingCommit{ID: n.pending, User: "someone"})
	}
	installed := srv6.Status{Installed: true}
	for link := range typed.Of(config).Links().All() {
		name, available := link.Name(), 99*nrp.Mbps
		for p := range link.Partitions().All() {
			available -= p.Config().Bandwidth().Get()
			s.SetPartition(srv6.PartitionKey{Link: name, NRP: p.NRP()}, &srv6.PartitionState{Status: installed})
		}
		s.SetLink(name, &srv6.LinkState{Status: installed, Up: true, Available: available, Addresses: n.addresses[name]})
	}
	if n.uninstalled {
		installed = srv6.Status{LastError: "the neighbor does not answer"}
	}
	for sid := range typed.Of(config).SRv6().SIDs().All() {
		s.SetSID(sid.Name(), &srv6.SIDState{Status: installed, Address: sid.Config().Address().Get()})
	}
	editor := tree.EditState(s.Tree())
	for policy := range typed.Of(config).Policies().All() {
		at := typed.Path.Policies().Entry(policy.Color(), policy.Endpoint()).State().Installed()
		if err := at.Set(editor, true); err != nil {
			n.t.Error(err)
		}
	}
	return editor.Done()
}

// order is a request for a line that steers a prefix of its own.
func order(name, from, to string, megabits nrp.Rate) Request {
	steer := netip.PrefixFrom(netip.AddrFrom4([4]byte{10, name[0], name[len(name)-1]}), 24)
	return Request{Name: name, From: from, To: to, Bandwidth: cmp.Or(megabits, 10) * nrp.Mbps, Steer: []netip.Prefix{steer}}
}

func (s *sim) create(r Request) *lines.Line {
	s.t.Helper()
	outcome, err := s.controller().Create(s.t.Context(), r, patient)
	lab.Check(s.t, err)
	return outcome.Line
}

func twoWay(r Request) Request {
	r.ReturnSteer = []netip.Prefix{netip.MustParsePrefix(fmt.Sprintf("2001:db8:%x%x::/48", r.Name[0], r.Name[len(r.Name)-1]))}
	return r
}

func (s *sim) list() []Summary {
	s.t.Helper()
	listing, err := s.controller().List(s.t.Context(), patient)
	lab.Check(s.t, err)
	return listing.Lines
}

// merge edits the node's configuration as a plain gNMI Set does.
func (n *simNode) merge(file string) {
	more, err := tree.DecodeFile(yang.Schema(), "more", []byte(file), nil)
	lab.Check(n.t, err)
	editor := tree.Edit(n.config())
	lab.Check(n.t, editor.Merge(nil, more))
	n.change(func() { n.commit(editor.Done()) })
}

var identifiers = regexp.MustCompile(`fc00:1:\d+:[0-9a-f]+::|\b(id|nrp|color): \S+`)

// shapes is configs without what differs from one attempt to the next: IDs and SIDs.
func (s *sim) shapes() map[string]string {
	all := s.configs()
	for name, config := range all {
		all[name] = identifiers.ReplaceAllString(config, "X")
	}
	return all
}

// checkSteering follows every path of every policy. A packet must stay in its own
// NRP. Unless its line is excused, it must also reach the far end, with the guarantee
// that the record of its headend promises.
func (s *sim) checkSteering(t testing.TB, excused func(nrp.ID) bool) {
	for name, n := range s.nodes {
		config := typed.Of(n.config())
		for policy := range config.Policies().All() {
			id, record := nrp.ID(policy.Color()), config.Lines().Entry(policy.Config().Name().Get()).Config()
			promised := record.Bandwidth().Get()
			for candidate := range policy.CandidatePaths().All() {
				segments := candidate.SegmentLists().Entry(1).Config().Segments().Get()
				crossed := s.follow(name, segments)
				whole := len(crossed) == len(segments)
				for i, c := range crossed {
					if c.nrp != id {
						t.Errorf("%s sends NRP %d into the queue of NRP %d on %s", name, id, c.nrp, c.port)
					}
					whole = whole && c.guarantee >= promised && c.decapsulates == (i == len(segments)-1)
				}
				if !whole && (excused == nil || !excused(id)) {
					t.Errorf("%s promises line %s %s over %v, and gets %+v", name, record.Name().Get(), promised, segments, crossed)
				}
			}
		}
	}
}

// runTimers lets everything expire once a second, for commands that wait for what a fault has left pending.
func (s *sim) runTimers() (stop func()) {
	stopped := make(chan struct{})
	var timers sync.WaitGroup
	timers.Go(func() {
		for {
			select {
			case <-time.After(time.Second):
				s.expire()
			case <-stopped:
				return
			}
		}
	})
	return func() {
		close(stopped)
		timers.Wait()
	}
}
