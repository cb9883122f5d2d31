package cli

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/nrpd/nrpd/internal/ctl/line"
	"github.com/nrpd/nrpd/internal/model/lines"
	"github.com/nrpd/nrpd/internal/text"
)

func describeLine(t lines.Parameters) string {
	if len(t.ReturnSteer) > 0 {
		return fmt.Sprintf("%s: %s each way between %s and %s, NRP %d", t.Name, t.Bandwidth, t.From, t.To, t.NRP)
	}
	return fmt.Sprintf("%s: %s from %s to %s, NRP %d", t.Name, t.Bandwidth, t.From, t.To, t.NRP)
}

// printOutcome prints the result of a change. It needs two forms of the verb, such
// as "create" and "Created".
func (l *lineApp) printOutcome(o *line.Outcome, verb, done string) error {
	var b strings.Builder
	done = tense(o.DryRun, verb, done)
	if len(o.Steps) == 0 {
		done = "Nothing to change in"
	}
	fmt.Fprintf(&b, "%s line %s\n  main    %s", done, describeLine(o.Line.Parameters), lines.Draw(o.Line.Hops))
	if len(o.Line.Backup) > 0 {
		fmt.Fprintf(&b, "\n  backup  %s", lines.Draw(o.Line.Backup))
	}
	if o.MTU > 0 {
		fmt.Fprintf(&b, "\n  MTU     %d", o.MTU)
	}
	if o.DryRun || verb == "restore" {
		writeSteps(&b, o.Steps)
	}
	return l.report(o, "%s", b.String())
}

func tense(dryRun bool, verb, done string) string {
	if dryRun {
		return "Would " + verb
	}
	return done
}

func writeSteps(b *strings.Builder, steps []line.Step) {
	for _, step := range steps {
		fmt.Fprintf(b, "\n%s:\n  %s", step.Node, strings.Join(step.Actions, "\n  "))
	}
}

func (l *lineApp) printLines(listing *line.Listing) error {
	for _, at := range listing.Drained {
		l.notef("note: %s is drained", at)
	}
	switch {
	case len(listing.Lines) == 0 && len(listing.Unreachable) > 0:
		return l.report(listing.Lines, "The nodes that answer hold no line, but these may: %s.", strings.Join(listing.Unreachable, ", "))
	case l.json || len(listing.Lines) == 0:
		return l.report(listing.Lines, "There are no lines.")
	}
	t := text.NewTable("NAME", ">NRP", ">BANDWIDTH", "DIRECTION", "BACKUP", "PATH", "STATUS")
	for _, s := range listing.Lines {
		direction, backup, status := "one-way", "no", string(s.Status)
		if len(s.ReturnSteer) > 0 {
			direction = "two-way"
		}
		if len(s.Backup) > 0 {
			backup = "yes"
		}
		if s.Leftover {
			status = "left over"
		}
		if s.Node != "" {
			status += " (" + s.Node + ")"
		}
		t.Row(s.Name, fmt.Sprint(s.NRP), s.Bandwidth.String(), direction, backup, lines.Draw(s.Hops), status)
	}
	return t.Write(l.out)
}

func routeTitle(r line.RouteReport) string {
	if r.Active {
		return fmt.Sprintf("%s (active)", r.Role)
	}
	return string(r.Role)
}

// optionsOf returns a line's options as the flags that set them.
func optionsOf(p lines.Parameters) (flags []string) {
	var disjoint []string
	if p.NodeDisjoint {
		disjoint = append(disjoint, "nodes")
	}
	if p.SRLGDisjoint {
		disjoint = append(disjoint, "srlgs")
	}
	for _, flag := range [][2]string{
		{"--via", strings.Join(p.Via, ",")}, {"--avoid", strings.Join(p.Avoid, ",")},
		{"--minimize", string(p.Minimize)}, {"--disjoint", strings.Join(disjoint, ",")},
	} {
		if flag[1] != "" {
			flags = append(flags, flag[:]...)
		}
	}
	if p.DropWhenDown {
		flags = append(flags, "--drop-when-down")
	}
	return flags
}

func (l *lineApp) drawLine(report *line.Report) error {
	var b strings.Builder
	fmt.Fprintf(&b, "Line %s\n%s steers %s", describeLine(report.Parameters), report.From, lines.Prefixes(report.Steer))
	if len(report.ReturnSteer) > 0 {
		fmt.Fprintf(&b, "\n%s steers %s", report.To, lines.Prefixes(report.ReturnSteer))
	}
	if report.MTU > 0 {
		fmt.Fprintf(&b, "\nMTU: %d", report.MTU)
	}
	if report.Description != "" {
		fmt.Fprintf(&b, "\nDescription: %s", text.Safe(report.Description))
	}
	if options := optionsOf(report.Parameters); len(options) > 0 {
		fmt.Fprintf(&b, "\nOptions: %s", strings.Join(options, " "))
	}
	var linkWidth, sidWidth int
	for _, r := range report.Routes {
		for _, hop := range r.Hops {
			linkWidth = max(linkWidth, len(hop.Link))
			sidWidth = max(sidWidth, len(hop.SID.String()))
		}
	}
	for _, r := range report.Routes {
		fmt.Fprintf(&b, "\n\n%s\n  %s", routeTitle(r), r.Hops[0].Node)
		for _, hop := range r.Hops {
			fmt.Fprintf(&b, "\n   |  %-*s  %-*s", linkWidth, hop.Link, sidWidth, hop.SID)
			if t := hop.Traffic; t != nil {
				fmt.Fprintf(&b, "  %11s %4.0f%%  %s dropped", text.Rate(float64(t.Rate)), 100*float64(t.Rate)/float64(report.Bandwidth), text.Count(t.Dropped))
				if t.DropRate > 0 {
					fmt.Fprintf(&b, " (%.0f/s)", max(t.DropRate, 1))
				}
			}
			for _, fault := range hop.Faults {
				fmt.Fprintf(&b, "\n   X  %s", text.Safe(fault))
			}
			fmt.Fprintf(&b, "\n  %s", hop.Peer)
		}
	}
	return l.report(report, "%s", b.String())
}

func (l *lineApp) printVerdict(report *line.Report) error {
	if l.json {
		return l.printJSON(report)
	}
	t := text.NewTable("ROUTE", ">HOP", "LINK", "TO", "STATE", ">ANSWERED", ">LOSS", ">DELAY", ">MAX")
	var verdicts []string
	for _, r := range report.Routes {
		for i, hop := range r.Hops {
			row := []string{string(r.Role), strconv.Itoa(i + 1), hop.Node + "/" + hop.Link, hop.Peer, "ok", "", "", "", ""}
			if len(hop.Faults) > 0 {
				row[4] = "FAULT"
			}
			if p := hop.Probes; p != nil && p.Sent > 0 {
				row[5] = fmt.Sprintf("%d/%d", p.Answered, p.Sent)
				row[6] = fmt.Sprintf("%d%%", 100-100*p.Answered/p.Sent)
				if p.Answered > 0 {
					row[7] = text.Duration(p.Median)
					row[8] = text.Duration(p.Max)
				}
			}
			t.Row(row...)
		}
		if b := r.Blame; b != nil {
			verdicts = append(verdicts, text.Safe(fmt.Sprintf("Line %s, %s, is broken at %s: %s.", report.Name, routeTitle(r), placeOf(b), b.Reason)))
		}
	}
	switch {
	case !report.Healthy():
	case len(report.Unchecked) > 0:
		verdicts = []string{fmt.Sprintf("Line %s is sound, as far as it was checked.", report.Name)}
	default:
		verdicts = []string{fmt.Sprintf("Line %s is sound.", report.Name)}
	}
	if err := t.Write(l.out); err != nil {
		return err
	}
	return l.printf("%s", strings.Join(append(findingsOf(report), verdicts...), "\n"))
}

func placeOf(b *line.Blame) string {
	if b.At != "" {
		return fmt.Sprintf("its %s, %s", b.At, b.Node)
	}
	return fmt.Sprintf("hop %d, %s/%s", b.Hop, b.Node, b.Link)
}

// findingsOf gives a line of text for each route's ends, and for each doubt.
func findingsOf(report *line.Report) (findings []string) {
	state := func(end *line.EndReport) string {
		switch {
		case !end.Checked:
			return end.Node + " not checked"
		case len(end.Faults) > 0:
			return end.Node + " FAULT"
		}
		return end.Node + " ok"
	}
	for _, r := range report.Routes {
		size := "large packets not checked"
		if s := r.Largest; s != nil && s.Arrived {
			size = fmt.Sprintf("%d-byte packets ok", s.Bytes)
		} else if s != nil {
			size = fmt.Sprintf("%d-byte packets LOST", s.Bytes)
		}
		findings = append(findings, text.Safe(fmt.Sprintf("%s: entry at %s, exit at %s, %s", r.Role, state(r.Entry), state(r.Exit), size)))
	}
	for _, d := range report.Unchecked {
		findings = append(findings, text.Safe(fmt.Sprintf("Not checked on %s: %s.", d.Node, d.What)))
	}
	return findings
}
