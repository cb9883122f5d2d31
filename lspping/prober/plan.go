package prober

import (
	"net/netip"
	"slices"

	"github.com/nrpd/nrpd/lspping/echo"
)

// The sizes of the pre-allocated trace option (RFC 9197 §4.4).
const (
	traceHeader  = 8
	maxTraceData = 127 * 4 // RemainingLen has seven bits
)

// Plan is what to configure at the encapsulating node for one namespace.
type Plan struct {
	Namespace echo.Namespace
	Ends      []netip.Addr // the decapsulating nodes

	// TraceType has the fixed-size fields that every tracing hop of the domain records.
	TraceType echo.TraceType
	Nodes     int // tracing hops on the longest path, not counting this node
	Allocate  int // bytes of node data to pre-allocate

	// Payload is the largest packet that fits MTU under the labels and the trace option.
	// The three are 0 after a ping, which sees no link but the first and the last.
	MTU, LabelBytes, Payload int

	ProofOfTransit bool             // every hop of the domain offers it
	DirectExport   echo.TraceType   // the fields that all exporting hops share
	EdgeToEdge     *echo.EdgeToEdge // what all the ends share
	Notes          []string
}

// hopCapabilities is one hop's objects for one namespace.
type hopCapabilities struct {
	tracing *echo.Tracing
	export  *echo.DirectExport
	e2e     *echo.EdgeToEdge
	pot     bool
	ends    bool
	any     bool
}

func capabilitiesOf(r Result, id echo.Namespace) (o hopCapabilities) {
	for _, object := range r.Capabilities {
		if object.In() != id {
			continue
		}
		o.any = true
		switch object := object.(type) {
		case echo.Tracing:
			o.tracing = &object
		case echo.DirectExport:
			o.export = &object
		case echo.ProofOfTransit:
			o.pot = true
		case echo.EdgeToEdge:
			o.e2e = &object
			o.ends = true
		case echo.EndOfDomain:
			o.ends = true
		}
	}
	return o
}

// A planner narrows a plan hop by hop.
type planner struct {
	Plan
	tracing, export []echo.TraceType
	e2e             []*echo.EdgeToEdge // nil for an end that does not offer it
	hops, pot       int
}

// newPlan computes a plan from the traced paths. The one path of a tree holds all its branches.
func newPlan(id echo.Namespace, paths [][]Result, tree bool) Plan {
	p := planner{Plan: Plan{Namespace: id}}
	traced := false
	for _, path := range paths {
		p.addPath(path, tree)
		traced = traced || (len(path) > 0 && path[0].Hop > 0)
	}
	p.intersectEdgeToEdge()
	if !traced {
		return Plan{Namespace: id, Ends: p.Ends, EdgeToEdge: p.EdgeToEdge, Notes: p.Notes}
	}
	p.TraceType = commonFields(p.tracing) & echo.TraceFixedSize
	p.DirectExport = commonFields(p.export)
	p.ProofOfTransit = p.hops > 0 && p.pot == p.hops
	_, nodeSize := p.TraceType.Fields()
	p.Allocate = nodeSize * p.Nodes
	if p.Allocate > maxTraceData {
		addMessage(&p.Notes, "%d hops need %d bytes, but a trace option holds %d: record fewer fields", p.Nodes, p.Allocate, maxTraceData)
		p.Allocate = maxTraceData / nodeSize * nodeSize
	}
	if p.Nodes > 0 && nodeSize == 0 {
		addMessage(&p.Notes, "the tracing hops have no trace field in common")
	}
	p.Payload = p.MTU - p.LabelBytes
	if p.Allocate > 0 {
		p.Payload -= traceHeader + p.Allocate
	}
	p.Payload = max(p.Payload, 0)
	return p.Plan
}

func (p *planner) addPath(path []Result, tree bool) {
	tracingHops := map[int]bool{}
	ended := false
	for _, r := range path {
		if ended && !tree {
			break
		}
		o := capabilitiesOf(r, p.Namespace)
		p.addLink(r.via)
		if tree {
			for _, m := range r.Downstream {
				p.addLink(m)
			}
		}
		p.hops++
		if !o.any {
			addMessage(&p.Notes, "%s does not take part in IOAM: %s", name(r), whyNoIOAM(r))
		}
		if o.tracing != nil {
			p.tracing = append(p.tracing, o.tracing.Type)
			tracingHops[r.Hop] = true
			p.addLink(echo.Mapping{MTU: o.tracing.IngressMTU})
		}
		if o.export != nil {
			p.export = append(p.export, o.export.Type)
		}
		if o.pot {
			p.pot++
		}
		if o.ends && !slices.Contains(p.Ends, r.From) {
			p.Ends = append(p.Ends, r.From)
			p.e2e = append(p.e2e, o.e2e)
		}
		ended = ended || o.ends
	}
	p.Nodes = max(p.Nodes, len(tracingHops))
	if !ended && len(path) > 0 {
		addMessage(&p.Notes, "no node up to %s decapsulates, so IOAM data would leave the LSP", name(path[len(path)-1]))
	}
}

func (p *planner) addLink(m echo.Mapping) {
	if m.MTU != 0 && (p.MTU == 0 || int(m.MTU) < p.MTU) {
		p.MTU = int(m.MTU)
	}
	p.LabelBytes = max(p.LabelBytes, 4*len(wireLabels(m)))
}

func (p *planner) intersectEdgeToEdge() {
	if len(p.e2e) == 0 || slices.Contains(p.e2e, nil) {
		return
	}
	common := *p.e2e[0]
	for _, o := range p.e2e {
		common.Type &= o.Type
		if o.Format != common.Format {
			addMessage(&p.Notes, "the decapsulating nodes use different timestamp formats")
			return
		}
	}
	p.EdgeToEdge = &common
}

func commonFields(types []echo.TraceType) (common echo.TraceType) {
	for i, t := range types {
		if i == 0 {
			common = t
		}
		common &= t
	}
	return common
}

func whyNoIOAM(r Result) string {
	switch {
	case !r.From.IsValid():
		return "it did not answer"
	case r.IOAM == IOAMUnsupported:
		return "it does not support the query, or has it disabled"
	case r.IOAM == IOAMNotAsked:
		return "it reported a fault"
	}
	return "it has no option enabled in this namespace"
}
