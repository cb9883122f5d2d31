package line

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/nrpd/nrpd/internal/ctl/inventory"
	"github.com/nrpd/nrpd/nrp"
	"github.com/nrpd/nrpd/yang/tree"
)

// DefaultTimeout is that of a new [Controller].
const DefaultTimeout = 30 * time.Second

// Controller works on the lines of one network.
type Controller struct {
	// Timeout is how long nodes hold a change that is not confirmed. A node has
	// a third of it to answer, and others' changes are waited for twice as long.
	Timeout time.Duration
	// DryRun has changes planned and not made.
	DryRun bool
	// Progress, if set, is told how many of all the nodes have answered.
	Progress func(n, of int)
	// Note, if set, is told once of each thing that an operator should know.
	Note func(string)

	fleet       *inventory.Fleet
	parallelism int
	noted       sync.Map
}

// New returns the controller of a network.
func New(fleet *inventory.Fleet) *Controller {
	return &Controller{Timeout: DefaultTimeout, fleet: fleet, parallelism: parallelism}
}

func (c *Controller) note(format string, args ...any) {
	message := fmt.Sprintf(format, args...)
	if _, said := c.noted.LoadOrStore(message, true); !said && c.Note != nil {
		c.Note(message)
	}
}

// Outcome is what a change did, or in a dry run, would do.
type Outcome struct {
	// Line is nil only when there was none to delete.
	Line *Line `json:"line,omitempty"`
	// Existed is set if the line was there before.
	Existed bool   `json:"existed"`
	DryRun  bool   `json:"dry-run"`
	Steps   []Step `json:"steps"`
}

// change surveys the network and runs the transaction that prepare makes of it,
// again and again while others are in the way.
func (c *Controller) change(ctx context.Context, name string, prepare func(*network, *Outcome) (*transaction, error)) (*Outcome, error) {
	start := time.Now()
	for pause := 50 * time.Millisecond; ; pause = min(2*pause, 2*time.Second) {
		outcome, err := c.attempt(ctx, name, prepare)
		switch {
		case err == nil:
			return outcome, nil
		case ctx.Err() != nil && !errors.Is(err, errInDoubt):
			return nil, errors.New("interrupted")
		case !errors.As(err, new(busyError)) || time.Since(start) > 2*c.Timeout:
			return nil, err
		case time.Since(start) > time.Second:
			c.note("waiting: %v", err)
		}
		// At random, or two operators would keep running into each other.
		_ = sleep(ctx, rand.N(pause)) // the next attempt sees an interrupt
	}
}

func (c *Controller) attempt(ctx context.Context, name string, prepare func(*network, *Outcome) (*transaction, error)) (*Outcome, error) {
	net, err := c.survey(ctx)
	if err == nil && !c.DryRun && c.sweep(ctx, net) {
		net, err = c.survey(ctx)
	}
	if err != nil {
		return nil, err
	}
	var otherLine error
	for _, n := range net.nodes {
		if _, changing := mention(n.pending); changing == name {
			return nil, n.busy()
		} else if changing != "" {
			otherLine = n.busy()
		}
	}
	outcome := &Outcome{DryRun: c.DryRun, Steps: []Step{}}
	t, err := prepare(net, outcome)
	if otherLine != nil && errors.As(err, new(*RoomError)) {
		return nil, otherLine // its room may yet come free
	}
	if err != nil || t == nil {
		return outcome, err
	}
	if outcome.Steps = append(outcome.Steps, t.steps...); c.DryRun {
		return outcome, nil
	}
	return outcome, t.run(ctx)
}

// Create makes a line. If the same line exists, it restores whatever of it is missing.
func (c *Controller) Create(ctx context.Context, r Request) (*Outcome, error) {
	if err := r.Check(); err != nil {
		return nil, err
	}
	return c.change(ctx, r.Name, func(net *network, o *Outcome) (_ *transaction, err error) {
		l, _ := net.record(r.Name)
		if o.Existed = l != nil; o.Existed {
			err = r.checkSame(l)
		} else {
			l, err = c.design(ctx, net, &r)
		}
		if err != nil {
			return nil, err
		}
		o.Line = l
		steps, err := c.steps(ctx, net, l, l.nodes(), build)
		t := c.transaction(verbCreate, l.Name, steps)
		if !o.Existed {
			t.beforeLast = func(ctx context.Context) error { return c.checkAlone(ctx, net, l) }
		}
		return t, err
	})
}

func (c *Controller) design(ctx context.Context, net *network, r *Request) (*Line, error) {
	found, err := plan(net, c.fleet.Links, r)
	if err != nil {
		return nil, err
	}
	l := &Line{Hops: found[0], Terms: Terms{
		Name: r.Name, NRP: net.freeID(), Bandwidth: r.Bandwidth, Steer: r.Steer, ReturnSteer: r.ReturnSteer,
		From: r.From, FromAddress: net.byName[r.From].address, To: r.To, ToAddress: net.byName[r.To].address,
	}}
	if r.Backup {
		l.Backup = found[1]
	}
	return l, c.assignSIDs(ctx, net, l)
}

// checkAlone catches an operator who took the same ID or name at the same time,
// on nodes that the line does not lock. Each looks only after writing, so at
// least one sees the other.
func (c *Controller) checkAlone(ctx context.Context, net *network, l *Line) error {
	skipped := slices.Concat(l.nodes(), net.silent())
	others := slices.DeleteFunc(c.fleet.Names(), func(name string) bool { return slices.Contains(skipped, name) })
	for name, r := range c.read(ctx, others, []tree.Path{l.nrpPath(), l.recordPath().Join("name")}, nil) {
		switch {
		case r.err != nil:
			return busyError{r.err} // the next survey goes on without it
		case r.root.Get(l.nrpPath()).Exists(), r.root.Get(l.recordPath()).Exists():
			return busyError{fmt.Errorf("%s: someone else has just taken NRP %d or the name %s", name, l.NRP, l.Name)}
		}
	}
	return nil
}

// Resize changes a line's bandwidth, on the paths that it has.
func (c *Controller) Resize(ctx context.Context, name string, bandwidth nrp.Rate) (*Outcome, error) {
	return c.change(ctx, name, func(net *network, o *Outcome) (*transaction, error) {
		old, fromHead, err := net.find(name)
		if err != nil {
			return nil, err
		}
		if _, err := net.reach(old.From); err != nil {
			return nil, err
		} else if !fromHead {
			return nil, fmt.Errorf("%s has lost line %s; create it again to restore it, or delete it", old.From, name)
		}
		l := *old
		l.Bandwidth, o.Line, o.Existed = bandwidth, &l, true
		var hops []Hop
		for _, r := range l.Routes() {
			hops = append(hops, r.Hops...)
		}
		if err := net.bottleneck(hops, bandwidth, old.Bandwidth); err != nil {
			return nil, err
		}
		nodes, shrinks := l.nodes(), bandwidth < old.Bandwidth
		if shrinks {
			slices.Reverse(nodes)
		}
		steps, err := c.steps(ctx, net, &l, nodes, build)
		t := c.transaction(verbResize, name, steps)
		t.releasing = shrinks
		return t, err
	})
}

// Delete removes a line, if there is one. With force it goes on without the
// nodes that do not answer.
func (c *Controller) Delete(ctx context.Context, name string, force bool) (*Outcome, error) {
	return c.change(ctx, name, func(net *network, o *Outcome) (*transaction, error) {
		l, _ := net.record(name)
		if l == nil {
			return nil, nil
		}
		o.Line, o.Existed = l, true
		var nodes, missed []string
		for _, node := range slices.Backward(l.nodes()) {
			if _, err := net.reach(node); err == nil {
				nodes = append(nodes, node)
			} else if missed = append(missed, node); !force {
				return nil, fmt.Errorf("%w; --force deletes the line from the other nodes", err)
			}
		}
		// The inventory may call a node otherwise than the record does.
		for _, n := range net.holders(name) {
			if n.lines[name].NRP == l.NRP && !slices.Contains(nodes, n.name) {
				nodes = append(nodes, n.name)
			}
		}
		if len(missed) > 0 {
			c.note("line %s stays on %s; delete it again when they answer", name, strings.Join(missed, ", "))
		}
		steps, err := c.steps(ctx, net, l, nodes, dismantle)
		t := c.transaction(verbDelete, name, steps)
		t.releasing = true
		return t, err
	})
}
