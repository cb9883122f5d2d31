package lsprpc

import (
	"net/netip"
	"time"

	"github.com/nrpd/nrpd/internal/lsprpc/lsppb"
	"github.com/nrpd/nrpd/lspping/echo"
	"github.com/nrpd/nrpd/lspping/prober"
)

// observer streams a probe's progress.
type observer struct{ out stream }

func (o observer) Started(s prober.Start) error {
	return o.out.Send(&lsppb.Event{Event: &lsppb.Event_Start{Start: &lsppb.Start{
		Fecs:   each(s.FECs, echo.FEC.String),
		Source: s.Source.String(),
		NextHops: each(s.NextHops, func(hop prober.NextHop) *lsppb.NextHop {
			out := fromMapping(hop.Mapping)
			out.Interface = hop.Interface
			return out
		}),
	}}})
}

var ioamStatuses = map[prober.IOAMStatus]lsppb.Result_IOAM{
	prober.IOAMUnsupported: lsppb.Result_IOAM_UNSUPPORTED,
	prober.IOAMNoNamespace: lsppb.Result_IOAM_NO_MATCHED_NAMESPACE,
	prober.IOAMAnswered:    lsppb.Result_IOAM_ANSWERED,
}

func (o observer) Result(r prober.Result) error {
	out := &lsppb.Result{
		Sequence: r.Sequence, Hop: uint32(r.Hop), Path: uint32(r.Path), Size: uint32(r.Size), TimedOut: !r.From.IsValid(),
		RttUs: microseconds(r.RoundTrip), ReturnCode: uint32(r.Code), ReturnSubcode: uint32(r.Subcode),
		Downstream: each(r.Downstream, fromMapping), Ioam: ioamStatuses[r.IOAM], Capabilities: fromObjects(r.Capabilities),
	}
	if r.From.IsValid() {
		out.From = r.From.String()
		out.Meaning = r.Code.String()
	}
	return o.out.Send(&lsppb.Event{Event: &lsppb.Event_Result{Result: out}})
}

func fromMapping(m echo.Mapping) *lsppb.NextHop {
	hop := &lsppb.NextHop{
		Mtu:    uint32(m.MTU),
		Labels: each(m.Labels, func(l echo.MappedLabel) uint32 { return uint32(l.Label) }),
	}
	if m.Router.IsValid() {
		hop.Address = m.Router.String()
	}
	if len(m.Labels) > 0 {
		hop.Protocol = m.Labels[0].Protocol.String()
	}
	return hop
}

func fromObjects(objects []echo.Object) (list []*lsppb.Capabilities) {
	byNamespace := map[echo.Namespace]*lsppb.Capabilities{}
	for _, object := range objects {
		c := byNamespace[object.In()]
		if c == nil {
			c = &lsppb.Capabilities{Namespace: uint32(object.In())}
			byNamespace[object.In()] = c
			list = append(list, c)
		}
		switch o := object.(type) {
		case echo.Tracing:
			c.Tracing = &lsppb.Tracing{Fields: fromBits(o.Type), IngressMtu: uint32(o.IngressMTU), IngressInterface: o.Interface}
		case echo.ProofOfTransit:
			c.ProofOfTransit = &lsppb.ProofOfTransit{Type: uint32(o.Type), Size: uint32(o.Size)}
		case echo.EdgeToEdge:
			c.EdgeToEdge = fromEdgeToEdge(o)
		case echo.DirectExport:
			c.DirectExport = fromBits(o.Type)
		case echo.EndOfDomain:
			c.EndOfDomain = true
		}
	}
	return list
}

func fromEdgeToEdge(o echo.EdgeToEdge) *lsppb.EdgeToEdge {
	return &lsppb.EdgeToEdge{Fields: fromBits(o.Type), TimestampFormat: o.Format.String()}
}

func fromBits[T interface {
	~uint16 | ~uint32
	Fields() ([]string, int)
}](bits T) *lsppb.Fields {
	names, size := bits.Fields()
	return &lsppb.Fields{Bits: uint32(bits), Names: names, Bytes: uint32(size)}
}

func fromSummary(s prober.Summary) *lsppb.Summary {
	return &lsppb.Summary{
		Sound: len(s.Problems) == 0, Problems: s.Problems, Notes: s.Notes,
		Sent: uint32(s.Sent), Received: uint32(s.Received),
		MinRttUs: microseconds(s.MinRTT), AvgRttUs: microseconds(s.AvgRTT), MaxRttUs: microseconds(s.MaxRTT),
		Egresses: each(s.Egresses, netip.Addr.String), Mtu: uint32(s.MTU), Plans: each(s.Plans, fromPlan),
	}
}

func fromPlan(p prober.Plan) *lsppb.Plan {
	out := &lsppb.Plan{
		Namespace: uint32(p.Namespace), DomainEnds: each(p.Ends, netip.Addr.String),
		Nodes: uint32(p.Nodes), PreallocateBytes: uint32(p.Allocate),
		Mtu: uint32(p.MTU), LabelBytes: uint32(p.LabelBytes), PayloadBytes: uint32(p.Payload),
		ProofOfTransit: p.ProofOfTransit, Notes: p.Notes,
	}
	if p.TraceType != 0 {
		out.Trace = fromBits(p.TraceType)
	}
	if p.DirectExport != 0 {
		out.DirectExport = fromBits(p.DirectExport)
	}
	if p.EdgeToEdge != nil {
		out.EdgeToEdge = fromEdgeToEdge(*p.EdgeToEdge)
	}
	return out
}

func microseconds(d time.Duration) uint32 { return uint32(d.Microseconds()) }

func each[In, Out any](in []In, convert func(In) Out) (out []Out) {
	for _, v := range in {
		out = append(out, convert(v))
	}
	return out
}
