package responder

// Outcome is the result of handling a request. Every request has exactly one.
type Outcome int

// The outcomes. All but the first two are reasons why a request got no reply.
const (
	Answered      Outcome = iota // the reply reported no fault
	AnsweredFault                // the reply's return code was an error
	PassingBy                    // the kernel forwards it, for a later hop to answer
	NotAllowed                   // its source is not on the list
	RateLimited
	Unreadable      // too short for a header, or a wrong checksum
	NotARequest     // another message type
	NoReplyWanted   // reply mode 1
	NoReplyChannel  // reply mode 4
	NotExpired      // the T flag was set, and the TTL had not run out
	OtherResponder  // the Responder Identifier names another node
	TooManyDelayed  // MaxDelayed replies were waiting already
	LookupFailed    // FRR or the kernel did not return the state that the reply needs
	SendFailed      // no route back, a full queue, or the responder was switched off first
	ReceiveOverflow // the socket's queue was full
	outcomes
)

// String gives the outcome as the name of its counter.
func (o Outcome) String() string {
	return [outcomes]string{
		"answered", "answered-fault", "passing-by", "not-allowed", "rate-limited", "unreadable",
		"not-a-request", "no-reply-wanted", "no-reply-channel", "not-expired", "other-responder",
		"too-many-delayed", "lookup-failed", "send-failed", "receive-overflow",
	}[o]
}

// Counters returns the number of requests with each outcome, zeros included, since New.
func (r *Responder) Counters() map[Outcome]uint64 {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.countOverflow()
	counters := make(map[Outcome]uint64, outcomes)
	for outcome := range outcomes {
		counters[outcome] = r.counters[outcome].Load()
	}
	return counters
}

func (r *Responder) countOverflow() {
	if r.sockets != nil {
		r.counters[ReceiveOverflow].Add(r.sockets.overflow())
	}
}
