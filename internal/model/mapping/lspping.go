package mapping

import (
	"github.com/nrpd/nrpd/internal/model/binding"
	"github.com/nrpd/nrpd/internal/model/typed"
	"github.com/nrpd/nrpd/lspping/responder"
)

// SampleLSPPing adds the responder's counters.
func (s *State) SampleLSPPing(counters map[responder.Outcome]uint64) {
	count := func(o responder.Outcome) *uint64 { return new(counters[o]) }
	s.sample(typed.Path.LSPPing().State().Counters().Tree(), &binding.LspPing_Counters{
		Answered:        count(responder.Answered),
		AnsweredFault:   count(responder.AnsweredFault),
		PassingBy:       count(responder.PassingBy),
		NotAllowed:      count(responder.NotAllowed),
		RateLimited:     count(responder.RateLimited),
		Unreadable:      count(responder.Unreadable),
		NotARequest:     count(responder.NotARequest),
		NoReplyWanted:   count(responder.NoReplyWanted),
		NoReplyChannel:  count(responder.NoReplyChannel),
		NotExpired:      count(responder.NotExpired),
		OtherResponder:  count(responder.OtherResponder),
		TooManyDelayed:  count(responder.TooManyDelayed),
		LookupFailed:    count(responder.LookupFailed),
		SendFailed:      count(responder.SendFailed),
		ReceiveOverflow: count(responder.ReceiveOverflow),
	})
}
