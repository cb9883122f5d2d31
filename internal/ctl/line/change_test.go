package line

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/nrpd/nrpd/gnmi"
	"github.com/nrpd/nrpd/internal/ctl/inventory"
	"github.com/nrpd/nrpd/internal/ctl/line/planner"
	"github.com/nrpd/nrpd/internal/model/lines"
	"github.com/nrpd/nrpd/internal/test/lab"
	"github.com/nrpd/nrpd/nrp"
	"github.com/nrpd/nrpd/yang/tree"
)

const (
	north = "pe1 > p1 > p2 > pe2"
	south = "pe1 > p3 > p4 > pe2"
)

func prefixes(all ...string) (parsed []netip.Prefix) {
	for _, text := range all {
		parsed = append(parsed, netip.MustParsePrefix(text))
	}
	return parsed
}

// watched returns a simulation in which no Set may harm a line.
func watched(t *testing.T, links string, old ...string) (*sim, *Controller) {
	s := newSim(t, links, old...)
	s.afterSet = func() { s.checkSteering(t, nil) }
	return s, s.controller()
}

func (s *sim) wantLines(want ...string) {
	s.t.Helper()
	var got []string
	for _, l := range s.list() {
		got = append(got, strings.TrimSpace(fmt.Sprintf("%s %s %s %s", l.Name, lines.Draw(l.Hops), l.Status, l.Node)))
	}
	if !slices.Equal(got, want) {
		s.t.Errorf("got %q, want %q", got, want)
	}
}

func (s *sim) repair(name string) *Batch {
	s.t.Helper()
	batch, err := s.controller().Repair(s.t.Context(), name, nil, patient)
	lab.Check(s.t, err)
	return batch
}

func TestMoveSharesBandwidthAndSIDs(t *testing.T) {
	s, c := watched(t, "a-b b-c b-d d-c")
	old := s.create(twoWay(order("gold", "a", "c", 90)))
	moved, err := c.Move(t.Context(), "gold", Move{Via: []string{"d"}}, patient)
	lab.Check(t, err)
	if l := moved.Line; l.Hops[0].SID != old.Hops[0].SID || l.Hops[1].SID == old.Hops[1].SID || l.ID != old.ID || l.Version != 2 {
		t.Errorf("moved %+v to %+v", old, l)
	}
	s.wantLines("gold a > b > d > c up")
	back, err := c.Move(t.Context(), "gold", Move{}, patient)
	lab.Check(t, err)
	if hop := back.Line.Hops[1]; hop.SID == old.Hops[1].SID || hop.RenamedSID {
		t.Errorf("a freed SID came back at once, or under its second name: %+v", hop)
	}
	again, err := c.Move(t.Context(), "gold", Move{}, patient)
	if err != nil || len(again.Steps) > 0 {
		t.Errorf("a line on its best path gave %+v, %v", again, err)
	}
}

func TestMoveKeepsOffAPathThatLosesPackets(t *testing.T) {
	s, c := watched(t, simLinks)
	s.create(order("gold", "pe1", "pe2", 0))
	before := s.configs()
	s.silent = inventory.Port{Node: "p3", Link: "to-p4"}
	_, err := c.Move(t.Context(), "gold", Move{Via: []string{"p3", "p4"}}, patient)
	wantError(t, err, "answers no probes, from p3/to-p4 on, so the line stays where it is")
	wantConfigs(t, s, before)
}

func TestDrain(t *testing.T) {
	s, c := watched(t, simLinks)
	s.create(order("wide", "pe1", "pe2", 60))
	s.create(order("half", "pe1", "pe2", 30))
	s.create(order("ends", "p1", "p2", 1))
	s.create(order("south", "p3", "p4", 20))
	before := s.configs()
	p1 := inventory.Port{Node: "p1"}
	dryRun := patient
	dryRun.DryRun = true
	for _, opts := range []Options{dryRun, patient} {
		wantConfigs(t, s, before)
		d, err := c.Drain(t.Context(), p1, nil, opts)
		lab.Check(t, err)
		if got := fmt.Sprint(d.Failed); len(d.Lines) != 1 || d.Lines[0].Line.Name != "wide" ||
			!strings.Contains(got, "{half ") || !strings.Contains(got, "19M") || !strings.Contains(got, "{ends it ends at p1}") {
			t.Errorf("with %+v: moved %d, and not %s", opts, len(d.Lines), got)
		}
	}
	if l := s.create(order("new", "pe1", "p2", 1)); crosses(l.Hops, p1) {
		t.Errorf("a new line takes %s", lines.Draw(l.Hops))
	}
	_, err := c.Create(t.Context(), order("own", "p1", "p2", 1), patient)
	wantError(t, err, "p1 is drained")
	_, err = c.Undrain(t.Context(), p1, patient)
	lab.Check(t, err)
	if l := s.create(order("later", "pe1", "p2", 1)); !crosses(l.Hops, p1) {
		t.Errorf("after the undrain, a line takes %s", lines.Draw(l.Hops))
	}
	_, err = c.Drain(t.Context(), inventory.Port{Node: "p1", Link: "to-p9"}, nil, patient)
	wantType[*planner.UnknownLinkError](t, err)
	_, err = c.Drain(t.Context(), inventory.Port{Node: "p1", Link: "to-p3"}, nil, patient)
	lab.Check(t, err)
	_, err = c.Undrain(t.Context(), inventory.Port{Node: "p3", Link: "to-p1"}, patient)
	wantError(t, err, "run `line undrain p1/to-p3`")
}

func TestDrainOfADeadNode(t *testing.T) {
	s, c := watched(t, simLinks)
	s.create(twoWay(order("gold", "pe1", "pe2", 0)))
	s.nodes["p1"].setAway(true)
	d, err := c.Drain(t.Context(), inventory.Port{Node: "p1"}, nil, patient)
	if err != nil || d.Drained || len(d.Lines) != 1 {
		t.Fatalf("got %+v, %v", d, err)
	}
	// The deletion must outlast the line's records, or p1 would bring it back.
	_, err = c.Delete(t.Context(), "gold", false, patient)
	lab.Check(t, err)
	s.nodes["p1"].setAway(false)
	if batch := s.repair(""); len(batch.Lines) != 1 || !batch.Lines[0].Removed {
		t.Errorf("got %+v", batch)
	}
	s.wantLines()
}

func TestLostStore(t *testing.T) {
	for _, node := range []string{"a", "b", "c"} {
		s := newSim(t, "a-b b-c")
		c, gold := s.controller(), twoWay(order("gold", "a", "c", 60))
		old := s.create(gold)
		whole := s.configs()
		s.nodes[node].loseStore()
		s.afterSet = func() { s.checkSteering(t, func(id nrp.ID) bool { return id == old.NRP }) }
		s.wantLines("gold a > b > c incomplete " + node)

		_, err := c.Create(t.Context(), twoWay(order("wide", "a", "c", 50)), patient)
		wantError(t, err, "the most that would fit is 39M")
		thief := gold
		thief.Name, thief.Bandwidth = "thief", nrp.Mbps
		_, err = c.Create(t.Context(), thief, patient)
		wantError(t, err, "into line gold")
		s.create(twoWay(order("tin", "a", "c", 1)))

		s.repair("")
		s.checkSteering(t, nil)
		_, err = c.Delete(t.Context(), "tin", false, patient)
		lab.Check(t, err)
		wantConfigs(t, s, whole)
	}
}

// The rollback of a restore once looked like that of a creation, and the line was removed.
func TestFailedRestoreDeletesNothing(t *testing.T) {
	s := newSim(t, "a-b b-c")
	c, gold := s.controller(), order("gold", "a", "c", 0)
	s.create(gold)
	whole := s.configs()
	s.nodes["a"].loseStore()
	s.intercept(func(_ string, r gnmi.Request, apply func() error) error {
		if r.Commit.Action == gnmi.CommitConfirm {
			return errGone
		}
		return apply()
	})
	_, err := c.Create(t.Context(), gold, patient)
	wantError(t, err, "gone")
	s.intercept(nil)
	s.expire()
	_, err = c.Delete(t.Context(), "another", false, patient)
	lab.Check(t, err)
	s.wantLines("gold a > b > c incomplete a")
	s.repair("gold")
	wantConfigs(t, s, whole)
}

func TestOperatorsEditsAreKept(t *testing.T) {
	s, c := watched(t, simLinks)
	s.create(order("gold", "pe1", "pe2", 0))
	s.nodes["pe1"].merge(`policies: [{color: 1, endpoint: "fc00:1:4::1", drop-upon-invalid: true, steer: [10.103.100.0/24, 192.0.2.0/24]}]`)
	_, err := c.Update(t.Context(), "gold", Update{AddSteer: prefixes("198.51.100.0/24"), RemoveSteer: prefixes("10.103.100.0/24"), Backup: new(true)}, patient)
	lab.Check(t, err)
	moved, err := c.Move(t.Context(), "gold", Move{Via: []string{"p3"}}, patient)
	lab.Check(t, err)
	s.repair("")
	policy := moved.Line.PolicyPath(moved.Line.ToAddress).Config().In(s.nodes["pe1"].config())
	if got := lines.Prefixes(policy.Steer().Get()); got != "198.51.100.0/24, 192.0.2.0/24" || !policy.DropUponInvalid().Get() {
		t.Errorf("the policy is %s", tree.AppendYAML(nil, policy.Tree()))
	}
}

func TestSlips(t *testing.T) {
	s, c := watched(t, "a-b")
	s.create(order("gold", "a", "b", 0))
	before := s.configs()
	var warnings []string
	asking := patient
	asking.Warn = func(some []string) bool {
		warnings = append(warnings, some...)
		return false
	}
	thief, loop := order("thief", "a", "b", 0), order("loop", "b", "a", 0)
	thief.Steer, loop.Steer = prefixes("10.103.100.0/25"), prefixes("10.103.100.0/24")
	for _, r := range []Request{thief, loop} {
		_, err := c.Create(t.Context(), r, asking)
		wantIs(t, err, ErrDeclined)
	}
	if len(warnings) != 2 || !strings.Contains(warnings[0], "away from line gold on a") || !strings.Contains(warnings[1], "go on into line gold") {
		t.Errorf("got %q", warnings)
	}
	wantConfigs(t, s, before)
	_, err := c.Update(t.Context(), "gold", Update{RemoveSteer: thief.Steer}, patient)
	wantError(t, err, "a does not steer 10.103.100.0/25 into this line")
}

func TestSwappedTargets(t *testing.T) {
	s, _ := watched(t, simLinks)
	s.create(order("gold", "pe1", "pe2", 0))
	before := s.configs()
	p1, p2 := &s.inv.Nodes[1].Options, &s.inv.Nodes[2].Options
	*p1, *p2 = *p2, *p1
	_, err := s.controller().Resize(t.Context(), "gold", nrp.Mbps, patient)
	wantError(t, err, "p2: its target in the inventory seems to lead to another router: the router of that name answers as p1")
	*p1, *p2 = *p2, *p1
	p3 := &s.inv.Nodes[4].Options
	*p1, *p3 = *p3, *p1
	s.wantLines("gold " + north + " unknown p1")
	*p1, *p3 = *p3, *p1
	s.inv.Nodes[4].RouterAddress = netip.MustParseAddr("fc00:1:6::1")
	_, err = s.controller().Create(t.Context(), order("tin", "p3", "p4", 0), patient)
	wantError(t, err, "does not have the router-address fc00:1:6::1")
	wantConfigs(t, s, before)
}

func TestNodesOfTheLastRelease(t *testing.T) {
	for _, old := range []string{"pe1", "p1", "pe2"} {
		s, c := watched(t, simLinks, old)
		first := s.configs()
		if l := s.create(twoWay(order("gold", "pe1", "pe2", 0))); l.ID != "" {
			t.Errorf("a line through %s has the ID %s", old, l.ID)
		}
		_, err := c.Resize(t.Context(), "gold", nrp.Mbps, patient)
		lab.Check(t, err)
		_, err = c.Update(t.Context(), "gold", Update{Backup: new(true), AddSteer: prefixes("192.0.2.0/24")}, patient)
		lab.Check(t, err)
		_, err = c.Update(t.Context(), "gold", Update{DropWhenDown: new(true)}, patient)
		wantError(t, err, old+" is too old for --drop-when-down")
		_, err = c.Update(t.Context(), "gold", Update{Backup: new(false)}, patient)
		lab.Check(t, err)
		s.wantLines("gold " + north + " up")

		moved, err := c.Move(t.Context(), "gold", Move{}, patient)
		if old != "p1" {
			wantError(t, err, old+" is too old for moving a line")
		} else if err != nil || moved.Line.ID == "" || lines.Draw(moved.Line.Hops) != south {
			t.Errorf("the move off p1 gave %+v, %v", moved, err)
		}
		_, err = c.Delete(t.Context(), "gold", false, patient)
		lab.Check(t, err)
		wantConfigs(t, s, first)
	}
}

// Commits and stages expire early, so each operator also cleans up after changes that are still running.
func TestOperatorsOnOneLine(t *testing.T) {
	s, _ := watched(t, simLinks)
	s.create(twoWay(order("gold", "pe1", "pe2", 0)))
	var all sync.WaitGroup
	var done atomic.Int32
	for _, via := range []string{"p1", "p3", "p4"} {
		c := s.controller()
		all.Go(func() {
			for range 3 {
				if _, err := c.Move(t.Context(), "gold", Move{Via: []string{via}}, patient); err == nil {
					done.Add(1)
				}
			}
		})
	}
	var sets atomic.Int32
	s.intercept(func(_ string, _ gnmi.Request, apply func() error) error {
		if n := sets.Add(1); n%11 == 0 && n < 100 {
			defer s.expire()
		}
		return apply()
	})
	stopTimers := s.runTimers()
	all.Wait()
	stopTimers()
	s.intercept(nil)
	s.expire()
	s.repair("")
	t.Logf("%d moves of 9 succeeded", done.Load())
	_, err := s.controller().Move(t.Context(), "gold", Move{}, patient)
	lab.Check(t, err)
	if all := s.list(); len(all) != 1 || all[0].Status != StatusUp {
		t.Errorf("after %d moves: %+v", done.Load(), all)
	}
}
