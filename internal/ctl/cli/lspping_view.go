package cli

import (
	"fmt"
	"strings"
	"time"

	"github.com/nrpd/nrpd/internal/lsprpc/lsppb"
	"github.com/nrpd/nrpd/internal/text"
	"github.com/nrpd/nrpd/lspping/echo"
)

// probeView formats the events of a ping or trace. It prints each reply as it
// arrives, so its columns have fixed widths.
type probeView struct {
	ping bool
	// width is the width of the address column.
	width int
	path  uint32
	// starts are this node's next hops. Each path that branches here takes the next one.
	starts []*lsppb.NextHop
}

func (v *probeView) lines(event *lsppb.Event) []string {
	switch {
	case event.GetStart() != nil:
		return v.start(event.GetStart())
	case event.GetResult() != nil:
		return append(v.result(event.GetResult()), capabilityLines(event.GetResult())...)
	}
	return v.summary(event.GetSummary())
}

func (v *probeView) row(number, from, rtt, code, downstream string) string {
	return strings.TrimRight(fmt.Sprintf("%3s  %-*s  %9s  %-22s  %s", number, v.width, from, rtt, code, downstream), " ")
}

func (v *probeView) start(s *lsppb.Start) []string {
	v.width = 15
	v.path = 1
	v.starts = s.GetNextHops()
	if strings.Contains(s.GetSource(), ":") {
		v.width = 28
	}
	what := fmt.Sprintf("%s from %s", strings.Join(s.GetFecs(), ", "), s.GetSource())
	if v.ping {
		return []string{"Ping " + what + ", " + nextHopText(v.starts[0]), v.row("SEQ", "FROM", "TIME", "RETURN CODE", "")}
	}
	return []string{"Trace " + what, v.row("HOP", "FROM", "TIME", "RETURN CODE", "DOWNSTREAM"), v.thisNode()}
}

func (v *probeView) thisNode() string {
	var downstream string
	if len(v.starts) > 0 {
		downstream = nextHopText(v.starts[0])
		v.starts = v.starts[1:]
	}
	return v.row("0", "this node", "", "", downstream)
}

func (v *probeView) result(r *lsppb.Result) (lines []string) {
	number := fmt.Sprint(r.GetHop())
	if v.ping {
		number = fmt.Sprint(r.GetSequence())
	} else if r.GetPath() != v.path {
		v.path = r.GetPath()
		lines = append(lines, fmt.Sprintf("Path %d, branching at hop %d:", v.path, r.GetHop()-1))
		if r.GetHop() == 1 {
			lines = append(lines, v.thisNode())
		}
	}
	if r.GetTimedOut() {
		return append(lines, v.row(number, "*", "", "no reply", ""))
	}
	downstream := []string{""}
	for i, hop := range r.GetDownstream() {
		downstream = append(downstream[:i], nextHopText(hop))
	}
	code := fmt.Sprint(r.GetReturnCode(), " ", r.GetMeaning())
	lines = append(lines, v.row(number, r.GetFrom(), microseconds(r.GetRttUs()), code, downstream[0]))
	for _, hop := range downstream[1:] {
		lines = append(lines, v.row("", "", "", "", hop))
	}
	return lines
}

func microseconds(us uint32) string { return text.Duration(time.Duration(us) * time.Microsecond) }

func nextHopText(hop *lsppb.NextHop) string {
	var labels []string
	for _, label := range hop.GetLabels() {
		labels = append(labels, echo.Label(label).String())
	}
	s := "label " + strings.Join(labels, "/")
	if protocol := hop.GetProtocol(); protocol != echo.ProtocolUnknown.String() && protocol != "" {
		s += " (" + protocol + ")"
	}
	s += " to " + hop.GetAddress()
	if hop.GetInterface() != "" {
		s += " on " + hop.GetInterface()
	}
	return fmt.Sprintf("%s, MTU %d", s, hop.GetMtu())
}

func (v *probeView) summary(s *lsppb.Summary) []string {
	counts := fmt.Sprintf("%d sent, %d received", s.GetSent(), s.GetReceived())
	if s.GetReceived() > 0 {
		counts += fmt.Sprintf("; round trip min/avg/max %s / %s / %s",
			microseconds(s.GetMinRttUs()), microseconds(s.GetAvgRttUs()), microseconds(s.GetMaxRttUs()))
	}
	if s.GetMtu() > 0 {
		counts += fmt.Sprintf("; smallest MTU %d", s.GetMtu())
	}
	lines := []string{"", counts}
	for _, note := range s.GetNotes() {
		lines = append(lines, "Note: "+note+".")
	}
	for _, problem := range s.GetProblems() {
		lines = append(lines, "Fault: "+problem+".")
	}
	if s.GetSound() {
		lines = append(lines, "The LSP is sound, and ends at "+strings.Join(s.GetEgresses(), ", ")+".")
	}
	for _, plan := range s.GetPlans() {
		lines = append(lines, planLines(plan)...)
	}
	return lines
}

func traceFieldsText(f *lsppb.Fields) string {
	return strings.TrimSpace(fmt.Sprintf("0x%06x %s", f.GetBits(), strings.Join(f.GetNames(), " ")))
}

func edgeToEdgeText(e *lsppb.EdgeToEdge) string {
	f := e.GetFields()
	return fmt.Sprintf("0x%04x %s; %s timestamps", f.GetBits(), strings.Join(f.GetNames(), " "), e.GetTimestampFormat())
}

func capabilityLines(r *lsppb.Result) (lines []string) {
	add := func(format string, args ...any) { lines = append(lines, "       "+fmt.Sprintf(format, args...)) }
	switch {
	case r.GetIoam() == lsppb.Result_IOAM_UNSUPPORTED:
		add("no IOAM support, or it is switched off")
	case r.GetIoam() == lsppb.Result_IOAM_NO_MATCHED_NAMESPACE:
		add("no matched IOAM namespace")
	case r.GetIoam() == lsppb.Result_IOAM_ANSWERED && len(r.GetCapabilities()) == 0:
		add("no IOAM option enabled")
	}
	for _, c := range r.GetCapabilities() {
		id := c.GetNamespace()
		if t := c.GetTracing(); t != nil {
			add("namespace %d: trace %s; interface %d, MTU %d", id, traceFieldsText(t.GetFields()), t.GetIngressInterface(), t.GetIngressMtu())
		}
		if pot := c.GetProofOfTransit(); pot != nil {
			add("namespace %d: proof of transit, type %d", id, pot.GetType())
		}
		if c.GetDirectExport() != nil {
			add("namespace %d: direct export %s", id, traceFieldsText(c.GetDirectExport()))
		}
		if c.GetEdgeToEdge() != nil {
			add("namespace %d: edge-to-edge %s", id, edgeToEdgeText(c.GetEdgeToEdge()))
		}
		if c.GetEndOfDomain() {
			add("namespace %d: end of domain", id)
		}
	}
	return lines
}

func planLines(p *lsppb.Plan) []string {
	lines := []string{"", fmt.Sprintf("To encapsulate in IOAM namespace %d:", p.GetNamespace())}
	add := func(name, format string, args ...any) {
		lines = append(lines, fmt.Sprintf("  %-17s %s", name, fmt.Sprintf(format, args...)))
	}
	if trace := p.GetTrace(); trace != nil {
		add("trace type", "%s", traceFieldsText(trace))
		add("pre-allocate", "%d bytes, for %s of %d bytes each", p.GetPreallocateBytes(), text.Plural(int(p.GetNodes()), "hop"), trace.GetBytes())
		add("largest payload", "%d bytes: MTU %d, less %d of labels and %d of trace option",
			p.GetPayloadBytes(), p.GetMtu(), p.GetLabelBytes(), int(p.GetMtu())-int(p.GetLabelBytes())-int(p.GetPayloadBytes()))
	} else if p.GetMtu() > 0 {
		add("trace type", "none")
	}
	if p.GetProofOfTransit() {
		add("proof of transit", "offered by every hop")
	}
	if p.GetDirectExport() != nil {
		add("direct export", "%s", traceFieldsText(p.GetDirectExport()))
	}
	if p.GetEdgeToEdge() != nil {
		add("edge-to-edge", "%s", edgeToEdgeText(p.GetEdgeToEdge()))
	}
	if ends := p.GetDomainEnds(); len(ends) > 0 {
		add("domain ends at", "%s", strings.Join(ends, ", "))
	}
	for _, note := range p.GetNotes() {
		add("note", "%s", note)
	}
	return lines
}
