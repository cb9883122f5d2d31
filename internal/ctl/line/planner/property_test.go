package planner

import (
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/nrpd/nrpd/internal/ctl/fleet"
	"github.com/nrpd/nrpd/internal/ctl/inventory"
	"github.com/nrpd/nrpd/internal/model/typed"
	"github.com/nrpd/nrpd/nrp"
)

// An oracle answers a request by trying every path, or every pair of paths.
type oracle struct {
	Request
	view *fleet.View
	// lifted says which drains to ignore.
	lifted func(inventory.Port) bool
}

func randomOracle(t *rapid.T) oracle {
	links := []string{"a:1-b", "y:1-z", "c:1-d"}
	rarely := rapid.SampledFrom([]bool{false, false, false, false, false, false, false, false, false, false, false, true})
	for range rapid.IntRange(4, 11).Draw(t, "links") {
		ends := rapid.Permutation(strings.Split("abcdyz", "")).Draw(t, "ends")[:3]
		if !rarely.Draw(t, "LAN") {
			ends = ends[:2]
		}
		for i := range ends {
			ends[i] += fmt.Sprint(":", 9-rapid.IntRange(0, 6).Draw(t, "used"))
		}
		links = append(links, strings.Join(ends, "-"))
	}
	o := oracle{view: sketch(strings.Join(links, " ")), lifted: func(inventory.Port) bool { return false }}
	o.Request = Request{
		From: "a", To: "z", Bandwidth: 5 * nrp.Mbps, Reserved: map[inventory.Port]nrp.Rate{},
		Bidirectional: rapid.Bool().Draw(t, "two-way"), Backup: rapid.Bool().Draw(t, "backup"),
		NodeDisjoint: rapid.Bool().Draw(t, "nodes"), SRLGDisjoint: rapid.Bool().Draw(t, "groups"),
		Minimize: rapid.SampledFrom([]typed.LineMinimize{"", typed.LineMinimizeMetric, typed.LineMinimizeDelay}).Draw(t, "minimize"),
	}
	measure := rapid.SampledFrom([]int{1, 1, 2, 3, 9, 0})
	for _, n := range o.view.Nodes {
		n.Drained = rarely.Draw(t, "drained")
		for i := range n.Ports {
			p := &n.Ports[i]
			p.Drained = rarely.Draw(t, "drained") && rapid.Bool().Draw(t, "really")
			p.Metric = uint32(measure.Draw(t, "metric"))
			p.Delay = time.Duration(measure.Draw(t, "delay")) * time.Microsecond
			p.SRLGs = rapid.SliceOfN(rapid.Uint32Range(0, 6), 0, 1).Draw(t, "SRLGs")
			if rarely.Draw(t, "reserved") {
				o.Reserved[inventory.Port{Node: p.Node, Link: p.Link}] = 3 * nrp.Mbps
			}
		}
	}
	return o
}

// all returns every path that crosses no node or link twice.
func (o oracle) all() (paths []Path) {
	links := o.view.Links()
	var extend func(at string, path Path)
	extend = func(at string, path Path) {
		if at == o.To {
			paths = append(paths, slices.Clone(path))
			return
		}
		for _, link := range links {
			for _, near := range link {
				for _, far := range link {
					crossed := func(h Hop) bool { return h.Node == far.Node || h.Link == far.Link }
					if near.Node == at && far.Node != at && !slices.ContainsFunc(path, crossed) {
						extend(far.Node, append(path, Hop{at, near.Link, near.Address, far.Node, far.Link, far.Address}))
					}
				}
			}
		}
	}
	extend(o.From, nil)
	return paths
}

func (o oracle) ports(h Hop) []*fleet.Port {
	return []*fleet.Port{o.view.Port(h.Node, h.Link), o.view.Port(h.Peer, h.PeerLink)}
}

func (o oracle) senders(h Hop) []*fleet.Port {
	if o.Bidirectional {
		return o.ports(h)
	}
	return o.ports(h)[:1]
}

// width returns what a path can carry, which is nothing if it is drained.
func (o oracle) width(path Path) nrp.Rate {
	width := nrp.Tbps
	for i, h := range path {
		if i > 0 && o.view.Node(h.Node).Drained && !o.lifted(inventory.Port{Node: h.Node}) {
			return 0
		}
		for _, p := range o.ports(h) {
			if p.Drained && !o.lifted(inventory.Port{Node: p.Node, Link: p.Link}) {
				return 0
			}
		}
		for _, p := range o.senders(h) {
			width = min(width, p.Available+o.Reserved[inventory.Port{Node: p.Node, Link: p.Link}])
		}
	}
	return width
}

// price packs the unmeasured ports, the measure and the hops into one number.
func (o oracle) price(path Path) int {
	price := len(path)
	for _, h := range path {
		for _, p := range o.senders(h) {
			measure, minimized := map[typed.LineMinimize]int{"metric": int(p.Metric), "delay": int(p.Delay.Microseconds())}[o.Minimize]
			price += 100 * measure
			if minimized && measure == 0 {
				price += unmeasuredPrice
			}
		}
	}
	return price
}

const unmeasuredPrice = 1e6

func (o oracle) disjoint(main, backup Path) bool {
	for _, g := range main {
		for _, h := range backup {
			if g.Link == h.Link || o.NodeDisjoint && g.Node == h.Node && g.Node != o.From {
				return false
			}
			for _, p := range o.ports(g) {
				for _, q := range o.ports(h) {
					if o.SRLGDisjoint && len(p.SRLGs) > 0 && slices.Equal(p.SRLGs, q.SRLGs) {
						return false
					}
				}
			}
		}
	}
	return true
}

// answers returns each answer that has enough bandwidth, and the most that any can carry.
func (o oracle) answers() (answers [][]Path, widest nrp.Rate) {
	add := func(width nrp.Rate, paths ...Path) {
		widest = max(widest, width)
		if width >= o.Bandwidth {
			answers = append(answers, paths)
		}
	}
	all := o.all()
	for _, main := range all {
		width := o.width(main)
		if o.KeepMain {
			if !slices.Equal(main, o.Current[0]) {
				continue
			}
			width = nrp.Tbps
		}
		if !o.Backup {
			add(width, main)
			continue
		}
		for _, backup := range all {
			if o.disjoint(main, backup) {
				add(min(width, o.width(backup)), main, backup)
			}
		}
	}
	return answers, widest
}

func (o oracle) checkError(t *rapid.T, err error) {
	_, widest := o.answers()
	narrow, isNarrow := errors.AsType[*BandwidthError](err)
	if isNarrow != (widest > 0) || isNarrow && narrow.Available != widest {
		t.Fatalf("got %v, and the widest is %s", err, widest)
	}
	o.lifted = func(inventory.Port) bool { return true }
	undrained, _ := o.answers()
	drained, isDrained := errors.AsType[*DrainedError](err)
	if undrained != nil && !isDrained {
		t.Fatalf("got %v, but only drains are in the way", err)
	}
	if isDrained {
		o.lifted = func(p inventory.Port) bool { return slices.Contains(drained.Drains, p) }
		if answers, widest := o.answers(); widest == 0 || undrained != nil && answers == nil {
			t.Fatalf("got %v, but lifting those drains does not help", err)
		}
	}
	if none, ok := errors.AsType[*NoPathError](err); ok {
		o.Request = none.Request
		if _, widest := o.answers(); widest > 0 {
			t.Fatalf("got %v, which is not true", err)
		}
	} else if !isNarrow && !isDrained {
		t.Fatalf("got %v", err)
	}
}

func (o oracle) checkBest(t *rapid.T, found []Path, answers [][]Path) {
	last := len(found) - 1
	measured := func(paths []Path) bool {
		return o.price(paths[last]) < unmeasuredPrice && (o.KeepMain || o.price(paths[0]) < unmeasuredPrice)
	}
	if !o.KeepMain && measured(found) != (Unmeasured(o.view, o.Request, found) == nil) {
		t.Fatalf("%v has the unmeasured ports %v", found, Unmeasured(o.view, o.Request, found))
	}
	for _, other := range answers {
		if measured(other) && !measured(found) && (!o.KeepMain || o.Backup) {
			t.Fatalf("got %v, but %v is measured", found, other)
		}
		rival := !o.Backup || slices.Equal(other[0], found[0])
		if rival && o.price(other[last]) < o.price(found[last]) {
			t.Fatalf("got %v, but %v is better", found, other)
		}
		if o.Backup && o.price(other[0]) < o.price(found[0]) && o.price(other[1]) < o.price(found[1]) && o.Current == nil && !o.SRLGDisjoint {
			t.Fatalf("got %v, but both of %v are better", found, other)
		}
		if reflect.DeepEqual(other, o.Current) && o.price(other[0]) == o.price(found[0]) && o.price(other[last]) == o.price(found[last]) && !reflect.DeepEqual(other, found) {
			t.Fatalf("got %v, but the current %v is as good", found, other)
		}
	}
}

func TestPlanAgainstBruteForce(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		// Few networks are traps, so each case tries several.
		for range 5 {
			checkAgainstBruteForce(t)
		}
	})
}

func checkAgainstBruteForce(t *rapid.T) {
	o := randomOracle(t)
	if all := o.all(); all != nil {
		o.Current = rapid.SliceOfN(rapid.SampledFrom(all), 0, 2).Draw(t, "current")
		o.KeepMain = len(o.Current) > 0 && rapid.Bool().Draw(t, "keep")
	}
	answers, _ := o.answers()
	found, err := Plan(o.view, o.Request)
	if answers == nil {
		o.checkError(t, err)
		return
	}
	if !slices.ContainsFunc(answers, func(paths []Path) bool { return reflect.DeepEqual(paths, found) }) {
		t.Fatalf("got %v, %v; want an answer such as %v", found, err, answers[0])
	}
	o.checkBest(t, found, answers)
	o.Current = found
	if again, err := Plan(o.view, o.Request); !reflect.DeepEqual(again, found) {
		t.Fatalf("the line moves from %v to %v, %v", found, again, err)
	}
}

// With waypoints, the legs are not the best overall, but the answer is sound or is an error.
func TestPlanWithWaypoints(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		o := randomOracle(t)
		o.Via = []string{"c"}
		found, err := Plan(o.view, o.Request)
		if err != nil {
			return
		}
		answers, _ := o.answers()
		if !strings.Contains(draw(found[0]), "c") || !slices.ContainsFunc(answers, func(paths []Path) bool { return reflect.DeepEqual(paths, found) }) {
			t.Fatalf("got %v", found)
		}
	})
}
