package line

import (
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/nrpd/nrpd/internal/ctl/meter"
	"github.com/nrpd/nrpd/yang/tree"
)

// Report is a line as its nodes have it.
type Report struct {
	Terms
	Routes []RouteReport `json:"routes"`
}

// RouteReport is one route of a [Report].
type RouteReport struct {
	Role Role `json:"role"`
	// Active is set if the headend sends traffic this way.
	Active bool        `json:"active"`
	Hops   []HopReport `json:"hops"`
	// Blame is the first thing that is wrong, or nil.
	Blame *Blame `json:"blame,omitempty"`
}

// Blame points at a hop, counted from 1.
type Blame struct {
	Hop    int    `json:"hop"`
	Node   string `json:"node"`
	Link   string `json:"link"`
	Reason string `json:"reason"`
}

// HopReport is one hop of a [RouteReport].
type HopReport struct {
	Hop
	// Faults say how the near node's state differs from what the line needs.
	Faults []string `json:"faults,omitempty"`
	// Traffic is that of the hop's partition.
	Traffic *meter.Reading `json:"traffic,omitempty"`
	// Probes went from the headend across this hop. Only Verify sends them.
	Probes *Probes `json:"probes,omitempty"`
}

func (r *RouteReport) blame(i int, reason string) {
	if r.Blame == nil {
		r.Blame = &Blame{Hop: i + 1, Node: r.Hops[i].Node, Link: r.Hops[i].Link, Reason: reason}
	}
}

// inspect compares each hop's state with what the line needs there.
func (c *Controller) inspect(ctx context.Context, name string) (*Line, *Report, map[string]reading, error) {
	net, err := c.survey(ctx)
	if err != nil {
		return nil, nil, nil, err
	}
	l, _, err := net.find(name)
	if err != nil {
		return nil, nil, nil, err
	}
	readings := c.read(ctx, l.nodes(), l.readPaths(), nil)
	report := &Report{Terms: l.Terms}
	for _, r := range l.Routes() {
		rr := RouteReport{Role: r.Role}
		if head := readings[r.head()]; head.err == nil {
			rr.Active = leaf(head.root.Get(l.candidatePath(r)), "state/active").Bool()
		}
		for i, hop := range r.Hops {
			rr.Hops = append(rr.Hops, HopReport{Hop: hop, Faults: l.faults(r, i, readings[hop.Node])})
			if faults := rr.Hops[i].Faults; len(faults) > 0 {
				rr.blame(i, strings.Join(faults, "; "))
			}
		}
		report.Routes = append(report.Routes, rr)
	}
	return l, report, readings, ctx.Err()
}

func (l *Line) faults(r Route, i int, at reading) (faults []string) {
	hop := r.Hops[i]
	if at.err != nil {
		return []string{"no answer from " + at.err.Error()}
	}
	switch link := at.root.Get(path("links/link", tree.StringValue(hop.Link))); {
	case !link.Exists():
		return []string{"the link is not configured"}
	case !leaf(link, "state/up").Bool():
		return []string{"the link is down"}
	}
	pieces := []piece{l.partitionPiece(hop), l.sidPiece(r, i)}
	if i == 0 {
		pieces = append(pieces, l.policyPiece(r))
	}
	for _, p := range pieces {
		have := at.root.Get(p.path)
		want, err := p.config()
		if err != nil {
			faults = append(faults, err.Error())
		} else if !have.Exists() {
			faults = append(faults, p.what+" is missing")
		} else if found := differences(have, want, difference.asFault); len(found) > 0 {
			faults = append(faults, fmt.Sprintf("%s was changed: %s", p.what, strings.Join(found, ", ")))
		} else if reason := notInstalled(have); reason != "" {
			faults = append(faults, p.what+" "+reason)
		}
	}
	return faults
}

// Show reports on a line, with each hop's traffic over an interval.
func (c *Controller) Show(ctx context.Context, name string, interval time.Duration) (*Report, error) {
	l, report, before, err := c.inspect(ctx, name)
	if err == nil {
		err = sleep(ctx, interval)
	}
	if err != nil {
		return nil, err
	}
	c.measure(ctx, l, report, before)
	return report, ctx.Err()
}

// measure adds each hop's traffic since some readings.
func (c *Controller) measure(ctx context.Context, l *Line, report *Report, before map[string]reading) {
	after := c.read(ctx, l.nodes(), l.readPaths(), nil)
	for _, r := range report.Routes {
		for i, hop := range r.Hops {
			was, is := before[hop.Node], after[hop.Node]
			if was.err != nil || is.err != nil {
				continue
			}
			partition := l.partitionPath(hop.Link)
			link := is.root.Get(partition[:2])
			if traffic, ok := meter.Read(link, was.root.Get(partition), is.root.Get(partition), is.at.Sub(was.at)); ok {
				r.Hops[i].Traffic = &traffic
			}
		}
	}
}
