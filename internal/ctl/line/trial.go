package line

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/nrpd/nrpd/internal/model/lines"
)

// These bound the probes that try a new route before it gets traffic.
const (
	trialProbes = 3
	trialWait   = time.Second
)

// probeNewRoutes fails if a new route loses every probe while an old one in its
// direction does not. If none answers, the replies may just have no way back.
func (op *operation) probeNewRoutes(ctx context.Context, l, old *lines.Line) error {
	answers := func(r lines.Route) (bool, *Blame) {
		report := RouteReport{Hops: make([]HopReport, len(r.Hops))}
		for i, hop := range r.Hops {
			report.Hops[i].Hop = hop
		}
		if err := op.probe(ctx, r, &report, trialProbes, trialWait); err != nil {
			op.notef("cannot probe a path of line %s: %v", l.Name, err)
			return false, nil
		}
		report.blameLoss()
		return report.Hops[len(r.Hops)-1].Probes.Answered > 0, report.Blame
	}
	for _, r := range l.Routes() {
		before := slices.DeleteFunc(old.Routes(), func(o lines.Route) bool { return o.Endpoint != r.Endpoint })
		if slices.ContainsFunc(before, func(o lines.Route) bool { return slices.Equal(o.Segments(), r.Segments()) }) {
			continue
		}
		answered, blame := answers(r)
		if answered || blame == nil {
			continue
		}
		problem := fmt.Sprintf("the new %s path of line %s answers no probes, from %s/%s on", r.Role, l.Name, blame.Node, blame.Link)
		for _, o := range before {
			if answered, _ := answers(o); answered {
				return errors.New(problem + ", so the line stays where it is")
			}
		}
		op.notef("%s", problem)
	}
	return ctx.Err()
}
