package health

import "fmt"

// Entry is something that can have a fault, such as a link or a policy.
type Entry interface {
	comparable
	fmt.Stringer
}

// Summary reports all entries that have the same kind of fault as one trouble.
// It is not safe for concurrent use.
type Summary[E Entry] struct {
	Code Code
	// The message is "<count> <Plural> are <Condition>", followed by an example.
	Plural, Condition string
	Remedy            string

	reasons map[E]string
	example E
	changed bool
}

// Update records whether an entry has the fault, and why.
func (s *Summary[E]) Update(entry E, faulty bool, reason string) {
	old, wasFaulty := s.reasons[entry]
	switch {
	case faulty && (!wasFaulty || old != reason):
		if s.reasons == nil {
			s.reasons = map[E]string{}
		}
		s.reasons[entry] = reason
		s.changed = true
	case !faulty && wasFaulty:
		delete(s.reasons, entry)
		s.changed = true
	}
}

// Flush passes the trouble to report, if it has changed since the last call.
// The trouble is nil when no entry has the fault.
func (s *Summary[E]) Flush(report func(Code, *Trouble)) {
	if !s.changed {
		return
	}
	s.changed = false
	if len(s.reasons) == 0 {
		s.reasons = nil // An emptied map would keep its memory.
		report(s.Code, nil)
		return
	}
	// The example stays the same while it has the fault, so that the message is stable.
	if _, faulty := s.reasons[s.example]; !faulty {
		for s.example = range s.reasons {
			break
		}
	}
	reason := s.reasons[s.example]
	message := fmt.Sprintf("%s is %s: %s", s.example, s.Condition, reason)
	if len(s.reasons) > 1 {
		message = fmt.Sprintf("%d %s are %s, such as %s: %s", len(s.reasons), s.Plural, s.Condition, s.example, reason)
	}
	report(s.Code, &Trouble{Message: message, Remedy: s.Remedy})
}
