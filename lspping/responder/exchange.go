package responder

import (
	"slices"
	"time"

	"github.com/nrpd/nrpd/lspping/echo"
	"github.com/nrpd/nrpd/lspping/internal/frame"
	"github.com/nrpd/nrpd/lspping/internal/kernel"
)

// An exchange builds the reply to one request. It is reused for the next request.
type exchange struct {
	frame.Packet
	received time.Time
	policy   *policy
	kernel   *kernel.State
	frr      *frrCache

	link    *kernel.Link // Interface-I
	request echo.Message
	reply   echo.Message
	err     error // the lookup that failed
}

// answer fills x.reply if the outcome is Answered or AnsweredFault.
func (x *exchange) answer(linkIndex int) Outcome {
	x.link = x.kernel.Links[linkIndex]
	x.err = nil
	if x.link == nil {
		return LookupFailed
	}
	lookup := x.walkLabels()
	switch {
	case len(lookup.route.NextHops) > 0 && !lookup.expired:
		return PassingBy
	case !x.policy.allows(x.Source):
		return NotAllowed
	case !x.policy.limiter.AllowN(x.received, 1):
		return RateLimited
	case len(x.Payload) < echo.HeaderLen:
		return Unreadable
	}
	var malformed error
	x.request, malformed = x.policy.codec().Decode(x.Payload)
	if outcome := x.checkReplyWanted(lookup); outcome != Answered {
		return outcome
	}
	request := &x.request
	x.reply = echo.Message{
		Type: echo.Reply, ReplyMode: request.ReplyMode, Handle: request.Handle, Sequence: request.Sequence,
		Sent: request.Sent, Received: echo.NewTimestamp(x.received),
	}
	knownMode := request.ReplyMode == echo.ReplyUDP || request.ReplyMode == echo.ReplyRouterAlert
	if malformed != nil || !knownMode || len(request.FECs) == 0 || len(request.Mappings) > 1 {
		x.reply.Code = echo.CodeMalformed
		return AnsweredFault
	}
	if request.Pad != nil && request.Pad.Copy {
		x.reply.Pad = request.Pad
	}
	x.reply.Errored = request.NotUnderstood()
	if x.reply.Errored != nil {
		x.reply.Code = echo.CodeNotUnderstood
		return AnsweredFault
	}
	x.validate(lookup)
	switch {
	case x.err != nil:
		return LookupFailed
	case x.reply.Code != echo.CodeEgress && !x.reply.Code.Forwards():
		return AnsweredFault
	}
	if request.Query != nil {
		x.answerQuery()
	}
	return Answered
}

// checkReplyWanted returns Answered if the sender wants a reply from this node, and otherwise why not.
func (x *exchange) checkReplyWanted(lookup lookup) Outcome {
	switch request := &x.request; {
	case request.Type != echo.Request:
		return NotARequest
	case request.ReplyMode == echo.ReplyNone:
		return NoReplyWanted
	case request.ReplyMode == echo.ReplyControlChannel:
		return NoReplyChannel
	case request.Flags&echo.OnlyOnExpiry != 0 && len(x.Labels) > 0 && !lookup.expired:
		return NotExpired
	case request.Responder != nil && !x.identifiedBy(*request.Responder):
		return OtherResponder
	}
	return Answered
}

// identifiedBy follows RFC 6425 §3.2.
func (x *exchange) identifiedBy(id echo.ResponderID) bool {
	if !id.Path || len(x.request.FECs) == 0 {
		return x.kernel.Has(id.Addr)
	}
	fec := x.request.FECs[len(x.request.FECs)-1]
	if _, mldp := fec.(echo.MLDPFEC); mldp {
		return false // mLDP does not tell a node which egresses lie beyond it
	}
	return x.kernel.Has(id.Addr) || slices.Contains(x.policy.Bindings[fec].Leaves, id.Addr)
}

// A lookup describes the first label of a request that this node does not pop and process further.
type lookup struct {
	depth   int // from the bottom; 0 if no label is left, and this is the tail end
	known   bool
	route   kernel.Route
	expired bool // the TTL or a Router Alert label stops the packet at this node
}

// walkLabels is steps 3 and 4 of RFC 8029 §4.4, as far as they concern the label table.
func (x *exchange) walkLabels() (s lookup) {
	for i, entry := range x.Labels {
		s.expired = s.expired || entry.TTL <= 1 || entry.Label == echo.RouterAlert
		if x.kernel.MPLS && !x.link.Input {
			// The kernel drops every labeled packet on this interface, so the reply must report a fault.
			return lookup{depth: len(x.Labels), expired: s.expired}
		}
		route, known := x.kernel.Labels[entry.Label]
		if !entry.Label.PopsEverywhere() && !route.Local() {
			return lookup{len(x.Labels) - i, known, route, s.expired}
		}
	}
	return s
}

// labelAt returns the label that was received at a depth, or implicit null if there was none.
func (x *exchange) labelAt(depth int) echo.Label {
	if depth > len(x.Labels) {
		return echo.ImplicitNull
	}
	return x.Labels[len(x.Labels)-depth].Label
}
