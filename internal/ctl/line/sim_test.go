package line

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/nrpd/nrpd/gnmi"
	"github.com/nrpd/nrpd/internal/ctl/client"
	"github.com/nrpd/nrpd/internal/ctl/fleet"
	"github.com/nrpd/nrpd/internal/ctl/inventory"
	"github.com/nrpd/nrpd/internal/model"
	"github.com/nrpd/nrpd/internal/model/mapping"
	"github.com/nrpd/nrpd/internal/model/typed"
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

	mu sync.Mutex
	// onSet, if set, stands between the nodes and each Set, which apply carries out.
	onSet func(node string, r gnmi.Request, apply func() error) error
}

type simNode struct {
	*sim
	name      string
	number    int
	addresses map[string][]netip.Prefix // by link
	stop      func()

	mu      sync.Mutex
	history []simCommit
	pending string
	// uninstalled keeps the node's SIDs out of its kernel.
	uninstalled bool
	shown       tree.Node
}

type simCommit struct {
	config tree.Node
	mapping.Commit
}

// simLinks are those of Figure 1.
const simLinks = "pe1-p1 p1-p2 p2-pe2 pe1-p3 p3-p4 p4-pe2 p1-p3 p2-p4"

// newSim takes links such as "a-b b-c".
func newSim(t testing.TB, links string) *sim {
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
		n.commit(config, mapping.SourceFile, "")
		lab.Check(t, os.Mkdir(listed.Options.RunDir, 0o700))
		n.serve(filepath.Join(listed.Options.RunDir, client.SocketName))
	}
	return s
}

func (n *simNode) locator() netip.Prefix {
	return netip.MustParsePrefix(fmt.Sprintf("fc00:1:%d::/48", n.number))
}

func (n *simNode) serve(socket string) {
	server, err := gnmi.New(gnmi.Options{Model: gnmi.Model{Name: "nrpd", Version: yang.Revision}, Backend: n, Socket: socket, Log: slog.New(slog.DiscardHandler)})
	lab.Check(n.t, err)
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
var patient = Options{Timeout: 3 * lab.Patience}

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

// expire lets the time run out on every pending commit.
func (s *sim) expire() {
	for _, n := range s.nodes {
		n.edit(func() {
			if n.pending != "" {
				n.rollBackPending()
			}
		})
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
	return n.history[len(n.history)-1].config
}

func (n *simNode) commit(config tree.Node, source mapping.Source, comment string) {
	n.history = append(n.history, simCommit{config, mapping.Commit{Source: source, Comment: comment}})
}

func (n *simNode) rollBackPending() {
	n.commit(n.history[len(n.history)-2].config, mapping.SourceRollback, fmt.Sprintf("commit %q was cancelled", n.pending))
	n.pending = ""
}

func (n *simNode) Set(_ context.Context, r gnmi.Request) (revision uint64, err error) {
	apply := func() (err error) {
		n.edit(func() {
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
	before, action := n.history[len(n.history)-1].config, r.Commit.Action
	settles := action == gnmi.CommitConfirm || action == gnmi.CommitCancel
	switch {
	case settles && n.pending != r.Commit.ID, !settles && n.pending != "":
		return status.Errorf(codes.FailedPrecondition, "the pending commit is %q", n.pending)
	case r.IfRevision != nil && *r.IfRevision != uint64(len(n.history)):
		return status.Error(codes.Aborted, "the configuration has changed")
	case action == gnmi.CommitConfirm:
		n.pending = ""
	case action == gnmi.CommitCancel:
		n.rollBackPending()
	case r.RollbackTo != nil:
		n.commit(n.history[*r.RollbackTo-1].config, mapping.SourceRollback, r.Comment)
	default:
		after, err := r.Edit(before)
		if err == nil {
			err = model.Check(before, after)
		}
		if err != nil {
			return err
		}
		n.commit(after, mapping.SourceGNMI, r.Comment)
		n.pending = r.Commit.ID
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
		config := n.history[len(n.history)-1].config
		n.shown = new(tree.View).Update(config, n.state(config))
	}
	return n.shown, nil
}

func (n *simNode) state(config tree.Node) tree.Node {
	s := mapping.NewState(yang.Schema().Empty())
	s.SetSystem(mapping.System{Revision: uint64(len(n.history))})
	s.SetPlane(srv6.State{Locator: n.locator(), FunctionBits: 16, FirstFunction: 0xfe00, LastFunction: 0xfeff})
	for i := range n.history {
		s.SetCommit(uint64(i+1), &n.history[i].Commit)
	}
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

func (s *sim) create(r Request) *Line {
	s.t.Helper()
	outcome, err := s.controller().Create(s.t.Context(), r, patient)
	lab.Check(s.t, err)
	return outcome.Line
}
