package line

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"net/netip"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/nrpd/nrpd/gnmi"
	"github.com/nrpd/nrpd/internal/ctl/inventory"
	"github.com/nrpd/nrpd/internal/model/lines"
	"github.com/nrpd/nrpd/internal/model/typed"
	"github.com/nrpd/nrpd/internal/test/lab"
	"github.com/nrpd/nrpd/nrp"
	"github.com/nrpd/nrpd/yang/tree"
)

// A walk runs random commands with random faults, and knows what must survive them.
type walk struct {
	*sim
	rand *rand.Rand
	c    *Controller
	// live are the lines that were created, and that no command has tried to delete.
	live map[string]*lines.Line
	// damaged are the lines that have lost a part with a store, or to a forced delete.
	damaged map[nrp.ID]bool
	// owners remembers the NRP of every SID, and names the name of every NRP.
	owners map[netip.Addr]nrp.ID
	names  map[nrp.ID]string
	done   map[string]int
}

// TestRandomWalk is long with NRPD_WALKS, which counts the seeds.
func TestRandomWalk(t *testing.T) {
	t.Parallel()
	seeds, _ := strconv.ParseUint(cmp.Or(os.Getenv("NRPD_WALKS"), "3"), 10, 32)
	if seeds == 0 {
		t.Fatal("NRPD_WALKS is not a number above zero")
	}
	done := map[string]int{}
	for seed := range seeds {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			s := newSim(t, simLinks)
			w := &walk{
				sim: s, rand: rand.New(rand.NewPCG(seed, 0)), c: s.controller(), done: done,
				live: map[string]*lines.Line{}, damaged: map[nrp.ID]bool{}, owners: map[netip.Addr]nrp.ID{}, names: map[nrp.ID]string{},
			}
			first := s.configs()
			s.afterSet = w.check
			for i := 0; i < 150 && !t.Failed(); i++ {
				w.step()
			}
			if !t.Failed() {
				w.end(t, first)
			}
		})
	}
	t.Log(done)
	for _, what := range []string{"create", "resize", "update", "move", "drain", "delete", "repair", "kill", "lost store"} {
		if done[what] == 0 {
			t.Errorf("the walks had no %s", what)
		}
	}
}

func (w *walk) node() *simNode { return w.nodes[w.inv.Nodes[w.rand.IntN(len(w.inv.Nodes))].Name] }

func (w *walk) chance(percent int) bool { return w.rand.IntN(100) < percent }

func (w *walk) step() {
	switch n := w.node(); {
	case w.chance(4):
		w.loseStore(n)
	case w.chance(6):
		w.t.Logf("%s goes away", n.name)
		n.setAway(true)
	case w.chance(15):
		w.bringBack()
	}
	ctx, kill := context.WithCancel(w.t.Context())
	defer kill()
	var count atomic.Int32
	at, kind := w.rand.Int32N(30), w.rand.IntN(10)
	w.intercept(func(_ string, _ gnmi.Request, apply func() error) error {
		switch late := count.Add(1) - 1 - at; {
		case late >= 0 && kind < 2:
			kill()
			return errGone
		case late == 0 && kind == 2:
			return errGone
		case late == 0 && kind == 3:
			return errors.Join(apply(), errGone)
		}
		return apply()
	})
	stopTimers := w.runTimers()
	what, err := w.command(ctx)
	stopTimers()
	w.intercept(nil)
	w.t.Logf("%s, with fault %d at Set %d of %d: %v", what, kind, at+1, count.Load(), err)
	if err == nil {
		w.done[strings.Fields(what)[0]]++
	}
	if ctx.Err() != nil {
		w.done["kill"]++
	}
	w.expire()
}

// loseStore spares the last copy of a record, as nothing can bring that back.
func (w *walk) loseStore(n *simNode) {
	for record := range typed.Of(n.config()).Lines().All() {
		if w.damaged[record.Config().NRP().Get()] {
			return
		}
	}
	for _, other := range w.nodes {
		for record := range typed.Of(other.config()).Lines().All() {
			if l, err := lines.Read(record); err == nil && (other == n || slices.Contains(l.Nodes(), n.name)) {
				w.damaged[l.NRP] = true
			}
		}
	}
	w.t.Logf("%s loses its store", n.name)
	w.done["lost store"]++
	n.loseStore()
}

func (w *walk) bringBack() {
	w.t.Log("all nodes answer")
	for _, n := range w.nodes {
		n.setAway(false)
	}
}

func (w *walk) command(ctx context.Context) (what string, err error) {
	name, rate := fmt.Sprint("line", w.rand.IntN(6)), nrp.Rate(5+w.rand.IntN(45))
	kind := w.rand.IntN(20)
	if live := slices.Sorted(maps.Keys(w.live)); kind >= 5 && len(live) > 0 && w.chance(80) {
		name = live[w.rand.IntN(len(live))]
	}
	r := twoWay(order(name, w.node().name, w.node().name, rate))
	at := inventory.Port{Node: w.node().name}
	if w.chance(50) {
		at.Link = slices.Sorted(maps.Keys(w.nodes[at.Node].addresses))[0]
	}
	switch {
	case kind < 5:
		if r.Backup = w.chance(30); w.chance(50) {
			r.ReturnSteer = nil
		}
		outcome, err := w.c.Create(ctx, r, patient)
		if err == nil && !outcome.Existed && len(outcome.Unreachable) == 0 {
			w.live[name] = outcome.Line
		}
		return fmt.Sprintf("create %+v", r), err
	case kind < 7:
		_, err = w.c.Resize(ctx, name, r.Bandwidth, patient)
		return fmt.Sprint("resize ", name, " ", r.Bandwidth), err
	case kind < 10:
		extra := []netip.Prefix{netip.MustParsePrefix("172.16." + name[4:] + ".0/24")}
		choice := w.rand.IntN(8)
		_, err = w.c.Update(ctx, name, []Update{
			{AddSteer: extra}, {RemoveSteer: extra}, {AddReturnSteer: r.ReturnSteer}, {RemoveReturnSteer: r.ReturnSteer},
			{Backup: new(true)}, {Backup: new(false)}, {Description: new(r.Bandwidth.String())}, {DropWhenDown: new(rate%2 == 0)},
		}[choice], patient)
		return fmt.Sprint("update ", name, " ", choice), err
	case kind < 14:
		m := []Move{{}, {Via: []string{at.Node}}, {Avoid: []string{at.String()}}}[w.rand.IntN(3)]
		_, err = w.c.Move(ctx, name, m, patient)
		return fmt.Sprintf("move %s %+v", name, m), err
	case kind < 15:
		drained, err := w.c.Drain(ctx, at, nil, patient)
		if err == nil && len(drained.Lines) == 0 {
			err = errors.New("no line moved")
		}
		return fmt.Sprint("drain ", at), err
	case kind < 17:
		return "undrain", w.undrain(ctx)
	case kind < 18:
		force := w.chance(50)
		delete(w.live, name)
		for id, owner := range w.names {
			w.damaged[id] = w.damaged[id] || force && owner == name
		}
		_, err = w.c.Delete(ctx, name, force, patient)
		return fmt.Sprint("delete ", name, " ", force), err
	}
	return "repair", w.repair(ctx)
}

func (w *walk) undrain(ctx context.Context) error {
	listing, err := w.c.List(ctx, patient)
	if err != nil {
		return err
	}
	for _, at := range listing.Drained {
		if _, err := w.c.Undrain(ctx, at, patient); err != nil {
			return err
		}
	}
	return nil
}

func (w *walk) repair(ctx context.Context) error {
	batch, err := w.c.Repair(ctx, "", nil, patient)
	if err != nil {
		return err
	}
	if len(batch.Failed)+len(batch.Unreachable) > 0 {
		return fmt.Errorf("failed: %v; unreachable: %v", batch.Failed, batch.Unreachable)
	}
	clear(w.damaged)
	w.check()
	return nil
}

// check runs after every Set.
func (w *walk) check() {
	w.checkSteering(w.t, func(id nrp.ID) bool { return w.damaged[id] })
	promised := map[inventory.Port]nrp.Rate{}
	for name, n := range w.nodes {
		for entry := range typed.Of(n.config()).Lines().All() {
			record, err := lines.Read(entry)
			lab.Check(w.t, err)
			if record.Stage == typed.LineStageProposed {
				continue
			}
			w.checkIdentifiers(record.Line)
			if record.From == name && record.Stage != typed.LineStageDeleted && !w.damaged[record.NRP] {
				for port, rate := range reservedBy(record.Line) {
					promised[port] += rate
				}
			}
		}
	}
	for port, rate := range promised {
		if rate > 99*nrp.Mbps {
			w.t.Errorf("%s is promised to lines of %s", port, rate)
		}
	}
	for _, l := range w.live {
		steered := l.PolicyPath(l.ToAddress).Config().Steer().In(w.nodes[l.From].config()).Get()
		if !w.damaged[l.NRP] && !slices.Contains(steered, l.Steer[0]) {
			w.t.Errorf("%s no longer steers line %s", l.From, l.Name)
		}
	}
}

// checkIdentifiers wants no SID or NRP to be named by the records of two lines.
func (w *walk) checkIdentifiers(l *lines.Line) {
	if name, known := w.names[l.NRP]; known && name != l.Name && w.holds(name, l.NRP) {
		w.t.Errorf("NRP %d belongs to lines %s and %s", l.NRP, name, l.Name)
	}
	w.names[l.NRP] = l.Name
	for _, r := range l.Routes() {
		for _, sid := range r.Segments() {
			if id, known := w.owners[sid]; known && id != l.NRP && w.holds(w.names[id], id) && w.isNamed(sid, id) {
				w.t.Errorf("SID %s belongs to NRPs %d and %d", sid, id, l.NRP)
			}
			w.owners[sid] = l.NRP
		}
	}
}

// records returns every node's record of the line with an NRP.
func (w *walk) records(name string, id nrp.ID) (all []*lines.Record) {
	for _, n := range w.nodes {
		if record, err := lines.Read(typed.Of(n.config()).Lines().Entry(name)); err == nil && record.NRP == id {
			all = append(all, record)
		}
	}
	return all
}

func (w *walk) holds(name string, id nrp.ID) bool { return len(w.records(name, id)) > 0 }

func (w *walk) isNamed(sid netip.Addr, id nrp.ID) bool {
	return slices.ContainsFunc(w.records(w.names[id], id), func(record *lines.Record) bool {
		return slices.ContainsFunc(record.Routes(), func(r lines.Route) bool { return slices.Contains(r.Segments(), sid) })
	})
}

// end wants one repair to leave each node with exactly what the lines need.
func (w *walk) end(t *testing.T, first map[string]string) {
	w.bringBack()
	lab.Check(t, w.undrain(t.Context()))
	lab.Check(t, w.repair(t.Context()))
	all := w.list()
	for name, n := range w.nodes {
		editor := tree.Edit(n.history[0])
		for _, l := range all {
			if l.Status != StatusUp {
				t.Errorf("line %s is %s on %s", l.Name, l.Status, l.Node)
			}
			if !slices.Contains(l.Nodes(), name) {
				continue
			}
			for _, entry := range append(l.Entries(name), (&lines.Record{Line: l.Line, Node: name}).Entry()) {
				config, err := entry.Config()
				lab.Check(t, errors.Join(err, editor.Replace(entry.Path, config)))
			}
		}
		if want := editor.Done(); !tree.Equal(want, n.config()) {
			t.Errorf("%s has:\n%s\nwant:\n%s", name, tree.AppendYAML(nil, n.config()), tree.AppendYAML(nil, want))
		}
	}
	clear(w.live)
	for _, l := range all {
		_, err := w.c.Delete(t.Context(), l.Name, false, patient)
		lab.Check(t, err)
	}
	wantConfigs(t, w.sim, first)
}
