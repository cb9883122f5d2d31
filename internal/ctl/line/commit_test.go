package line

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/nrpd/nrpd/gnmi"
	"github.com/nrpd/nrpd/internal/ctl/fleet"
	"github.com/nrpd/nrpd/internal/ctl/line/planner"
	"github.com/nrpd/nrpd/internal/ctl/line/txn"
	"github.com/nrpd/nrpd/internal/model/typed"
	"github.com/nrpd/nrpd/internal/test/lab"
	"github.com/nrpd/nrpd/nrp"
	"github.com/nrpd/nrpd/yang/tree"
)

func wantError(t *testing.T, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Errorf("got %v, want an error with %q", err, text)
	}
}

func wantIs(t *testing.T, err, target error) {
	t.Helper()
	if !errors.Is(err, target) {
		t.Errorf("got %v, want %v", err, target)
	}
}

func wantType[E error](t *testing.T, err error) {
	t.Helper()
	if want, ok := errors.AsType[E](err); !ok {
		t.Errorf("got %v, want a %T", err, want)
	}
}

func wantConfigs(t *testing.T, s *sim, want map[string]string) {
	t.Helper()
	if diff := cmp.Diff(want, s.configs()); diff != "" {
		t.Errorf("configurations differ:\n%s", diff)
	}
}

var errGone = status.Error(codes.Unavailable, "gone")

// A fault strikes at one Set, counted from 1. late is how many Sets ago that was.
var faults = map[string]func(late int32, apply func() error) error{
	"nrpctl is killed": func(int32, func() error) error { return errGone },
	"a reply is lost": func(late int32, apply func() error) error {
		if err := apply(); late > 0 {
			return err
		}
		return errGone
	},
	"a node refuses": func(late int32, apply func() error) error {
		if late == 0 {
			return status.Error(codes.InvalidArgument, "no")
		}
		return apply()
	},
}

// Each change meets each fault at each of its Sets. No packet is lost at any
// moment, and the next command leaves the line wholly as it was or wholly changed.
func TestAllOrNothing(t *testing.T) {
	t.Parallel()
	gold := twoWay(order("gold", "a", "c", 20))
	extra := []netip.Prefix{netip.MustParsePrefix("192.0.2.0/24")}
	for name, change := range map[string]func(context.Context, *Controller) (*Outcome, error){
		"create": func(ctx context.Context, c *Controller) (*Outcome, error) { return c.Create(ctx, gold, patient) },
		"grow": func(ctx context.Context, c *Controller) (*Outcome, error) {
			return c.Resize(ctx, "gold", 30*nrp.Mbps, patient)
		},
		"shrink": func(ctx context.Context, c *Controller) (*Outcome, error) {
			return c.Resize(ctx, "gold", 10*nrp.Mbps, patient)
		},
		"delete": func(ctx context.Context, c *Controller) (*Outcome, error) {
			return c.Delete(ctx, "gold", false, patient)
		},
		"move": func(ctx context.Context, c *Controller) (*Outcome, error) {
			return c.Move(ctx, "gold", Move{Via: []string{"d"}}, patient)
		},
		"update": func(ctx context.Context, c *Controller) (*Outcome, error) {
			return c.Update(ctx, "gold", Update{AddSteer: extra, RemoveReturnSteer: gold.ReturnSteer, Backup: new(true)}, patient)
		},
	} {
		s := newSim(t, "a-b b-c a-d d-c")
		if name != "create" {
			s.create(gold)
		}
		c, start := s.controller(), map[string]tree.Node{}
		for name, n := range s.nodes {
			start[name] = n.config()
		}
		before := s.shapes()
		var sets atomic.Int32
		s.intercept(func(_ string, _ gnmi.Request, apply func() error) error {
			sets.Add(1)
			return apply()
		})
		_, err := change(t.Context(), c)
		lab.Check(t, err)
		after := s.shapes()
		for kind, fault := range faults {
			for at := range sets.Load() {
				t.Run(fmt.Sprintf("%s/%s at %d", name, kind, at+1), func(t *testing.T) {
					for name, n := range s.nodes {
						n.reset(start[name])
					}
					s.afterSet = func() { s.checkSteering(t, nil) }
					var count atomic.Int32
					s.intercept(func(_ string, _ gnmi.Request, apply func() error) error {
						if late := count.Add(1) - 1 - at; late >= 0 {
							return fault(late, apply)
						}
						return apply()
					})
					_, failure := change(t.Context(), c)
					s.intercept(nil)
					if count.Load() <= at {
						t.Fatal("the fault did not strike")
					}
					s.expire()
					_, err := c.Delete(t.Context(), "another", false, patient)
					lab.Check(t, err)
					decided := failure == nil || errors.As(failure, new(*UnfinishedError))
					if !decided && maps.Equal(s.shapes(), before) {
						_, err = change(t.Context(), c)
						lab.Check(t, err)
					}
					if diff := cmp.Diff(after, s.shapes()); diff != "" {
						t.Errorf("after %v:\n%s", failure, diff)
					}
				})
			}
		}
	}
}

func TestOrderOfSets(t *testing.T) {
	s := newSim(t, simLinks)
	var mu sync.Mutex
	var started []string
	s.intercept(func(node string, r gnmi.Request, apply func() error) error {
		mu.Lock()
		defer mu.Unlock()
		if r.Edit != nil {
			started = append(started, node)
		}
		return apply()
	})
	c := s.controller()
	dryRun := patient
	dryRun.DryRun = true
	_, err := c.Create(t.Context(), order("gold", "pe1", "pe2", 0), dryRun)
	lab.Check(t, err)
	s.create(order("gold", "pe1", "pe2", 0))
	s.create(order("gold", "pe1", "pe2", 0))
	// The dry run and the second create write nothing. The stages are reserve, switch and release.
	if got, want := strings.Join(started, " "), "pe2 p2 p1 pe1 "+"pe2 pe1 "+"pe1 p1 p2 pe2"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestInterruptUndoes(t *testing.T) {
	s := newSim(t, simLinks)
	before := s.configs()
	ctx, interrupt := context.WithCancel(t.Context())
	s.intercept(func(node string, _ gnmi.Request, apply func() error) error {
		err := apply()
		if node == "p1" {
			interrupt()
		}
		return err
	})
	_, err := s.controller().Create(ctx, order("gold", "pe1", "pe2", 0), patient)
	wantError(t, err, "interrupted")
	wantIs(t, err, ErrInterrupted)
	wantConfigs(t, s, before)
}

func TestNothingIsSteeredIntoAnUninstalledSID(t *testing.T) {
	s := newSim(t, simLinks)
	before := s.configs()
	s.nodes["p2"].edit(func() { s.nodes["p2"].uninstalled = true })
	c := s.controller()
	lab.Eventually(t, "the refusal", func() error {
		s.expire()
		_, err := c.Create(t.Context(), order("gold", "pe1", "pe2", 0), Options{Timeout: 2 * time.Second})
		if err == nil {
			t.Fatal("the line was made")
		}
		if !strings.Contains(err.Error(), "p2: SID gold/main is not installed: the neighbor does not answer") {
			return err // a busy machine ran out of time before that
		}
		return nil
	})
	s.expire()
	_, err := c.Repair(t.Context(), "", nil, patient)
	lab.Check(t, err)
	wantConfigs(t, s, before)
	s.wantNeverSteered("pe1")
}

func (s *sim) wantNeverSteered(node string) {
	s.t.Helper()
	for _, config := range s.nodes[node].history {
		if typed.Of(config).Policies().Exists() {
			s.t.Fatalf("%s had a policy", node)
		}
	}
}

func TestNorIsReturnTraffic(t *testing.T) {
	s := newSim(t, "a-b b-c")
	s.nodes["b"].edit(func() { s.nodes["b"].uninstalled = true })
	c, gold := s.controller(), order("gold", "a", "c", 0)
	gold.ReturnSteer = []netip.Prefix{netip.MustParsePrefix("2001:db8:aa::/48")}
	lab.Until(t, "the refusal", func() bool {
		s.expire()
		_, err := c.Create(t.Context(), gold, Options{Timeout: 2 * time.Second})
		return strings.Contains(fmt.Sprint(err), "b: SID gold/main is not installed")
	})
	s.wantNeverSteered("c")
}

func TestInterruptDoesNotHideADoubt(t *testing.T) {
	s := newSim(t, "a-b")
	ctx, interrupt := context.WithCancel(t.Context())
	s.intercept(func(node string, r gnmi.Request, apply func() error) error {
		if node == "a" && r.Commit.Action == gnmi.CommitConfirm && typed.Of(s.nodes["a"].config()).Policies().Exists() {
			interrupt()
			return errGone
		}
		return apply()
	})
	_, err := s.controller().Create(ctx, order("gold", "a", "b", 0), patient)
	wantError(t, err, "a: gone; whether it kept the change is unknown")
	wantIs(t, err, txn.ErrInDoubt)
}

// Both operators have chosen before either writes, and their lines share no node.
func TestOperatorsOnDisjointNodes(t *testing.T) {
	for _, names := range [][2]string{{"gold", "silver"}, {"gold", "gold"}} {
		s := newSim(t, "a-b b-c c-d")
		var arrived sync.WaitGroup
		var count atomic.Int32
		arrived.Add(2)
		s.intercept(func(_ string, _ gnmi.Request, apply func() error) error {
			if count.Add(1) <= 2 {
				arrived.Done()
				arrived.Wait()
			}
			return apply()
		})
		var both sync.WaitGroup
		var errs [2]error
		for i, r := range []Request{order(names[0], "a", "b", 0), order(names[1], "c", "d", 0)} {
			c := s.controller()
			both.Go(func() { _, errs[i] = c.Create(t.Context(), r, patient) })
		}
		both.Wait()
		lines := s.list()
		if names[0] == names[1] {
			wantError(t, errors.Join(errs[:]...), "line gold exists, from")
			if len(lines) != 1 || errs[0] != nil && errs[1] != nil {
				t.Errorf("got %d lines and %v", len(lines), errs)
			}
		} else if err := errors.Join(errs[:]...); err != nil || len(lines) != 2 || lines[0].NRP == lines[1].NRP {
			t.Errorf("got %v and %+v", err, lines)
		}
	}
}

func TestOperatorsFillTheNetwork(t *testing.T) {
	s := newSim(t, simLinks)
	var all sync.WaitGroup
	var refused atomic.Int32
	for i := range 5 {
		c := s.controller()
		all.Go(func() {
			if _, err := c.Create(t.Context(), order(fmt.Sprint("line", i), "pe1", "pe2", 45), patient); errors.As(err, new(*planner.BandwidthError)) {
				refused.Add(1)
			} else if err != nil {
				t.Error(err)
			}
		})
	}
	all.Wait()
	lines := s.list()
	ids := map[nrp.ID]bool{}
	for _, l := range lines {
		ids[l.NRP] = true
	}
	if len(lines) != 4 || len(ids) != 4 || refused.Load() != 1 {
		t.Errorf("%d lines with %d IDs, and %d refused; want 4, 4 and 1", len(lines), len(ids), refused.Load())
	}
}

func TestLineThatTheHeadendLostIsNotCleanedUp(t *testing.T) {
	s := newSim(t, simLinks)
	gold := order("gold", "pe1", "pe2", 0)
	s.create(gold)
	whole := s.configs()
	pe1 := s.nodes["pe1"]
	pe1.loseStore()
	headless := s.configs()

	c := s.controller()
	_, err := c.Resize(t.Context(), "gold", nrp.Mbps, patient)
	wantError(t, err, "pe1 has lost line gold")
	wantType[*LostError](t, err)
	wantConfigs(t, s, headless)
	if lines := s.list(); len(lines) != 1 || lines[0].Status != "incomplete" || lines[0].Node != "pe1" {
		t.Errorf("got %+v", lines)
	}
	s.create(gold)
	wantConfigs(t, s, whole)
}

func TestOthersConfigurationIsKept(t *testing.T) {
	s := newSim(t, "a-b")
	a := s.nodes["a"]
	merge := a.merge
	merge(`{nrps: [{id: 1}], links: [{name: to-b, partitions: [{nrp: 1, bandwidth: 1M}]}],
		srv6: {sids: [{name: tin/main, address: "fc00:1:1:feff::", nrp: 1, adjacencies: [{interface: to-b, next-hop: "fe80::1"}]}]},
		policies: [{color: 2, endpoint: "fc00:1:2::1", steer: [192.0.2.0/24]}]}`)
	before := s.configs()
	gold, c := order("gold", "a", "b", 0), s.controller()
	_, err := c.Create(t.Context(), order("tin", "a", "b", 0), patient)
	wantError(t, err, "a: it already has SID tin/main, which does not belong to this line")
	wantType[*ConflictError](t, err)
	if l := s.create(gold); l.NRP != 3 || l.Hops[0].SID.String() != "fc00:1:1:fefe::" {
		t.Errorf("took NRP %d and SID %s", l.NRP, l.Hops[0].SID)
	}
	merge("links: [{name: to-b, partitions: [{nrp: 3, queue-limit: 7777}]}]")
	_, err = c.Resize(t.Context(), "gold", 20*nrp.Mbps, patient)
	lab.Check(t, err)
	if config := s.configs()["a"]; !strings.Contains(config, "7777") {
		t.Errorf("the queue limit is gone:\n%s", config)
	}
	_, err = c.Create(t.Context(), gold, patient)
	wantError(t, err, "exists, at 20M")
	wantType[*ExistsError](t, err)
	gold.Name, gold.Steer = "silver", []netip.Prefix{netip.MustParsePrefix("192.0.2.0/24")}
	_, err = c.Create(t.Context(), gold, patient)
	wantError(t, err, "a already steers 192.0.2.0/24")
	wantType[*SteeredError](t, err)
	_, err = c.Delete(t.Context(), "gold", false, patient)
	lab.Check(t, err)
	wantConfigs(t, s, before)
}

func TestDeleteWithANodeAway(t *testing.T) {
	s := newSim(t, "a-b b-c")
	want := s.configs()
	s.create(order("gold", "a", "c", 0))
	whole := s.configs()
	s.nodes["b"].setAway(true)
	_, err := s.controller().Delete(t.Context(), "gold", false, patient)
	wantError(t, err, "--force")
	wantType[*fleet.NodeError](t, err)
	wantConfigs(t, s, whole)
	_, err = s.controller().Delete(t.Context(), "gold", true, patient)
	lab.Check(t, err)
	want["b"] = whole["b"]
	wantConfigs(t, s, want)
}
