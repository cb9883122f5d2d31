package line

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/nrpd/nrpd/internal/ctl/inventory"
	"github.com/nrpd/nrpd/internal/ctl/line/planner"
	"github.com/nrpd/nrpd/internal/model/lines"
	"github.com/nrpd/nrpd/internal/model/typed"
)

// Drained is what a drain or an undrain did, or would do.
type Drained struct {
	Node string `json:"node"`
	Link string `json:"link,omitempty"`
	// Drained is whether the node now holds the mark, and Changed whether that is new.
	Drained bool `json:"drained"`
	Changed bool `json:"changed"`
	Batch
}

// Drain marks a node or a link, so that no new path uses it, and moves every line
// off it. It calls each, if set, after each line. If the node does not answer, the
// lines still move.
func (c *Controller) Drain(ctx context.Context, at inventory.Port, each Each, opts Options) (*Drained, error) {
	op := c.begin(opts)
	result := &Drained{Node: at.Node, Link: at.Link, Drained: true}
	var err error
	result.Changed, err = op.mark(ctx, at, true)
	if errors.As(err, new(awayError)) {
		result.Drained = false
	} else if err != nil {
		return nil, err
	}
	op.assumed.drained.Add(at)
	net, err := op.discoverAll(ctx)
	if err != nil {
		return nil, err
	}
	var crossing []*creation
	for c := range net.all {
		// A change that is in progress may yet bring the line here.
		if slices.ContainsFunc(c.copies, func(r copyOfRecord) bool { return uses(r.Line, at) }) {
			crossing = append(crossing, c)
		}
	}
	// The widest lines have the fewest places to go.
	slices.SortStableFunc(crossing, func(a, b *creation) int { return cmp.Compare(b.Bandwidth, a.Bandwidth) })
	result.Batch = op.executeAll(ctx, namesOf(crossing), each, func(net *network, name string) (*change, error) {
		return op.planDrain(ctx, net, name, at)
	})
	result.Unreachable = net.Unreachable()
	return result, nil
}

func (op *operation) planDrain(ctx context.Context, net *network, name string, at inventory.Port) (*change, error) {
	for _, c := range net.creations[name] {
		if err := net.checkHasLeft(c, at); err != nil {
			return nil, err
		}
	}
	l := net.live(name)
	if l == nil || !uses(l.Line, at) {
		return nil, nil
	}
	if at.Link == "" && (at.Node == l.From || at.Node == l.To) {
		return nil, fmt.Errorf("it ends at %s", at.Node)
	}
	base, err := net.findToChange(name)
	if err != nil {
		return nil, err
	}
	c, err := op.planMove(ctx, net, base, base.Clone(), !crosses(base.Hops, at))
	noRoom := func() bool {
		return errors.As(err, new(*planner.NoPathError)) || errors.As(err, new(*planner.BandwidthError)) || errors.As(err, new(*planner.DrainedError))
	}
	if noRoom() && !crosses(base.Hops, at) {
		c, err = op.planMove(ctx, net, base, base.Clone(), false)
	}
	if noRoom() && len(base.Backup) > 0 {
		if _, alone := planner.Plan(net.View, pathRequest(base.Line, base.Line, false)); alone == nil {
			err = fmt.Errorf("%w; it could move after `line update %s --no-backup`", err, name)
		}
	}
	return c, err
}

func uses(l *lines.Line, at inventory.Port) bool { return crosses(l.Hops, at) || crosses(l.Backup, at) }

// checkHasLeft fails if a line has been moved off a place, or deleted, while one of
// its ends may still steer into the old version.
func (net *network) checkHasLeft(c *creation, at inventory.Port) error {
	hadUsed := slices.ContainsFunc(c.copies, func(r copyOfRecord) bool { return r.decided() && uses(r.Line, at) })
	if !hadUsed || c.fate == inForce && uses(c.Line, at) {
		return nil
	}
	headend := c.recordOn(c.From)
	released := c.fate == inForce && headend != nil && headend.Stage == ""
	for _, end := range []string{c.From, c.To} {
		_, err := net.Reachable(end)
		record := c.recordOn(end)
		behind := record != nil && record.Stage != typed.LineStageDeleted && uses(record.Line, at)
		if c.steersFrom(end) && (behind || err != nil && !released) {
			return fmt.Errorf("%s may still send it that way, as its last change is not finished there; run `line repair`", end)
		}
	}
	return nil
}
