package line

import (
	"errors"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/nrpd/nrpd/gnmi"
	"github.com/nrpd/nrpd/internal/ctl/inventory"
	"github.com/nrpd/nrpd/internal/ctl/line/planner"
	"github.com/nrpd/nrpd/internal/model/lines"
	"github.com/nrpd/nrpd/internal/model/typed"
	"github.com/nrpd/nrpd/internal/test/lab"
	"github.com/nrpd/nrpd/nrp"
	"github.com/nrpd/nrpd/yang/tree"
)

// halfMove moves gold, and loses the tail's confirmation.
func (s *sim) halfMove(tail string, m Move) {
	s.t.Helper()
	var confirms atomic.Int32
	s.intercept(func(node string, r gnmi.Request, apply func() error) error {
		if node == tail && r.Commit.Action == gnmi.CommitConfirm && confirms.Add(1) > 1 {
			return errGone
		}
		return apply()
	})
	_, err := s.controller().Move(s.t.Context(), "gold", m, patient)
	if !errors.As(err, new(*UnfinishedError)) {
		s.t.Fatalf("the move gave %v", err)
	}
	s.intercept(nil)
	s.expire()
}

// beforeSet runs something once, before the first Set that matches.
func (s *sim) beforeSet(matches func(node string, r gnmi.Request) bool, run func() error) {
	var struck atomic.Bool
	s.intercept(func(node string, r gnmi.Request, apply func() error) error {
		if matches(node, r) && struck.CompareAndSwap(false, true) {
			if err := run(); err != nil {
				return err
			}
		}
		return apply()
	})
	s.t.Cleanup(func() {
		if !struck.Load() {
			s.t.Error("no Set matched")
		}
	})
}

func isVerb(v verb) func(string, gnmi.Request) bool {
	return func(_ string, r gnmi.Request) bool { return strings.HasPrefix(r.Commit.ID, "line "+string(v)) }
}

func TestARenamedNodeKeepsItsLines(t *testing.T) {
	s, _ := watched(t, simLinks)
	s.create(twoWay(order("gold", "pe1", "pe2", 0)))
	s.inv.Nodes[1].Name = "p1-lon"
	s.create(order("other", "p3", "p4", 0))
	s.repair("")
	_, err := s.controller().Move(t.Context(), "gold", Move{Via: []string{"p1-lon"}}, patient)
	wantError(t, err, "line gold knows p1-lon by another name")
	s.wantLines("gold "+north+" unknown p1", "other p3 > p4 up")
}

func TestAHeadendFromABackup(t *testing.T) {
	for name, since := range map[string]func(*sim, *Controller) error{
		"created again": func(s *sim, c *Controller) error {
			_, err := c.Delete(t.Context(), "gold", false, patient)
			again := order("gold", "pe1", "pe2", 0)
			again.Via = []string{"p3", "p4"}
			s.create(again)
			return err
		},
		"moved": func(_ *sim, c *Controller) error {
			_, err := c.Move(t.Context(), "gold", Move{Via: []string{"p3", "p4"}}, patient)
			return err
		},
	} {
		for _, withID := range []bool{true, false} {
			t.Run(fmt.Sprint(name, ", with an ID: ", withID), func(t *testing.T) {
				s := newSim(t, simLinks)
				l := s.create(order("gold", "pe1", "pe2", 0))
				if !withID {
					s.rewriteAsRelease01(l)
				}
				backup := s.nodes["pe1"].config()
				lab.Check(t, since(s, s.controller()))
				want := s.configs()
				s.nodes["pe1"].reset(backup)
				s.repair("")
				wantConfigs(t, s, want)
			})
		}
	}
}

func (s *sim) rewriteAsRelease01(l *lines.Line) {
	entry := (&lines.Record{Line: l.InRelease01()}).Entry()
	config, err := entry.Config()
	lab.Check(s.t, err)
	for _, name := range l.Nodes() {
		editor := tree.Edit(s.nodes[name].config())
		lab.Check(s.t, editor.Replace(entry.Path, config))
		s.nodes[name].reset(editor.Done())
	}
}

func TestNoThirdVersionWhileTheTailIsBehind(t *testing.T) {
	s, c := watched(t, "a-b b-c a-d d-c a-e e-c")
	s.create(twoWay(order("gold", "a", "c", 0)))
	s.halfMove("c", Move{Via: []string{"d"}})
	s.beforeSet(isVerb(verbRepair), func() error { return status.Error(codes.FailedPrecondition, "another commit waits") })
	_, err := c.Move(t.Context(), "gold", Move{Via: []string{"e"}}, patient)
	lab.Check(t, err)
	s.wantLines("gold a > e > c up")
}

func TestDrainWhileTheTailIsBehind(t *testing.T) {
	s, c := watched(t, "a-b b-c a-d d-c")
	s.create(twoWay(order("gold", "a", "c", 0)))
	s.halfMove("c", Move{Via: []string{"d"}})
	for _, away := range []bool{true, false} {
		s.nodes["c"].setAway(away)
		d, err := c.Drain(t.Context(), inventory.Port{Node: "b"}, nil, patient)
		lab.Check(t, err)
		if strings.Contains(fmt.Sprint(d.Failed), "c may still send it that way") != away {
			t.Errorf("with the tail away: %t, got %+v", away, d)
		}
	}
}

func TestLostBandwidthIsKeptWithoutTheHeadend(t *testing.T) {
	s := newSim(t, "a-b b-c c-d a-e")
	s.create(order("gold", "a", "d", 90))
	s.create(order("side", "a", "e", 0))
	s.nodes["b"].loseStore()
	dryRun := patient
	dryRun.DryRun = true
	take := func() error {
		_, err := s.controller().Create(t.Context(), order("thief", "b", "c", 90), dryRun)
		wantType[*planner.BandwidthError](t, err)
		return nil
	}
	s.nodes["a"].setAway(true)
	lab.Check(t, take())
	s.nodes["a"].setAway(false)
	s.beforeSet(func(node string, r gnmi.Request) bool { return node == "a" && r.Commit.Action == gnmi.CommitConfirm }, take)
	_, err := s.controller().Resize(t.Context(), "side", 20*nrp.Mbps, patient)
	lab.Check(t, err)
}

func TestAMoveSeesADrainThatOvertakesIt(t *testing.T) {
	s, c := watched(t, "a-b b-c a-d d-c")
	s.create(order("gold", "a", "c", 0))
	s.beforeSet(isVerb(verbMove), func() error {
		_, err := c.Drain(t.Context(), inventory.Port{Node: "c", Link: "to-d"}, nil, patient)
		return err
	})
	_, err := c.Move(t.Context(), "gold", Move{Via: []string{"d"}}, patient)
	wantType[*planner.DrainedError](t, err)
}

func TestAnUntracedDeleteIsNotUndone(t *testing.T) {
	s := newSim(t, "a-b b-c", "a")
	s.create(order("gold", "a", "c", 0))
	for _, away := range []bool{true, false} {
		s.nodes["b"].setAway(away)
		s.nodes["c"].setAway(away)
		if away {
			_, err := s.controller().Delete(t.Context(), "gold", true, patient)
			lab.Check(t, err)
		}
	}
	if failed := fmt.Sprint(s.repair("").Failed); !strings.Contains(failed, "may have been deleted") {
		t.Errorf("the repair gave %s", failed)
	}
	if typed.Of(s.nodes["a"].config()).Policies().Exists() {
		t.Error("the headend steers again")
	}
}

func TestRepairReportsWhatStays(t *testing.T) {
	s, c := watched(t, "a-b b-c a-d d-c")
	s.create(order("gold", "a", "c", 0))
	b := s.nodes["b"]
	b.setAway(true)
	_, err := c.Move(t.Context(), "gold", Move{}, patient)
	lab.Check(t, err)
	b.setAway(false)
	s.intercept(func(node string, _ gnmi.Request, apply func() error) error {
		if node == "b" {
			return errGone
		}
		return apply()
	})
	if batch := s.repair(""); len(batch.Failed) != 1 {
		t.Errorf("got %+v", batch)
	}
}

func TestARaisedGuaranteeStays(t *testing.T) {
	s, c := watched(t, "a-b b-c")
	s.create(order("gold", "a", "c", 0))
	s.nodes["b"].merge("links: [{name: to-c, partitions: [{nrp: 1, bandwidth: 30M}]}]")
	want := s.configs()
	_, err := c.Move(t.Context(), "gold", Move{}, patient)
	lab.Check(t, err)
	s.repair("")
	wantConfigs(t, s, want)
}

// Another operator takes the reservation for an interrupted one, and releases it.
func TestNoSwitchIntoAReleasedPath(t *testing.T) {
	t.Run("the probes fail", func(t *testing.T) { moveWhileReleased(t, inventory.Port{}) })
	t.Run("the probes cannot tell", func(t *testing.T) { moveWhileReleased(t, inventory.Port{Node: "a", Link: "to-b"}) })
}

func moveWhileReleased(t *testing.T, silent inventory.Port) {
	s, c := watched(t, "a-b b-c a-d d-c")
	s.create(order("gold", "a", "c", 0))
	s.silent = silent
	s.onProbe = sync.OnceFunc(func() {
		s.expire()
		s.repair("")
	})
	_, err := c.Move(t.Context(), "gold", Move{Via: []string{"d"}}, patient)
	lab.Check(t, err)
	s.wantLines("gold a > d > c up")
}

// The tail is restored from a backup between the switch and the release.
func TestNoReleaseBeforeTheGraceOrTheTail(t *testing.T) {
	s, c := watched(t, "a-b b-c a-d d-c")
	s.create(twoWay(order("gold", "a", "c", 0)))
	op := c.begin(Options{Timeout: patient.Timeout, Grace: time.Hour})
	move := func(net *network) (*change, error) {
		l := net.live("gold").Clone()
		l.Via = []string{"d"}
		return op.planMove(t.Context(), net, net.live("gold"), l, false)
	}
	backup := s.nodes["c"].config()
	_, err := op.execute(t.Context(), "gold", move)
	lab.Check(t, err)
	if op.finish(t.Context(), false); len(op.releases) != 1 {
		t.Fatal("the release did not wait for the grace time")
	}
	s.nodes["c"].reset(backup)
	wantIs(t, op.release(t.Context(), op.releases[0]), errOvertaken)
}

func TestDrainOfAStoppedDaemon(t *testing.T) {
	s, _ := watched(t, simLinks)
	s.create(order("gold", "pe1", "pe2", 0))
	s.nodes["p1"].stop()
	if d, err := s.controller().Drain(t.Context(), inventory.Port{Node: "p1"}, nil, patient); err != nil || d.Drained || len(d.Lines) != 1 {
		t.Errorf("got %+v, %v", d, err)
	}
}

// An update that was planned before a move must not release what the move has reserved since.
func TestAChangeWithNothingToReserveYields(t *testing.T) {
	s, c := watched(t, "a-b b-c a-d d-c")
	s.create(order("gold", "a", "c", 0))
	op := c.begin(patient)
	net, err := op.discoverLine(t.Context(), "gold")
	lab.Check(t, err)
	described := net.live("gold").Clone()
	described.Description = "order 4711"
	update, err := newChange(verbUpdate, net, net.live("gold"), described)
	lab.Check(t, err)
	update.id = newCommitID(verbUpdate, "gold")
	s.onProbe = sync.OnceFunc(func() { wantIs(t, op.switchOver(t.Context(), update), errOvertaken) })
	_, err = c.Move(t.Context(), "gold", Move{Via: []string{"d"}}, patient)
	lab.Check(t, err)
}
