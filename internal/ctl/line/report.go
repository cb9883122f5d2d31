package line

import (
	"context"
	"strings"
	"time"

	"github.com/nrpd/nrpd/internal/ctl/fleet"
	"github.com/nrpd/nrpd/internal/ctl/meter"
	"github.com/nrpd/nrpd/internal/model/lines"
	"github.com/nrpd/nrpd/internal/model/typed"
	"github.com/nrpd/nrpd/yang/tree"
)

// Report is the state of a line, as read from its nodes.
type Report struct {
	lines.Parameters
	// MTU is the longest packet of the customer's that every route carries, or zero if that is not known.
	MTU    int           `json:"mtu,omitempty"`
	Routes []RouteReport `json:"routes"`
	// Unchecked is what Verify could not decide. It may or may not lose packets.
	Unchecked []Doubt `json:"unchecked,omitempty"`
}

// RouteReport is one route of a [Report].
type RouteReport struct {
	Role lines.Role `json:"role"`
	// Active is set if the headend sends traffic this way.
	Active bool        `json:"active"`
	Hops   []HopReport `json:"hops"`
	// Entry and Exit are what the route's ends do to the customer's packets. Only Verify asks.
	Entry *EndReport `json:"entry,omitempty"`
	Exit  *EndReport `json:"exit,omitempty"`
	// Largest is the probe of the largest packet that the line admits.
	Largest *SizeReport `json:"largest,omitempty"`
	// Blame is the first fault on the route, or nil.
	Blame *Blame `json:"blame,omitempty"`
}

// Blame points at a hop, counted from 1.
type Blame struct {
	Hop    int    `json:"hop"`
	Node   string `json:"node"`
	Link   string `json:"link"`
	Reason string `json:"reason"`
	// At is set if the fault is before the first hop or after the last.
	At End `json:"at,omitempty"`
}

// HopReport is one hop of a [RouteReport].
type HopReport struct {
	lines.Hop
	// Faults say how the sending node's state differs from what the line needs.
	Faults []string `json:"faults,omitempty"`
	// Traffic is measured on the hop's partition.
	Traffic *meter.Reading `json:"traffic,omitempty"`
	// Probes went from the headend across this hop. Only Verify sends them.
	Probes *Probes `json:"probes,omitempty"`
}

// blame records a fault at hop i, unless the route already has one.
func (r *RouteReport) blame(i int, reason string) {
	if r.Blame == nil {
		r.Blame = &Blame{Hop: i + 1, Node: r.Hops[i].Node, Link: r.Hops[i].Link, Reason: reason}
	}
}

// An inspection is a report in progress.
type inspection struct {
	line   *lines.Line
	report *Report
	// first holds the first sample of each node's counters.
	first map[string]fleet.Reply
}

// inspect compares each hop's state with what the line needs there.
func (op *operation) inspect(ctx context.Context, name string) (inspection, error) {
	net, err := op.discoverLine(ctx, name)
	if err != nil {
		return inspection{}, err
	}
	found, err := net.find(name)
	if err != nil {
		return inspection{}, err
	}
	l := found.Line
	replies := op.nodes.ReadAll(ctx, l.Nodes(), statePaths(l)...)
	report := &Report{Parameters: l.Parameters, MTU: net.customerMTU(l, replies)}
	for _, r := range l.Routes() {
		route := RouteReport{Role: r.Role}
		if headend := replies[r.Headend()]; headend.Err == nil {
			route.Active = l.CandidatePath(r).State().Active().In(headend.Root).Get()
		}
		for i, hop := range r.Hops {
			faults := faultsAt(l, r, i, replies[hop.Node])
			route.Hops = append(route.Hops, HopReport{Hop: hop, Faults: faults})
			if len(faults) > 0 {
				route.blame(i, strings.Join(faults, "; "))
			}
		}
		report.Routes = append(report.Routes, route)
	}
	return inspection{l, report, replies}, ctx.Err()
}

// faultsAt describes what is wrong at hop i, given the reply of the hop's node.
func faultsAt(l *lines.Line, r lines.Route, i int, reply fleet.Reply) (faults []string) {
	if reply.Err != nil {
		return []string{"no answer from " + reply.Err.Error()}
	}
	hop := r.Hops[i]
	link := typed.Of(reply.Root).Links().Entry(hop.Link)
	switch {
	case !link.Exists():
		return []string{"the link is not configured"}
	case !link.State().Up().Get():
		return []string{"the link is down"}
	}
	entries := []lines.Entry{l.PartitionEntry(hop), l.SIDEntry(r, i)}
	if i == 0 {
		entries = append(entries, l.PolicyEntry(r))
	}
	for _, e := range entries {
		if fault := e.Fault(reply.Root); fault != "" {
			faults = append(faults, fault)
		} else if !e.Status.Installed.In(reply.Root).Get() {
			faults = append(faults, withDetail(e.Name+" is not installed", e.Status.LastError.In(reply.Root).Get()))
		}
	}
	return faults
}

// statePaths cover a line's entries with their state, and the links that they need.
func statePaths(l *lines.Line) []tree.Path {
	link := typed.Path.Links().Any()
	paths := typed.Trees(link.State().Up(), link.State().MTU(), link.State().Overhead(), link.Partitions().Entry(l.NRP))
	for _, sid := range sidPaths(l) {
		paths = append(paths, typed.Trees(sid.Config(), sid.Adjacencies().Any().Config(), sid.State().Installed(), sid.State().LastError())...)
	}
	for _, policy := range []typed.PathToPolicy{l.PolicyPath(l.ToAddress), l.PolicyPath(l.FromAddress)} {
		paths = append(paths, typed.Trees(policy.Config(), policy.CandidatePaths().Any(), policy.State().Installed(), policy.State().LastError())...)
		paths = append(paths, policy.State().MTU().Tree())
	}
	return paths
}

// Show reports on a line, with each hop's traffic over an interval.
func (c *Controller) Show(ctx context.Context, name string, interval time.Duration, opts Options) (*Report, error) {
	op := c.begin(opts)
	in, err := op.inspect(ctx, name)
	if err != nil {
		return nil, err
	}
	if err := sleep(ctx, interval); err != nil {
		return nil, err
	}
	op.measure(ctx, in)
	return in.report, ctx.Err()
}

// measure takes a second sample, and adds each hop's traffic to the report.
func (op *operation) measure(ctx context.Context, in inspection) {
	second := op.nodes.ReadAll(ctx, in.line.Nodes(), statePaths(in.line)...)
	for _, r := range in.report.Routes {
		for i, hop := range r.Hops {
			before, after := in.first[hop.Node], second[hop.Node]
			if before.Err != nil || after.Err != nil {
				continue
			}
			link := typed.Of(after.Root).Links().Entry(hop.Link)
			counters := in.line.PartitionPath(hop.Link).State().Counters()
			if traffic, ok := meter.Read(link, counters.In(before.Root), counters.In(after.Root), after.Time.Sub(before.Time)); ok {
				r.Hops[i].Traffic = &traffic
			}
		}
	}
}
