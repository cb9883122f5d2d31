package responder

import (
	"math"
	"slices"

	"github.com/nrpd/nrpd/lspping/echo"
)

// answerQuery adds the IOAM capabilities to a reply that reports no fault. Faults come first,
// as No Matched Namespace-ID would hide them.
func (x *exchange) answerQuery() {
	var response *echo.Response
	ids := x.request.Query.Namespaces
	slices.Sort(ids)
	for _, id := range slices.Compact(ids) { // an object may not appear twice (draft §4.2)
		c, listed := x.policy.IOAM.Namespaces[id]
		if c.Disabled || (!listed && id != 0) {
			continue
		}
		if response == nil {
			response = &echo.Response{}
		}
		response.Objects = x.appendObjects(response.Objects, id, c)
	}
	x.reply.Response = response
	if response == nil {
		x.setReturnCode(x.policy.IOAM.Codec.NoNamespace, 0)
	}
}

func (x *exchange) appendObjects(objects []echo.Object, id echo.Namespace, c Capabilities) []echo.Object {
	if c.Tracing {
		objects = append(objects, echo.Tracing{
			Namespace: id, Type: c.TraceType, IngressMTU: x.link.MTU16(),
			Interface: uint32(x.link.Index), Wide: x.link.Index > math.MaxUint16,
		})
	}
	if c.ProofOfTransit {
		objects = append(objects, echo.ProofOfTransit{Namespace: id})
	}
	if c.EdgeToEdge {
		objects = append(objects, echo.EdgeToEdge{Namespace: id, Type: c.E2EType, Format: c.TimestampFormat})
	}
	if c.DirectExport { // Direct export does not use the checksum complement (RFC 9326 §3.2)
		objects = append(objects, echo.DirectExport{Namespace: id, Type: c.TraceType &^ echo.TraceChecksumComplement})
	}
	if c.Decapsulate && !c.EdgeToEdge {
		objects = append(objects, echo.EndOfDomain{Namespace: id})
	}
	return objects
}
