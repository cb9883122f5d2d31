package line

import (
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/nrpd/nrpd/internal/model/lines"
	"github.com/nrpd/nrpd/internal/model/typed"
)

// Move describes a line's new paths.
type Move struct {
	// Via and Avoid replace those that the line has.
	Via, Avoid []string
	// Minimize and Disjoint stay as they are if they are not set.
	Minimize typed.LineMinimize
	Disjoint *Disjoint
}

// Move gives a line the best paths for a request. Traffic takes them before the old ones are released.
func (c *Controller) Move(ctx context.Context, name string, m Move, opts Options) (*Outcome, error) {
	op := c.begin(opts)
	return op.executeOne(ctx, name, func(net *network) (*change, error) {
		base, err := net.findToChange(name)
		if err != nil {
			return nil, err
		}
		l := base.Clone()
		l.Via, l.Avoid = m.Via, m.Avoid
		if m.Minimize != "" {
			l.Minimize = m.Minimize
		}
		if m.Disjoint != nil {
			if len(l.Backup) == 0 {
				return nil, errors.New("--disjoint needs a line with a backup")
			}
			l.NodeDisjoint, l.SRLGDisjoint = m.Disjoint.Nodes, m.Disjoint.SRLGs
		}
		l.Constraints = normal(l.Constraints)
		if err := checkWaypoints(l); err != nil {
			return nil, err
		}
		op.noteLifted(name, "--via", base.Via, l.Via)
		op.noteLifted(name, "--avoid", base.Avoid, l.Avoid)
		return op.planMove(ctx, net, base, l, false)
	})
}

func (op *operation) noteLifted(line, flag string, before, after []string) {
	lifted := slices.DeleteFunc(slices.Clone(before), func(s string) bool { return slices.Contains(after, s) })
	if len(lifted) > 0 {
		op.notef("line %s had %s %s, which this move lifts", line, flag, strings.Join(lifted, ","))
	}
}

// planMove finds new paths for l. With keepMain, it finds only a new backup.
func (op *operation) planMove(ctx context.Context, net *network, base *creation, l *lines.Line, keepMain bool) (*change, error) {
	for _, end := range []string{l.From, l.To} {
		if n := net.Node(end); n != nil && n.OldRelease != nil {
			return nil, n.TooOldFor("moving a line")
		}
	}
	request := pathRequest(l, base.Line, len(l.Backup) > 0)
	request.KeepMain = keepMain
	if err := op.route(net, l, request, true); err != nil {
		return nil, err
	}
	return op.changeTo(ctx, verbMove, net, base, l)
}
